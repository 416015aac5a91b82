"""A file's time stamps: kept outside memory, and mended so that they rise."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from rtkf._errors import InputError
from rtkf._files.table import Log
from rtkf._types import Floats

WINDOW = 1 << 16
_SMALLEST, _LARGEST = 1e-20, 1e20

# Where a counter starts again, in its own unit or after division by a thousand or a million.
_COUNTER_TOPS = (2.0**16, 2.0**24, 2.0**31, 2.0**32, 2.0**32 / 1e3, 2.0**32 / 1e6)
_DIAL_TOPS_S = (86400.0, 43200.0, 3600.0)


class Stamps:
    """A sequence of floats that moves to a temporary file when it grows long."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(4 << 20)  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)
        self._length = 0
        self._lock = Lock()

    def __len__(self) -> int:
        return self._length

    def get(self, first: int, stop: int) -> Floats:
        values = np.empty(max(0, min(stop, self._length) - first))
        with self._lock:
            self._file.seek(8 * first)
            self._file.readinto(values.data)
        return values

    def put(self, first: int, values: Floats) -> None:
        with self._lock:
            self._file.seek(8 * first)
            self._file.write(np.ascontiguousarray(values).data)
        self._length = max(self._length, first + len(values))

    def at(self, row: int) -> float:
        return float(self.get(row % self._length, row % self._length + 1)[0])

    def windows(self, overlap: int = 0) -> Iterator[tuple[int, Floats]]:
        """Each window's first row and its stamps, followed by `overlap` of the next window's."""
        for first in range(0, self._length, WINDOW):
            yield first, self.get(first, first + WINDOW + overlap)


def plausible(stored: Floats) -> Floats:
    """Stamps with NaN for those too large for any clock and 0 for those too small, so that none overflows."""
    sizes = np.abs(stored)
    if stored.size and sizes.min() > _SMALLEST and sizes.max() < _LARGEST:
        return stored
    return np.where(sizes < _SMALLEST, 0, np.where(sizes < _LARGEST, stored, np.nan))


def typical_step(times: Floats) -> float:
    """The mean step without the longest, which may be gaps. It is sound for bursts, unlike the median."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known]) / np.diff(known)
    rising = steps[steps > 0]
    if not len(rising):
        return 0.0
    longest = max(np.quantile(rising, 0.9, method="lower"), 2 * np.median(rising))
    return float(steps[(steps >= 0) & (steps <= 2 * longest)].mean())


def mend(stamps: Stamps, dial: bool, log: Log) -> None:
    """Replace missing and wild stamps, and carry time on across wraps and resets.

    Args:
        dial: The stamps are clock times, which start again at midnight.
    """
    mender = _Mender(stamps.get(0, WINDOW), dial, log)
    # An end row that stands far apart was cut, as when a capture starts within a line, or was added by hand.
    inner = stamps.at(-2) - stamps.at(1) if len(stamps) <= 100 else 0.0
    for row, step in ((0, stamps.at(1) - stamps.at(0)), (len(stamps) - 1, stamps.at(-1) - stamps.at(-2))):
        if len(stamps) >= 10 and step > max(100 * mender.longest, inner):
            stamps.put(row, np.full(1, np.nan))
    for first, window in stamps.windows(overlap=1):
        if (mended := mender.mend(first, window)) is not None:
            stamps.put(first, mended)


class _Mender:
    """Mends one window after another. Each ends with the first stamp of the next, to judge its own last."""

    def __init__(self, head: Floats, dial: bool, log: Log) -> None:
        steps = np.diff(head[np.isfinite(head)])
        self._step = typical_step(head)
        if not self._step or 2 * np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) + 2:
            raise InputError(
                "its time does not rise from row to row. Sort the rows by time, name another column with "
                "--time-column, or give --time-column none and --rate."
            )
        self.longest = float(np.quantile(steps[steps > 0], 0.9, method="lower"))
        self._dial, self._tally = dial, log.tally
        self._tops = _DIAL_TOPS_S if dial else (256.0, *_COUNTER_TOPS) if self._step == 1 else _COUNTER_TOPS
        self._offset = 0.0
        self._previous = np.empty(0)  # the stamp before the window, without the offset

    def mend(self, first: int, window: Floats) -> Floats | None:
        """The window's own stamps, or None if they need no change."""
        times = np.concatenate([self._previous, window])
        own = slice(len(self._previous), len(self._previous) + WINDOW)
        if first and not self._offset and (times[1:] >= times[:-1]).all():
            self._previous = times[own][-1:]
            return None
        unknown = ~np.isfinite(times) | _wild(times, self.longest)
        if unknown[own].any():
            where, count = f"row {first + 1 + unknown[own].argmax()}", int(unknown[own].sum())
            self._tally(
                "file.stamps", "Missing or wild time stamps, replaced from their neighbours", where, count
            )
        known = np.flatnonzero(~unknown)
        shifts = np.zeros(len(times))
        for k in np.flatnonzero((np.diff(times[known]) < 0) & (known[1:] < own.stop)):
            before, after = known[k], known[k + 1]
            shifts[after] = self._shift(
                times[before], times[after], after - before, first + after - own.start
            )
        mended = _interpolated(times + self._offset + np.cumsum(shifts), known, self._step)[own]
        self._offset += float(shifts.sum())
        self._previous = mended[-1:] - self._offset
        return mended

    def _shift(self, before: float, after: float, rows: int, row: int) -> float:
        """What to add to the stamps from a step back onwards."""
        where = f"row {row + 1}, from {before:.12g} to {after:.12g}"
        if top := _wrap(after - before, self._tops, self.longest * rows, self._dial):
            self._tally(None, "Wraps of the clock, across which time was carried on", where)
            return top
        if before - after <= 1.5 * self._step:
            self._tally("file.stamps", "Stamps earlier than the one before, left in the file's order", where)
            return 0.0
        self._tally(
            "file.clock_reset", "Resets of the clock, where the parts were joined without a pause", where
        )
        return before - after + self._step * rows


def _wild(times: Floats, longest: float) -> NDArray[np.bool_]:
    """Lone stamps far outside the interval between their neighbours, which agree with each other."""
    wild = np.zeros(len(times), bool)
    before, middle, after = times[:-2], times[1:-1], times[2:]
    outside = (middle < before - 1.5 * longest) | (middle > after + 1.5 * longest)
    wild[1:-1] = outside & (after >= before)
    return wild


def _wrap(change: float, tops: tuple[float, ...], longest: float, dial: bool) -> float:
    """The top of the counter or dial, if wrapping explains a step back; otherwise 0."""
    if dial and -_DIAL_TOPS_S[0] <= change < -_DIAL_TOPS_S[1]:
        return _DIAL_TOPS_S[0]
    return next((top for top in tops if 0 <= change + top <= 5 * longest < top / 2), 0.0)


def _interpolated(times: Floats, known: NDArray[np.intp], step: float) -> Floats:
    if len(known) == len(times):
        return times
    rows = np.arange(len(times))
    mended = np.interp(rows, known, times[known] - step * known) + step * rows
    mended[known] = times[known]
    return mended
