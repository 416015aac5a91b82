"""Which oscillators of an explanation are modes.

A mode is an oscillator that sharp events set off. The evidence for that is what the explanation loses when
they may not. Hum, a resonance in the noise and an oscillation of the force itself lose nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from rtkf._identify.explanation import DECISIVE_NATS, EDGES, ZERO, ZEROS, ZETA, Explanation, best_of, strikes
from rtkf._identify.ringing import ringing_of
from rtkf._smooth.kalman import JUMP, KICK
from rtkf._smooth.variances import Part, Parts, local_mean
from rtkf._types import Floats, Mask

MODE_NATS = 15.0
HEAVIEST_DAMPING = 0.27
"""Anything more damped is over within a cycle, and cannot be told from the shape of the force."""

NOTABLE = 0.05
"""A part of the reading's range."""

_TONE_DAMPING = 0.005
_CLOSE = 0.25  # in the logarithm of frequency
_STANDS_OUT, _STANDS_OUT_IF_CLOSE = 3.0, 50.0
_UNRELATED = 0.2  # the same, for a mode that is well above its rival and no harmonic of it
_HARMONIC = 0.05  # from the ratio 3. The second harmonic, which is the stronger, is given three times this.
_FEWEST_EDGES = 4  # of a train of pulses. A mode could imitate the shape of fewer.


@dataclass(frozen=True)
class Blind:
    """An explanation, and which of its oscillators are modes."""

    explanation: Explanation
    is_mode: Mask

    @property
    def omegas(self) -> Floats:
        """Those of all the oscillators, in radians per sample of the reading."""
        return self.explanation.omegas / self.explanation.excerpt.decimation

    @property
    def is_tone(self) -> Mask:
        """The other oscillators that never fade."""
        return ~self.is_mode & (self.explanation.theta[:, ZETA] < _TONE_DAMPING)

    def driven(self, zeros: Floats) -> Explanation:
        """With the force driving every mode, these zeros, and no strikes. It has yet to be learned."""
        found, modes = self.explanation, np.flatnonzero(self.is_mode)
        theta, adjustable = found.theta.copy(), found.adjustable.copy()
        theta[:, ZERO], adjustable[:, ZERO] = zeros, zeros > 0
        # The force takes over the modes' strikes, and most of their shaking.
        none = np.zeros(len(found.excerpt.index))
        struck = local_mean(sum((found.learned.parts.get(strikes(m), none) for m in modes.tolist()), none), 3)
        shaken = KICK + modes[~found.driven[modes]]
        parts = {part: q / 10 if part.row in shaken else q for part, q in found.learned.parts.items()}
        for edge in EDGES:
            parts[edge] = parts[edge] + struck * (1 if edge.row == JUMP else found.omegas.max() ** 2)
        for m, is_mode in enumerate(self.is_mode):
            parts = _blunted(parts, strikes(m), keep=not is_mode)
        learned = found.learned._replace(parts=parts)
        return replace(found, theta=theta, adjustable=adjustable, driven=self.is_mode, learned=learned)

    def as_chain(self) -> Explanation:
        """The same with no zeros."""
        return self.driven(np.zeros(len(self.is_mode)))

    def struck_or_driven(self) -> Explanation:
        """As it is, or with the modes driven as a chain, whichever is better."""
        return best_of(each.relearned(6) for each in (self.explanation, self.as_chain()))


