"""The stand and the force in real modal form, which makes the transition block diagonal.

Time counts in samples. Block 0 holds the force f and its slope g, which fades: g′ = −λ g. Oscillator m obeys
x″ + 2ζω x′ + ω² x = ω² f, and adds α (x − f) + β x′ to the reading. Under that slope alone it would follow
x = f + c g. Its block holds what is left, which rings freely, as displacement and velocity / ω. So nothing
couples the blocks, except that a jump or bend moves the force away from under every mode.

As propellant burns, ω changes and the velocity carries over. That is Newton's law for a falling mass.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtkf._jit import compiled
from rtkf._smooth.kalman import BESIDE, DIAGONAL, B, H, J
from rtkf._types import Floats, Mask

_NOT_CRITICAL = 1e-10  # so that 1 − ζ² is never quite 0


class Oscillators(NamedTuple):
    """Each array of numbers is `(..., stages of the burn, oscillators)`.

    Attributes:
        omega: In radians per sample.
        driven: For each oscillator, whether the force drives it. The others move only when kicked.
    """

    omega: Floats
    zeta: Floats
    alpha: Floats
    beta: Floats
    driven: Mask

    def with_tones(self, omegas: Sequence[float]) -> "Oscillators":
        """With more, which are not damped and not driven, and which the reading shows in full."""
        tones = np.broadcast_to(omegas, (len(self.omega), len(omegas)))
        zeros, ones = np.zeros_like(tones), np.ones_like(tones)
        added = tones, zeros, ones, zeros, np.zeros(len(omegas), bool)
        return Oscillators._make(map(np.hstack, zip(self, added, strict=True)))

    @property
    def poles(self) -> NDArray[np.complex128]:
        """Per sample, of oscillators that ring."""
        return np.asarray(self.omega * (-self.zeta + 1j * np.sqrt(1 - self.zeta**2)))


def series_residues(omega: Floats, zeta: Floats) -> tuple[Floats, Floats]:
    """α and β for modes in series, by partial fractions: Π Gₘ(s) = Σ (αₘ + βₘ s) Gₘ(s)."""
    own = np.eye(omega.shape[-1], dtype=bool)
    w, z = omega[..., None, :], zeta[..., None, :]
    poles = omega * (-zeta + np.multiply.outer([1j, -1j], np.sqrt(1 - zeta**2 + _NOT_CRITICAL + 0j)))
    s = poles[..., None]
    others = np.where(own, 1, w**2 / (s**2 + 2 * z * w * s + w**2 + own)).prod(axis=-1)
    beta = (others[0] - others[1]) / (poles[0] - poles[1])
    return (others[0] - beta * poles[0]).real, beta.real


def blocks_of(oscillators: Oscillators, fading: float) -> Floats:
    """The exact discretisation, as `(..., stages, 5, 1 + oscillators, 2)`, for λ = `fading`."""
    *numbers, driven = oscillators
    *stack, stages, count = oscillators.omega.shape
    blocks = np.zeros((math.prod(stack) * stages, 5, 1 + count, 2))
    _fill(blocks, np.array(numbers).reshape(4, len(blocks), count), stages, driven, float(fading))
    return blocks.reshape(*stack, stages, *blocks.shape[1:])


@compiled
def _fill(blocks: Floats, numbers: Floats, stages: int, driven: Mask, fading: float) -> None:
    """Velocities are scaled by the ω of the first stage, so that they carry over from one to the next."""
    for k in range(len(blocks)):
        M = blocks[k]
        M[DIAGONAL, 0, 0] = M[J, 0, 0] = M[H, 0, 0] = 1.0
        M[BESIDE, 0, 0] = M[B, 0, 0] = -math.expm1(-fading) / fading
        M[DIAGONAL, 0, 1] = M[B, 0, 1] = math.exp(-fading)
        for m in range(len(driven)):
            omega, zeta, first = numbers[0, k, m], numbers[1, k, m], numbers[0, k - k % stages, m]
            decay, turn = zeta * omega, omega * math.sqrt(abs(1 - zeta * zeta) + _NOT_CRITICAL)
            if zeta < 1:
                cos, sin = math.exp(-decay) * math.cos(turn), math.exp(-decay) * math.sin(turn) / turn
            else:  # it does not ring, and they are hyperbolic
                slow, fast = math.exp(turn - decay), math.exp(-turn - decay)
                cos, sin = (slow + fast) / 2, (slow - fast) / (2 * turn)
            f00, f01 = cos + decay * sin, sin * first
            f10, f11 = -sin * omega * omega / first, cos - decay * sin
            h0, h1 = numbers[2, k, m], numbers[3, k, m] * first
            M[DIAGONAL, 1 + m, 0], M[BESIDE, 1 + m, 0], M[H, 1 + m, 0] = f00, f01, h0
            M[DIAGONAL, 1 + m, 1], M[BESIDE, 1 + m, 1], M[H, 1 + m, 1] = f11, f10, h1
            if driven[m]:
                # A slope of 1 changes the free part by x and v as it sets in. A jump ends it a sample later.
                x, v = 2 * zeta / omega, -1 / first
                M[J, 1 + m, 0], M[J, 1 + m, 1] = (f00 - 1) * x + f01 * v, f10 * x + (f11 - 1) * v
                x = (2 * decay - fading) / (fading * fading - 2 * decay * fading + omega * omega)
                v = -(fading * x + 1) / first
                M[B, 1 + m, 0], M[B, 1 + m, 1] = f00 * x + f01 * v, f10 * x + f11 * v
                M[H, 0, 1] -= h0 * x + h1 * v
