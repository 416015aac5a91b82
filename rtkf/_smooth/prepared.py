"""A signal made ready for the smoother: scaled to a range of 1, with its gaps, bounds and noise."""

import math

import numpy as np
from numpy.typing import NDArray

from rtkf._faults import Flag, resolution, runs
from rtkf._noise import block_means, noise_spectrum
from rtkf._signal import Signal
from rtkf._types import Floats

_FINEST = 1e-6  # of the range: nothing finer is believed, so that a noiseless record has a scale
_STUCK = 1e-4  # of the range: how well a reading is known that stays exactly the same for long
_TABLE = 0.01  # of the range: how well the straight lines between a table's points follow a curve


class Prepared:
    """The screened reading as `origin + scale × values`, which are NaN where it is missing.

    Attributes:
        bound: 1 where the reading is clipped from above, −1 where from below, and else 0.
        is_table: Most of the samples lie on straight lines between a few stored points.
    """

    def __init__(self, signal: Signal) -> None:
        reading, known = signal.screened, np.isfinite(signal.screened)
        self.rate_hz = signal.rate_hz
        self.origin = float(reading[known.argmax()]) if known.any() else 0.0
        low = reading.min(where=known, initial=self.origin)
        high = reading.max(where=known, initial=self.origin)
        self.varies = bool(high > low)
        self.scale = float(high - low) or 1.0
        self.values = (reading - self.origin) / self.scale
        self.values[~known] = np.nan
        self.bound = np.zeros(len(reading), np.int8)
        clipped = np.flatnonzero(signal.flagged(Flag.CLIPPED) & known)
        self.bound[clipped] = np.where(reading[clipped] >= low / 2 + high / 2, 1, -1)
        some = self.values[: 1 << 20]
        is_coarse = len(np.unique(some[:4096])) < min(len(some), 4096) / 2
        self._rounding = min(resolution(some), 1.0) / math.sqrt(12) if is_coarse else 0.0
        self._floor = float(np.median(noise_spectrum(self.values)))
        self.is_table = signal.points_s is not None and len(signal.points_s) < len(reading) / 2
        self._least = _TABLE if self.is_table else _FINEST
        starts, stops = runs(np.diff(some) == 0)
        if np.max(stops - starts, initial=0) > 32:
            self._least = max(self._least, _STUCK)

    def restored(self, values: Floats) -> Floats:
        """Back in the reading's own unit."""
        return self.origin + self.scale * values

    def least_noise(self, decimation: int) -> float:
        """A variance that the noise surely has, for means of this many samples. The rest is learned."""
        return max(0.6 * self._floor, self._rounding**2, self._least**2 * decimation)

    def noise_near(self, omega: float, decimation: int) -> float:
        """The same, up to this frequency. Behind an amplifier's low-pass, that is far more."""
        spectrum = noise_spectrum(block_means(self.values, decimation))
        band = spectrum[: 1 + int(len(spectrum) * max(0.3, omega * decimation / math.pi))]
        return max(self.least_noise(decimation), 0.9 * decimation * float(np.quantile(band, 0.25)))

    def bounds(self, step: float) -> NDArray[np.int8]:
        """`bound`, with the brief dips inside a clipped stretch, which an overloaded amplifier makes."""
        bound = self.bound.copy()
        starts, stops = runs(bound == 0)
        for start, stop in zip(starts, stops, strict=True):
            if start and stop < min(len(bound), start + step) and bound[start - 1] == bound[stop]:
                bound[start:stop] = bound[stop]
        return bound
