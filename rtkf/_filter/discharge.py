"""Compensation of a piezoelectric sensor's discharge, and of AC coupling.

Each time constant τ is undone by force = reading + ∫reading/τ. That integral turns any offset into a
ramp, so live it runs only during an event. While the force is within the noise, the force is taken to be
zero: the lost charge decays as the sensor's does, and the offset is followed slowly.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtkf._errors import InputError
from rtkf._faults import bridged
from rtkf._jit import compiled
from rtkf._types import Floats

LONGEST_EVENT_S = 60.0

_NOISE_WIDTHS = 6.0
_OFFSET_TIME_CONSTANTS = 30.0  # the offset is averaged over this many of the longest τ

# The columns of a channel's row. Its stages follow, each with dt/τ and its integral.
_THRESHOLD, _OFFSET, _OFFSET_STEP, _EVENT_SAMPLES, _FORCE, _STAGES = range(6)


def check_time_constants(discharge_s: Sequence[float], rate_hz: float) -> None:
    """Refuse time constants that cannot be undone at this rate."""
    for seconds in discharge_s:
        if not 2 / rate_hz <= seconds < math.inf:
            raise InputError(
                f"a discharge time constant must be finite and at least two samples, {2 / rate_hz:g} s, "
                f"not {seconds:g} s. For a corner frequency f, it is 1 / (2π f)."
            )


def undo_discharge(reading: Floats, discharge_s: Sequence[float], rate_hz: float) -> Floats:
    """Restore the steady force in a whole zeroed record. A straight line bridges missing samples."""
    check_time_constants(discharge_s, rate_hz)
    for seconds in discharge_s:
        whole = bridged(reading)
        reading = reading + (np.cumsum(whole) - whole / 2) / (seconds * rate_hz)
    return reading


class Discharge:
    """Restores the steady force in zeroed estimates, in place. Compiled on construction.

    Args:
        discharge_s: Each channel's time constants; a channel with none is left alone.
        longest_event_s: After this long away from zero, a channel is `expired`: its integral drains, so
            that it under-reads until the force is back within the noise.
    """

    def __init__(
        self, discharge_s: Sequence[Sequence[float]], rate_hz: float, longest_event_s: float = LONGEST_EVENT_S
    ) -> None:
        self._longest = float(longest_event_s * rate_hz)
        self._rows = np.zeros((len(discharge_s), _STAGES + 2 * max(map(len, discharge_s))))
        for row, stages in zip(self._rows, discharge_s, strict=True):
            check_time_constants(stages, rate_hz)
            if stages:
                row[_STAGES : _STAGES + 2 * len(stages) : 2] = [1 / (seconds * rate_hz) for seconds in stages]
                row[_OFFSET_STEP] = 1 / (_OFFSET_TIME_CONSTANTS * max(stages) * rate_hz)
        self.process(np.empty((0, len(discharge_s))))

    def zero(self, noise_sd: Floats) -> None:
        """Start afresh from no force, given the noise of each channel's estimate while quiet."""
        self._rows[:, _THRESHOLD] = _NOISE_WIDTHS * noise_sd
        self._rows[:, [_OFFSET, _EVENT_SAMPLES, _FORCE]] = 0.0
        self._rows[:, _STAGES + 1 :: 2] = 0.0

    @property
    def expired(self) -> list[int]:
        """The channels whose event has outlasted `longest_event_s`."""
        return [int(channel) for channel in np.flatnonzero(self._rows[:, _EVENT_SAMPLES] > self._longest)]

    def process(self, forces: Floats) -> None:
        """Compensate a C-contiguous `(samples, channels)` block. A NaN counts as an unchanged force."""
        if self._rows.shape[1] > _STAGES:  # with no time constant at all, nothing need be compiled
            _restore(forces, self._rows, self._longest)


@compiled
def _restore(forces: Floats, rows: Floats, longest: float) -> None:
    for channel, row in enumerate(rows):
        if row[_OFFSET_STEP] == 0:
            continue
        for k in range(len(forces)):
            if math.isfinite(forces[k, channel]):
                force = forces[k, channel] - row[_OFFSET]
                for stage in range(_STAGES, len(row), 2):
                    force = force * (1 + row[stage] / 2) + row[stage + 1]  # the trapezoid's half step
                forces[k, channel] = row[_FORCE] = force
            force = row[_FORCE]
            row[_EVENT_SAMPLES] = row[_EVENT_SAMPLES] + 1 if abs(force) > row[_THRESHOLD] else 0
            if not 0 < row[_EVENT_SAMPLES] <= longest:
                row[_OFFSET] += row[_OFFSET_STEP] * force
                force = 0.0
            # Walk back from the force to the reading, advancing each integral by what entered it.
            for stage in range(len(row) - 2, _STAGES - 1, -2):
                force = (force - row[stage + 1]) / (1 + row[stage] / 2)
                row[stage + 1] += row[stage] * force