def struck_nats(
    found: Explanation,
    rivals: Mask,
    m: int,
    at_most: float = math.inf,
    *,
    tested: bool = True,
    times: float = 1.0,
) -> float:
    """The evidence that oscillator m is struck, less if it is slight or has other causes too.

    A stand that is not quite linear has harmonics and side bands, which are struck too. So there is none
    unless it is so many `times` what any stronger rival does unpredicted. Until `tested`, it is `at_most`.
    """
    own = ringing_of(found, m)
    weight = own.struck**2 / (1 if rivals.any() or own.peak > NOTABLE else 2)
    for rival in np.flatnonzero(rivals):
        theirs, ratio = ringing_of(found, rival), found.omegas[m] / found.omegas[rival]
        related = ratio < 1.5 or min(abs(ratio - 2) / 3, abs(ratio - 3)) < _HARMONIC
        if own.peak < min(theirs.peak, theirs.unpredicted * (times if related else _UNRELATED)):
            return 0.0
        if theirs.struck > 0.5 and theirs.peak > own.peak > NOTABLE / 2 and own.begins_with(theirs):
            weight = 2 * own.struck  # that one event set both off is evidence in itself
    if not tested or not weight * at_most > MODE_NATS:
        return weight * at_most if weight else 0.0
    parts, stretch = _blunted(found.learned.parts, strikes(m)), found.excerpt.stretch
    within = found.evidence - found.relearned(2, parts).fitted(3, found.own(m)).evidence
    # It may have been struck before the record. Kicks of variance q keep up a squared amplitude of q / decay.
    shaking = next(q for part, q in parts.items() if part.row == KICK + m)
    decay, cycle = found.omegas[m] * found.theta[m, ZETA], int(2 * math.pi / found.omegas[m])
    q = shaking[min(cycle, len(shaking) - 1) : 4 * cycle].mean() + 4 * decay**2 * stretch.noise
    first = np.sum((found.learned.smoothed.r[0, 2 * m + 2 : 2 * m + 4] * stretch.swing(0) ** 2) ** 2)
    before = first * -math.expm1(-2 * decay * len(shaking)) * decay / (4 * q)
    return weight * min(at_most, max(float(before), within))


def driving_nats(found: Explanation) -> float:
    """The evidence that the force drives the last oscillator, against its only being shaken, as noise is."""
    last = found.own(-1)
    zero = last & ZEROS
    theta, adjustable, driven = found.theta * ~zero, found.adjustable & ~zero, found.driven & ~last[:, 0]
    shaken = replace(found, theta=theta, adjustable=adjustable, driven=driven)
    return found.relearned(10).evidence - shaken.relearned(6).fitted(3, last).evidence


