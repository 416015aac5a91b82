"""Where the stand rings freely, and how well the modes alone fit it there: a check that needs no smoother."""

import math

import numpy as np

from rtkf._faults import runs
from rtkf._identify.result import FittedWindow
from rtkf._identify.ringing import ringing_of
from rtkf._identify.verdict import Blind
from rtkf._smooth.prepared import Prepared
from rtkf._smooth.variances import local_mean
from rtkf._types import Floats

_CYCLES_PER_KNOT = 1.5
_MOST_KNOTS = 40


def windows_of(blind: Blind, reading: Prepared) -> tuple[FittedWindow, ...]:
    """The stretches in which the ringing is strong, and predictable from one sample to the next."""
    found, modes = blind.explanation, np.flatnonzero(blind.is_mode)
    stretch, cycle = found.excerpt.stretch, 2 * math.pi / found.omegas[modes].min()
    envelope = np.linalg.norm([ringing_of(found, m).envelope for m in modes], axis=0)
    surprise = np.sqrt(np.where(stretch.missing, 0.0, found.learned.smoothed.S))
    force = local_mean(found.learned.smoothed.force, cycle / 12)
    edges = np.abs(force - local_mean(force, cycle / 4))
    free = envelope > envelope.max() / 30
    free &= surprise + 4 * edges < envelope / 5 + 6 * math.sqrt(found.noise)
    free[list(stretch.starts)] = False
    spans = [(start, stop) for start, stop in zip(*runs(free), strict=True) if stop - start > max(cycle, 12)]
    strongest = min(int(envelope.argmax()), max(0, len(envelope) - int(3 * cycle)))
    spans = spans or [(strongest, strongest + int(3 * cycle))]
    longest, index = int(_MOST_KNOTS * _CYCLES_PER_KNOT * cycle), np.arange(len(free))
    return tuple(_fitted(blind, reading, index[start:stop][:longest], cycle) for start, stop in spans)


def _fitted(blind: Blind, reading: Prepared, k: np.ndarray, cycle: float) -> FittedWindow:
    """Least squares for a smooth curve and each oscillator's amplitude and phase."""
    found = blind.explanation
    excerpt, lasting = found.excerpt, blind.is_mode | blind.is_tone
    waves = np.exp(np.cumsum(found.stages.poles[found.stage[k]], axis=0))[:, lasting]
    curve = _splines(len(k), max(1, int(len(k) / cycle / _CYCLES_PER_KNOT)))
    basis = np.hstack([waves.real, waves.imag, curve])
    seen = ~excerpt.stretch.missing[k]
    seen |= not seen.any()
    y = (excerpt.stretch.y + excerpt.levels)[k][seen]
    weights = np.linalg.lstsq(basis[seen], y)[0]
    rings = np.append(np.tile(blind.is_mode[lasting], 2), np.zeros(curve.shape[1], bool))
    time_s = (excerpt.index[k][seen] * excerpt.decimation + (excerpt.decimation - 1) / 2) / reading.rate_hz
    curves = y, basis[seen] @ weights, basis[seen] @ (weights * ~rings)
    return FittedWindow(time_s, *map(reading.restored, curves))


def _splines(count: int, pieces: int) -> Floats:
    """Quadratic B-splines on even knots, `(count, pieces + 2)`."""
    apart = np.abs(np.linspace(0, pieces, count)[:, None] - np.arange(-0.5, pieces + 1))
    return np.asarray(np.where(apart < 0.5, 0.75 - apart**2, np.maximum(1.5 - apart, 0) ** 2 / 2))
