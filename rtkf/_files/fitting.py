"""Whether rising stamps lie on an even clock, and where that clock has gaps.

Stamps are late by varying amounts, but a late sample is followed by prompt ones, whereas after a
gap all are late. So the lateness r[i] = t[i] / step - i is judged by its floor: a gap is a lasting
rise of the floor, and on an even clock the floor is otherwise level.
"""

import math
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtkf._files.stamps import WINDOW, Stamps, typical_step
from rtkf._rate import RateMeter
from rtkf._types import Floats

_Integers: TypeAlias = NDArray[np.int64]

_MARGIN = 1 << 13  # rows; a stall may take this long to be made up
_FEW_ROWS = 64
_PARTS = 5


@dataclass(frozen=True)
class ClockFit:
    """An even clock. All but `step` are in samples.

    Attributes:
        gap_rows: The row that follows each gap.
        gap_sizes: How many samples each lacks.
        jitter: How far the stamps stray from the clock, from earliest to latest.
        drift: The part of that which lasts.
        blind: A gap shorter than this cannot be told from the jitter.
        rounded_every: One step in so many is double, which was put down to rounding.
    """

    step: float
    gap_rows: _Integers = field(default_factory=lambda: np.empty(0, np.int64))
    gap_sizes: _Integers = field(default_factory=lambda: np.empty(0, np.int64))
    jitter: float = 0.0
    drift: float = 0.0
    blind: float = 0.0
    rounded_every: float = 0.0


