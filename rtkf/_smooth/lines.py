"""Peaks that stand out of a spectrum: candidates for a mode, or hum."""

from typing import NamedTuple

import numpy as np

from rtkf._types import Floats

_WIDTHS = 0.0, 0.015, 0.05, 0.15
_HUM_NATS = 20.0
_MOST_TONES = 3


class Peak(NamedTuple):
    """A band that is stronger than the spectrum on both sides of it.

    Attributes:
        nats: The log-likelihood ratio of that to an even spectrum.
        omega: Where it is highest, in radians per sample.
        width: Its half-width over `omega`; 0 for a line.
        excess: Its power above its surroundings.
    """

    nats: float
    omega: float
    width: float
    excess: float


def peaks(values: Floats, lowest: float, highest: float, most: int = 4) -> list[Peak]:
    """The most significant peaks between two frequencies, by Whittle's likelihood of the periodogram."""
    length = 4 << int(np.log2(len(values)))
    power = np.abs(np.fft.rfft(values, length)) ** 2
    sums, cell = np.concatenate([[0], np.cumsum(power)]), length / len(values)
    to_omega = 2 * np.pi / length
    k = np.arange(max(int(lowest / to_omega), int(3 * cell)), min(int(highest / to_omega), len(power) - 2))

    def mean(first: Floats, last: Floats) -> Floats:
        start = np.clip(first, 1, len(power) - 1).astype(int)
        stop = np.clip(last, start + 1, len(power)).astype(int)
        return np.asarray((sums[stop] - sums[start]) / (stop - start) + 1e-14 * sums[-1] + 1e-300)

    nats, widths, excess = np.zeros((3, len(k)))
    for width in _WIDTHS:
        half = np.maximum(k * width, cell / 2)
        far = np.maximum(4 * half, np.minimum(12 * cell, 0.6 * k))
        band = mean(k - half + 0.5, k + half + 0.5)
        above = np.where(k + 2 * half < len(power), mean(k + half + 1, k + far + 1), np.inf if width else 0.0)
        ratio = np.maximum(band / np.maximum(mean(k - far, k - half), above), 1)
        times = (far - half) / half  # the cells beside the band, for each one in it
        here = 2 * half / cell * ((1 + times) * np.log((ratio + times) / (1 + times)) - np.log(ratio))
        better = here > nats
        nats[better], widths[better], excess[better] = here[better], width, (band * (1 - 1 / ratio))[better]
    found: list[Peak] = []
    while len(found) < most and nats.any():
        best = int(nats.argmax())
        apart, half = np.abs(k - k[best]), widths[best] * k[best]
        near = k[apart <= max(half, cell)]
        top = near[power[near].argmax()]
        left, middle, right = power[top - 1 : top + 2]
        shift = (right - left) / (4 * middle - 2 * left - 2 * right) if middle > max(left, right) else 0.0
        found.append(Peak(float(nats[best]), float(top + shift) * to_omega, widths[best], excess[best]))
        nats[apart <= max(2.5 * half, 0.03 * k[best], 3 * cell)] = 0
    return found


def tones(rest: Floats) -> list[float]:
    """The frequencies of the lines in a stretch of rest that stand far above the noise around them."""
    power = np.abs(np.fft.rfft(rest)) ** 2

    def noise_around(omega: float) -> float:
        centre = round(omega * len(rest) / (2 * np.pi))
        return float(np.median(power[max(1, centre - 12) : centre + 13]) / np.log(2))

    found = peaks(rest, 0, 3.0, _MOST_TONES)
    return [peak.omega for peak in found if peak.excess > _HUM_NATS * noise_around(peak.omega)]
