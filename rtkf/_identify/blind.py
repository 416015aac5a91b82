"""The search for the best explanation of a reading whose force is unknown.

Peaks of the reading's spectrum, and then of what is left unexplained, propose oscillators. One is kept if it
raises the evidence. verdict.py says which of them are modes.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rtkf._identify.excerpt import eventful
from rtkf._identify.explanation import (
    DECISIVE_NATS,
    LOG_OMEGA,
    LOSS,
    MOST_OSCILLATORS,
    ZETA,
    Explanation,
    best_of,
)
from rtkf._identify.overlooked import all_at_once, with_second_mode
from rtkf._identify.rates import Rates, fastest
from rtkf._identify.verdict import (
    HEAVIEST_DAMPING,
    MODE_NATS,
    Blind,
    confirmed,
    judged,
    merged,
    pulsed_nats,
    struck_nats,
)
from rtkf._noise import block_means
from rtkf._smooth.lines import Peak, peaks
from rtkf._smooth.prepared import Prepared
from rtkf._smooth.variances import STEPS_PER_PERIOD
from rtkf._types import Floats

FEWEST_SAMPLES = 20
_MOST_ATTEMPTS = 14
_WIDEST_SPREAD = 40  # of the modes' frequencies
_BROAD = 0.045  # a damping ratio that may be two modes in one
_DRIVEN_GAIN = 1.4  # times that of strikes. A driven mode gains less than this merely by shaping roughness.


def explain(reading: Prepared) -> Blind:
    """The best explanation that the search finds."""
    rates = Rates(reading)
    search = _Search(rates)
    search.try_each(_from_spectrum(reading.values), once=False)
    while (search.best.is_mode | search.best.is_tone).any():  # a mode may pass for a tone until all are found
        if not (search.split() or search.try_each(search.from_residual(), once=True)):
            break
    best = all_at_once(search.best, rates) if search.best.is_mode.any() else search.best
    best = confirmed(merged(judged(best)))
    single = np.count_nonzero(best.is_mode) == 1 and not reading.is_table
    return with_second_mode(best, rates) if single else best


class _Search:
    """Each oscillator is tried at the lowest rate that suits it and the likely modes found so far."""

    def __init__(self, rates: Rates) -> None:
        self._failed: list[float] = []
        self._split: list[float] = []
        self._attempts = 0
        self._rates = rates
        self.best = Blind(rates.nothing(1), np.zeros(0, bool))

    def try_each(self, candidates: Iterable[Peak], *, once: bool) -> bool:
        """Go on until a few in a row have failed, or `once` one has succeeded. Return whether any has."""
        failures, succeeded = 0, False
        if once and not self.best.is_mode.any():
            self._failed = []
        for peak in candidates:
            modes = self.best.omegas[self.best.is_mode]
            full = len(self.best.is_mode) == MOST_OSCILLATORS or self._attempts == _MOST_ATTEMPTS
            if full or failures >= (2 if len(modes) else 4) or (succeeded and once):
                break
            known = np.array([*self._failed, *([] if once else self.best.omegas)])
            if (
                np.any(np.abs(peak.omega / known - 1) < max(0.03, peak.width / 2))
                or peak.omega > _WIDEST_SPREAD * modes.min(initial=np.inf)
                or (len(modes) and not once and peak.nats < DECISIVE_NATS)
            ):
                continue
            self._attempts += 1
            if self._attempt(peak):
                failures, succeeded = 0, True
                if not len(modes) and not once:  # they may have failed for want of this one
                    self._failed = []
            else:
                failures += 1
                self._failed.append(peak.omega)
        return succeeded

    def split(self) -> bool:
        """Try the broadest mode as two close ones, once. Return whether that is better."""
        found, is_mode = self.best.explanation, self.best.is_mode
        m = int(np.argmax(found.theta[:, ZETA] * is_mode))
        (log_omega, zeta), driven = found.theta[m, :2], bool(found.driven[m])
        tried = np.any(np.abs(self.best.omegas[m] / np.array(self._split) - 1) < 2 * zeta)
        if tried or zeta * is_mode[m] < _BROAD or len(is_mode) == MOST_OSCILLATORS:
            return False
        self._split.append(self.best.omegas[m])
        others = np.arange(len(is_mode)) != m
        trial = found.with_only(others).relearned(3)
        for side, zero in (-1, 0.0), (1, driven * (1 + 1.8 * zeta)):
            row = np.array([log_omega + 0.9 * side * zeta, zeta / 2, zero, 0])
            trial = trial.with_oscillator(row, np.array([True, True, zero > 0, False]), driven=driven)
        trial = trial.relearned(3).fitted(10)
        if better := trial.evidence > found.relearned(6).evidence + 4 * DECISIVE_NATS:
            self.best = Blind(trial, np.append(is_mode[others], [True, True]))
        return better

    def from_residual(self) -> list[Peak]:
        """Peaks in the innovations, and the loudest in the force's bends, at this rate and at a finer one."""
        now = self.best.explanation.excerpt.decimation
        found = []
        for decimation in sorted({now, max(1, now // 3)}):
            blind = self._rates.at(self.best, decimation, passes=1)
            # In a chain, the modes amplify any ringing above them, and the edge that set it off less so.
            chain = blind.as_chain().relearned(4).learned.smoothed
            own = blind.explanation.learned.smoothed if decimation == now else chain
            band = (decimation != now) * math.pi / 2 * decimation / now, fastest(decimation)
            here = [peak for peak in peaks(own.v / np.sqrt(own.S), *band) if peak.nats > DECISIVE_NATS]
            bends = [peak for peak in peaks(np.diff(chain.force, 2), *band) if peak.nats > 3]
            here += sorted(bends, key=_loudness)[-1:]
            found += [peak._replace(omega=peak.omega / decimation) for peak in here]
        return sorted(found, reverse=True)

    def _attempt(self, peak: Peak) -> bool:
        """Try one more oscillator, and return whether it is a likely mode or a tone."""
        period, now = 2 * math.pi / peak.omega, self.best.explanation.excerpt.decimation
        first = not self.best.is_mode.any()
        decimation = max(1, int(period / STEPS_PER_PERIOD * (1 if first else 2)))
        decimation = now if not first and period > 4.5 * now else decimation
        blind = self._rates.at(self.best, decimation)
        if len(blind.explanation.excerpt.index) < FEWEST_SAMPLES:
            return False
        settled = blind.explanation.relearned(6)  # a trial would gain from its further passes alone
        if decimation == now:
            self.best = replace(blind, explanation=settled)
        row = np.array([math.log(peak.omega * decimation), max(peak.width / 5, 0.005), 0, 0])
        nats = gain = 0.0
        if trial := _fitted(blind.explanation, [row], False, settled.evidence, DECISIVE_NATS):
            gain = trial.evidence - settled.evidence
            nats = struck_nats(
                trial, blind.is_mode, len(blind.is_mode), gain, tested=first or decimation != now
            )
        # Under a train of pulses, only the force's edges tell a mode from the train's harmonics.
        to_gain = max(_DRIVEN_GAIN * gain * (nats > MODE_NATS), DECISIVE_NATS)
        shifts = np.linspace(-1, 1, 7) * max(peak.width, 0.03)  # the peak may be the nearest harmonic's
        rows = [row + shift * np.eye(4)[LOG_OMEGA] for shift in shifts]
        if first and (driven := _fitted(blind.explanation, rows, True, settled.evidence, to_gain)):
            driven = best_of((driven, driven.afresh()))
            own = pulsed_nats(driven)
            trial, nats = (driven, own) if own > max(MODE_NATS, nats / 8) else (trial, nats)
        if trial and (nats > MODE_NATS or decimation == now or first):
            self.best = Blind(trial, np.append(blind.is_mode, nats > MODE_NATS))
            return bool(self.best.is_mode[-1] or self.best.is_tone[-1])
        return False


def _from_spectrum(values: Floats) -> list[Peak]:
    """The loudest peaks of the reading's rate of change, each octave taken where the reading is liveliest."""
    found, decimation = [], 1
    while len(values) >= FEWEST_SAMPLES:
        index = eventful(values, 800)
        rises = np.nan_to_num(np.diff(values[index])) * (np.diff(index) == 1)
        rises *= np.minimum(1, np.linspace(8, 0, len(rises)))
        band = 2 * math.pi / 12, 3.0 if decimation == 1 else 2 * math.pi / 5
        found += [
            peak._replace(omega=peak.omega / decimation) for peak in peaks(rises, *band) if peak.nats > 1
        ]
        values, decimation = block_means(values, 2), 2 * decimation
    return sorted(found, key=_loudness, reverse=True)[:12]


def _loudness(peak: Peak) -> float:
    return peak.excess * min(1, peak.nats / DECISIVE_NATS) ** 2


def _fitted(
    base: Explanation, rows: list[Floats], driven: bool, evidence: float, to_gain: float
) -> Explanation | None:
    """With one more oscillator, if it still is one after the fit, and raises this evidence by so much."""
    adjustable = np.array([True, True, False, base.excerpt.impulse > 0])
    trial = best_of(base.with_oscillator(row, adjustable, driven=driven).relearned(3) for row in rows)
    trial = trial.fitted(4, trial.own(-1))
    if (
        trial.evidence - evidence < 0.8 * to_gain - DECISIVE_NATS
        or trial.theta[-1, ZETA] > 1.5 * HEAVIEST_DAMPING
    ):
        return None
    trial = trial.fitted(6)
    for m in np.flatnonzero(trial.adjustable[:, LOSS]):  # Wald's test of whether it may as well be steady
        covariance = trial.covariance[4 * m + LOSS].reshape(-1, 4)
        loss, variance = trial.theta[m, LOSS], covariance[m, LOSS]
        if variance and loss**2 < 2 * DECISIVE_NATS * (variance + 1e-6):
            theta, adjustable = trial.theta.copy(), trial.adjustable.copy()
            theta[m] = np.maximum(theta[m] - covariance[m] / variance * loss, [-np.inf, 0, 0, 0])
            theta[m, LOSS] = adjustable[m, LOSS] = False
            trial = replace(trial, theta=theta, adjustable=adjustable).fitted(1)
    rings = trial.theta[-1, ZETA] <= HEAVIEST_DAMPING and not trial.excerpt.is_too_cut_for(trial.omegas[-1])
    return trial if rings and trial.evidence - evidence > to_gain else None
