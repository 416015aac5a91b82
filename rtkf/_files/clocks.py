"""The even clock on which a file's rows are put: as they are, with gaps, or resampled."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rtkf._errors import InputError
from rtkf._files.stamps import WINDOW, Stamps
from rtkf._files.table import BLOCK_ROWS, Log, counted
from rtkf._types import Floats

MAX_ADDED_SAMPLES = 50_000_000
"""How many samples gaps or resampling may add to those that are stored; fewer to a short file."""

_CURVE_POINTS = 1000


@dataclass(frozen=True)
class EvenClock:
    """Rows that were sampled evenly. `gaps` holds the row after each gap, and the samples that it lacks."""

    kind: Literal["declared", "even", "fitted"]
    rate_hz: float
    start_s: float
    rows: int
    gaps: tuple[tuple[int, int], ...] = ()

    @property
    def samples(self) -> int:
        return self.rows + sum(size for _, size in self.gaps)

    @property
    def stored_rate_hz(self) -> float:
        return self.rate_hz

    def time_s(self, row: int) -> float:
        """The time of a stored row."""
        return self.start_s + (row + sum(size for after, size in self.gaps if after <= row)) / self.rate_hz

    def place(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """The rows, with NaN rows in the gaps."""
        gaps = list(reversed(self.gaps))
        first = 0
        for block in blocks:
            done = 0
            while gaps and gaps[-1][0] < first + len(block):
                row, size = gaps.pop()
                if row - first > done:
                    yield block[done : row - first]
                done = row - first
                for filled in range(0, size, BLOCK_ROWS):
                    yield np.full((min(BLOCK_ROWS, size - filled), block.shape[1]), math.nan)
            yield block[done:]
            first += len(block)


@dataclass(frozen=True)
class ResampledClock:
    """Uneven points, joined by straight lines except across `holes`.

    Attributes:
        points: The rows' times, in seconds after `start_s`. They never fall.
        holes: The `(from, to)` times of pauses that are too long to bridge.
    """

    rate_hz: float
    start_s: float
    samples: int
    stored_rate_hz: float
    points: Stamps
    holes: Floats = field(default_factory=lambda: np.empty(0))
    kind: Literal["resampled"] = "resampled"

    def time_s(self, row: int) -> float:
        """The time of a stored row."""
        return self.start_s + self.points.at(row)

    def points_s(self) -> Floats:
        return self.start_s + self.points.get(0, len(self.points))

    def place(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """The lines' values at each tick. Before a first point that is late, they rise from zero."""
        row = done = 0
        last: tuple[Floats, Floats] | None = None
        for block in blocks:
            times = self.points.get(row, row + len(block))
            row += len(block)
            if last is None and times[0] > 0:
                last = np.zeros(1), np.zeros((1, block.shape[1]))
            if last is not None:
                times, block = np.concatenate([last[0], times]), np.concatenate([last[1], block])
            last = times[-1:], block[-1:]
            stop = self.samples if row == len(self.points) else math.ceil(times[-1] * self.rate_hz - 1e-6)
            for first in range(done, stop, BLOCK_ROWS):
                ticks = np.arange(first, min(first + BLOCK_ROWS, stop)) / self.rate_hz
                values = np.column_stack([np.interp(ticks, times, column) for column in block.T])
                values[np.searchsorted(self.holes, ticks) % 2 == 1] = math.nan
                yield values
            done = max(done, stop)


Clock = EvenClock | ResampledClock


