"""How far a burn has gone at each sample, from the impulse that the reading itself shows."""

import numpy as np

from rtkf._faults import runs
from rtkf._quiet import lead_in, tail
from rtkf._types import Flags, Floats

STAGES = 128
"""A burn is taken in this many stages, so that a mode which moves by 15 % is never 0.06 % off."""

BURNT = np.linspace(0, 1, STAGES)
"""The fraction of the impulse that has been delivered at each."""

_NO_THRUST = 0.03  # of the greatest
_RELOAD_S = 1.0  # a longer rest than this ends a firing


def rest_level(values: Floats) -> float:
    """The reading under no force: that of the quiet lead-in, or else of the quiet tail, or else 0."""
    quiet = lead_in(values) or tail(values)
    return quiet.level if quiet else 0.0


def delivered(thrust: Floats, rate_hz: float) -> Floats:
    """The impulse since the present firing began, from a zeroed reading. It stays until the next firing."""
    thrust = np.nan_to_num(thrust)
    starts, stops = runs(np.abs(thrust) > _NO_THRUST * np.abs(thrust).max(initial=0.0))
    impulse = np.zeros(len(thrust))
    if not len(starts):
        return impulse
    rests = starts[1:] - stops[:-1] > _RELOAD_S * rate_hz
    firsts, lasts = starts[np.append(True, rests)], stops[np.append(rests, True)]
    reloads = (lasts[:-1] + 3 * firsts[1:]) // 4
    for first, last, end in zip(firsts, lasts, [*reloads, len(thrust)], strict=True):
        np.cumsum(thrust[first:last] / rate_hz, out=impulse[first:last])
        impulse[last:end] = impulse[last - 1]
    return impulse


def stages(impulse: Floats, total: float) -> Flags:
    """The stage at each sample, for a motor of this `total` impulse."""
    return np.asarray(np.rint(np.minimum(np.abs(impulse / total), 1) * (STAGES - 1)).astype(np.uint8))
