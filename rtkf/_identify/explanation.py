"""One explanation of a reading, and its fit by the one criterion: the evidence of `_smooth/variances.py`.

A reading is a force with edges and roughness, plus noise, plus some oscillators. Each oscillator is *shaken*
by small kicks whose strength changes slowly, which is all that hum, a resonance in the noise or an
oscillation of the force itself needs. Besides that it may be

- *struck*, by a few sharp kicks of any size and phase, or
- *driven* by the force, which asks for more: that every edge sets it ringing in the same proportion.

The driven modes are in parallel. But for damping, their transfer function is Π (1 + cₘ s²/ωₘ²)/(1 + s²/ωₘ²),
whose partial fractions are their shares. With every c at 0 that is a *chain* of masses and springs, read at
its far end. The zeros stay where they are as propellant burns, since a mass at the point where the force
acts cannot move them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rtkf._identify.excerpt import Excerpt
from rtkf._smooth.blocks import Oscillators, blocks_of, series_residues
from rtkf._smooth.burnt import BURNT
from rtkf._smooth.kalman import BEND, JUMP, KICK, NOISE, innovations, log_likelihood
from rtkf._smooth.variances import Learned, Part, Parts, learn
from rtkf._types import Flags, Floats, Mask

LOG_OMEGA, ZETA, ZERO, LOSS = range(4)
"""The columns of θ. LOSS is the fraction by which 1/ω², and so the modal mass, falls during a burn."""

ZEROS = np.arange(4) == ZERO
"""Picks that column."""

DECISIVE_NATS = 10.0
"""By this much an explanation must beat a simpler one."""

MOST_OSCILLATORS = 7

EDGES = Part(JUMP, 0.5, 6.0), Part(BEND, 1.2, 4.0)
ROUGHNESS = Part(JUMP, 30.0), Part(BEND, 30.0)
FADING = 0.5
"""Of the force's slope, per step. A slope that lasts would leave roughness for false modes to shape."""

_FIRST_SIZES = {Part(NOISE, 40.0): 0.5} | dict.fromkeys(EDGES, 1.0) | dict.fromkeys(ROUGHNESS, 0.01)

_LOWEST, _HIGHEST = np.array([[-7, 0, 0, 0], [math.log(3.05), 0.5, np.inf, 0.7]])
_PRIOR_SD = np.array([1, 0.1, 1, 0.15])
_STRIDE = np.array([0.07, 0.05, 0.5, 0.15])  # the most that one step may change
_NATS_PER_PARAMETER = 3.0
_SHAKING_CYCLES = 8  # over which the strength of an oscillator's shaking is pooled
_SETTLED_NATS = 0.5