def fit_clock(stamps: Stamps, counter: bool = False) -> ClockFit | None:
    """Fit a clock, or return None if the stamps are truly uneven. A `counter` is never rounded."""
    if exact := _exact(stamps):
        return exact
    head = stamps.get(0, WINDOW)
    steps = np.diff(head)
    median = float(np.median(steps))
    regular = steps[np.abs(steps - median) < 0.2 * median]
    guesses = [float(regular.mean())] if len(regular) >= 0.5 * len(steps) else []
    ends = np.flatnonzero(steps > 0.25 * typical_step(head))  # of bursts, if there are any
    for lag in (min(len(ends) // 8 + 1, 64), 4):  # a long lag is precise, and a short one avoids gaps
        if len(ends) > lag:
            slopes = (head[ends[lag:]] - head[ends[:-lag]]) / (ends[lag:] - ends[:-lag])
            guesses.append(float(np.median(slopes)))
    for step in filter(lambda guess: guess > 0, guesses):
        if fit := _refine(stamps, head, step, counter):
            return fit
    return None


def _exact(stamps: Stamps) -> ClockFit | None:
    start = stamps.at(0)
    step = (stamps.at(-1) - start) / (len(stamps) - 1)
    worst = 0.0
    for first, times in stamps.windows():
        worst = max(worst, np.abs(times - start - step * np.arange(first, first + len(times))).max())
        if not worst < 0.02 * step:
            return None
    return ClockFit(step, jitter=2 * worst / step)


def _refine(stamps: Stamps, head: Floats, step: float, counter: bool) -> ClockFit | None:
    rounded_every = 0.0
    for _ in range(3):
        reach, threshold, spread = _noise(head, step)
        threshold = max(threshold, 1.25 * bool(rounded_every))
        rows, sizes = _gaps(stamps, step, reach, threshold, spread)
        if not counter and (every := _rounding_period(rows, sizes, len(stamps))):
            rounded_every = every
            rows, sizes = rows[sizes > 1.5], sizes[sizes > 1.5]
        guess, step = step, _step(stamps, rows, step)
        if not step > 0:
            return None
        if abs(step / guess - 1) * reach < 0.01:
            break
    if _too_many(rows, sizes, len(stamps)):
        return None
    fit = _judge(stamps, step, rows, reach, rounded=bool(rounded_every))
    return fit and replace(fit, gap_sizes=_whole(sizes), blind=threshold, rounded_every=rounded_every)


def _floor(lateness: Floats, reach: int) -> Floats:
    """The least of each value and the `reach - 1` after it. `reach` is a power of two."""
    floor = lateness.copy()
    for power in range(reach.bit_length() - 1):
        span = 1 << power
        floor[:-span] = np.minimum(floor[:-span], floor[span:])
    return floor


def _noise(times: Floats, step: float) -> tuple[int, float, float]:
    """The rows over which to take the floor, the least rise that is a gap, and the usual lateness."""
    steps = np.diff(times) / step
    bunched = np.count_nonzero(steps < 0.5) > 0.1 * len(steps)
    burst = len(steps) / max(1, int(np.count_nonzero(steps >= 0.5)))
    reach = 1 << math.ceil(math.log2(min(max(16, 2.5 * burst), _MARGIN)))
    if np.count_nonzero(np.abs(steps - np.maximum(1, np.round(steps))) < 0.1) > 0.9 * len(steps):
        return reach, 0.6, 0.0  # crisp stamps, however many gaps they have
    lateness = (times - times[0]) / step - np.arange(len(times))
    floor = _floor(lateness, reach)
    rises = np.abs(floor[reach:] - floor[:-reach])[:-reach]
    scatter = 1.5 * float(np.median(rises)) if len(rises) > reach else 0.0
    spread = float(np.quantile(lateness - floor, 0.95))
    return reach, max(1.25 if bunched else 0.6, min(6 * scatter, 0.6 + 2 * spread)), spread


def _gaps(
    stamps: Stamps, step: float, reach: int, threshold: float, spread: float
) -> tuple[_Integers, Floats]:
    """The row after each lasting rise of the floor, and the rise."""
    rows, sizes = [0], [0.0]
    leap = max(0.25, threshold - 2 * spread)  # a gap is sudden, unlike a change of rate
    for first in range(0, len(stamps), WINDOW):
        low = max(0, first - reach)
        times = stamps.get(low, first + WINDOW + _MARGIN)
        lateness = (times - times[0]) / step - np.arange(len(times))
        if np.diff(lateness).max(initial=0) <= leap:
            continue
        ahead = _floor(lateness, reach)[1:]
        behind = _floor(lateness[::-1], reach)[::-1][:-1]
        rising = (ahead - behind > threshold) & (ahead - lateness[:-1] > leap)
        for index in np.flatnonzero(rising) + 1:
            if not first <= low + index < first + WINDOW:
                continue
            before = np.sort(lateness[max(rows[-1] - low, index - reach, 0) : index])
            level = before[1] if len(before) > 7 and before[1] - before[0] < 1 else before[0]
            size = ahead[index - 1] - level
            lasting = lateness[index : index + max(4 * reach, int(min(8 * size, _MARGIN)))].min() - level
            doubt = 1.25 * spread if min(len(stamps) - low - index, low + index) < reach else 0.0
            if size > threshold + doubt and lasting > max(threshold, size / 2):
                since = low + index - rows[-1]
                if len(rows) > 1 and 1 < since < reach and times[index - 1] - times[index - since] < step / 4:
                    rows.pop()  # a burst that the gap cut short looked like a gap of its own
                    size += sizes.pop()
                rows.append(low + int(index))
                sizes.append(size)
    return np.array(rows[1:], np.int64), np.array(sizes[1:])


def _rounding_period(rows: _Integers, sizes: Floats, count: int) -> float:
    """Millisecond stamps at 800 Hz step by 1, 1, 1, 2. Such single gaps recur evenly from end to end."""
    single = rows[sizes <= 1.5]
    if len(single) < 5:
        return 0.0
    spacings = np.diff(single)
    period = float(np.median(spacings))
    evenly = np.mean(np.abs(spacings - period) <= 1 + 0.05 * period) > 0.95
    return count / len(single) if evenly and (len(single) + 2) * (period + 1) > 0.9 * count else 0.0


def _runs(
    stamps: Stamps, gap_rows: _Integers, step: float, first: int, times: Floats
) -> tuple[_Integers, Floats, Floats]:
    """For each stamp of a window: its run between gaps, its place in that run, and its lateness."""
    low, high = np.searchsorted(gap_rows, [first, first + len(times) - 1], side="right")
    start = int(gap_rows[low - 1]) if low else 0
    breaks = gap_rows[low:high] - first
    counts = np.diff(breaks, prepend=0, append=len(times))
    places = np.arange(len(times), dtype=float) - np.repeat(np.append(start - first, breaks), counts)
    lateness = (times - np.repeat(np.append(stamps.at(start), times[breaks]), counts)) / step - places
    return np.repeat(np.arange(low, high + 1), counts), places, lateness


def _step(stamps: Stamps, gap_rows: _Integers, guess: float) -> float:
    """The step that the runs between the gaps share, or 0 if they show none.

    Of a burst, only the last row counts. Rounded stamps can also be early, so each run is averaged in parts.
    """
    meter, origin = RateMeter(), stamps.at(0)
    bounds = np.concatenate([[0], gap_rows, [len(stamps)]])
    for first, times in stamps.windows(overlap=1):
        ends = np.flatnonzero(np.diff(times) > 0.25 * guess)
        ends = ends[~np.isin(first + ends + 1, gap_rows)]  # a gap may have cut the burst short
        runs = np.searchsorted(gap_rows, first + ends, side="right")
        parts = _PARTS * runs + _PARTS * (first + ends - bounds[runs]) // np.diff(bounds)[runs]
        starts = np.flatnonzero(np.diff(parts, prepend=-1))
        rows, means = np.add.reduceat([ends, times[ends] - origin], starts, axis=1) / np.diff(
            starts, append=len(ends)
        )
        meter.add(first + rows, means, runs[starts].astype(float))
    measured = meter.measure()
    return 1 / measured.rate_hz if measured else 0.0


def _too_many(rows: _Integers, sizes: Floats, count: int) -> bool:
    """Whether the gaps are rather the long steps of points that were never evenly spaced."""
    if len(rows) < 2:
        return False
    if count < _FEW_ROWS:
        return len(rows) > 0.1 * count
    in_a_row = np.count_nonzero(np.diff(rows) == 1)
    return bool(in_a_row > max(2, len(rows) / 2) or (sizes.sum() > count and len(rows) > 0.2 * count))


def _judge(stamps: Stamps, step: float, gap_rows: _Integers, reach: int, rounded: bool) -> ClockFit | None:
    """Accept the clock if the floor of the lateness stays level between gaps."""
    low, high = np.full(len(gap_rows) + 1, np.inf), np.full(len(gap_rows) + 1, -np.inf)
    low_floor, high_floor = low.copy(), high.copy()
    wobbles, spreads = [0.0], [0.0]
    for first, times in stamps.windows():
        runs, _, lateness = _runs(stamps, gap_rows, step, first, times)
        starts = np.append(0, np.flatnonzero(runs[1:] != runs[:-1]) + 1)
        np.minimum.at(low, runs[starts], np.minimum.reduceat(lateness, starts))
        np.maximum.at(high, runs[starts], np.maximum.reduceat(lateness, starts))
        whole = len(times) // reach * reach
        blocks, owners = lateness[:whole].reshape(-1, reach).T.copy(), runs[:whole].reshape(-1, reach)
        floors = blocks.min(axis=0)
        catching_up = (blocks[-1] == floors) & (blocks[0] - floors > 0.1 * reach)
        if 20 * np.sum(gently := catching_up & (blocks[0] - floors < 0.5 * reach)) > len(floors):
            catching_up &= ~gently  # so long a stretch is another rate, not the end of a stall
        inside = (owners[:, 0] == owners[:, -1]) & ~catching_up
        floors, owners = floors[inside], owners[inside, 0]
        np.minimum.at(low_floor, owners, floors)
        np.maximum.at(high_floor, owners, floors)
        if len(changes := np.diff(floors)[np.diff(owners) == 0]) > (50 if first else 1):
            wobbles.append(float(np.mean(np.abs(changes))))
            spreads.append(float(np.median(blocks.max(axis=0)[inside] - floors)))
    jitter, drift = float(np.max(high - low)), max(0.0, float(np.max(high_floor - low_floor)))
    spread = max(spreads)
    if jitter < (1.25 if rounded else 0.75):
        level = True
    elif len(wobbles) == 1:  # too few rows in a run to see a floor, so only tied stamps are explained
        ties = np.mean(np.diff(stamps.get(0, WINDOW)) < 0.1 * step)
        level = bool(ties > 0.4 and jitter < 1.5 / (1 - ties))
    else:
        level = max(wobbles) < max(0.1, 0.25 * spread) and drift < max(1.25, spread) + 1e-3 * len(stamps)
    return ClockFit(step, gap_rows, jitter=jitter, drift=drift) if level else None


def _whole(sizes: Floats) -> _Integers:
    """Round the gaps. If they are not whole numbers of samples, carry the remainders so that time is kept."""
    if len(sizes) and np.median(np.abs(sizes - np.round(sizes))) > 0.1:
        sizes = np.diff(np.round(np.cumsum(sizes)), prepend=0)
    return np.clip(np.round(sizes), 1, 2.0**50).astype(np.int64)