def check_length(samples: float, rows: int, signals: int = 1) -> None:
    """Refuse a clock that would fill memory or the disk with samples that the file does not hold."""
    most = min(max(5_000_000, 1000 * rows), MAX_ADDED_SAMPLES // signals)
    if not samples - rows <= most:
        raise InputError(
            f"its {rows} rows would become {samples:.3g} samples on an even clock, and at most "
            f"{most} may be added. Cut the file at its long gaps, or ignore its stamps with "
            "--time-column none and --rate." + " Fewer signals may be longer: see --column." * (signals > 1)
        )


def resampled_clock(
    stamps: Stamps, unit_s: float, rate_hz: float | None, curve: bool, log: Log
) -> ResampledClock:
    """Choose a clock for uneven points. The stamps are rewritten as seconds from the start."""
    rows = len(stamps)
    stored_span_s = (stamps.at(-1) - stamps.at(0)) * unit_s
    if not stored_span_s > 0:
        raise InputError("its last time is not later than its first. Check --time-column.")
    origin = 0.0 if curve else stamps.at(0)
    _to_seconds(stamps, origin, unit_s, None if curve else stored_span_s / (rows - 1))
    span_s = stamps.at(-1)
    rate_hz = rate_hz or _fine_rate_hz(stamps)
    check_length(span_s * rate_hz, rows)
    holes = np.empty(0) if curve else _pauses(stamps, origin * unit_s, log)
    samples = math.ceil(span_s * rate_hz - 1e-6) + 1
    log.notes.append(f"The {rows} points are unevenly spaced, and were resampled at {rate_hz:.6g} Hz.")
    return ResampledClock(rate_hz, origin * unit_s, samples, (rows - 1) / stored_span_s, stamps, holes)


def _to_seconds(stamps: Stamps, origin: float, unit_s: float, step_s: float | None) -> None:
    """Given `step_s`, rows that share a stamp are spread towards the next, so that each of them counts."""
    latest = 0.0
    for first, times in stamps.windows():
        times = np.maximum.accumulate(np.maximum((times - origin) * unit_s, latest))
        if step_s:
            distinct, starts, counts = np.unique(times, return_index=True, return_counts=True)
            shares = np.minimum(np.diff(distinct, append=np.inf) / counts, step_s)
            times += (np.arange(len(times)) - np.repeat(starts, counts)) * np.repeat(shares, counts)
        stamps.put(first, times)
        latest = times[-1]


def _fine_rate_hz(points: Stamps) -> float:
    """A round rate that keeps the corners: one that hits every point if possible, or else comes close."""
    times = points.get(0, WINDOW)
    steps = np.diff(times, prepend=0.0)
    steps = steps[steps > 0]
    if not len(steps) or not 1e-12 < np.median(steps) < 1e12:
        raise InputError("its time steps are too small or too large to be real. Check --time-unit.")
    if len(points) <= _CURVE_POINTS:
        least, most = 2 / steps.min(), max(20 / steps.min(), 2e3 / times[-1])
    else:
        least = most = 4 / np.quantile(steps, 0.25)
    highest = min(max(1e6, 20 * len(points)), MAX_ADDED_SAMPLES) / points.at(-1)
    exponent = math.floor(math.log10(min(least, highest))) - 1
    rates = [digit * 10.0**power for power in range(exponent, exponent + 9) for digit in (1, 2, 5)]
    rates = [rate for rate in rates if rate <= highest]
    for rate in rates:
        if rate >= most or (rate >= least and np.allclose(times * rate, np.round(times * rate), 0, 1e-6)):
            return rate
    return rates[-1]


def _pauses(points: Stamps, start_s: float, log: Log) -> Floats:
    """Name the long steps, and return the ends of those that stand alone and dwarf all others."""
    usual = float(np.quantile(np.diff(points.get(0, WINDOW)), 0.9))
    holes: list[float] = []
    first_hole = ""
    for first, times in points.windows(overlap=1):
        steps = np.diff(times)
        around = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
        for index in np.flatnonzero(steps > 5 * usual):
            where = f"{steps[index]:.4g} s after row {first + index + 1}, at {start_s + times[index]:.12g} s"
            if len(points) > 100 and steps[index] > 50 * max(usual, around[index]):
                holes += [times[index] + usual / 2, times[index + 1] - usual / 2]
                first_hole = first_hole or where
            else:
                log.tally("file.long_steps", "Long steps between points, which straight lines bridge", where)
    if holes:
        sentence = counted("Gaps, whose samples count as missing", len(holes) // 2, first_hole)
        log.doubt("file.gaps", sentence, span_s=(float(start_s + holes[0]), float(start_s + holes[-1])))
    return np.array(holes)
