"""Fitting the reading as the stand's response to a known input (output error, by variable projection)."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import least_squares

from rtkf._identify.drives import Drive, Poles, waves_of
from rtkf._identify.explanation import scaled_inverse
from rtkf._smooth.blocks import series_residues
from rtkf._types import Floats


class Form(Enum):
    """How the modes combine."""

    PARALLEL = auto()
    SERIES = auto()
    FREE = auto()  # any amplitude and phase for each mode, which includes both of the others


@dataclass(frozen=True, eq=False)
class Transfer:
    """One model of a reading. Its linear coefficients follow from the rest.

    Attributes:
        used: The samples that count.
        background: Columns for offset, drift and steady tones.
        held: The poles are known from elsewhere, and only the timing is fitted.
    """

    values: Floats
    used: NDArray[np.bool_]
    background: Floats
    drive: Drive
    form: Form
    poles: Poles
    timing: Floats
    held: bool = False

    @cached_property
    def basis(self) -> Floats:
        """The forced columns, free ringing from before the record began, and the background.

        The forced columns are the input itself, then each mode with a static gain of 1. In series
        there is just one, the whole stand.
        """
        direct, each = self.drive.responses(self.poles, self.timing)
        omega = np.abs(self.poles)
        squares = omega**2
        if self.form is Form.SERIES:
            alpha, beta = series_residues(omega, -self.poles.real / omega)
            forced = [(each * (alpha + beta * self.poles)).imag @ (squares / self.poles.imag)]
        else:
            forced = [direct, each.imag * squares / self.poles.imag]
            forced += [each.real * self.poles.imag] * (self.form is Form.FREE)
        free = waves_of(self.poles, len(self.values))
        return np.column_stack([*forced, free.real, free.imag, self.background])

    @property
    def _static(self) -> Floats:
        """What each coefficient adds to the static gain."""
        last = 0 if self.form is Form.SERIES else len(self.poles)
        return np.where(np.arange(self.basis.shape[1]) <= last, 1.0, 0.0)

    def _counted(self, columns: Floats) -> Floats:
        """0 at the samples that do not count."""
        return np.where(self.used, columns.T, 0.0).T

    @cached_property
    def _normal(self) -> tuple[Floats, Floats]:
        basis = self._counted(self.basis)
        return basis, scaled_inverse(basis.T @ basis)

    def _solve(self, targets: Floats) -> tuple[Floats, Floats]:
        """The coefficients for these targets, and what they leave."""
        basis, inverse = self._normal
        rough = inverse @ (basis.T @ targets)
        coefficients = rough + inverse @ (basis.T @ (targets - basis @ rough))  # recovers the lost digits
        return coefficients, targets - basis @ coefficients

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        return self._solve(self._counted(self.values))

    @property
    def gain(self) -> float:
        """The static one."""
        return float(self._static @ self.coefficients)

    @property
    def gain_sd(self) -> float:
        return float(self._sds(self._static[None])[0])

    def shares(self) -> tuple[Floats, Floats]:
        """Those of modes in parallel, and their standard deviations."""
        modes = np.eye(len(self.coefficients))[1 : 1 + len(self.poles)]
        shares = modes @ self.coefficients / self.gain
        return shares, self._sds((modes - np.outer(shares, self._static)) / self.gain)

    def _sds(self, jacobian: Floats) -> Floats:
        """Those of linear functions of the coefficients."""
        linear = slice(len(self.parameters), None)
        return np.asarray(np.sqrt(np.abs(np.diag(jacobian @ self.covariance[linear, linear] @ jacobian.T))))

    @property
    def coefficients(self) -> Floats:
        return self._solution[0]

    @property
    def residual(self) -> Floats:
        return self._solution[1]

    @property
    def squares(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def variance(self) -> float:
        freedom = np.count_nonzero(self.used) - len(self.coefficients) - len(self.parameters)
        return max(self.squares / max(1, int(freedom)), 1e-16)

    @cached_property
    def _power(self) -> Floats:
        """The residual's power at each frequency of the cosine transform."""
        power: Floats = fft.dct(self.residual, norm="ortho") ** 2
        return power

    @property
    def _inflation(self) -> float:
        """The variance inflation of a coloured residual: how many of its samples are worth a white one."""
        return max(1.0, float(np.mean(self._power**2) / (np.mean(self._power) ** 2 + 1e-300) / 3))

    def nats_over(self, simpler: "Transfer") -> float:
        """The log-likelihood ratio of this model to another."""
        return 0.5 * len(self.values) / self._inflation * float(np.log(simpler.variance / self.variance))

    def variance_near(self, pole: complex) -> float:
        """That of the white noise which is as strong as the residual around a pole."""
        centre = pole.imag * len(self.values) / np.pi
        near = np.abs(np.arange(len(self.values)) - centre) <= max(12, centre / 4)
        return max(float(self._power[near].mean()), 1e-16)

    @property
    def parameters(self) -> Floats:
        """What is fitted but not linear: the poles' real parts, their imaginary parts, and the timing."""
        return self.timing if self.held else np.concatenate([self.poles.real, self.poles.imag, self.timing])

    def _at(self, parameters: Floats) -> "Transfer":
        if self.held:
            return replace(self, timing=parameters)
        real, imaginary, timing = np.split(parameters, [len(self.poles), 2 * len(self.poles)])
        imaginary = np.clip(np.abs(imaginary), 1e-6, np.pi)
        poles = np.clip(real, -imaginary / 2, 1 / len(self.values)) + 1j * imaginary
        return replace(self, poles=poles, timing=timing)

    @property
    def _scales(self) -> Floats:
        """A change in each parameter that alters the fit markedly."""
        widths = np.abs(self.poles.real) + 1 / len(self.values)
        timing = np.full(len(self.timing), 1 / self.poles.imag.max() if len(self.poles) else 1.0)
        return timing if self.held else np.concatenate([widths, widths, timing])

    def _jacobian(self) -> Floats:
        """How the fit moves with each parameter."""
        steps = 1e-6 * self._scales
        moved = [self._at(self.parameters + step).basis @ self.coefficients for step in np.diag(steps)]
        return self._counted((np.column_stack(moved) - (self.basis @ self.coefficients)[:, None]) / steps)

    def refined(self) -> "Transfer":
        """The nearest optimum of poles and timing."""
        start = np.zeros(len(self.parameters))
        latest, sd = {start.tobytes(): self}, np.sqrt(self.variance)

        def model(change: Floats) -> Transfer:
            if (key := change.tobytes()) not in latest:
                latest.clear()
                latest[key] = self._at(self.parameters + change * self._scales)
            return latest[key]

        def residual(change: Floats) -> Floats:
            return model(change).residual / float(sd)

        def jacobian(change: Floats) -> Floats:
            return model(change)._solve(model(change)._jacobian() * self._scales)[1] / -float(sd)

        return model(least_squares(residual, start, jacobian, ftol=0.02 / len(self.values), max_nfev=20).x)

    @cached_property
    def covariance(self) -> Floats:
        """That of the parameters, then the coefficients, allowing for a coloured residual."""
        jacobian = np.hstack([self._jacobian(), self._normal[0]])
        return scaled_inverse(jacobian.T @ jacobian) * self.variance * self._inflation
