"""Ringing that the filter has left in the estimate, the sign of a model that no longer fits: the one rule.

A sharp edge spreads over all frequencies, and noise has no lasting line. Ringing is a narrow line
that starts suddenly and dies away. So around each mode, in short overlapping windows, look for a
line of that kind in the reading, and see whether it stands out of the estimate's spectrum too.
A model may also be far off, so around the sharpest change the same test is made in every octave.
"""

import math
from collections.abc import Callable, Iterator, Sequence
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
_CONTEXT = 3 * _HOPS + 1  # hops: a window, with one before it and one after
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
_GROSS_SIZE = 0.02  # the same, for a line that a slightly mistuned mode does not explain
_WINDOWS_AT_EDGE = 48  # in each octave
_MOST_WINDOWS = 2000  # in one look, which bounds its time


def ringing_left(signal: Signal, estimate: Floats, modes: Sequence[Mode]) -> tuple[Doubt, ...]:
    """The doubt, if ringing remains in the estimate around the signal's sharpest change."""
    if not modes or len(signal.values) < 2:
        return ()
    planes = signal.screened, estimate
    watch = RingingWatch(signal.name, modes, signal.rate_hz, signal.start_s)
    if len(clipped := np.flatnonzero(signal.flagged(Flag.CLIPPED))):
        watch.ignore_before(int(clipped[-1]) + 1)
    edge = _sharpest(signal.screened)
    watch.look(lambda start, stop: np.array([plane[start:stop] for plane in planes]), 0, len(planes[0]), edge)
    watch.look_in_every_octave(planes, 0)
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
        self._since = max(self._since, index)

    def look(self, read: Callable[[int, int], Floats], first: int, end: int, near: int | None = None) -> None:
        """Examine the samples from `first` to `end` that are new. Of too many, take the last or those `near`.

        `read(start, stop)` gives the reading and the estimate, as `(2, samples)`.
        """
        for mode, seen in self._seen.items():
            hop = self._sampling(mode.frequency_hz)[1]
            if end - seen >= hop:
                stop = self._seen[mode] = end if near is None else min(end, near + _MOST_WINDOWS // 2 * hop)
                start = max(seen - _CONTEXT * hop, stop - _MOST_WINDOWS * hop, first, self._since)
                self._examine(read, start, stop, mode.frequency_hz, gross=False)

    def look_in_every_octave(self, planes: Sequence[Floats], first: int) -> None:
        """Look for gross ringing at any frequency, in a reading and an estimate that start at `first`."""

        def read(start: int, stop: int) -> Floats:
            return np.array([plane[start - first : stop - first] for plane in planes])

        since, end = max(first, self._since), first + len(planes[0])
        coarse, coarseness, edge = planes[0][since - first :], 1, None
        for octave in range(2, 32):
            hz = self._rate_hz / 2**octave
            stride, hop = self._sampling(hz)
            if end - since < _CONTEXT * hop:
                return
            if edge is None or stride == 8 * coarseness:  # noise hides a slow edge from the single samples
                coarse, coarseness = block_means(coarse, stride // coarseness), stride
                edge = since + coarseness * _sharpest(coarse)
            reach = _WINDOWS_AT_EDGE // 2 * hop
            self._examine(read, max(since, edge - reach), min(end, edge + reach), hz, gross=True)

    def _sampling(self, hz: float) -> tuple[int, int]:
        """For lines near this frequency: the samples in each mean, and those from one window to the next."""
        period = self._rate_hz / hz
        stride = max(1, int(period / _SAMPLES_PER_CYCLE))
        return stride, round(period / stride * _CYCLES / _HOPS) * stride

    def _examine(
        self, read: Callable[[int, int], Floats], start: int, stop: int, hz: float, gross: bool
    ) -> None:
        stride, hop = self._sampling(hz)
        if self.found or (length := (stop - start) // stride * stride) < _CONTEXT * hop:
            return
        samples = np.array([block_means(plane, stride) for plane in read(start, start + length)])
        least = _GROSS_SIZE if gross else _LEAST_SIZE
        for multiple, window in _lines(samples, self._rate_hz / hz / stride, hop // stride, least):
            line_hz = multiple * hz
            model_hz = min((own.frequency_hz for own in self.modes), key=lambda own: abs(own - line_hz))
            if gross or abs(line_hz / model_hz - 1) > _LEAST_MISFIT:
                self.found = self._doubt(line_hz, model_hz, start + window * hop, _HOPS * hop)
                return

    def _doubt(self, hz: float, model_hz: float, start: int, length: int) -> Doubt:
        fault = ", perhaps with the wrong damping" if abs(hz / model_hz - 1) <= _LEAST_MISFIT else ""
        message = (
            f"Ringing at {hz:.3g} Hz remains in the estimate, and the model has {model_hz:.4g} Hz{fault}. "
            "Unless the force itself oscillates so, identify the stand again, "
            "and filter the recording with the new model."
        )
        start_s = self._start_s + start / self._rate_hz
        return Doubt("estimate.ringing", message, self._name, (start_s, start_s + length / self._rate_hz))


def _sharpest(values: Floats) -> int:
    """Where the values change most from one to the next."""
    steps = np.abs(np.diff(values))
    return int(np.argmax(steps == np.fmax.reduce(steps, initial=0.0)))


def _lines(samples: Floats, period: float, hop: int, least: float) -> Iterator[tuple[float, int]]:
    """The lines that got through, largest first: each one's frequency as a multiple, and its window."""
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
        return
    now, line, size, rung = now[struck], line[struck], size[struck], rung[struck]
    below, above = (estimates[now[:, None], line[:, None] + side * _FLANK] for side in (-1, 1))
    flank = np.sqrt(np.maximum((below**2).mean(axis=1), (above**2).mean(axis=1)))
    rings = (
        (size > _PROMINENCE * flank)
        & (size > least * (np.fmax.reduce(samples[0]) - np.fmin.reduce(samples[0])))
        & (rung > _ABOVE_NOISE * np.median(readings[now], axis=1))
    )
    for hit in sorted(np.flatnonzero(rings), key=lambda hit: -size[hit]):
        if not math.isnan(multiple := _summit(readings[now[hit]], line[hit])):
            yield multiple, int(now[hit])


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
