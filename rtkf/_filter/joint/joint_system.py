"""A coupled stand as its Kalman filter and smoother see it.

Readings and forces count in units of each reading's noise, so that no choice of N or N m matters.
Each accelerometer gains one state, its offset, which wanders. Gravity and drift then never reach a force.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, orth

from rtkf._filter.state_space import StateSpace, sample_stand
from rtkf._stand import Coupling, Stand
from rtkf._types import Floats

_SLIP = 1e3  # of a mode's position, in noise variances per radian²
_OFFSET_NOISE = 0.1  # an accelerometer's offset, in its noise variances per radian² of the lowest mode


@dataclass(frozen=True, eq=False)
class JointSystem(StateSpace):
    """With those states. `settled` has a column for each offset too, and so one for each reading.

    Attributes:
        forces: Where the forces lie in the state.
        scales: Each reading's noise, in its own unit.
    """

    forces: slice
    scales: Floats

    @property
    def components(self) -> int:
        """How many forces there are."""
        return int(self.inputs.shape[1])

    def level(self, angle: float) -> float:
        """The variance of w with which the softest mode shows a force up to this many radians per sample."""
        return float(angle * (1 + (angle / self.angles.min()) ** 2)) ** 2

    def extended(self, count: int) -> "JointSystem":
        """A copy with more states, which as yet do nothing."""
        return replace(
            self,
            transition=np.pad(self.transition, (0, count)),
            inputs=np.pad(self.inputs, ((0, count), (0, 0))),
            outputs=np.pad(self.outputs, ((0, 0), (0, count))),
            disturbance=np.pad(self.disturbance, (0, count)),
            settled=np.pad(self.settled, ((0, count), (0, 0))),
        )


def joint_system(stand: Stand, rate_hz: float, noise_sd: Floats | None = None) -> JointSystem:
    """Discretise a coupled stand, for the readings' noise in its model unless another is given."""
    scales, components = noise_scales(stand) if noise_sd is None else noise_sd, stand.participation.shape[1]
    coupling = Coupling.of(stand.participation * scales[:components], stand.shapes / scales[:, None])
    space = sample_stand(replace(stand, coupling=coupling), rate_hz)
    count, first = len(scales) - components, 2 * len(stand.modes)
    disturbance = block_diag(space.disturbance, _OFFSET_NOISE * space.angles.min() ** 2 * np.eye(count))
    # Where an accelerometer says how a mode moves, the bridges need not agree, as they will not once a joint
    # has changed its stiffness. So the modes' positions may slip in the directions that it sees.
    positions = slice(0, first, 2)
    seen = orth(space.outputs[components:, positions].T, 1e-3) * space.angles[:, None]
    disturbance[positions, positions] += _SLIP * seen @ seen.T
    return JointSystem(
        block_diag(space.transition, np.eye(count)),
        np.pad(space.inputs, ((0, count), (0, 0))),
        np.hstack([space.outputs, np.eye(len(scales), count, -components)]),
        disturbance,
        block_diag(space.settled, np.eye(count)),
        space.angles,
        slice(first, first + components),
        scales,
    )


def noise_scales(stand: Stand) -> Floats:
    """The readings' noise. If it is unknown, scales in which the components disturb each other equally.

    Reciprocity makes each mode's shape and participation alike in such scales (Osborne's balancing).
    """
    if stand.coupling and stand.coupling.noise_sd:
        return np.array(stand.coupling.noise_sd)
    components = stand.participation.shape[1]
    squares = stand.shapes**2
    strength = squares[:components] @ stand.participation**2
    variances = np.ones(components)
    for _ in range(50):
        scaled = strength * variances / variances[:, None]
        variances *= ((scaled.sum(axis=1) + 1e-9) / (scaled.sum(axis=0) + 1e-9)) ** 0.25
    modal = np.sum(squares[:components] / variances[:, None], axis=0)
    accelerometers = np.sum(squares[components:] / np.where(modal > 0, modal, np.inf), axis=1)
    return np.sqrt([*variances, *np.where(accelerometers > 0, accelerometers, 1.0)])
