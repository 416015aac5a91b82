"""The converged Kalman filter as a cascade of second-order sections.

With its gain fixed, the filter from reading to force is K·A(z)/C(z). The zeros A sit exactly on the
stand's poles, the poles C are those of (I − KH)F, and K follows from a steady force passing with
gain 1. So only C has to be computed.
"""

import cmath
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtkf._filter.state_space import StateSpace, static_delay
from rtkf._mode import Mode
from rtkf._types import Floats

Roots: TypeAlias = NDArray[np.complex128]

_EVEN = np.linspace(0, math.pi, 1025)
_FAN = np.sinh(np.linspace(-16, 16, 641))  # in half-widths of a peak


def kalman_poles(stand: StateSpace, process_noise: Floats) -> Roots:
    """The poles of the converged filter, for a process covariance in units of the reading's variance.

    They are the stable eigenvalues of the Riccati equation's Hamiltonian. It is formed in
    s = (z − 1)/(z + 1), where poles crowding z = 1 keep their relative accuracy. The doubling algorithm,
    which a balance needs for its gain, is four times slower, and a tuning takes dozens of solutions.
    """
    F, H, identity = stand.transition, stand.outputs[0], np.eye(len(stand.transition))
    inverse = np.linalg.inv(identity + F)
    A, Q = inverse @ (F - identity), inverse @ process_noise @ inverse.T
    C = H @ (identity - A)
    # The transform feeds some process noise straight into the reading. Take out that cross-covariance, S.
    S = Q @ H
    R = 1 + H @ S
    A, Q = A + np.outer(S, C) / R, Q - np.outer(S, S) / R
    hamiltonian = np.block([[A.T, -np.outer(C, C) / R], [-Q, -A]])
    stable = np.sort_complex(np.linalg.eigvals(hamiltonian))[: len(F)]
    return np.asarray((1 + stable) / (1 - stable))


def stand_poles(modes: Sequence[Mode], rate_hz: float) -> Roots:
    """The two poles of each mode in the z plane."""
    poles = []
    for mode in modes:
        angle = 2 * math.pi * mode.frequency_hz / rate_hz
        spread = cmath.sqrt(mode.damping_ratio**2 - 1)
        poles += [cmath.exp(angle * (-mode.damping_ratio + sign * spread)) for sign in (1, -1)]
    return np.array(poles, dtype=np.complex128)


def response_ms(modes: Sequence[Mode], rate_hz: float, zeros: Roots, poles: Roots) -> float:
    """The mean delay of stand and filter together, which is their group delay at zero frequency."""
    own = float((np.sum(poles / (1 - poles)) - np.sum(zeros / (1 - zeros))).real)
    return 1e3 * (static_delay(modes, rate_hz) + own) / rate_hz


def cascade(zeros: Roots, poles: Roots) -> Floats:
    """SciPy sections, each with a steady gain of 1: one per pair of zeros, then a lone real pole."""
    lone, *real = sorted(poles[poles.imag == 0].real, reverse=True)
    pairs = [(pole, pole.conjugate()) for pole in poles[poles.imag > 0]]
    pairs += zip(real[::2], real[1::2], strict=True)
    pairs.sort(key=lambda pair: abs((1 - pair[0]) * (1 - pair[1])))
    sos = np.zeros((len(pairs) + 1, 6))
    sos[:, 3:] = [*(_quadratic(*pair) for pair in pairs), (1, -lone, 0)]
    return with_zeros(sos, zeros)


def with_zeros(sos: Floats, zeros: Roots) -> Floats:
    """The same poles under other zeros, still with a steady gain of 1 in each section."""
    sos = sos.copy()
    sos[:, :3] = [*(_quadratic(*pair) for pair in zeros.reshape(-1, 2)), (1, 0, 0)]
    # The gain comes from the rounded coefficients, whose sums are tiny for a slow mode.
    sos[:, :3] *= [[math.fsum(row[3:]) / math.fsum(row[:3])] for row in sos]
    return sos


def _quadratic(first: complex, second: complex) -> tuple[float, float, float]:
    return 1.0, -(first + second).real, (first * second).real


def section_poles(sos: Floats) -> Roots:
    """The poles of all sections."""
    half = sos[:, 4] / 2
    spread = np.sqrt((half**2 - sos[:, 5]).astype(np.complex128))
    return np.concatenate([-half + spread, -half - spread])


def gain_at(sos: Floats, angles: Floats) -> Roots:
    """The complex gain at frequencies in radians per sample."""
    # Expanded about z = 1, where the terms of a slow section would otherwise cancel.
    offset = np.expm1(-1j * angles)
    gain = np.ones(len(angles), dtype=np.complex128)
    for b0, b1, b2, a0, a1, a2 in sos:
        gain *= math.fsum((b0, b1, b2)) + offset * (b1 + 2 * b2 + offset * b2)
        gain /= math.fsum((a0, a1, a2)) + offset * (a1 + 2 * a2 + offset * a2)
    return gain


def resolving_angles(sos: Floats) -> Floats:
    """Frequencies from 0 to π that resolve every peak of the gain, however sharp."""
    poles = section_poles(sos)
    around = [abs(cmath.phase(pole)) + (1 - abs(pole)) * _FAN for pole in poles[poles.imag >= 0]]
    return np.unique(np.clip(np.concatenate([_EVEN, *around]), 0, math.pi))


def rms_gain(angles: Floats, gain: Roots) -> float:
    """The factor by which white noise grows, from the gain at `resolving_angles`."""
    return math.sqrt(np.trapezoid(np.abs(gain) ** 2, angles) / math.pi)
