"""Two more tries, for the modes that a search for one struck oscillator at a time overlooks."""

import math
from dataclasses import replace

import numpy as np

from rtkf._identify.explanation import DECISIVE_NATS, MOST_OSCILLATORS, ZETA, Explanation, best_of
from rtkf._identify.rates import Rates, fastest
from rtkf._identify.ringing import ringing_of
from rtkf._identify.subspace import SLOWEST, free_modes
from rtkf._identify.verdict import Blind, driving_nats
from rtkf._smooth.variances import STEPS_PER_PERIOD

_SECOND_ZEROS = 0.0, 1.4  # the cell is at the far end of a chain, or beside the mass that the force pushes
_STEADY = 0.0015  # a damping ratio that may be that of a tone
_SAME = 0.01  # relative, in frequency
_POLE = np.array([True, True, False, False])  # its frequency and damping are adjustable


def all_at_once(found: Blind, rates: Rates) -> Blind:
    """Try the poles of the free decay in place of all but the slower modes, at a finer rate and this one.

    One at a time, an oscillator can settle between two modes, and its strikes then hide both.
    """
    now = found.explanation.excerpt.decimation
    for decimation in sorted({now, max(1, now // 3)}):
        trial, known = rates.nothing(decimation), found.omegas[found.is_mode] * decimation
        omegas, zetas = free_modes(trial.excerpt.stretch, fastest(decimation))
        new = (np.abs(omegas[:, None] / known - 1).min(axis=1) > _SAME) & (zetas > _STEADY)
        slower = known < 1.5 * SLOWEST
        omegas = np.append(omegas, known[slower])
        zetas = np.append(zetas, found.explanation.theta[found.is_mode, ZETA][slower])
        if not new.any() or len(omegas) > MOST_OSCILLATORS:
            continue
        for omega, zeta in zip(omegas, zetas, strict=True):
            trial = trial.with_oscillator(np.array([math.log(omega), zeta, 0, 0]), _POLE, driven=False)
        trial = Blind(trial.relearned(8), zetas > _STEADY).struck_or_driven()
        if trial.evidence < rates.at(found, decimation).struck_or_driven().evidence + 8 * DECISIVE_NATS:
            continue
        # Poles can also gain by shaping a rough force. But no edge sets those off, and a fit moves them.
        trial, modes = trial.fitted(4), np.flatnonzero(zetas > _STEADY)
        struck = np.median([ringing_of(trial, m).struck for m in modes])
        if struck > 0.5 and np.allclose(trial.omegas[modes], omegas[modes], 2 * _SAME, 0):
            return Blind(trial, zetas > _STEADY)
    return found


def with_second_mode(found: Blind, rates: Rates) -> Blind:
    """Try a driven mode above the only one. It may ring too briefly for strikes to show it.

    It is worth the trouble, since the force is estimated by amplifying the reading there.
    """
    (lowest,) = found.omegas[found.is_mode]
    blind = rates.at(found, max(1, int(2 * math.pi / lowest / (2 * STEPS_PER_PERIOD))), passes=1)
    base = blind.as_chain().relearned(8)
    omega = lowest * base.excerpt.decimation
    omegas = [ratio * omega for ratio in np.geomspace(2.6, 5.6, 7) if ratio * omega < 2]
    if not omegas or len(base.theta) == MOST_OSCILLATORS:
        return found

    def best_with(zero: float) -> Explanation:
        adjustable = np.array([True, True, zero > 0, False])
        rows = (np.array([math.log(each), 0.07, zero, 0]) for each in omegas)
        trial = best_of(base.with_oscillator(row, adjustable, driven=True).relearned(2) for row in rows)
        return trial.fitted(6, trial.own(-1))

    trial = best_of(map(best_with, _SECOND_ZEROS))
    # Others only shape the force.
    rings = 2.4 < trial.omegas[-1] / omega < 6 and 0.01 < trial.theta[-1, ZETA] < 0.18
    if not rings or trial.evidence < base.relearned(12).evidence + DECISIVE_NATS or driving_nats(trial) < 0:
        return found
    covariance = trial.stepped(trial.adjustable)[0].covariance
    return Blind(replace(trial, covariance=covariance), np.append(blind.is_mode, True))
