"""The eventful part of a reading, at a rate that suits the modes. Its length bounds the work."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtkf._faults import bridged
from rtkf._noise import block_means
from rtkf._smooth.burnt import delivered, rest_level, stages
from rtkf._smooth.prepared import Prepared
from rtkf._smooth.variances import STEPS_PER_PERIOD, Stretch
from rtkf._types import Floats

_MOST_SAMPLES = 2500
_BLOCKS = 20
_FEWEST_CYCLES = 3


@dataclass(frozen=True)
class Excerpt:
    """Means of `decimation` samples each.

    Attributes:
        index: Each mean's place among all the means of the reading.
        levels: What was taken off each mean, so that the pieces join.
        impulse: That of the largest firing, in ranges times seconds; 0 if the force is too brief for a burn.
    """

    stretch: Stretch
    decimation: int
    index: NDArray[np.intp]
    levels: Floats
    impulse: float

    @classmethod
    def of(cls, reading: Prepared, decimation: int) -> "Excerpt":
        """Clipped samples count as missing."""
        means = block_means(reading.values, decimation)
        missing = np.isnan(means)
        if reading.bound.any():
            missing |= block_means(np.abs(reading.bound) * 1.0, decimation) > 0
        index = eventful(means, _MOST_SAMPLES)
        starts = np.flatnonzero(np.diff(index, prepend=-2) > 1)
        kept = bridged(means[index])
        rises = np.diff(kept, prepend=0.0)
        rises[starts] = 0.0  # each piece goes on from the level of the last
        y = np.cumsum(rises)
        rate_hz = reading.rate_hz / decimation
        impulse = delivered(means - rest_level(means), rate_hz)
        total = float(np.abs(impulse).max())
        stage = stages(impulse[index], total or 1.0)
        noise = reading.least_noise(decimation) / decimation
        stretch = Stretch(y, missing[index], np.zeros(len(y)), noise, 1.0, stage, tuple(starts.tolist()))
        is_burn = total * rate_hz > 2 * STEPS_PER_PERIOD
        return cls(stretch, decimation, index, kept - y, total if is_burn else 0.0)

    def is_too_cut_for(self, omega: float) -> bool:
        """Whether its pieces are too short to tell so slow an oscillator from the shape of the force."""
        lengths = np.diff([*self.stretch.starts, len(self.index)])
        return len(lengths) > 1 and bool(omega * lengths.max() < 2 * np.pi * _FEWEST_CYCLES)


def eventful(values: Floats, most: int) -> NDArray[np.intp]:
    """The indices of at most so many values: the liveliest blocks, and what comes before and after."""
    if len(values) <= most:
        return np.arange(len(values))
    size = most // _BLOCKS
    rises = np.nan_to_num(np.diff(values, prepend=values[0]))
    padded = np.pad(rises, (0, -len(rises) % size)).reshape(-1, size)
    own = np.sqrt(np.einsum("ij,ij->i", padded, padded))
    own = np.hypot(own, np.abs(padded.sum(axis=1)))
    own *= np.linspace(1, 0.9, len(own))  # of equal events, the first
    liveliness = own.copy()
    for later in range(1, _BLOCKS // 2):
        liveliness[later:] = np.maximum(liveliness[later:], own[:-later] * 0.7**later)
    liveliness[:-1] = np.maximum(liveliness[:-1], 0.9 * own[1:])
    kept = np.sort(np.argsort(-liveliness, kind="stable")[:_BLOCKS])
    index = (kept[:, None] * size + np.arange(size)).ravel()
    return index[index < len(values)]
