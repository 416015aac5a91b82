"""The Kalman recursion with time-varying gains, for R = I, and the smoother that runs back over it.

Readings are taken one at a time, so a missing one is simply left out, and no matrix is inverted:

    x ← F x             P ← F P Fᵀ + W + Σ q c cᵀ                  for each input c, with its variance q
    s = h P hᵀ + 1      e = (y − h x) / √s      g = P hᵀ / √s      for each row h of H
    x ← x + g e         P ← P − g gᵀ

The smoother is Bryson and Frazier's. It carries the adjoint λ and its variance Λ backwards:

    λ ← λ + h̃ᵀ (e − gᵀλ)      Λ ← (I − g h̃)ᵀ Λ (I − g h̃) + h̃ᵀ h̃      with h̃ = h / √s
    smoothed x = x + P λ        smoothed P = P − P Λ P

x is kept as one more row of P, and λ as one more row of Λ, so that each pair is updated as one.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtkf._filter.joint.joint_system import JointSystem
from rtkf._filter.joint.products import add_scaled, combine, padded, width_for
from rtkf._filter.lanes import BYTES, address
from rtkf._jit import compiled
from rtkf._types import Floats

Indices: TypeAlias = NDArray[np.intp]

LARGEST = 1e100
"""A reading beyond this counts as missing, so that no state can overflow."""

UNKNOWN = 1e10
"""The variance of a reading of which nothing is known. Much more would cost the others their precision."""

_CONVERGED = 1e-4
_F, _F_TRANSPOSED, _W, _H, _INPUTS, _MOMENTS, _WORK, _ZEROS = range(8)


@dataclass(frozen=True, eq=False)
class JointPass:
    """The smoother's result for each sample.

    Attributes:
        force, variance: `(samples, forces)`.
        u: `(samples, inputs)`: cᵀλ, how strongly the record calls for each input.
        D: cᵀΛc, the variance that u would have by chance.
    """

    force: Floats
    variance: Floats
    u: Floats
    D: Floats


class Recursion:
    """The recursion for one system.

    Args:
        noise: W.
        inputs: The rows c.
    """

    def __init__(self, system: JointSystem, noise: Floats, inputs: Floats) -> None:
        self._system, self._size = system, len(system.transition)
        width, f = width_for(self._size + 2), system.transition
        self._matrices = padded(np.empty((0, 0)), width, 8 * width).reshape(8, width, width)
        for place, matrix in zip(self._matrices, (f, f.T, noise, system.outputs, inputs), strict=False):
            place[: len(matrix), : self._size] = matrix
        self._tables = self._matrices, self._size, np.argwhere(f).copy()
        self._steps = np.zeros((1, len(system.outputs), width))
        self._no_variances = np.zeros((1, 0))

    @property
    def state(self) -> Floats:
        """x, to be read or written."""
        return self._matrices[_MOMENTS, self._size, : self._size]

    @property
    def covariance(self) -> Floats:
        """P, to be read or written."""
        return self._matrices[_MOMENTS, : self._size, : self._size]

    def converge(self, readings: Floats, shown: int, out: Floats, steady: Floats) -> int:
        """Filter until the diagonal of P is `steady`. Return how many samples that took, or else 0.

        `out` receives the states from `shown` on.
        """
        return _forward(*self._tables, readings, self._no_variances, self._steps, shown, out, steady)

    def smooth(self, readings: Floats, variances: Floats, start: Floats) -> JointPass:
        """Smooth a record that starts with x = 0 and P = `start`. `variances` is q, `(samples, inputs)`."""
        forces, (count, channels) = self._system.components, readings.shape
        self._matrices[_MOMENTS] = 0.0
        self.covariance[:] = start
        steps = np.empty((count, channels + forces, self._matrices.shape[2]))
        force = np.empty((count, forces))
        first, never = self._system.forces.start, np.zeros(self._size)
        readings = np.ascontiguousarray(readings)  # another layout would be compiled anew
        _forward(*self._tables, readings, variances, steps, first, force, never)
        self._matrices[_MOMENTS] = 0.0
        mean, spread = projected = np.empty((2, count, channels + forces + variances.shape[1]))
        _backward(*self._tables, channels, steps, projected)
        own, each = slice(channels, channels + forces), np.arange(forces)
        variance = steps[:, channels + each, first + each] - spread[:, own]
        return JointPass(force + mean[:, own], variance, mean[:, own.stop :], spread[:, own.stop :])


@compiled
def _propagate(matrices: Floats, size: int, entries: Indices, transition: Any, noise: Any) -> None:
    """P ← T (T P)ᵀ + W and x ← T x, on the pages named. T is F or Fᵀ, and nearly all of it is 0."""
    width = matrices.shape[2]
    line, page = BYTES * width, BYTES * width * width
    base = address(matrices)
    p, work, zeros = base + _MOMENTS * page, base + _WORK * page, base + _ZEROS * page
    across = _F + _F_TRANSPOSED - transition
    combine(work + size * line, zeros, p + size * line, base + across * page, size + size % 2, width)
    combine(p + size * line, work + size * line, zeros, zeros, 0, width)
    for source, target, start in (p, work, zeros), (work, p, base + noise * page):
        for i in range(size):
            combine(target + i * line, start + i * line, zeros, zeros, 0, width)
        for entry in range(len(entries)):
            i, j = entries[entry, transition - _F], entries[entry, across - _F]
            add_scaled(target + i * line, matrices[transition, i, j], source + j * line, width)
        for i in range(size if target == work else 0):
            for j in range(i):
                matrices[_WORK, i, j], matrices[_WORK, j, i] = matrices[_WORK, j, i], matrices[_WORK, i, j]


@compiled
def _forward(
    matrices: Floats, size: int, entries: Indices, y: Floats, q: Floats,
    steps: Floats, shown: int, out: Floats, steady: Floats,
) -> int:  # fmt: skip
    """`steps[k]` receives g, e and 1/√s for each reading, then any rows of P from `shown` on."""
    width, readings = matrices.shape[2], y.shape[1]
    line, count = BYTES * width, size + 2 - size % 2
    base, page = address(matrices), line * width
    p, work, zeros = base + _MOMENTS * page, base + _WORK * page, base + _ZEROS * page
    for k in range(len(y)):
        _propagate(matrices, size, entries, np.int64(_F), np.int64(_W))  # literals would compile it twice
        for c in range(q.shape[1]):
            for i in range(size):
                weight = matrices[_INPUTS, c, i]
                if weight != 0:
                    add_scaled(p + i * line, q[k, c] * weight, base + _INPUTS * page + c * line, width)
        for i in range(size):  # rounding must not make it lopsided
            for j in range(i):
                matrices[_MOMENTS, i, j] = matrices[_MOMENTS, j, i]
        now = k % len(steps)
        for r in range(steps.shape[1]):
            g = address(steps) + (now * steps.shape[1] + r) * line
            if r >= readings:
                combine(g, p + (shown + r - readings) * line, zeros, zeros, 0, width)
                continue
            combine(work, zeros, base + _H * page + r * line, p, count, width)
            s, innovation = 1.0, y[k, r]
            for j in range(size):
                s += matrices[_H, r, j] * matrices[_WORK, 0, j]
                innovation -= matrices[_H, r, j] * matrices[_MOMENTS, size, j]
            scale = 1 / math.sqrt(max(s, 1.0))
            if not abs(y[k, r]) < LARGEST:  # a long gap must not let P grow without bound
                innovation, scale = 0.0, scale / 2 if s > UNKNOWN else 0.0
            combine(g, zeros, zeros, zeros, 0, width)
            add_scaled(g, scale, work, width)
            for i in range(size + 1):
                add_scaled(p + i * line, -steps[now, r, i] if i < size else innovation * scale, g, width)
            steps[now, r, size], steps[now, r, size + 1] = innovation * scale, scale
        converged = True
        for i in range(size):
            converged &= abs(matrices[_MOMENTS, i, i] - steady[i]) < _CONVERGED * steady[i]
            if 0 <= i - shown < out.shape[1]:
                out[k, i - shown] = matrices[_MOMENTS, size, i]
        if converged:
            return k + 1
    return 0


@compiled
def _backward(
    matrices: Floats, size: int, entries: Indices, readings: int, steps: Floats, out: Floats
) -> None:
    """`out[:, k]` receives vᵀλ and vᵀΛv for each row v of `steps[k]`, and then for each input."""
    width, rows, inputs = matrices.shape[2], steps.shape[1], out.shape[2] - steps.shape[1]
    line, count = BYTES * width, size + 2 - size % 2
    base, page = address(matrices), line * width
    adjoint, work, zeros = base + _MOMENTS * page, base + _WORK * page, base + _ZEROS * page
    for k in range(len(steps) - 1, -1, -1):
        for r in range(rows - 1, -inputs - 1, -1):  # the rows of P, the readings, and last the inputs
            innovation = scale = 0.0
            if 0 <= r < readings:
                innovation, scale = steps[k, r, size], steps[k, r, size + 1]
                steps[k, r, size] = 0.0
            v = (
                address(steps) + (k * rows + r) * line
                if r >= 0
                else base + _INPUTS * page + (inputs + r) * line
            )
            combine(work, zeros, v, adjoint, count, width)
            mean = variance = 0.0
            for j in range(size):
                entry = steps[k, r, j] if r >= 0 else matrices[_INPUTS, inputs + r, j]
                mean += entry * matrices[_MOMENTS, size, j]
                variance += entry * matrices[_WORK, 0, j]
            out[0, k, r], out[1, k, r] = mean, variance
            if scale:
                h = base + _H * page + r * line
                add_scaled(work, -scale * (1 + variance) / 2, h, width)
                add_scaled(adjoint + size * line, scale * (innovation - mean), h, width)
                for i in range(size):
                    add_scaled(adjoint + i * line, -scale * matrices[_H, r, i], work, width)
                    add_scaled(adjoint + i * line, -scale * matrices[_WORK, 0, i], h, width)
        _propagate(matrices, size, entries, np.int64(_F_TRANSPOSED), np.int64(_ZEROS))
