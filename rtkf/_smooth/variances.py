"""Learning from a record how much its force changes, and when: sparse Bayesian learning, pooled in time.

Each input's variance is a sum of *parts*. A narrow part gathers at edges and corners and dies away
elsewhere. A wide one follows roughness, or noise. After a smoothing pass, MacKay's update gives each anew:

    q ← ⟨(q u)²⟩ / (t ⟨q D⟩)

Here ⟨·⟩ is a local mean, q u is the part's smoothed input, and q D is how many degrees of freedom the record
gives it per sample. A threshold t above 1 keeps a part only where it is that much stronger than chance. The
update climbs the *evidence*: the log-likelihood, less (t − 1) / 2 for each degree of freedom. See Tipping,
"Sparse Bayesian learning and the relevance vector machine", JMLR 1 (2001).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from rtkf._jit import compiled
from rtkf._noise import noise_sd
from rtkf._smooth.kalman import BEND, JUMP, KICK, NOISE, Smoothed, log_likelihood, smooth
from rtkf._types import Flags, Floats, Mask

STEPS_PER_PERIOD = 12
"""Widths count in *steps*, of which the lowest mode's period has about this many."""

_UNSEEN = 1e4  # the noise variance of a sample that says nothing, for a reading whose range is 1
_LEAST = 1e-6  # of the noise, so that a part can grow back


class Part(NamedTuple):
    """One part of the variance in `row`, pooled over `width` steps. An infinite width only rescales it."""

    row: int
    width: float
    threshold: float = 1.0


Parts: TypeAlias = dict[Part, Floats]


@dataclass(frozen=True)
class Stretch:
    """Samples that are ready to smooth, from a reading whose range is about 1.

    Attributes:
        y: The reading, from 0 at the first sample, with any number in place of a missing one.
        bound: 1 where the truth is at least `y`, −1 where it is at most `y`, and else 0.
        noise: The least variance of the noise.
        step: In samples.
        stage: How far the burn has gone at each sample, as an index into the blocks.
        starts: The samples before which nothing is known of the stand's motion.
        known: Variances of the inputs that are not to be learned.
    """

    y: Floats
    missing: Mask
    bound: Floats
    noise: float
    step: float
    stage: Flags
    starts: tuple[int, ...] = (0,)
    known: Floats | float = 0.0

    def swing(self, start: int) -> float:
        """How far the reading moves in the two periods after this sample."""
        return float(np.ptp(self.y[start : start + 3 + int(2 * STEPS_PER_PERIOD * self.step)]))

    def usual(self, row: int) -> float:
        """The variance of an input that moves the reading about as much as a noise variance of 1."""
        return float((0.5 / self.step) ** {NOISE: 0, BEND: 4}.get(row, 2))

    def first_guess(self, sizes: dict[Part, float]) -> Parts:
        """Variances from which learning can start. A size of 1 is the noise, or a change of 1 % in a step."""
        noise = max(self.noise, noise_sd(self.y) ** 2)
        lively = max(noise, 1e-4 / self.step)
        return {
            part: np.full(len(self.y), size * (noise if part.row == NOISE else lively * self.usual(part.row)))
            for part, size in sizes.items()
        }

    def variances(self, parts: Parts, oscillators: int, unseen: Mask) -> Floats:
        """The sum of the parts, with all that is known beforehand."""
        total = np.full((KICK + oscillators, len(self.y)), self.known)
        for part, variance in parts.items():
            total[part.row] += variance
        total[NOISE] += self.noise
        total[NOISE, unseen] = _UNSEEN
        for start, square in self._squared_swings:
            total[JUMP, start] += square
            total[BEND, start] += square * self.usual(JUMP)
            total[KICK:, start] += square
        return total

    @cached_property
    def _squared_swings(self) -> list[tuple[int, float]]:
        return [(start, self.swing(start) ** 2) for start in self.starts]


class Learned(NamedTuple):
    """The parts after some passes; and the last pass, with the variances that it used and its evidence."""

    parts: Parts
    variances: Floats
    unseen: Mask
    smoothed: Smoothed
    evidence: float

    @property
    def residual(self) -> Floats:
        """The smoothed noise, and 0 at the samples that were not seen."""
        return np.where(self.unseen, 0, self.variances[NOISE] * self.smoothed.u[NOISE])


def learn(stretch: Stretch, blocks: Floats, parts: Parts, passes: int) -> Learned:
    """Smooth and update, in turn. A bound counts as a reading only while the estimate would break it."""
    stage = stretch.stage if len(blocks) > 1 else np.zeros_like(stretch.stage)
    unseen = stretch.missing | (stretch.bound != 0)
    is_bounded = stretch.bound.any()
    least = {part: _LEAST * stretch.noise * stretch.usual(part.row) for part in parts}
    for _ in range(passes):
        variances = stretch.variances(parts, blocks.shape[2] - 1, unseen)
        smoothed = smooth(blocks, stage, stretch.y, variances)
        cost, updated = 0.0, {}
        for part, q in parts.items():
            updated[part] = np.empty(len(q))
            u, D, width = smoothed.u[part.row], smoothed.D[part.row], part.width * stretch.step
            cost += (
                (part.threshold - 1) / 2 * _update(q, u, D, width, part.threshold, least[part], updated[part])
            )
        parts = updated
        if is_bounded:
            unseen = stretch.missing | (stretch.bound * smoothed.u[NOISE] < 0)
    return Learned(parts, variances, unseen, smoothed, log_likelihood(smoothed.v, smoothed.S) - cost)


@compiled
def _update(q: Floats, u: Floats, D: Floats, width: float, t: float, least: float, new: Floats) -> float:
    """MacKay's update of one part, into `new`. Return the part's degrees of freedom."""
    freedom, all_squares, all_freedom = np.empty(len(q)), 0.0, 0.0
    for k in range(len(q)):
        squares, freedom[k] = q[k] * u[k] * u[k], q[k] * abs(D[k])
        new[k], all_squares, all_freedom = q[k] * squares, all_squares + squares, all_freedom + freedom[k]
    if width < math.inf:
        _pool(new, freedom, width)
    for k in range(len(q)):
        value = new[k] if width < math.inf else q[k] * all_squares / (all_freedom + 1e-100)
        if t == 1:  # wide parts settle slowly, so they are over-relaxed
            value *= math.sqrt(min(max(value / q[k], 0.25), 4.0))
        new[k] = value / t + least
    return all_freedom


def local_mean(values: Floats, width: float) -> Floats:
    """A bell-shaped moving average, whose standard deviation is `width` samples."""
    means = np.array(values, float)
    _pool(means, np.ones(len(values)), float(width))
    return means


@compiled
def _pool(top: Floats, bottom: Floats, width: float) -> None:
    """Replace `top` by the ratio of two local means, each by two exponential passes either way."""
    variance = width * width / 4
    keep = 2 * variance / (1 + 2 * variance + math.sqrt(1 + 4 * variance))
    t1 = t2 = b1 = b2 = 0.0
    for k in range(len(top)):  # the tiny terms keep the sums clear of subnormal numbers
        t1, b1 = keep * t1 + (top[k] + 1e-90), keep * b1 + (bottom[k] + 1e-60)
        top[k], bottom[k] = t2, b2 = keep * t2 + t1, keep * b2 + b1
    t1 = t2 = b1 = b2 = 0.0
    for k in range(len(top) - 1, -1, -1):
        t1, b1 = keep * t1 + top[k], keep * b1 + bottom[k]
        t2, b2 = keep * t2 + t1, keep * b2 + b1
        top[k] = t2 / b2
