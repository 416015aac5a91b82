"""The 95 % uncertainties of an estimate's peak and impulse. The calibration's own is not in them."""

import math
from collections.abc import Sequence

import numpy as np

from rtkf._noise import noise_sd
from rtkf._types import Floats

_COVERAGE_FACTOR = 2.6  # more than 2, since a peak is the highest of many errors
_LASTING = 0.25  # the part of the band that may keep its sign through a burn, as friction does
_BATCHES = 8
_STUDENT_T = 2.36  # the 97.5 % point, for the mean of 8 batches


def peak_uncertainty(force: Floats, sd: Floats) -> float:
    """How far the true peak may lie from the highest `force`; NaN if `sd` is unknown.

    The true peak lies between the peaks of the band's lower and upper edges, wherever those are.
    """
    peak, widest = (np.fmax.reduce(values, initial=-np.inf) for values in (force, sd))
    known = np.flatnonzero(force >= peak - 2 * _COVERAGE_FACTOR * widest) if widest >= 0 else np.zeros(0, int)
    known = known[np.isfinite(sd[known])]
    if not len(known) or force[known].max() < peak:
        return math.nan
    reach = _COVERAGE_FACTOR * sd[known]
    return float(max(np.max(force[known] + reach) - peak, peak - np.max(force[known] - reach)))


def impulse_uncertainty(
    reading: Floats,
    force: Floats | None,
    sd: Floats | None,
    rate_hz: float,
    burn: slice,
    rest: slice | None,
    discharge_s: Sequence[float] = (),
) -> float:
    """That of the impulse over `burn`, after zeroing on `rest`, in the reading's unit times seconds.

    A stand passes a steady force unchanged, so the modes hardly matter. What does is the noise summed
    over the burn, the error of the zero, friction, and whatever the estimate adds to the reading's area.
    A discharge that was undone adds no error by its area, but it integrates the noise and the zero's error.
    """
    quiet = np.empty(0) if rest is None else reading[rest][np.isfinite(reading[rest])]
    noise, weights = noise_sd(reading), np.ones(len(reading[burn]))  # of the samples, in the impulse
    if discharge_s:
        from rtkf._filter.discharge import undo_discharge  # loads numba

        since = min(rest.stop, burn.start) if rest else 0
        zeroed = reading[since:] - (quiet.mean() if len(quiet) else 0.0)
        reading = reading + np.append(np.zeros(since), undo_discharge(zeroed, discharge_s, rate_hz) - zeroed)
        weights = undo_discharge(np.pad(weights, (0, burn.start - since)), discharge_s, rate_hz)  # backwards
    variance = noise**2 * (weights @ weights)
    if len(quiet) >= 2 * _BATCHES:
        # The method of batch means, which holds for coloured noise too.
        batches = quiet[: len(quiet) // _BATCHES * _BATCHES].reshape(_BATCHES, -1)
        per_sample = batches.shape[1] * batches.mean(axis=1).var(ddof=1)
        variance = per_sample * (weights @ weights + weights.sum() ** 2 / len(quiet))
    added = 0.0 if force is None else np.nansum(force[burn] - reading[burn] + _offset(reading, force, rest))
    lasting = 0.0 if sd is None else _LASTING * np.nansum(sd[burn])
    return math.hypot(_STUDENT_T * math.sqrt(variance), added, lasting) / rate_hz


def _offset(reading: Floats, force: Floats, rest: slice | None) -> float:
    """The zero that was taken off the force but not off the reading."""
    apart = reading[rest or slice(None)] - force[rest or slice(None)]
    return float(np.nanmean(apart)) if np.isfinite(apart).any() else 0.0
