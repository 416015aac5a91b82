"""The noise of a reading: the one estimate of it."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtkf._types import Floats

_MOST_SEGMENTS = 1024
_QUIET = 2.5  # times the power of the quietest tenth of the segments
_LINE = 6.0  # times the spectrum around it


def noise_sd(values: Floats, decimation: int = 1) -> float:
    """The noise's standard deviation, from the spectrum of the quieter stretches, less its lines.

    Hum and ringing do not count, even if they never stop. It is 0 if too few samples vary.

    Args:
        decimation: Look only below the Nyquist frequency of means of this many samples, and give the white
            noise that is as strong there. Behind an amplifier's low-pass, that is what a mode has to face.
    """
    return float(np.sqrt(decimation * noise_spectrum(block_means(values, decimation)).mean()))


def noise_spectrum(values: Floats) -> Floats:
    """The noise's power at each frequency but the lowest, as the variance of white noise with that power."""
    width = min(len(values), int(np.clip(len(values) // 16, 32, 128)))
    if width < 8:
        return np.zeros(1)
    segments = values[: len(values) // width * width].reshape(-1, width)
    segments = segments[:: 1 + len(segments) // _MOST_SEGMENTS]
    segments = segments[np.isfinite(segments).all(axis=1)]
    cubics, taper = _cubics_and_taper(width)
    spectra = np.fft.rfft((segments - segments @ cubics @ cubics.T) * taper)[:, max(2, width // 16) :]
    power = np.abs(spectra) ** 2 / (taper @ taper)
    power = power[power.mean(axis=1) > 1e-26 * (segments**2).max(axis=1)]  # not padded with a constant
    if not len(power):
        return np.zeros(1)
    totals = power.mean(axis=1)
    spectrum = power[totals <= _QUIET * np.sort(totals)[len(totals) // 10]].mean(axis=0)
    reach = len(spectrum) // 4
    around = np.sort(sliding_window_view(spectrum, 2 * reach + 1))[:, reach]
    around = np.pad(around, reach, mode="edge")
    return np.where(spectrum > _LINE * around, around, spectrum)


@cache
def _cubics_and_taper(width: int) -> tuple[Floats, Floats]:
    """An orthonormal basis of a segment's trend, and its window. Making them costs more than using them."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, width), 4))[0], np.kaiser(width, min(12, width / 6))


def block_means(values: Floats, count: int) -> Floats:
    """The mean of each whole run of `count` rows. It keeps every pole, and leaves white noise white."""
    if count == 1:
        return values
    runs = values[: len(values) // count * count].reshape(-1, count, *values.shape[1:])
    return np.asarray(runs.swapaxes(1, -1) @ np.full(count, 1 / count))
