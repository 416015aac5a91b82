"""All the poles of a free decay at once, by ESPRIT. It separates close modes that a spectrum shows as one.

While a stand rings freely, every run of samples is a sum of the same few damped waves. The space that they
span is the same one sample later, and the eigenvalues of that shift are the poles. See Roy and Kailath,
"ESPRIT", IEEE Trans. ASSP 37 (1989).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtkf._identify.verdict import HEAVIEST_DAMPING
from rtkf._smooth.variances import Stretch
from rtkf._types import Floats, Mask

_RUN, _PAST = 48, 16  # samples: of a run, and of the past from which the next is predicted
SLOWEST = 2 / _RUN
"""In radians per sample. A slower wave looks like the force."""

_SURPRISE = 6.0  # times the median error of prediction
_ABOVE_NOISE = 4.0  # as a power


def free_modes(stretch: Stretch, fastest: float) -> tuple[Floats, Floats]:
    """The ω and ζ of the poles that ring. A rough force adds some that mean nothing."""
    none = np.zeros(0), np.zeros(0)
    if len(stretch.y) < 3 * _RUN:
        return none
    rows = sliding_window_view(stretch.y, _RUN)[~sliding_window_view(_unpredicted(stretch), _RUN).any(axis=1)]
    if len(rows) < 2 * _RUN:
        return none
    rows = rows - rows.mean(axis=1, keepdims=True)
    powers, waves = np.linalg.eigh(rows.T @ rows)
    strong = powers > _ABOVE_NOISE * np.median(powers[: _RUN * 2 // 3])
    space = np.column_stack([waves[:, strong], np.ones(_RUN)])
    shifts = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0]).astype(complex)
    poles = np.log(shifts[shifts.imag > 0])
    omega, zeta = np.abs(poles), -poles.real / np.abs(poles)
    rings = (omega > SLOWEST) & (omega < fastest) & (zeta > -0.002) & (zeta < HEAVIEST_DAMPING)
    return omega[rings], np.maximum(zeta[rings], 0)


def _unpredicted(stretch: Stretch) -> Mask:
    """Where the force changes: an autoregression fails there, if it is fitted to the other samples."""
    broken = stretch.missing.copy()
    broken[list(stretch.starts[1:])] = True
    slopes = sliding_window_view(np.diff(stretch.y), _PAST + 1)
    sound = np.asarray(~sliding_window_view(broken, _PAST + 2).any(axis=1))
    return np.append(broken[: _PAST + 1], ~predicted(slopes[:, :-1], slopes[:, -1:], sound, _SURPRISE))


def predicted(
    past: Floats, present: Floats, sound: Mask, chance: float, allowed: Floats | float = 0.0
) -> Mask:
    """The `sound` rows that a linear prediction explains, once it has been refitted to those alone.

    A row's error may be `chance` times the median one, plus what is `allowed`.
    """
    free = sound
    for _ in range(4 * bool(sound.any())):
        weights = np.linalg.lstsq(past[free], present[free])[0]
        errors = np.linalg.norm(present - past @ weights, axis=1)
        free = sound & (errors <= chance * np.median(errors[sound]) + allowed)
    return free
