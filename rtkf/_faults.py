"""Readings that are not the stand's motion: the one rule for clipping, and the one for glitches."""

import math
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from rtkf._types import Floats, Mask

GLITCH_REACH = 8
"""How many neighbours on each side decide whether a sample is a glitch."""

_GLITCH_RANGES = 3.0
_LONGEST_FILLED_GAP = 3
_MOST_CORNERS = 16
_CHUNK = 1 << 16


class Flag(IntFlag):
    """What is wrong with one sample of one channel."""

    LOST = 1
    """The sample never arrived. Its row is NaN, so that time stays index / rate."""
    INVALID = 2
    """The reading was NaN or infinite, or its line could not be read."""
    CLIPPED = 4
    """The reading was at the converter's limit, or the device reported an overload."""
    REJECTED = 8
    """The reading is a glitch, and was kept from the filter. The raw column still holds it."""


def clipping_limits(values: Floats) -> tuple[float, float]:
    """The lowest and highest reading if the shape of the record shows them to be limits, else ∓∞."""
    known = values[np.isfinite(values)]
    if not len(known):
        return -math.inf, math.inf
    holds = np.diff(np.flatnonzero(np.diff(known[:_CHUNK])))
    if len(holds) > 8 and np.quantile(holds, 0.02) > 1:  # a logger that polls faster than its converter
        known = known[:: math.ceil(np.quantile(holds, 0.5)) + 1]
    low, high = -_upper_limit(-known), _upper_limit(known)
    is_meant = (math.isfinite(low) or math.isfinite(high)) and _is_drawn(known)
    return (-math.inf, math.inf) if is_meant else (low, high)


def _upper_limit(values: Floats) -> float:
    """The highest reading, if the reading is held there as only a limit holds it.

    A rounded crest on a coarse converter also repeats its top step, but it creeps up to it, and stays at
    most 2.4 times as long as on the next. A level at which the record starts or ends is rest.
    """
    top = float(values.max())
    at_top = np.flatnonzero(values == top)
    held = at_top[:-1][np.diff(at_top) == 1]
    span = top - values.min()
    if len(at_top) < 3 or not len(held) or top - max(values[0], values[-1]) <= span / 10:
        return math.inf
    next_level = values.max(where=values < top, initial=-np.inf)
    piled = len(at_top) > 3 + 3 * np.count_nonzero(values == next_level) and np.any(np.diff(held) == 1)
    at_speed = np.any(top - values[held - 1] > max(8 * resolution(values), 1e-4 * span))
    return top if piled or at_speed else math.inf


def _is_drawn(values: Floats) -> bool:
    """Whether a curve is a few straight lines, as no measurement is. Its plateau is then meant."""
    most, corners = min(_MOST_CORNERS, len(values) / 20), 0
    for k in range(0, len(values), _CHUNK):
        steps = np.diff(values[k : k + _CHUNK + 2])
        bends = np.abs(np.diff(steps)) > 0.01 * np.maximum(np.abs(steps[1:]), np.abs(steps[:-1]))
        if (corners := corners + int(np.count_nonzero(bends))) > most:
            return False
    return True


def resolution(values: Floats) -> float:
    """The converter's step: the smallest change from one sample to the next, or ∞ if there is none."""
    chunks = (np.abs(np.diff(values[k : k + _CHUNK + 1])) for k in range(0, len(values), _CHUNK))
    return float(min((steps.min(where=steps > 0, initial=np.inf) for steps in chunks), default=np.inf))


def glitches(values: Floats, step: float | None = None) -> Mask:
    """The single samples that lie outside their neighbours' range by several times that range.

    A real blow would set the later neighbours swinging. The range counts as at least the converter's
    `step`, so that the flicker of its last bit is no glitch.
    """
    values = np.asarray(values, dtype=float)
    step = resolution(values) if step is None else step
    wild = np.zeros(len(values), bool)
    for first in range(0, len(values), _CHUNK):
        start, stop = first - GLITCH_REACH, min(len(values), first + _CHUNK) + GLITCH_REACH
        around = np.full(stop - start, np.nan)
        around[max(0, -start) : len(values) - start] = values[max(0, start) : stop]
        around[np.isinf(around)] = np.nan
        wild[start + _standing_out(around, step)] = True
    return wild


def _standing_out(values: Floats, step: float) -> NDArray[np.intp]:
    """The glitches in all but the margins. A few neighbours rule out nearly every sample."""
    rises = np.abs(np.diff(values))
    into, before, after = (rises[GLITCH_REACH + k : len(rises) - GLITCH_REACH + 1 + k] for k in (-1, -2, 1))
    k = GLITCH_REACH + np.flatnonzero(~(into <= _GLITCH_RANGES * np.maximum(before, after)))
    k = k[np.isfinite(values[k])]
    neighbours = values[np.delete(np.arange(-GLITCH_REACH, GLITCH_REACH + 1), GLITCH_REACH)[:, None] + k]
    low, high = np.fmin.reduce(neighbours), np.fmax.reduce(neighbours)
    count = np.isfinite(neighbours).sum(axis=0)
    # Fewer neighbours, as at an end, are likelier to lie close together by chance.
    ranges = _GLITCH_RANGES * (2 * GLITCH_REACH / np.maximum(count, 1)) ** 2
    outside = np.maximum(values[k] - high, low - values[k])
    return np.asarray(k[(count >= GLITCH_REACH) & (outside > ranges * np.maximum(high - low, step))])


def mended(values: Floats, faulty: Mask) -> Floats:
    """The readings with each faulty one replaced from its neighbours. What was missing stays so."""
    if not faulty.any():
        return values
    result = np.where(faulty, np.nan, values)
    fill_short_gaps(result)
    result[~np.isfinite(values)] = np.nan
    for k in np.flatnonzero(faulty & np.isnan(result) & np.isfinite(values)):  # at an end, or beside a gap
        result[k] = np.nanmedian(values[max(0, k - GLITCH_REACH) : k + GLITCH_REACH + 1])
    return result


def bridged(values: Floats) -> Floats:
    """The values with straight lines across their gaps, or zeros if there is nothing but a gap."""
    known = np.isfinite(values)
    if known.all():
        return values
    missing = np.flatnonzero(~known)
    banks = np.union1d(missing - 1, missing + 1).clip(0, len(values) - 1)
    banks, whole = banks[known[banks]], values.copy()
    whole[missing] = np.interp(missing, banks, values[banks]) if len(banks) else 0.0
    return whole


def runs(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The starts and stops of the runs of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def fill_short_gaps(values: Floats) -> None:
    """Bridge a few missing samples, in place, with the polynomial through eight neighbours."""
    starts, stops = runs(np.isnan(values))
    short = (stops - starts <= _LONGEST_FILLED_GAP) & (starts > 0) & (stops < len(values))
    if not short.any() or len(known := np.flatnonzero(~np.isnan(values))) < 8:
        return
    for offset in range(_LONGEST_FILLED_GAP):
        missing = (starts + offset)[short & (starts + offset < stops)]
        first = np.clip(np.searchsorted(known, missing) - 4, 0, len(known) - 8)
        nodes = [known[first + step] - missing for step in range(8)]
        values[missing] = sum(
            values[missing + node]
            * np.prod([other / (other - node) for other in nodes if other is not node], 0)
            for node in nodes
        )
