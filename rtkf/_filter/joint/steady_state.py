"""The converged Kalman filter of a balance, which estimates the forces as one low-pass would show them.

Left to itself, a Kalman filter follows a balance's stiff directions sooner than its soft ones, so that a
sharp lift shows for a moment as drag. Here each force also drives a third-order Butterworth filter, whose
states z are part of the model, and the estimate is the Kalman estimate of its output. The forces are given so
much variance that the readings fix them within that filter's delay. Every component then has the same
response.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from rtkf._filter.joint.joint_system import JointSystem
from rtkf._filter.joint.recursion import UNKNOWN
from rtkf._types import Floats

_HEADROOM = 3.0  # the forces are followed to this many times the corner; cross-talk falls with its cube


def low_pass(delay: float) -> Floats:
    """The rows that give z[k] from z[k−1], f[k−1] and f[k] − f[k−1], for a mean delay in samples."""
    A = np.eye(5, k=1)
    A[2, :3] = -1, -2, -2
    A[:3] *= 2 / delay
    return np.asarray(expm(A)[:3])


class SteadyState:
    """The filter for one stand and response.

    Attributes:
        system: The stand's, and after its states all outputs of the low-pass, their slopes and their bends.
        estimates: Where those outputs lie in the state.
        gain: K.
        covariance: P, after an update.
        closed_loop: (I − KH) F.
    """

    def __init__(self, stand: JointSystem, delay: float, level: float | None = None) -> None:
        size, each = len(stand.transition), np.eye(stand.components)
        self.system = system = stand.extended(3 * len(each))
        self.delay, self.low_pass, self.estimates = delay, low_pass(delay), slice(size, size + len(each))
        system.transition[size:, size:] = np.kron(self.low_pass[:, :3], each)
        system.transition[size:, stand.forces] = np.kron(self.low_pass[:, 3:4], each)
        system.inputs[size:] = np.kron(self.low_pass[:, 4:], each)
        system.settled[self.estimates, : len(each)] = each
        level = level or stand.level(_HEADROOM * max(2 / delay, stand.angles.min()))
        self.process_noise = system.process_noise(level)
        self.gain, self.covariance = self.converged(np.zeros(len(system.outputs), bool))
        self.closed_loop: Floats = system.transition - self.gain @ system.outputs @ system.transition

    def converged(self, missing: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """K and P, once these readings have long been missing. They count as noisy, to keep P finite."""
        H = self.system.outputs * np.where(missing, UNKNOWN**-0.5, 1.0)[:, None]
        P = _riccati(self.system.transition, H, self.process_noise)
        K = np.linalg.solve(H @ P @ H.T + np.eye(len(H)), H @ P).T
        joseph = np.eye(len(P)) - K @ H
        return K * ~missing, joseph @ P @ joseph.T + K @ K.T

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """Those of the closed loop."""
        return np.linalg.eigvals(self.closed_loop).astype(np.complex128)

    @cached_property
    def resolving_angles(self) -> Floats:
        """Frequencies from 0 to π, in radians per sample, that resolve every peak of the gain."""
        sharp = self.poles[np.angle(self.poles) > 5 * (1 - np.abs(self.poles))][:, None]
        around = np.angle(sharp) + (1 - np.abs(sharp)) * np.sinh(np.linspace(-3, 3, 13))
        even = np.geomspace(min(self.system.angles.min(), 2 / self.delay) / 8, math.pi, 100)
        return np.unique(np.clip([0.0, *even, *around.ravel()], 0, math.pi))

    def gain_at(self, angles: Floats) -> NDArray[np.complex128]:
        """From readings to estimates, `(angles, forces, readings)`, at frequencies in radians per sample."""
        delayed = np.eye(len(self.gain)) - np.exp(-1j * angles)[:, None, None] * self.closed_loop
        return np.asarray(np.linalg.solve(delayed, self.gain[None])[:, self.estimates])


def _riccati(F: Floats, H: Floats, Q: Floats) -> Floats:
    """The converged error covariance before an update, for R = I.

    The doubling algorithm takes 2ᵏ steps of the Riccati recursion in k of its own. It is several times
    quicker than SciPy's solver, and does not give up on a mode that is very slow or has no damping.

        W = (I + G P)⁻¹,    A ← A W A,    G ← G + A W G Aᵀ,    P ← P + Aᵀ P W A
    """
    A, G, P = F.T, H.T @ H, Q
    for _ in range(40):
        WA, WG = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        A, G, P = A @ WA, G + A @ WG @ A.T, P + A.T @ P @ WA
        if np.abs(A).max() < 1e-9:
            break
    return np.asarray((P + P.T) / 2)
