"""A least-squares fit of shared modes to the spectra of several records and channels.

With s = iω, record j has the force spectrum U, and channel i reads

    Y_ij(s) = Σ_m shape_mi · Q_mj(s) + direct_ji · U_j(s) + drift_ji · ramp(s)
    Q_mj(s) = excitation_mj · U_j(s) · ω_m² / (s² + 2 ζ_m ω_m s + ω_m²) + free ringing

The free ringing is the spectrum of a damped sine that starts with the record. It makes the equation exact
for a record that starts or ends in mid-swing, so no window is needed, and without a force it is all there
is. Each mode has one real shape, which is what tells modes of equal frequency apart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtkf._stand import MOST_MODES
from rtkf._types import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_LINEARITY = 0.01  # no stand follows the equation more closely than this part of its response
_STRONG = 1e-3  # of the records' energy: such modes are found first, before the bins are weighted
_DAMPING = 1e-6, 0.5
_FAINT_DAMPING = 0.1  # a faint mode with more is the misfit of the others
_ALIKE = 0.4  # the correlation of two modes' motions
_FEWEST_CYCLES = 3
_TRIES = 3


@dataclass(frozen=True, eq=False)
class Spectra:
    """Some bins of one record's Fourier transform, scaled so that noise has the variance 1.

    Attributes:
        s: iω, in radians per second, from the first bin up.
        readings: `(bins, channels)`.
        force: All 0 if no force acts.
        guessed: The force's shape is a guess, so its rise time is to be fitted.
    """

    s: Complexes
    readings: Complexes
    force: Complexes
    rate_hz: float
    guessed: bool = False

    @cached_property
    def shift(self) -> Complexes:
        """A delay of one sample."""
        return np.exp(-self.s / self.rate_hz)

    @cached_property
    def weights(self) -> Floats:
        """One over each bin's error, which is the noise and a part of the response."""
        return np.asarray(1 / np.sqrt(1 + _LINEARITY**2 * np.mean(np.abs(self.readings) ** 2, axis=1)))


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The equation's parameters, and the records that they are fitted to.

    Attributes:
        poles: `(2, modes)`: ln ω and ln ζ.
        shapes: `(modes, channels)`.
        amplitudes: `(records, 3, modes)`: the excitation, and the free ringing's cosine and sine.
        plain: `(records, 2, channels)`: direct and drift.
        timing: `(records, 2)`: the mean and the variance of the time by which the force is delayed.
            Measured forces share one row.
        weighted: Whether bins count by their `weights`, or all alike.
    """

    records: Sequence[Spectra]
    poles: Floats
    shapes: Floats
    amplitudes: Floats
    plain: Floats
    timing: Floats
    weighted: bool = False

    @property
    def omegas(self) -> Floats:
        """Each mode's ω, in radians per second."""
        return np.asarray(np.exp(self.poles[0]))

    @property
    def damping(self) -> Floats:
        """Each mode's ζ."""
        return np.asarray(np.exp(self.poles[1]))

    @cached_property
    def motions(self) -> list["_Motion"]:
        """How the modes move in each record."""
        return [_Motion(self, index) for index in range(len(self.records))]

    @cached_property
    def cost(self) -> float:
        """The sum of the squared, weighted residuals."""
        return sum(float(np.sum(np.abs(motion.residual) ** 2)) for motion in self.motions)

    @property
    def count(self) -> int:
        """How many real numbers are fitted."""
        return sum(2 * record.readings.size for record in self.records)

    @property
    def pole_sd(self) -> Floats:
        """The standard deviations of `poles`."""
        normal, _, scale = self._normal_equations()
        covariance = np.linalg.inv(normal + 1e-10 * np.eye(len(normal)))
        sd = np.sqrt(np.abs(np.diag(covariance)) * max(1.0, self.cost / self.count)) / scale
        return np.asarray(sd[: self.poles.size].reshape(self.poles.shape))

    @property
    def is_split(self) -> bool:
        """Whether two modes move much alike, as when they stand in for one that is not linear."""
        speeds = np.hstack([motion.speeds() for motion in self.motions])
        products = (speeds @ speeds.conj().T).real * (self.shapes @ self.shapes.T)
        sizes = np.sqrt(np.diag(products))
        return bool(np.any(np.triu(np.abs(products), 1) > _ALIKE * np.outer(sizes, sizes)))

    def refined(self, steps: int = 30, hold_timing: bool = False) -> "ModalFit":
        """Levenberg and Marquardt's descent: (JᵀJ + μ I) step = Jᵀ·residual."""
        fit, mu = self, 1e-6
        for _ in range(steps):
            normal, gradient, scale = fit._normal_equations()
            if hold_timing:
                held = slice(-self.timing.size, None)
                normal[held] = normal[:, held] = gradient[held] = 0.0
            while mu < 1e3:
                trial = fit._moved(np.linalg.solve(normal + mu * np.eye(len(normal)), gradient) / scale)
                if trial.cost < fit.cost:
                    break
                mu *= 30
            else:
                break
            settled = fit.cost - trial.cost < max(1.0, 1e-3 * (trial.cost - self.count))
            fit, mu = trial, max(mu / 30, 1e-9)
            if settled:
                break
        return fit

    def with_mode(self, omega: float, damping: float, shape: Floats) -> "ModalFit":
        """The same fit, with one more mode that nothing excites yet."""
        return replace(
            self,
            poles=np.column_stack([self.poles, np.log([omega, damping])]),
            shapes=np.vstack([self.shapes, shape]),
            amplitudes=np.pad(self.amplitudes, ((0, 0), (0, 0), (0, 1))),
        )

    def only(self, modes: NDArray[Any]) -> "ModalFit":
        """The same fit, with just these modes."""
        return replace(
            self,
            poles=self.poles[:, modes],
            shapes=self.shapes[modes],
            amplitudes=self.amplitudes[..., modes],
        )

    def _parts(self, flat: NDArray[Any]) -> list[NDArray[Any]]:
        """A value for each parameter, in the shapes of the five arrays."""
        arrays = self._arrays
        pieces = np.split(flat, np.cumsum([array.size for array in arrays[:-1]]))
        return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]

    @property
    def _arrays(self) -> list[Floats]:
        return [self.poles, self.shapes, self.amplitudes, self.plain, self.timing]

    def _moved(self, step: Floats) -> "ModalFit":
        poles, shapes, amplitudes, plain, timing = self._parts(step)
        poles = self.poles + np.clip(poles, [[-0.2], [-1.5]], [[0.2], [1.5]])
        poles[1] = np.clip(poles[1], *np.log(_DAMPING))
        timing = self.timing + timing
        timing[:, 1] = np.maximum(timing[:, 1], 0)
        moved = self.shapes + shapes, self.amplitudes + amplitudes, self.plain + plain
        return ModalFit(self.records, poles, *moved, timing, self.weighted)

    def _normal_equations(self) -> tuple[Floats, Floats, Floats]:
        """JᵀJ and Jᵀ·residual, for parameters that are multiplied by the third result.

        Each derivative is a spectrum times a pattern over the channels, or a sum of such products. So JᵀJ
        follows from the spectra's products and the patterns' products, and J is never formed.
        """
        size = sum(array.size for array in self._arrays)
        poles, shapes, amplitudes, plain, timing = self._parts(np.arange(size))
        modes, channels = self.shapes.shape
        patterns = np.vstack([np.tile(self.shapes, (5, 1)), np.tile(np.eye(channels), (modes + 4, 1))])
        repeats = np.repeat([1, channels, 1], [5 * modes, modes + 2, 2 * channels])
        columns = np.repeat(np.arange(len(repeats)), repeats)
        overlap = patterns @ patterns.T
        normal, gradient = np.zeros((size, size)), np.zeros(size)
        for j, motion in enumerate(self.motions):
            owners = poles, amplitudes[j], shapes, plain[j], timing[j % len(timing)].repeat(channels)
            owner = np.concatenate([part.ravel() for part in owners])
            spectra = motion.derivatives().view(float)
            residual = np.ascontiguousarray(motion.residual.T).view(float)
            np.add.at(normal, np.ix_(owner, owner), (spectra @ spectra.T)[np.ix_(columns, columns)] * overlap)
            np.add.at(gradient, owner, np.sum((spectra @ residual.T)[columns] * patterns, axis=1))
        scale = np.sqrt(np.diag(normal))
        scale[scale == 0] = 1.0
        return normal / np.outer(scale, scale), gradient / scale, scale


