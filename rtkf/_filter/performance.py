"""What a design does: figures of its step and frequency responses, from force to estimate."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from rtkf._filter import sections
from rtkf._filter.design import Design
from rtkf._filter.joint.joint_system import noise_scales
from rtkf._filter.live import Filter
from rtkf._filter.state_space import SLOWEST_CYCLES_PER_SAMPLE, gain_of, respond, sample_stand
from rtkf._types import Floats

FREQUENCY_ERROR = 0.02

_DEEPEST_DB = 120.0  # no stand is known well enough for more to mean anything
_LONGEST_STEP = 1 << 23
_COUPLED_PERIODS = 10  # of the lowest mode, for which a step on a balance is followed


@dataclass(frozen=True)
class Response:
    """A design's figures, on the stand that it was made for.

    Attributes:
        delay_ms: The mean delay behind a step, with the lag.
        rise_ms: From 10 % to 90 % of a step.
        bandwidth_hz: Where the gain from force to estimate first falls by 3 dB; None if it never does.
        notch_db: For each mode, by how much the filter reduces a sine at that frequency, up to 120 dB.
        noise_gain: The estimate's noise over the reading's.
        detuned_error_percent: The largest error that a step gains if every true frequency is 2 % off.
    """

    response_ms: float
    lag_ms: float
    delay_ms: float
    rise_ms: float
    overshoot_percent: float
    bandwidth_hz: float | None
    notch_db: tuple[float, ...]
    noise_gain: float
    detuned_error_percent: float


@dataclass(frozen=True)
class JointResponse(Response):
    """The figures of a balance's worst component. A notch is that for the mode's own shape.

    Attributes:
        crosstalk_percent: The most that a step in one component shows in the estimate of another.
        reading_crosstalk_percent: The same, in the reading. Both compare multiples of each channel's noise.
    """

    crosstalk_percent: float
    reading_crosstalk_percent: float


def measure(design: Design) -> Response:
    """Simulate a step in each force, and sweep the frequencies."""
    coupled, rate_hz = design.stand.coupling is not None, design.rate_hz
    period_s = 1 / min((mode.frequency_hz for mode in design.modes), default=math.inf)
    if coupled:
        samples = math.ceil(rate_hz * (8 * design.delay_ms / 1e3 + _COUPLED_PERIODS * period_s))
    else:
        samples = min(_LONGEST_STEP, math.ceil(rate_hz * (design.settling_s + 3 * period_s)))
    readings, estimates = steps(design, samples)
    own, others = np.einsum("iki->ik", estimates), 1 - np.eye(len(estimates))[:, None]
    errors = (steps(design, samples, 1 + sign * FREQUENCY_ERROR)[1] - estimates for sign in (1, -1))
    hz, gains, notches = _joint_gains(design, own) if coupled else _gains(design)
    cut = _crossing(1 - gains, 1 - math.sqrt(0.5))
    response = Response(
        design.response_ms,
        design.lag_ms,
        design.delay_ms,
        1e3 * max(_crossing(step, 0.9) - _crossing(step, 0.1) for step in own) / rate_hz,
        100 * max(0.0, float(own.max()) - 1),
        None if math.isnan(cut) else float(np.interp(cut, np.arange(len(hz)), hz)),
        tuple((-20 * np.log10(np.maximum(notches, 10 ** (-_DEEPEST_DB / 20)))).tolist()),
        design.noise_gain,
        100 * max(float(np.abs(error).max()) for error in errors),
    )
    if not coupled:
        return response
    crosstalk = (100 * float(np.abs(each * others).max()) for each in (estimates, readings))
    return JointResponse(*astuple(response), *crosstalk)


def steps(design: Design, samples: int, factor: float = 1.0) -> tuple[Floats, Floats]:
    """The readings and the estimates, `(loads, samples, forces)`, on a loaded stand detuned by `factor`.

    Each load is 0 at sample 0, and 1 from sample 1 on. A balance's count in units of their channel's noise.
    """
    stand, rate_hz, forces = design.stand, design.rate_hz, design.stand.participation.shape[1]
    lowest_hz, highest_hz = SLOWEST_CYCLES_PER_SAMPLE * rate_hz, 0.4999 * rate_hz
    modes = (replace(m, frequency_hz=min(max(factor * m.frequency_hz, lowest_hz), highest_hz)) for m in stand)
    true = sample_stand(replace(stand, modes=tuple(modes)), rate_hz)
    scales, rise = noise_scales(stand)[:forces], np.minimum(np.arange(samples + 1.0), 1.0)
    readings = np.array([respond(true, np.outer(rise, load)) for load in np.diag(scales)])
    estimates = np.array([Filter(replace(design, burnt_sos=None)).process(own) for own in readings])
    return readings[..., :forces] / scales, estimates[..., :forces] / scales


def _gains(design: Design) -> tuple[Floats, Floats, Floats]:
    """Frequencies, the gain from force to estimate at each, and the part of each mode that gets through."""
    hz = sections.resolving_angles(design.sos)[1:] * design.rate_hz / (2 * math.pi)
    modes_hz = np.array([mode.frequency_hz for mode in design.modes])
    return hz, np.abs(force_gain(design, hz)), np.abs(design.gain_at(modes_hz))


def _joint_gains(design: Design, own: Floats) -> tuple[Floats, Floats, Floats]:
    """The same for a balance, from each component's response to its `own` step."""
    stand, forces, length = design.stand, len(own), 8 * (own.shape[1] - 1)
    scales, modes_hz = noise_scales(stand)[:forces], np.array([mode.frequency_hz for mode in stand])
    # A freely ringing mode's acceleration is minus its displacement.
    ringing = stand.shapes * np.where(np.arange(len(stand.shapes)) < forces, 1, -1)[:, None]
    left = np.linalg.norm(np.einsum("mir,rm->mi", design.gain_at(modes_hz), ringing) / scales, axis=1)
    left /= np.linalg.norm(ringing[:forces].T / scales, axis=1)
    gains = np.abs(np.fft.rfft(np.diff(own), length)).min(axis=0)
    return np.arange(len(gains)) * (design.rate_hz / length), gains, left


def force_gain(design: Design, frequencies_hz: Floats) -> sections.Roots:
    """The complex gain from the true force to the estimate, above 0 Hz."""
    stand = sample_stand(design.modes, design.rate_hz)
    return design.gain_at(frequencies_hz) * gain_of(stand, 2 * math.pi * frequencies_hz / design.rate_hz)


def _crossing(values: Floats, level: float) -> float:
    """The fractional index at which the values first reach a level, or NaN."""
    index = int(np.argmax(values >= level))
    if values[index] < level:
        return math.nan
    return index - float((values[index] - level) / (values[index] - values[index - 1])) if index else 0.0
