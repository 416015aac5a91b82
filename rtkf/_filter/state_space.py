"""The stand and the unknown forces as one sampled linear system.

Each mode has two states, x and v/ω, where x is what the mode adds to the reading that shows it most.
The forces are the last states. Each runs straight from sample to sample, changing by an unknown amount w:

    x[k] = F x[k−1] + G w[k] + v[k]      cov v = V
    y[k] = H x[k] + noise                in units of the noise, so R = I

Every filter, and the smoother of a balance, starts from these matrices. `_smooth/blocks.py` has the same
system in modal coordinates, in closed form, since a search for modes needs it for thousands of stands.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, schur

from rtkf._errors import InputError
from rtkf._jit import compiled
from rtkf._mode import Mode
from rtkf._stand import Stand, StandLike
from rtkf._types import Floats

SLOWEST_CYCLES_PER_SAMPLE = 1e-6

# Process noise on each oscillator state, in reading variances per radian². It damps the filter's own
# poles, which would otherwise ring beside the notches long after a violent kick.
OSCILLATOR_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The matrices above.

    Attributes:
        transition: F, `(states, states)`.
        inputs: G, `(states, forces)`.
        outputs: H, `(readings, states)`.
        disturbance: V.
        settled: `(states, forces)`: the state after each force has been 1 for ever.
        angles: Each mode's ω·dt, in radians per sample.
    """

    transition: Floats
    inputs: Floats
    outputs: Floats
    disturbance: Floats
    settled: Floats
    angles: Floats

    def process_noise(self, variance: float) -> Floats:
        """Q = G cov(w) Gᵀ + V, if each force's change has this variance."""
        return np.asarray(variance * (self.inputs @ self.inputs.T) + self.disturbance)


def check_modes(modes: Iterable[Mode], rate_hz: float) -> None:
    """Refuse a rate and modes that no filter can serve."""
    if not 0 < rate_hz < math.inf:
        raise InputError(f"the sample rate must be above 0 Hz and finite, not {rate_hz}")
    lowest_hz = SLOWEST_CYCLES_PER_SAMPLE * rate_hz
    for mode in modes:
        if not lowest_hz <= mode.frequency_hz < rate_hz / 2:
            remedy = "Sample more slowly" if mode.frequency_hz < lowest_hz else "Sample faster"
            raise InputError(
                f"the mode at {mode.frequency_hz:g} Hz is out of reach: at {rate_hz:g} samples per second, "
                f"modes can lie from {lowest_hz:.3g} Hz to below the Nyquist frequency, {rate_hz / 2:g} Hz. "
                f"{remedy}, or leave this mode out."
            )


def sample_stand(stand: StandLike, rate_hz: float) -> StateSpace:
    """Discretise the equations of `Stand` exactly, with the modes that it has before any burn."""
    stand = Stand.of(stand)
    check_modes(stand, rate_hz)
    if stand.coupling is None:
        stand = Stand(tuple(merge_twins(stand.modes)))
    shapes, participation = stand.shapes, stand.participation
    first, forces = 2 * len(stand.modes), participation.shape[1]
    size = first + forces
    # x′ = A x, with time in samples. The extra last states are the forces' slopes over one interval.
    A = np.zeros((size + forces, size + forces))
    A[first:size, size:] = np.eye(forces)
    outputs, settled = np.eye(len(shapes), size, first), np.eye(size, forces, -first)
    angles = np.array([2 * math.pi * mode.frequency_hz / rate_hz for mode in stand])
    for m, (mode, angle) in enumerate(zip(stand, angles, strict=True)):
        x, scale = 2 * m, max(shapes[:forces, m], key=abs) or max(shapes[:, m], key=abs)
        driver = slice(x - 2, x - 1) if m and stand.in_series else slice(first, size)
        settled[x] = scale * participation[m]
        A[x, x + 1] = angle
        A[x + 1, x : x + 2] = -angle, -2 * mode.damping_ratio * angle
        A[x + 1, driver] = settled[x] * angle
        outputs[:, x] = shapes[:, m] / scale if scale else 1.0
        outputs[:, driver] -= np.outer(shapes[:, m], participation[m])
        outputs[forces:, x + 1] = 2 * mode.damping_ratio * outputs[forces:, x]
    outputs[forces:] *= -1  # accelerometers: q″/ω² = u − q − 2ζ q′/ω
    F, G = np.hsplit(expm(A)[:size], [size])
    V = np.diag([*np.repeat(OSCILLATOR_NOISE * angles**2, 2), *np.zeros(forces)])
    return StateSpace(F.copy(), G.copy(), outputs, V, settled, angles)


def merge_twins(modes: Sequence[Mode]) -> Sequence[Mode]:
    """Merge equal modes that are in parallel: no reading could tell their states apart."""
    shares: dict[tuple[float, float], float] = {}
    for mode in modes:
        if mode.share is None:
            return modes
        twin = mode.frequency_hz, mode.damping_ratio
        shares[twin] = shares.get(twin, 0.0) + mode.share
    return [Mode(*twin, share) for twin, share in shares.items()]


def static_delay(modes: Sequence[Mode], rate_hz: float) -> float:
    """How many samples the stand's own reading lags a slowly changing force."""
    return sum(
        (1.0 if mode.share is None else mode.share)
        * mode.damping_ratio
        * rate_hz
        / (math.pi * mode.frequency_hz)
        for mode in modes
    )


def gain_of(stand: StateSpace, angles: Floats) -> NDArray[np.complex128]:
    """The complex gain from force to reading, at frequencies above 0 in radians per sample."""
    shifts = np.exp(-1j * angles)
    # In Schur's triangular form, (I − F/z)⁻¹ G takes one back substitution for all frequencies.
    triangle, basis = schur(stand.transition, output="complex")
    driven = basis.conj().T @ stand.inputs[:, 0]
    states = np.empty((len(driven), len(angles)), np.complex128)
    for i in reversed(range(len(driven))):
        states[i] = (driven[i] + shifts * (triangle[i, i + 1 :] @ states[i + 1 :])) / (
            1 - shifts * triangle[i, i]
        )
    return np.asarray((1 - shifts) * (stand.outputs[0] @ basis @ states))


def respond(stand: StateSpace, forces: Floats) -> Floats:
    """The noiseless readings of a stand that is at rest and unloaded before the first sample.

    `(samples, forces)` gives `(samples, readings)`, and `(samples,)` gives `(samples,)`.
    """
    changes = np.ascontiguousarray(np.diff(forces, axis=0, prepend=0.0))
    readings = np.zeros((len(forces), len(stand.outputs)))
    states = np.zeros((2, len(stand.transition)))
    changes = changes.reshape(len(forces), stand.inputs.shape[1])
    _respond(stand.transition, stand.inputs, stand.outputs, changes, states, readings)
    return readings if forces.ndim == 2 else readings.squeeze(1)


@compiled
def _respond(f: Floats, g: Floats, h: Floats, w: Floats, states: Floats, readings: Floats) -> None:
    for k in range(len(w)):
        now = k & 1
        for i in range(len(f)):
            state = 0.0
            for j in range(w.shape[1]):
                state += g[i, j] * w[k, j]
            for j in range(len(f)):
                state += f[i, j] * states[1 - now, j]
            states[now, i] = state
            for j in range(len(h)):
                readings[k, j] += h[j, i] * state
