"""The running filter of a balance. Its loops hold no lock, and sound readings allocate nothing.

While every reading is sound, the gain K is the converged one:

    x ← F x        ν = y − H x        x ← x + K ν

For that, each state is counted from where the present forces would settle it, so that F couples only the two
states of a mode and the three of a low-pass. They lie in six *planes* of equal width: the modes' positions
and speeds, the low-passes' three states, and the forces with the accelerometers' offsets. F then acts lane by
lane.

When a reading is missing, the full recursion takes over, and makes the best use of the others. It hands back
once its covariance has converged again. If the same readings stay away for a period of the lowest mode, which
is longer than any crest, it hands back too, with the gain that it would converge to without them.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtkf._filter.joint.products import (
    add_scaled,
    combine,
    combine_narrow,
    mix_three,
    mix_two,
    padded,
    width_for,
)
from rtkf._filter.joint.recursion import LARGEST, UNKNOWN, Recursion
from rtkf._filter.joint.steady_state import SteadyState
from rtkf._filter.lanes import BYTES, address
from rtkf._jit import compiled
from rtkf._types import Floats

CLIPPED = 1e300
"""Stands for a component's clipped reading. It is left out, but gets an estimate for a crest's length."""

_TINY = 1e-150  # added to every innovation, so that a decaying state never becomes subnormal, which is slow
_ROUNDING = 1e-120  # takes that off again, leaving an exact 0
_TILE, _AHEAD = 128, 32  # samples
_POSITIONS, _SPEEDS, _LOW_PASS, _FORCES, _INNOVATIONS = 0, 1, 2, 5, 6
_CHANNELS, _COMPONENTS, _COLUMNS = range(3)


class JointFilter:
    """Replaces the readings in some columns of a block by the estimates. Compiled on construction."""

    def __init__(self, kalman: SteadyState, columns: Sequence[int], channels: int) -> None:
        system, readings = kalman.system, len(columns)
        modes, components, size = len(system.angles), system.components, len(system.transition)
        width = width_for(3 * max(modes, readings)) // 3
        places = [
            *(plane * width + m for m in range(modes) for plane in (_POSITIONS, _SPEEDS)),
            *(_FORCES * width + i for i in range(readings)),
            *((_LOW_PASS + plane) * width + i for plane in range(3) for i in range(components)),
        ]
        settled = np.zeros((size, size))
        settled[:, system.forces] = system.settled[:, :components]
        settled[system.forces] = 0.0
        self._pack, self._unpack = np.zeros((6 * width, size)), np.zeros((size, 6 * width))
        self._pack[places], self._unpack[:, places] = np.eye(size) - settled, np.eye(size) + settled

        f = np.diagonal((self._pack @ system.transition @ self._unpack).reshape(6, width, 6, width), 0, 1, 3)
        seen = width if readings == components else 2 * width  # only an accelerometer reads speeds
        self._tables = (
            padded(
                np.vstack([f[:2, :2].reshape(4, width), f[2:5, 2:5].reshape(9, width), np.ones(width)]), width
            ),
            padded(-(system.outputs @ self._unpack).T[: seen - width + modes], width),
        )
        self._planes = padded(np.empty((0, 0)), width, _INNOVATIONS + _AHEAD)
        self._plan = np.array([channels, components, *columns], np.intp)

        self._kalman, self._columns, self._channels = kalman, np.array(columns), channels
        self._recursion = Recursion(system, kalman.process_noise, np.empty((0, size)))
        self._patience = math.ceil(2 * math.pi / system.angles.min())
        self._known = np.ones(readings, bool)  # of the latest sample
        self._held = np.zeros(readings, np.intp)  # for how many samples each has been so
        self._gains: dict[bytes, tuple[Floats, Floats, Floats]] = {}
        self.reset()
        self.process(np.repeat([0.0, math.nan], channels))
        self.reset()

    def reset(self) -> None:
        """Settle on the next readings."""
        self._started, self._converged = False, True

    def process(self, values: Floats) -> None:
        """Filter a flat `(samples × channels)` array in place."""
        system, recursion, done = self._kalman.system, self._recursion, 0
        if len(values) and not self._started:
            first = self._scaled(values[None, : self._channels])[0]
            self._started, self._known = True, np.abs(first) < LARGEST
            self._converge_on(system.settled @ np.where(self._known, first, 0.0))
        while done < len(values):
            if self._converged:
                done = _run_converged(
                    values, done, self._plan, self._scales, *self._tables, self._gain, self._planes
                )
                if done == len(values):
                    return
                recursion.covariance[:] = self._covariance
                recursion.state[:] = self._unpack @ self._planes[:_INNOVATIONS].ravel()
            done += self._recover(values[done : done + _TILE * self._channels].reshape(-1, self._channels))

    def _scaled(self, block: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(block[:, self._columns] * (1 / self._kalman.system.scales))

    def _converge_on(self, state: Floats) -> None:
        """Go on from this state, with the converged gain for the readings that there now are."""
        kalman, known = self._kalman, self._known
        if (key := known.tobytes()) not in self._gains:
            gain, covariance = (kalman.gain, kalman.covariance) if known.all() else kalman.converged(~known)
            unknown, scales = kalman.system.settled[:, ~known], kalman.system.scales
            self._gains[key] = (
                padded((self._pack @ gain).T, len(self._pack)),
                covariance + UNKNOWN * unknown @ unknown.T,
                np.array([1 / scales, np.where(known, scales, np.nan)]),
            )
        self._gain, self._covariance, self._scales = self._gains[key]
        self._planes[:_INNOVATIONS] = (self._pack @ state).reshape(_INNOVATIONS, -1)
        self._converged, self._held[:] = True, self._patience

    def _recover(self, block: Floats) -> int:
        """Filter by the full recursion, until it hands back or the block ends. Return the count of values."""
        kalman, components = self._kalman, self._kalman.system.components
        readings, index = self._scaled(block), np.arange(len(block))[:, None]
        known = np.abs(readings) < LARGEST
        changed = known != np.vstack([self._known, known[:-1]])
        held = index + 1 - np.maximum.accumulate(np.where(changed, index, -self._held))
        lasting = np.flatnonzero((held.min(axis=1) >= self._patience) & ~known.all(axis=1))
        shown = known | ((block[:, self._columns] == CLIPPED) & (held <= self._patience))
        forces = np.empty((lasting[0] + 1 if len(lasting) else len(block), components))
        steady = np.diag(kalman.covariance).copy()
        converged = self._recursion.converge(readings[: len(forces)], kalman.estimates.start, forces, steady)
        count = converged or len(forces)
        self._known, self._held, self._converged = known[count - 1], held[count - 1], False
        if converged or len(lasting):
            self._known |= converged > 0
            self._converge_on(self._recursion.state)
        forces = forces[:count] * kalman.system.scales[:components] + _ROUNDING - _ROUNDING
        block[:count, self._columns[:components]] = np.where(shown[:count, :components], forces, np.nan)
        return count * self._channels


@compiled
def _run_converged(
    values: Floats, row: int, plan: NDArray[np.intp], scales: Floats,
    transition: Floats, outputs: Floats, gain: Floats, planes: Floats,
) -> int:  # fmt: skip
    """Filter from `row` until other readings are missing, and return where that row starts.

    `scales` has the factors of the readings, and those of the estimates, which are NaN for the missing.
    """
    u = np.uintp  # an unsigned index is spared the test for a negative one
    channels, components, width = plan[_CHANNELS], plan[_COMPONENTS], planes.shape[1]
    x, f, line = address(planes), address(transition), BYTES * width
    while row < len(values):
        # Readings are gathered well ahead: a vector of numbers just stored one by one is slow to load.
        count, sound, ahead = 0, True, row
        while sound and count < _AHEAD and ahead < len(values):
            for i in range(scales.shape[1]):
                reading = values[u(ahead + plan[u(_COLUMNS + i)])] * scales[0, u(i)]
                known = abs(reading) < LARGEST
                planes[u(_INNOVATIONS + count), u(i)] = reading if known else 0.0
                sound &= known != math.isnan(scales[1, u(i)])
            count, ahead = count + sound, ahead + channels
        for k in range(count):
            innovations = x + (_INNOVATIONS + k) * line
            add_scaled(innovations, -1.0, x + _FORCES * line, width)
            add_scaled(innovations, _TINY, f + 13 * line, width)  # F's rows end in one of ones
            mix_two(x, f, width)
            mix_three(x + _LOW_PASS * line, f + 4 * line, width)
            combine_narrow(innovations, innovations, x, address(outputs), len(outputs), width)
            combine(x, x, innovations, address(gain), len(gain), 6 * width)
            for i in range(components):
                estimate = (planes[_FORCES, u(i)] + planes[_LOW_PASS, u(i)]) * scales[1, u(i)]
                values[u(row + plan[u(_COLUMNS + i)])] = estimate + _ROUNDING - _ROUNDING
            row += channels
        if not sound:
            break
    return row
