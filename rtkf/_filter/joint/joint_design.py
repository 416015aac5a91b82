"""Designing the live filter of a balance: one Kalman filter for all its components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from rtkf._errors import InputError
from rtkf._filter.design import UNCHANGED, Design, lag_taps
from rtkf._filter.joint.joint_filter import JointFilter
from rtkf._filter.joint.joint_system import joint_system
from rtkf._filter.joint.steady_state import SteadyState
from rtkf._filter.paper import paper_level
from rtkf._filter.state_space import check_modes
from rtkf._filter.tuning import check_response
from rtkf._stand import Stand
from rtkf._types import Floats

_SHORTEST_SAMPLES = 1.0
_SHORTEST_PERIODS, _LONGEST_PERIODS = 0.01, 20.0  # of the lowest mode
_DEFAULT_PERIODS = 0.125  # a mode that is missing from the model is then amplified about 4 times at most
_NO_DELAY = 1e-6  # samples: such a low-pass changes nothing


@dataclass(frozen=True, eq=False, kw_only=True)
class JointDesign(Design):
    """The design for a coupled stand. Its `sos` passes the readings to the joint filter unchanged."""

    kalman: SteadyState = field(repr=False)

    def for_channels(self, channels: int | None) -> tuple[Design, ...]:
        """One copy for each reading. An accelerometer's passes it unchanged."""
        system = self.kalman.system
        passing = replace(self, modes=(), response_ms=0.0, lag_taps=np.ones(1))
        return tuple(
            replace(self if index < system.components else passing, reading=index)
            for index in range(len(system.outputs))
        )

    def joint_filter(self, designs: Sequence[Design]) -> JointFilter | None:
        """The first reading's copy starts the filter, on the channels that hold the copies."""
        places = sorted(
            (own.reading or 0, column)
            for column, own in enumerate(designs)
            if isinstance(own, JointDesign) and own.kalman is self.kalman
        )
        count = len(self.kalman.system.outputs)
        if [reading for reading, _ in places] != list(range(count)):
            raise InputError(
                f"a coupled design serves its {count} channels together. Give it to Filter by itself."
            )
        columns = [column for _, column in places]
        return None if self.reading else JointFilter(self.kalman, columns, len(designs))

    @property
    def settling_s(self) -> float:
        """The time in which the filter forgets all but a millionth of its past."""
        radius = np.clip(np.abs(self.kalman.poles).max(), 0.1, 1 - 1e-9)
        return (math.log(1e-6) / math.log(radius) + len(self.lag_taps)) / self.rate_hz

    @cached_property
    def noise_gain(self) -> float:
        """The estimate's noise over the reading's, for this channel or the worst, when all noise is white."""
        if not self.modes:
            return 1.0
        angles = self.kalman.resolving_angles
        gains = _noise_gains(angles, self._scaled_gain(angles))
        return float(gains.max() if self.reading is None else gains[self.reading])

    def gain_at(self, frequencies_hz: Floats) -> NDArray[np.complex128]:
        """The complex gain from readings to estimates, `(frequencies, components, readings)`."""
        scales = self.kalman.system.scales
        gain = self._scaled_gain(2 * math.pi * np.asarray(frequencies_hz, dtype=float) / self.rate_hz)
        return np.asarray(gain * scales[: gain.shape[1], None] / scales)

    def _scaled_gain(self, angles: Floats) -> NDArray[np.complex128]:
        lagged = np.polyval(self.lag_taps[::-1], np.exp(-1j * angles))
        return np.asarray(self.kalman.gain_at(angles) * lagged[:, None, None])


def joint_design(stand: Stand, rate_hz: float, response_ms: float | None, lag_ms: float) -> JointDesign:
    """`design`, for a stand with a coupling."""
    response_ms = checked_response_ms(stand, rate_hz, response_ms)
    kalman = SteadyState(joint_system(stand, rate_hz), response_ms * rate_hz / 1e3)

    def step(samples: int) -> Floats:
        """Butterworth's step response, in radians of its corner, for a force that rises over one sample."""
        t = 2 * (np.arange(samples) + 0.5) / kalman.delay
        return np.asarray(1 - np.exp(-t) - np.exp(-t / 2) * np.sin(math.sqrt(0.75) * t) / math.sqrt(0.75))

    taps = lag_taps(step, rate_hz, lag_ms)
    return JointDesign(stand.modes, float(rate_hz), response_ms, UNCHANGED, taps, stand, kalman=kalman)


def joint_paper_design(
    stand: Stand, rate_hz: float, force_variance: float, noise_variance: float
) -> JointDesign:
    """The paper's Q and R for all modes and components at once. The estimates are the forces' own states."""
    system = joint_system(stand, rate_hz)
    components, states = system.components, system.forces.start
    omegas = system.angles * rate_hz
    seen = np.sum(system.outputs[:components, :states:2] ** 2, axis=0)  # of each mode's position
    kicks = np.column_stack([np.ones(len(omegas)), omegas**-2]) / np.where(seen > 0, seen, 1.0)[:, None]
    disturbance = np.diag([*kicks.ravel(), *np.diag(system.disturbance)[states:]])
    system = replace(system, inputs=np.eye(len(disturbance), components, -states), disturbance=disturbance)
    level = paper_level(min(stand.modes, key=lambda mode: mode.frequency_hz), force_variance, noise_variance)
    kalman = SteadyState(system, _NO_DELAY, level)
    slow = system.angles.min() * min(level, 1.0) ** 0.5 / 1e4
    delays = -np.angle(np.diag(kalman.gain_at(np.array([slow]))[0])) / slow
    response_ms = 1e3 * float(delays.mean()) / rate_hz
    return JointDesign(stand.modes, float(rate_hz), response_ms, UNCHANGED, np.ones(1), stand, kalman=kalman)


def joint_range_ms(stand: Stand, rate_hz: float) -> tuple[float, float]:
    """The shortest and longest response, to three digits."""
    check_modes(stand, rate_hz)
    period_ms = 1e3 / stand.modes[0].frequency_hz
    shortest = max(1e3 * _SHORTEST_SAMPLES / rate_hz, _SHORTEST_PERIODS * period_ms)
    return float(f"{shortest:.3g}"), float(f"{_LONGEST_PERIODS * period_ms:.3g}")


def checked_response_ms(stand: Stand, rate_hz: float, response_ms: float | None) -> float:
    """That response if it is within reach, or the default one."""
    if response_ms is None:
        return _default_response_ms(stand, rate_hz)
    check_response(response_ms, joint_range_ms(stand, rate_hz), rate_hz)
    return float(response_ms)


@lru_cache(maxsize=16)
def _default_response_ms(stand: Stand, rate_hz: float) -> float:
    """An eighth of the lowest mode's period, or longer until the average component gains no noise."""
    (shortest, longest), system = joint_range_ms(stand, rate_hz), joint_system(stand, rate_hz)
    response_ms = max(shortest, 1e3 * _DEFAULT_PERIODS / stand.modes[0].frequency_hz)
    while response_ms < longest / 1.1:
        kalman = SteadyState(system, response_ms * rate_hz / 1e3)
        angles = kalman.resolving_angles
        if np.log(_noise_gains(angles, kalman.gain_at(angles))).mean() <= 0:
            break
        response_ms *= 1.05
    return float(f"{response_ms:.3g}")


def _noise_gains(angles: Floats, gain: NDArray[np.complex128]) -> Floats:
    return np.asarray(np.sqrt(np.trapezoid(np.sum(np.abs(gain) ** 2, axis=2), angles, axis=0) / math.pi))