class _Motion:
    """One record's spectra under a fit. Those of the modes are `(modes, bins)`."""

    def __init__(self, fit: ModalFit, index: int) -> None:
        self._fit, self._index = fit, index
        record = self._record = fit.records[index]
        s, omega, zeta = record.s, fit.omegas[:, None], fit.damping[:, None]
        excitation, cosine, sine = fit.amplitudes[index][..., None]
        delay, spread = fit.timing[index % len(fit.timing)]
        self.weights = record.weights if fit.weighted else np.ones(len(s))
        self.force = record.force * np.exp(s * (spread * s / 2 - delay))
        self.ramp = 1 / (1 - record.shift)
        self._gain = omega**2 / (s * s + 2 * zeta * omega * s + omega**2)
        self._forced = excitation * self._gain * self.force
        self._pole = omega * (-zeta + 1j * np.sqrt(1 - zeta**2))
        step = np.exp(self._pole / record.rate_hz)
        self._up, self._down = 1 / (1 - step * record.shift), 1 / (1 - step.conj() * record.shift)
        self._start = cosine + 1j * sine
        self._modal = self._forced + self._start * self._up + self._start.conj() * self._down
        plain = np.column_stack([self.force, self.ramp]) @ fit.plain[index]
        self.residual = (record.readings - self._modal.T @ fit.shapes - plain) * self.weights[:, None]

    def speeds(self) -> Complexes:
        """Q′, of the forced motion alone if there is any."""
        return np.asarray(self._record.s * self._forced if self.force.any() else self._modal)

    def accelerations(self) -> Complexes:
        """Q″/ω²."""
        start = self._start * self._pole**2
        ringing = start * self._up + start.conj() * self._down
        return np.asarray((self._record.s**2 * self._forced + ringing) / self._fit.omegas[:, None] ** 2)

    def derivatives(self) -> Complexes:
        """The weighted spectra that the derivatives are made of, in the order of `_normal_equations`."""
        fit, record = self._fit, self._record
        s, omega, zeta = record.s, fit.omegas[:, None], fit.damping[:, None]
        up = self._start * self._up * (self._up - 1) / record.rate_hz
        down = self._start.conj() * self._down * (self._down - 1) / record.rate_hz
        turn = -omega * zeta * (1 + 1j * zeta / np.sqrt(1 - zeta**2))  # d pole / d ln ζ
        twice = 2 * self._forced * self._gain * (s / omega)
        forced = fit.shapes.T @ self._forced + np.outer(fit.plain[self._index, 0], self.force)
        rows = [
            twice * (s / omega + zeta) + up * self._pole + down * self._pole.conj(),
            -twice * zeta + up * turn + down * turn.conj(),
            self._gain * self.force,
            self._up + self._down,
            1j * (self._up - self._down),
            self._modal,
            self.force,
            self.ramp,
            -s * forced,
            record.guessed * s * s / 2 * forced,
        ]
        return np.asarray(np.vstack(rows) * self.weights, np.complex128)


