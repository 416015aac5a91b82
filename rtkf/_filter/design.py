"""Designing the joint Kalman filter: from modes and a response time to fixed coefficients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rtkf._errors import InputError
from rtkf._filter import sections
from rtkf._filter.state_space import check_modes, respond
from rtkf._filter.tuning import Tuning
from rtkf._mode import Mode
from rtkf._stand import Stand, StandLike
from rtkf._types import Floats

if TYPE_CHECKING:
    from rtkf._filter.joint.joint_filter import JointFilter

UNCHANGED = np.array([[1.0, 0, 0, 1, 0, 0]])
"""The section that does nothing."""

_LONGEST_LAG_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Design:
    """A filter's fixed coefficients, made by `design` and run by `Filter`.

    Attributes:
        modes: The modes that it removes.
        rate_hz: The sample rate that it is for.
        response_ms: The mean delay of the zero-lag estimate behind a step in the force.
        sos: The zero-lag filter as SciPy second-order sections, `(sections, 6)`.
        lag_taps: The FIR filter that follows the sections; just `[1]` without a lag.
        stand: All that is known of the stand that it is for.
        burnt_sos: What `sos` becomes by the end of a burn; None if the modes stay where they are.
        reading: Which reading of a coupled stand it stands for in a list of designs, if only one.

    Example:
        >>> design = rtkf.design([rtkf.Mode(62, 0.02)], rate_hz=10_000, response_ms=3)
        >>> abs(design.gain_at([0, 62])).round(1)  # a steady force passes, and the ringing does not
        array([1., 0.])
    """

    modes: tuple[Mode, ...]
    rate_hz: float
    response_ms: float
    sos: Floats = field(repr=False)
    lag_taps: Floats = field(repr=False, default_factory=lambda: np.ones(1))
    stand: Stand = field(repr=False, default=Stand())
    burnt_sos: Floats | None = field(repr=False, default=None)
    reading: int | None = field(repr=False, default=None)

    def __post_init__(self) -> None:
        if self.modes and not self.stand.modes:
            vars(self)["stand"] = Stand.of(self.modes)

    def for_channels(self, channels: int | None) -> "tuple[Design, ...]":
        """A design for each channel of a filter that is given only this one."""
        return (self,) * (1 if channels is None else channels)

    def joint_filter(self, designs: "Sequence[Design]") -> "JointFilter | None":
        """The filter that this channel shares with others of `designs`, if it is the one to start it."""
        return None

    @property
    def lag_ms(self) -> float:
        """The fixed lag, rounded to whole samples."""
        return 1e3 * (len(self.lag_taps) - 1) / self.rate_hz

    @property
    def delay_ms(self) -> float:
        """The mean delay of the estimate behind the force, with the lag."""
        return self.response_ms + 1e3 * float(np.arange(len(self.lag_taps)) @ self.lag_taps) / self.rate_hz

    @property
    def settling_s(self) -> float:
        """The time in which the filter forgets all but a millionth of its past."""
        radius = float(np.abs(sections.section_poles(self.sos)).max())
        decay = math.log(1e-6) / math.log(radius) if radius else 0.0
        return (decay + 2 * len(self.sos) + len(self.lag_taps)) / self.rate_hz

    @cached_property
    def noise_gain(self) -> float:
        """The estimate's noise over the reading's, when that is white."""
        angles = sections.resolving_angles(self.sos)
        return sections.rms_gain(angles, self.gain_at(angles * self.rate_hz / (2 * math.pi)))

    def gain_at(self, frequencies_hz: Floats) -> sections.Roots:
        """The complex gain from reading to estimate."""
        angles = 2 * math.pi * np.asarray(frequencies_hz, dtype=float) / self.rate_hz
        return sections.gain_at(self.sos, angles) * np.polyval(self.lag_taps[::-1], np.exp(-1j * angles))


def design(modes: StandLike, rate_hz: float, response_ms: float | None = None, lag_ms: float = 0.0) -> Design:
    """Design the live filter of one channel, or of all the channels of a coupled model.

    Args:
        modes: The stand's resonances in any order, an identification or a model. Modes are in series
            without shares, and in parallel with them. With none, the reading passes unchanged, or is
            only smoothed if `response_ms` is given. If the stand has a burnout, the filter follows the burn.
        rate_hz: Samples per second.
        response_ms: The mean delay of the estimate behind a step. Shorter is sharper and noisier. The
            default is the shortest that adds no noise and amplifies no frequency more than 4 times;
            for several modes without shares, somewhat longer.
        lag_ms: Wait this long for later samples, to get a better estimate of each.

    Raises:
        InputError: A mode or the response time is out of reach; the message gives the range.

    Example:
        >>> design = rtkf.design([rtkf.Mode(62, 0.02)], rate_hz=10_000)
        >>> round(design.response_ms, 1), round(design.noise_gain, 1)
        (2.0, 1.0)
    """
    stand = Stand.of(modes)
    if stand.coupling:
        from rtkf._filter.joint.joint_design import joint_design  # which builds on this module

        return joint_design(stand, rate_hz, response_ms, lag_ms)
    tuning = Tuning(stand, rate_hz)
    if response_ms is None and not stand.modes:
        sos, response_ms = UNCHANGED.copy(), 0.0
    else:
        level = _level(stand.modes, float(rate_hz), response_ms and float(response_ms))
        sos, response_ms = tuning.sos(level), response_ms or tuning.response_ms(level)

    def step(samples: int) -> Floats:
        from scipy.signal import sosfilt

        return np.asarray(sosfilt(sos, respond(tuning.system, np.ones(samples))))

    taps = lag_taps(step, rate_hz, lag_ms)
    return Design(
        stand.modes, float(rate_hz), float(response_ms), sos, taps, stand, _burnt_sos(stand, rate_hz, sos)
    )


@lru_cache(maxsize=256)
def _level(modes: tuple[Mode, ...], rate_hz: float, response_ms: float | None) -> float:
    """This search is nearly all of a design's work, and channels and commands often repeat it."""
    return Tuning(modes, rate_hz).level_for(response_ms)


