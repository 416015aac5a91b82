"""Ringing that the filter has left in the estimate, the sign of a model that no longer fits: the one rule.

A sharp edge spreads over all frequencies, and noise has no lasting line. Ringing is a narrow line
that starts suddenly and dies away. So around each mode, in short overlapping windows, look for a
line of that kind in the reading, and see whether it stands out of the estimate's spectrum too.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtkf._doubt import Doubt
from rtkf._faults import Flag
from rtkf._mode import Mode
from rtkf._noise import block_means
from rtkf._signal import Signal
from rtkf._types import Floats

_CYCLES = 16  # in a window
_HOPS = 8  # to a window
_SAMPLES_PER_CYCLE = 8  # at least, after decimation
_STEP = 0.02
_GRID = np.arange(0.2, 2.0, _STEP)  # frequencies, as multiples of the mode's
_CANDIDATES = np.flatnonzero((_GRID > 0.65) & (_GRID < 1.5))
_FLANK = np.arange(8, 19)  # steps from a line to the spectrum beside it, clear of the window's main lobe

_PROMINENCE = 8.0  # of the line in the estimate, over the stronger flank
_ABOVE_NOISE = 10.0  # of the line in the reading, over the median of its spectrum
_ONSET = 4.0  # of the line in the reading, over the same frequency one window earlier
_FADING = 0.85  # of the line in the estimate one window later, as a steady tone does not
_LEAST_MISFIT = 0.015  # between the line and every mode of the model
_LEAST_SIZE = 0.002  # of the line in the estimate, as a part of the reading's range
_MOST_WINDOWS = 2000  # in one look, which bounds its time


def ringing_left(signal: Signal, estimate: Floats, modes: Sequence[Mode]) -> tuple[Doubt, ...]:
    """The doubt, if ringing remains in the estimate around the signal's sharpest change."""
    if not modes or len(signal.values) < 2:
        return ()
    planes = signal.screened, estimate
    watch = RingingWatch(signal.name, modes, signal.rate_hz, signal.start_s)
    if len(clipped := np.flatnonzero(signal.flagged(Flag.CLIPPED))):
        watch.ignore_before(int(clipped[-1]) + 1)
    edge = int(np.nan_to_num(np.abs(np.diff(signal.screened))).argmax())
    watch.look(lambda start, stop: np.array([plane[start:stop] for plane in planes]), 0, len(planes[0]), edge)
    return (watch.found,) if watch.found else ()


