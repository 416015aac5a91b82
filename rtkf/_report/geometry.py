"""Geometry of an evenly sampled curve. Positions are in samples, and may lie between them."""

import numpy as np

from rtkf._types import Floats


def best_stretch(gains: Floats) -> slice:
    """The stretch with the largest sum. It holds at least one sample."""
    sums = np.zeros(len(gains) + 1)
    np.cumsum(gains, out=sums[1:])
    lowest = np.minimum.accumulate(sums[:-1])
    stop = int(np.subtract(sums[1:], lowest, out=lowest).argmax()) + 1
    return slice(int(sums[:stop].argmin()), stop)


def first_rise(values: Floats, level: float) -> float:
    """Where the curve first reaches `level`, which it must do somewhere."""
    k = int((values >= level).argmax())
    return k - float((values[k] - level) / (values[k] - values[k - 1])) if k else 0.0


def last_fall(values: Floats, level: float) -> float:
    """Where the curve last leaves `level`."""
    return len(values) - 1 - first_rise(values[::-1], level)


def running_area(values: Floats) -> Floats:
    """The area from the first sample to each one, by trapezoids."""
    return np.asarray(np.cumsum(values) - (values + values[0]) / 2)


def area(values: Floats, start: float, stop: float) -> float:
    """The area under the straight lines that join the samples."""
    positions = np.r_[start, np.arange(np.ceil(start), stop), stop]
    return float(np.trapezoid(np.interp(positions, np.arange(len(values)), values), positions))