def response_range_ms(modes: StandLike, rate_hz: float) -> tuple[float, float]:
    """The shortest and longest `response_ms` that `design` accepts."""
    if (stand := Stand.of(modes)).coupling:
        from rtkf._filter.joint.joint_design import joint_range_ms

        return joint_range_ms(stand, rate_hz)
    return Tuning(stand, rate_hz).range_ms


def _burnt_sos(stand: Stand, rate_hz: float, sos: Floats) -> Floats | None:
    """The sections with their zeros on the modes at burnout.

    The poles stay. They answer to the stand's antiresonances, which a mass at the motor does not move.
    """
    if stand.burnout is None or not stand.modes:
        return None
    check_modes(stand.burnout.modes, rate_hz)
    burnt: Sequence[Mode] = stand.burnout.modes
    if len(burnt) >= len(sos):  # equal modes in parallel were merged
        burnt = list({astuple(mode)[:2]: late for mode, late in zip(stand, burnt, strict=True)}.values())
    return sections.with_zeros(sos, sections.stand_poles(burnt, rate_hz))


def lag_taps(step: Callable[[int], Floats], rate_hz: float, lag_ms: float) -> Floats:
    """The fixed-lag smoother, as a FIR filter of the zero-lag estimate f.

    Each change of f is the gain times an innovation, and the innovation j samples later revises f[k]
    by the part of a step that the filter has yet to show by then:

        smoothed[k] = f[k] + Σ (1 − step[j−1]) · (f[k+j] − f[k+j−1]),  j = 1 … lag
    """
    longest_ms = 1e3 * _LONGEST_LAG_SAMPLES / rate_hz
    if not 0 <= lag_ms <= longest_ms:
        raise InputError(f"lag_ms must be from 0 to {longest_ms:.4g} at this sample rate, not {lag_ms}")
    lag = round(lag_ms * rate_hz / 1e3)
    if lag == 0:
        return np.ones(1)
    return np.array(np.diff(step(lag), prepend=0.0, append=1.0)[::-1])