@dataclass(frozen=True)
class Explanation:
    """Oscillators with the parameters `theta`, `(oscillators, 4)`, in an excerpt.

    Attributes:
        adjustable: Which of the parameters the explanation has. The others are 0.
        covariance: Of all of `theta`, flattened, from the last step of the fit. It is 0 for what was held.
        in_series: The driven modes have no shares. Each drives the next instead.
    """

    excerpt: Excerpt
    theta: Floats
    adjustable: Mask
    driven: Mask
    learned: Learned
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    in_series: bool = False

    @classmethod
    def of_nothing(cls, excerpt: Excerpt) -> "Explanation":
        """The force is the reading, less its noise."""
        none, stretch = np.zeros((1, 0)), excerpt.stretch
        blocks = blocks_of(Oscillators(none, none, none, none, np.zeros(0, bool)), FADING)
        learned = learn(stretch, blocks, stretch.first_guess(_FIRST_SIZES), 6)
        return cls(excerpt, np.zeros((0, 4)), np.zeros((0, 4), bool), np.zeros(0, bool), learned)

    @property
    def evidence(self) -> float:
        """In nats, with a charge for each parameter."""
        return self.learned.evidence - _NATS_PER_PARAMETER * np.count_nonzero(self.adjustable)

    @property
    def omegas(self) -> Floats:
        """In radians per sample of the excerpt, before any burn."""
        return np.exp(self.theta[:, LOG_OMEGA])

    @property
    def noise(self) -> float:
        """The variance of the noise in the quieter parts of the excerpt."""
        return float(np.quantile(self.learned.variances[NOISE], 0.3))

    def own(self, m: int) -> Mask:
        """The parameters of one oscillator."""
        return np.asarray(np.eye(len(self.theta), dtype=bool)[m][:, None])

    @property
    def has_shares(self) -> bool:
        """Whether the driven modes are in parallel, and not just one that carries the whole load."""
        return bool(self.adjustable[:, ZERO].any() or (self.driven.sum() > 1 and not self.in_series))

    @cached_property
    def stages(self) -> Oscillators:
        """Its oscillators at each stage of the burn."""
        return self.oscillators(self.theta)

    @property
    def stage(self) -> Flags:
        """Which of those each sample obeys."""
        return np.asarray(self.excerpt.stretch.stage * self.adjustable[:, LOSS].any())

    @cached_property
    def blocks(self) -> Floats:
        """Its discretisation."""
        return blocks_of(self.stages, FADING)

    def oscillators(self, theta: Floats) -> Oscillators:
        """At each stage of the burn, for one `theta` or a stack of them."""
        log_omega, zeta, zero, loss = (theta[..., None, :, column] for column in range(4))
        burnt = BURNT if self.adjustable[:, LOSS].any() else BURNT[:1]
        rise = (1 - loss * burnt[:, None]) ** -0.5
        omega, zeta = np.exp(log_omega) * rise, zeta * rise  # the damper stays as it is
        alpha, beta, driven = np.ones_like(omega), np.zeros_like(omega), self.driven
        if self.has_shares:
            own, others = omega[..., driven, None] ** 2, omega[..., None, driven] ** 2
            zeros = (zero * np.exp(-2 * log_omega))[..., None, driven]
            factors = (1 - own * zeros) / (1 - own / others + np.eye(own.shape[-2]))
            alpha[..., driven] = factors.prod(axis=-1)
        elif driven.sum() > 1:
            alpha[..., driven], beta[..., driven] = series_residues(omega[..., driven], zeta[..., driven])
        return Oscillators(omega, zeta, alpha, beta, driven)

    def share_sds(self) -> Floats:
        """The standard deviation of each oscillator's share."""
        nudges = 1e-6 * np.eye(self.theta.size + 1, self.theta.size, -1).reshape(-1, *self.theta.shape)
        shares = self.oscillators(self.theta + nudges).alpha[:, 0]
        jacobian = (shares[1:] - shares[0]) / 1e-6
        return np.asarray(np.sqrt(np.abs(np.diag(jacobian.T @ self.covariance @ jacobian))))

    def with_oscillator(self, row: Floats, adjustable: Mask, *, driven: bool) -> "Explanation":
        """One more, yet to be learned. Its kicks start where the reading is still hard to predict."""
        smoothed, omega, kick = self.learned.smoothed, math.exp(row[LOG_OMEGA]), KICK + len(self.theta)
        seen = ~self.learned.unseen
        unpredicted = seen * np.minimum(smoothed.S, 4 * np.max(smoothed.v**2)) + self.excerpt.stretch.noise
        shaking = Part(kick, max(30.0, _SHAKING_CYCLES * 2 * math.pi / omega))
        added = {shaking: (3e-4 if driven else 3e-3) * omega * unpredicted}
        if not driven:
            added[strikes(len(self.theta))] = 0.1 * omega * unpredicted
        # The first may well take over what passed for roughness, and variances grow faster than they fall.
        fall = 1.0 if len(self.theta) else 0.05
        parts = {part: q * fall if part in ROUGHNESS else q for part, q in self.learned.parts.items()}
        return replace(
            self,
            theta=np.vstack([self.theta, row]),
            adjustable=np.vstack([self.adjustable, adjustable]),
            driven=np.append(self.driven, driven),
            covariance=np.pad(self.covariance, (0, 4)),
            learned=self.learned._replace(parts=parts | added),
        )

    def with_only(self, kept: Mask) -> "Explanation":
        """Without the other oscillators. It has yet to be learned."""
        rows = [*range(KICK), *(KICK + np.flatnonzero(kept)).tolist()]
        parts = {
            part._replace(row=rows.index(part.row)): q
            for part, q in self.learned.parts.items()
            if part.row in rows
        }
        learned = self.learned._replace(parts=parts)
        return replace(
            self,
            theta=self.theta[kept],
            adjustable=self.adjustable[kept],
            driven=self.driven[kept],
            covariance=self.covariance[np.ix_(np.repeat(kept, 4), np.repeat(kept, 4))],
            learned=learned,
        )

    def relearned(self, passes: int, parts: Parts | None = None) -> "Explanation":
        """With better variances, from its own or from these."""
        return replace(
            self, learned=learn(self.excerpt.stretch, self.blocks, parts or self.learned.parts, passes)
        )

    def afresh(self) -> "Explanation":
        """With the force's variances learned anew. An edge that has once died away is slow to grow back."""
        return self.relearned(10, self.learned.parts | self.excerpt.stretch.first_guess(_FIRST_SIZES))

    def fitted(self, rounds: int, only: Mask | bool = True) -> "Explanation":
        """Improve the parameters and the variances in turn."""
        now = self
        for count in range(rounds):
            moved, gain = now.stepped(self.adjustable & only)
            before, now = now.evidence, moved.relearned(2)
            if count and gain < _SETTLED_NATS and abs(now.evidence - before) < 4 * _SETTLED_NATS:
                break
        return now

    def stepped(self, free: Mask) -> tuple["Explanation", float]:
        """One step of Fisher scoring, by finite differences of the innovations, and its gain in nats."""
        stretch, chosen = self.excerpt.stretch, np.flatnonzero(free)
        if not len(chosen):
            return self, 0.0
        variances = stretch.variances(self.learned.parts, len(self.theta), stretch.missing)
        stage, start, column = self.stage, self.theta.flat[chosen], chosen % 4
        scale = np.where(column == ZERO, 1 + start, 1.0)
        mean, sd = np.where((column == ZETA) | (column == LOSS), 0.0, start), _PRIOR_SD[column] * scale
        stride, lowest, highest = _STRIDE[column] * scale, _LOWEST[column], _HIGHEST[column]

        def thetas(values: Floats) -> Floats:
            stack = np.tile(self.theta.ravel(), (len(values), 1))
            stack[:, chosen] = values
            return stack.reshape(len(values), -1, 4)

        def filtered(values: Floats) -> Floats:
            stack = blocks_of(self.oscillators(thetas(values)), FADING)
            return np.array([innovations(blocks, stage, stretch.y, variances) for blocks in stack])

        def posterior(values: Floats, v: Floats, S: Floats) -> float:
            return log_likelihood(v, S) - float(np.sum(((values - mean) / sd) ** 2)) / 2

        nudge = 1e-6
        v, S = filtered(start + nudge * np.eye(len(start) + 1, len(start), -1)).swapaxes(0, 1)
        z = v[0] / np.sqrt(S[0])
        dz, dlogS = (v[1:] - v[0]) / (nudge * np.sqrt(S[0])), (S[1:] / S[0] - 1) / nudge
        score = dlogS @ (z**2 - 1) / 2 - dz @ z - (start - mean) / sd**2
        information = dz @ dz.T + dlogS @ dlogS.T / 2 + np.diag(sd**-2)
        if not np.isfinite(information).all():
            return self, 0.0
        inverse, covariance = scaled_inverse(information), np.zeros((self.theta.size, self.theta.size))
        covariance[chosen[:, None], chosen] = inverse
        moving, step = (start > lowest) | (score > 0), np.zeros(len(start))
        if not moving.all():  # the others stay at their bounds
            inverse = scaled_inverse(information[np.ix_(moving, moving)])
        step[moving] = inverse @ score[moving]
        step /= max(1, np.abs(step / stride).max())
        for length in 1, 0.3, 0.08:
            trial = np.clip(start + length * step, lowest, highest)
            if (gain := posterior(trial, *filtered(trial[None])[0]) - posterior(start, v[0], S[0])) > 0:
                return replace(self, theta=thetas(trial[None])[0], covariance=covariance), gain
        return replace(self, covariance=covariance), 0.0


def best_of(explanations: Iterable[Explanation]) -> Explanation:
    """The one with the most evidence."""
    return max(explanations, key=lambda each: each.evidence)


def strikes(oscillator: int) -> Part:
    """The sharp kicks of an oscillator."""
    return Part(KICK + oscillator, 1.2, 3.0)


def scaled_inverse(normal: Floats) -> Floats:
    """The pseudo-inverse of a symmetric matrix whose rows have any units."""
    scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(normal * scales)  # several times quicker than `pinv`, for so few rows
    kept = values > 1e-14 * values.max(initial=0.0)
    return np.asarray(vectors[:, kept] / values[kept] @ vectors[:, kept].T * scales)