def fit_modes(records: Sequence[Spectra], delays_s: Sequence[float]) -> ModalFit:
    """Add modes where the residual peaks, for as long as each explains more than chance or misfit would.

    `delays_s` is a first guess at the forces' delay: one for all records, or one for each.
    """
    count, channels = len(records), records[0].readings.shape[1]
    fit = ModalFit(
        records,
        np.zeros((2, 0)),
        np.zeros((0, channels)),
        np.zeros((count, 3, 0)),
        np.zeros((count, 2, channels)),
        np.column_stack([delays_s, np.zeros(len(delays_s))]),
    ).refined(steps=1, hold_timing=True)
    fit = _with_more_modes(fit, _STRONG * fit.cost)
    return _with_more_modes(replace(fit, weighted=True).refined(), 0.0)


def _with_more_modes(fit: ModalFit, least_gain: float) -> ModalFit:
    parameters = 2 + fit.shapes.shape[1] + 3 * len(fit.records)
    chance = parameters * math.log(fit.count)  # Schwarz's criterion
    lowest = _FEWEST_CYCLES * min(record.s[0].imag for record in fit.records)
    highest = max(record.s[-1].imag for record in fit.records)
    timing = fit.timing
    while len(fit.shapes) < MOST_MODES and fit.cost > least_gain:
        misfit = (fit.cost - fit.count) / 10 if fit.weighted else 0.0
        enough = max(least_gain, misfit, chance * max(1.0, fit.cost / fit.count))
        for candidate in _peaks(fit):
            # While strong modes are missing, the timing strays to make up for them. So it starts afresh.
            trial = replace(fit.with_mode(*candidate), timing=timing).refined(1, hold_timing=True).refined(2)
            if fit.cost - trial.cost < enough / 3:
                continue
            trial = trial.refined(steps=10 if fit.weighted else 2)
            resonant = (lowest < trial.omegas) & (trial.omegas < highest)
            resonant &= trial.damping < 0.9 * _DAMPING[1]
            resonant[-1] &= trial.damping[-1] < _FAINT_DAMPING or not fit.weighted
            if fit.cost - trial.cost > enough and resonant.all() and not trial.is_split:
                fit = trial
                break
        else:
            break
    return fit


def _peaks(fit: ModalFit) -> Iterator[tuple[float, float, Floats]]:
    """The ω, ζ and shape of the residual's highest peaks."""
    grid = max((record.s.imag for record in fit.records), key=len)
    pairs = [(record.s.imag, motion) for record, motion in zip(fit.records, fit.motions, strict=True)]
    powers = [np.interp(grid, own, np.sum(np.abs(m.residual) ** 2, axis=1), right=0) for own, m in pairs]
    power = np.convolve(np.sum(powers, axis=0), [0.25, 0.5, 0.25], "same")
    left = np.where(np.arange(len(grid)) < _FEWEST_CYCLES, 0.0, power)
    for _ in range(_TRIES):
        if not left.any():
            return
        peak = int(left.argmax())
        outside = np.flatnonzero(power < power[peak] / 2)
        first = outside[outside < peak].max(initial=0)
        last = outside[outside > peak].min(initial=len(grid) - 1)
        width = grid[last] - grid[first]
        near = np.vstack([motion.residual[np.abs(own - grid[peak]) <= width] for own, motion in pairs])
        shape = np.linalg.eigh((near.conj().T @ near).real)[1][:, -1]
        yield grid[peak], min(width / grid[peak] / 4, 0.1), shape
        left[np.abs(grid - grid[peak]) <= 2 * width] = 0.0