def pulsed_nats(found: Explanation) -> float:
    """The evidence that a train of pulses drives the last oscillator: that it is driven, and by edges."""
    own = ringing_of(found, len(found.theta) - 1)
    force, half = found.learned.smoothed.force, max(1, own.cycle // 2)
    steep = np.flatnonzero(np.abs(force[half:] - force[:-half]) > np.ptp(force) / 4)
    edges = 1 + np.count_nonzero(np.diff(steep) > own.cycle)
    if own.peak < NOTABLE or own.struck < 0.3 or edges < _FEWEST_EDGES:
        return 0.0
    return min(driving_nats(found), edge_nats(found) / 3)


def edge_nats(found: Explanation) -> float:
    """The evidence that the force has edges."""
    return found.evidence - found.relearned(5, reduce(_blunted, EDGES, found.learned.parts)).evidence


def judged(blind: Blind) -> Blind:
    """Decide again, now that all the oscillators are known, and drop those that only patched a mode."""
    found = blind.explanation
    if not (blind.is_mode | blind.is_tone).any():
        return blind
    ringing = [ringing_of(found, m) for m in range(len(found.theta))]
    order = np.argsort([-each.peak for each in ringing])
    is_mode, patch = np.zeros((2, len(ringing)), bool)
    periodic = _harmonics(found)
    for m in order:
        apart = np.abs(np.log(found.omegas[is_mode] / found.omegas[m]))
        close, zeta = np.any(apart < _CLOSE), found.theta[m, ZETA]
        together = m == order[0] or ringing[m].begins_with(ringing[order[0]])
        plain = m == order[0] or (together and not close and ringing[m].peak > NOTABLE)
        late = is_mode[order[0]] and ringing[m].onset > ringing[order[0]].onset + 5 * ringing[order[0]].cycle
        if periodic[m]:
            continue
        if found.driven[m] or (blind.is_mode[m] and plain):
            is_mode[m] = True
        elif not together and (zeta < _TONE_DAMPING or late):
            continue  # the force itself may break into an oscillation
        elif np.count_nonzero(apart < zeta + found.theta[is_mode, ZETA]) < 2:  # three in one is a chirp
            times = _STANDS_OUT_IF_CLOSE if close else _STANDS_OUT
            is_mode[m] = struck_nats(found, np.ones_like(is_mode), m, times=times) > MODE_NATS
        patch[m] = not is_mode[m] and (ringing[m].struck > 0.5 or (close and zeta > _TONE_DAMPING))
    if patch.any():
        found = found.with_only(~patch).relearned(4).fitted(5)
    found = _polished(found, is_mode[~patch])
    return Blind(found, _ringing_long_enough(found, is_mode[~patch]))


def _ringing_long_enough(found: Explanation, is_mode: Mask) -> Mask:
    """Without the modes that are over within a cycle or ten samples, which may be the shape of an edge.

    The strongest stays if it is the lowest and swings about zero, as no thrust does, or if there is no other.
    """
    zeta = found.theta[:, ZETA]
    lasting = is_mode & (zeta <= 0.11) & (found.driven | (zeta * found.omegas <= 0.1))
    if (is_mode & ~lasting).any():
        ringing = {m: ringing_of(found, m) for m in np.flatnonzero(is_mode)}
        m = max(ringing, key=lambda each: ringing[each].peak)
        load = np.average(np.abs(found.learned.smoothed.force), weights=ringing[m].envelope ** 2 + 1e-300)
        lowest = np.all(found.omegas[m] <= found.omegas[lasting])
        lasting[m] |= (lowest and load < ringing[m].peak / 2) or not lasting.any()
    return np.asarray(lasting & (zeta <= HEAVIEST_DAMPING))


def _harmonics(found: Explanation) -> Mask:
    """The oscillators that never fade, and are whole multiples of one another. The force is periodic."""
    steady = found.theta[:, ZETA] < _TONE_DAMPING
    ratios = found.omegas[:, None] / found.omegas
    whole = (ratios > 1.5) & (np.abs(np.rint(ratios) / ratios - 1) < 0.002) & steady & steady[:, None]
    return np.asarray(whole.any(axis=0) | whole.any(axis=1))


def _polished(found: Explanation, is_mode: Mask) -> Explanation:
    """Fit the modes where they ring hard, which is where they matter if the stand is not quite linear.

    Kicks that fade with the ringing give its faint end as much weight as its start. Even ones do not.
    """
    parts = dict(found.learned.parts)
    for part, q in parts.items():
        if part.threshold == 1 and part.row in KICK + np.flatnonzero(is_mode):
            weights = ringing_of(found, part.row - KICK).envelope ** 2 + 1e-300
            parts[part] = np.maximum(q, np.average(q, weights=weights))
    even = replace(found, learned=found.learned._replace(parts=parts))
    for _ in range(3):
        even = even.stepped(even.adjustable)[0]
    sound = even.theta[:, ZETA, None] <= HEAVIEST_DAMPING
    return replace(even, theta=np.where(sound, even.theta, found.theta)).relearned(1, found.learned.parts)


def merged(blind: Blind) -> Blind:
    """With one driven mode in place of the two closest, if that is better. A pair can imitate friction."""
    found, modes = blind.explanation, np.flatnonzero(blind.is_mode)
    modes = modes[np.argsort(found.omegas[modes])]
    apart = np.diff(np.log(found.omegas[modes]))
    if apart.min(initial=np.inf) > _CLOSE:
        return blind
    weaker = min(modes[apart.argmin() :][:2], key=lambda m: ringing_of(found, m).peak)
    kept = ~found.own(weaker)[:, 0]
    fewer = Blind(found.with_only(kept).relearned(4).fitted(4), blind.is_mode[kept])
    return fewer if fewer.struck_or_driven().evidence > blind.struck_or_driven().evidence else blind


def confirmed(blind: Blind) -> Blind:
    """The same, if the record is still explained better with its modes than without; or else without them.

    Each was admitted beside the others of its time, and has been fitted again since.
    """
    if not blind.is_mode.any():
        return blind
    without = blind.explanation.with_only(~blind.is_mode).relearned(6)
    if blind.explanation.evidence > without.evidence + DECISIVE_NATS:
        return blind
    return Blind(without, np.zeros(len(without.theta), bool))


def _blunted(parts: Parts, sharp: Part, keep: bool = True) -> Parts:
    """Without a sharp part. If its variance is kept, the gentle part of the same input takes it over."""
    extra = parts.get(sharp, 0.0) * keep
    return {part: q + extra if part.row == sharp.row else q for part, q in parts.items() if part != sharp}