class RingingWatch:
    """Watches one channel under one model. What it has `found` stays, as a misfit does."""

    def __init__(self, name: str, modes: Sequence[Mode], rate_hz: float, start_s: float = 0.0) -> None:
        self.modes = tuple(modes)
        self.found: Doubt | None = None
        self._name, self._rate_hz, self._start_s = name, rate_hz, start_s
        self._since = 0
        self._seen = dict.fromkeys(modes, 0)

    def ignore_before(self, index: int) -> None:
        """Pass over samples that would mislead: clipping makes lines of its own."""
        self._since = index

    def look(self, read: Callable[[int, int], Floats], first: int, end: int, near: int | None = None) -> None:
        """Examine the samples from `first` to `end` that are new. Of too many, take the last or those `near`.

        `read(start, stop)` gives the reading and the estimate, as `(2, samples)`.
        """
        for mode, seen in self._seen.items():
            period = self._rate_hz / mode.frequency_hz
            stride = max(1, int(period / _SAMPLES_PER_CYCLE))
            hop = round(period / stride * _CYCLES / _HOPS) * stride
            if self.found or end - seen < hop:
                continue
            context = (3 * _HOPS + 1) * hop
            stop = end if near is None else min(end, near + _MOST_WINDOWS // 2 * hop)
            start = max(seen - context, stop - _MOST_WINDOWS * hop, first, self._since)
            count = (stop - start) // stride
            self._seen[mode] = stop
            if count * stride >= context:
                planes = read(start, start + count * stride)
                samples = np.array([block_means(plane, stride) for plane in planes])
                if line := self._line(samples, mode, period / stride, hop // stride):
                    self.found = self._doubt(*line[:2], start + line[2] * hop, _HOPS * hop)

    def _doubt(self, hz: float, model_hz: float, start: int, length: int) -> Doubt:
        message = (
            f"Ringing at {hz:.3g} Hz remains in the estimate, and the model has {model_hz:.4g} Hz. "
            "Identify the stand again, and filter the recording with the new model."
        )
        start_s = self._start_s + start / self._rate_hz
        return Doubt("estimate.ringing", message, self._name, (start_s, start_s + length / self._rate_hz))

    def _line(self, samples: Floats, mode: Mode, period: float, hop: int) -> tuple[float, float, int] | None:
        """The frequency of a line that got through, that of the model's nearest mode, and its window."""
        readings, estimates = _spectra(samples, period, hop)
        now = np.arange(_HOPS, len(readings) - _HOPS)
        lines = _CANDIDATES[estimates[:, _CANDIDATES].argmax(axis=1)]
        line = lines[now]
        size, rung = estimates[now, line], readings[now, line]
        sudden = rung > _ONSET * readings[now - _HOPS, line]
        dies_away = (np.abs(lines[now + _HOPS // 2] - line) <= 1) & (
            estimates[now + _HOPS, line] < _FADING * size
        )
        if not (struck := sudden & dies_away).any():
            return None
        now, line, size, rung = now[struck], line[struck], size[struck], rung[struck]
        below, above = (estimates[now[:, None], line[:, None] + side * _FLANK] for side in (-1, 1))
        flank = np.sqrt(np.maximum((below**2).mean(axis=1), (above**2).mean(axis=1)))
        rings = (
            (size > _PROMINENCE * flank)
            & (size > _LEAST_SIZE * (np.fmax.reduce(samples[0]) - np.fmin.reduce(samples[0])))
            & (rung > _ABOVE_NOISE * np.median(readings[now], axis=1))
        )
        for hit in sorted(np.flatnonzero(rings), key=lambda hit: -size[hit]):
            hz = mode.frequency_hz * _summit(readings[now[hit]], line[hit])
            model_hz = min((other.frequency_hz for other in self.modes), key=lambda other: abs(other - hz))
            if abs(hz / model_hz - 1) > _LEAST_MISFIT:
                return hz, model_hz, int(now[hit])
        return None


def _spectra(samples: Floats, period: float, hop: int) -> NDArray[np.float32]:
    """Amplitudes `(2, windows, _GRID)`. A window with a gap is NaN, and passes no comparison."""
    windows = sliding_window_view(samples, _HOPS * hop, axis=1)[:, ::hop]
    parts = (windows - windows[..., :1]).astype(np.float32) @ _analysis(period, _HOPS * hop)
    return np.abs(parts.view(np.complex64))


@lru_cache(maxsize=256)
def _analysis(period: float, length: int) -> NDArray[np.float32]:
    """Hann-weighted cosines and sines, in turn, as columns that are blind to any parabola."""
    time = np.arange(length)
    taper = np.hanning(length + 2)[1:-1, None]
    phase = np.outer(time, 2 * math.pi * _GRID / period)
    waves = np.exp(1j * phase).view(np.float64) * taper * (2 / taper.sum())
    trend = np.vander(time / length, 3)
    waves -= taper * trend @ np.linalg.solve(trend.T @ (taper * trend), trend.T @ waves)
    waves[:, np.repeat(period < 2 * _GRID, 2)] = 0  # above the Nyquist frequency lie only mirror images
    return np.asarray(waves, np.float32)


def _summit(spectrum: NDArray[np.float32], line: int) -> float:
    """Where a spectrum peaks, on the scale of `_GRID`, or NaN if it does not within a step of `line`."""
    line += int(spectrum[line - 1 : line + 2].argmax()) - 1
    left, top, right = spectrum[line - 1 : line + 2].tolist()
    if top <= max(left, right):
        return math.nan
    return float(_GRID[line] + 0.5 * _STEP * (left - right) / (left - 2 * top + right))
