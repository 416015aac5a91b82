"""The error that a balance's estimate owes to its model, as far as the record itself shows it.

A frequency that is off by the fraction ε leaves 2ε q″/ω² in the force that drives that mode. So ε is the
slope of that force against the mode's acceleration. It is taken where the mode dies away freely, and as a
median, so that real changes of force do not count.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtkf._doubt import Doubt
from rtkf._filter.state_space import respond, sample_stand
from rtkf._stand import Coupling, Stand
from rtkf._types import Floats

_LEAST_ERROR = 5e-4  # of a frequency; it stands in for the errors of shapes and damping too
_DOUBTED_ERROR = 0.01
_LARGEST_ERROR = 0.12  # a steeper slope is force, or some other mode's ringing
_AUDIBLE = 10.0  # times the noise
_CYCLES = 3
_DOUBTED_RINGING = 0.02  # of the component's range


def model_error(
    stand: Stand, force: Floats, noise_sd: Floats, rate_hz: float
) -> tuple[Floats, list[list[Doubt]]]:
    """Its variance, in the shape of `force`, `(samples, components)`, and each component's doubts."""
    components, participation = force.shape[1], stand.participation
    shapes = stand.shapes[:components]
    # An accelerometer on each mode alone reads its q″/ω².
    probes = Coupling.of(participation, np.vstack([shapes, np.eye(len(participation))]))
    motion = respond(sample_stand(replace(stand, coupling=probes), rate_hz), force - force[0])[:, components:]
    frequencies_hz, damping = np.array(
        [(mode.frequency_hz, max(mode.damping_ratio, 1e-6)) for mode in stand]
    ).T
    variance, doubts = np.zeros_like(force), [list[Doubt]() for _ in range(components)]
    for m, (hz, acceleration) in enumerate(zip(frequencies_hz, motion.T, strict=True)):
        quarter = max(1, round(rate_hz / hz / 4))
        later = acceleration[np.minimum(np.arange(len(force)) + quarter, len(force) - 1)]
        swing = np.hypot(acceleration, later)
        audible = _AUDIBLE / np.abs(shapes[:, m] / noise_sd).max()
        slope = _slope(force @ participation[m], acceleration, rate_hz / hz, damping[m], audible)
        fitted = 2 * stand.uncertainties[m].frequency_hz / hz if stand.uncertainties else 0.0
        # The force that has the same effect on the readings as a unit drive of this mode, at its resonance.
        s = 1j * hz / frequencies_hz
        gains = 1 / (s * s + 2 * damping * s + 1)
        response = np.eye(components) + shapes * (gains - 1) @ participation
        reach = np.abs(np.linalg.lstsq(response, shapes[:, m] * gains[m])[0])
        variance += (slope**2 + fitted**2 + 4 * _LEAST_ERROR**2) / 2 * np.outer(swing, reach) ** 2
        left = abs(slope) * swing.max() * reach
        if abs(slope) > 2 * _DOUBTED_ERROR:
            message = (
                f"The mode at {hz:.4g} Hz rings at about {hz / np.sqrt(1 + slope):.4g} Hz in this record, so "
                "some of its ringing is left in the estimate. Identify the balance again as it is now "
                "mounted."
            )
            for index in np.flatnonzero(left > _DOUBTED_RINGING * np.ptp(force, axis=0)):
                doubts[index].append(Doubt("model.detuned", message))
    return variance, doubts


def _slope(drive: Floats, acceleration: Floats, period: float, damping: float, audible: float) -> float:
    """The median of −drive / acceleration at a mode's own frequency, where it rings and dies away."""
    span = round(_CYCLES * period)
    if len(drive) <= 2 * span:
        return 0.0
    turning = np.exp(-2j * np.pi * np.arange(len(drive)) / period)
    rise, run = (
        uniform_filter1d(uniform_filter1d(np.gradient(own) * turning * period / np.pi, span), span)
        for own in (drive, acceleration)
    )
    # Flutter and turbulence keep a mode's swing up, whereas freely it falls as its damping says.
    now, later, fall = np.abs(run[:-span]), np.abs(run[span:]), np.exp(-2 * np.pi * damping * _CYCLES)
    free = np.flatnonzero((now > audible) & (later < now * fall**0.5) & (later > now * fall**2))
    if len(free) < period:
        return 0.0
    ratios = -(rise[free] / run[free]).real
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75], weights=now[free], method="inverted_cdf")
    if abs(middle) > 2 * _LARGEST_ERROR:
        return 0.0
    # A wrong frequency gives the same slope throughout. What does not is more likely force.
    return float(middle if high - low < abs(middle) else np.clip(middle, -_DOUBTED_ERROR, _DOUBTED_ERROR))
