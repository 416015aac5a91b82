"""Where a balance rings freely: there, its past readings predict its next ones."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from rtkf._faults import runs
from rtkf._identify.subspace import predicted
from rtkf._noise import block_means
from rtkf._types import Floats

_SAMPLES_PER_CYCLE = 12  # of the strongest mode. Higher ones may alias, and are then predicted just as well.
_ORDER = 8
_CHANCE = 3.0  # times the median error of prediction
_LINEARITY = 0.005  # of the swing
_FEWEST_CYCLES = 2
_MOST_STRETCHES = 3


def free_stretches(readings: Floats) -> list[slice]:
    """The stretches with the most free ringing, in `(samples, channels)` that are in units of their noise."""
    slopes = np.nan_to_num(np.diff(readings, axis=0))
    power = np.sum(np.abs(np.fft.rfft(slopes, axis=0)) ** 2, axis=1)
    noise = np.sin(np.pi * np.arange(len(power)) / len(slopes)) ** 2 * 4 * slopes.size
    cycles = 4 + np.argmax(np.append((power - 20 * noise)[4:], 0))
    decimation = max(1, int(len(slopes) / cycles / _SAMPLES_PER_CYCLE))
    # The strongest mode need not be the lowest, whose prediction takes a longer past.
    fine, coarse = (_stretches(readings, own) for own in (decimation, 3 * decimation))
    energies = [sum(np.sum(slopes[part] ** 2) for part in own) for own in (fine, coarse)]
    return coarse if energies[1] > 2 * energies[0] else fine


def _stretches(readings: Floats, decimation: int) -> list[slice]:
    """The same, from the means of so many samples each."""
    means = block_means(readings, decimation)
    if len(means) < 2 * _ORDER * (1 + readings.shape[1]):
        return []
    past = sliding_window_view(np.diff(means, axis=0), _ORDER + 1, axis=0)
    sound = np.isfinite(past).all(axis=(1, 2))
    # Differences of slopes cannot predict a steady slope, so what is left is the slope of the load.
    regressors = np.nan_to_num(np.diff(past[..., :-1])).reshape(len(past), -1)
    present = np.nan_to_num(past[..., -1])
    swing = maximum_filter1d(np.linalg.norm(present, axis=1), _SAMPLES_PER_CYCLE)
    still = np.sqrt(2 * readings.shape[1] / decimation)  # what noise alone makes of a slope
    # Rest is left out, or a long one would set the standard for how well the ringing is predicted.
    sound &= maximum_filter1d(swing, 4 * _SAMPLES_PER_CYCLE) > 4 * still
    free = predicted(regressors, present, sound, _CHANCE, _LINEARITY * swing)
    stretches = [
        (np.sum(swing[start:stop] ** 2), slice(decimation * (start + _ORDER), decimation * (stop + 1)))
        for start, stop in zip(*(ends.tolist() for ends in runs(free)), strict=True)
        if stop - start >= _FEWEST_CYCLES * _SAMPLES_PER_CYCLE + _ORDER
        and np.median(swing[start:stop]) > 4 * still
    ]
    return [part for _, part in sorted(stretches, key=lambda pair: -pair[0])[:_MOST_STRETCHES]]
