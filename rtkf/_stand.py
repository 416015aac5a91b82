"""The stand: how forces become readings.

Mode m has the coordinate q, which obeys q″ + 2ζω q′ + ω² q = ω² u. In parallel,

    u = participation · forces
    readings = shapes · q + direct · forces,    direct = I − shapes · participation

so that a steady force reads true. For one load cell, the participations are 1 and the shapes are the
modes' shares. When shares are unknown, the modes are in series instead: each drives the next.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from rtkf._calibration import Calibration
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._mode import Mode
from rtkf._types import Floats

MOST_MODES = 32
"""The work of a design grows with the cube of the number of modes."""

_RISES = 0.99, 2.0  # what burning can multiply a frequency by, give or take the error of a tap

Matrix: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Uncertainty:
    """The standard deviations of one mode's figures."""

    frequency_hz: float
    damping_ratio: float
    share: float | None = None


@dataclass(frozen=True)
class Burnout:
    """Where the modes end up as propellant burns away.

    Mass flow is proportional to thrust, so 1/ω², which is mass over stiffness, moves in a straight line
    with the impulse delivered. Damping ratios and shares are taken to do the same.

    Attributes:
        modes: One for each of the loaded stand's modes.
        impulse: What the motor delivers on the way there, in the reading's unit times seconds.
    """

    modes: tuple[Mode, ...]
    impulse: float

    def __post_init__(self) -> None:
        if not 0 < abs(self.impulse) < math.inf:
            raise InputError(f"the motor's impulse must be a finite number other than 0, not {self.impulse}")


@dataclass(frozen=True)
class Coupling:
    """How several forces and readings share the modes. The first readings are those of the forces.

    Any further readings are accelerometers, which read shapes · q″/ω².

    Attributes:
        participation: `(modes, forces)`.
        shapes: `(readings, modes)`.
        noise_sd: One for each reading, or none. It weighs readings of different units against each other.
    """

    participation: Matrix
    shapes: Matrix
    noise_sd: tuple[float, ...] = ()

    @classmethod
    def of(cls, participation: Floats, shapes: Floats, noise_sd: Iterable[float] = ()) -> "Coupling":
        """From arrays."""
        rows, columns = (tuple(map(tuple, matrix.tolist())) for matrix in (participation, shapes))
        return cls(rows, columns, tuple(noise_sd))


@dataclass(frozen=True)
class Stand:
    """The modes of a stand, by rising frequency, and all else that is known of it. Iterating gives the modes.

    Attributes:
        uncertainties: One for each mode, or none.
        burnout: How the modes move during a firing; None if they stay.
        coupling: None for one force and one reading, where the modes' shares say it all.
        calibrations: One for each reading, or none.
        doubts: About the model.
    """

    modes: tuple[Mode, ...] = ()
    uncertainties: tuple[Uncertainty, ...] = ()
    burnout: Burnout | None = None
    coupling: Coupling | None = None
    calibrations: tuple[Calibration, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    def __post_init__(self) -> None:
        modes = tuple(self.modes)
        if len(modes) > MOST_MODES:
            raise InputError(
                f"the stand has {len(modes)} modes, and the limit is {MOST_MODES}. Keep those that ring most."
            )
        if len({mode.share is None for mode in modes}) > 1:
            raise InputError(
                "some modes have a share and some do not. Give a share for every mode, or for none."
            )
        if self.burnout and len(self.burnout.modes) != len(modes):
            raise InputError(
                f"the stand has {len(modes)} modes when loaded and {len(self.burnout.modes)} at burnout. "
                "Give each mode both ways."
            )
        order = sorted(range(len(modes)), key=lambda m: astuple(modes[m]))
        ordered: dict[str, object] = {"modes": tuple(modes[m] for m in order)}
        if self.uncertainties:
            ordered["uncertainties"] = tuple(self.uncertainties[m] for m in order)
        if self.burnout:
            ordered["burnout"] = replace(self.burnout, modes=tuple(self.burnout.modes[m] for m in order))
        if self.coupling:
            ordered["coupling"] = replace(
                self.coupling,
                participation=tuple(self.coupling.participation[m] for m in order),
                shapes=tuple(tuple(row[m] for m in order) for row in self.coupling.shapes),
            )
        doubts = [doubt for doubt in self.doubts if doubt.code != "model.damping"]
        if (damping := max((mode.damping_ratio for mode in modes), default=0.0)) >= 1:
            advice = f"If {damping:g} % was meant, write {damping / 100:g}."
            doubts.append(
                Doubt("model.damping", f"A mode with a damping ratio of {damping:g} does not ring. {advice}")
            )
        vars(self).update(ordered, doubts=tuple(doubts))

    @classmethod
    def of(cls, given: "StandLike") -> "Stand":
        """The stand of an identification or a model, or one that has just these modes."""
        if isinstance(given, Stand):
            return given
        if isinstance(given, _HasStand):
            return given.stand
        modes = (given,) if isinstance(given, Mode) else tuple(given) if isinstance(given, Iterable) else None
        if modes is None or not all(isinstance(mode, Mode) for mode in modes):
            raise InputError(
                f"the stand must be a list of rtkf.Mode, an identification or a model, not {given!r:.60}."
            )
        return cls(modes)

    def __iter__(self) -> Iterator[Mode]:
        return iter(self.modes)

    @property
    def in_series(self) -> bool:
        """Whether only frequencies and damping are known."""
        return self.coupling is None and all(mode.share is None for mode in self.modes)

    @property
    def participation(self) -> Floats:
        """`(modes, forces)`."""
        return np.array(self.coupling.participation) if self.coupling else np.ones((len(self.modes), 1))

    @property
    def shapes(self) -> Floats:
        """`(readings, modes)`. In series, every mode carries the whole load."""
        if self.coupling:
            return np.array(self.coupling.shapes)
        return np.array([[1.0 if mode.share is None else mode.share for mode in self.modes]])

    def burning_to(self, empty: "Stand", impulse: float) -> "Stand":
        """This loaded stand, with the burnout that makes it the `empty` one.

        With as many modes in both, they are paired in order. Otherwise a mode moves only if it and one of
        the other stand's are each other's nearest.
        """
        if not (self.modes and empty.modes):
            raise InputError("the stand must ring both before and after the firing. Tap it harder.")
        rises = np.log([[late.frequency_hz / mode.frequency_hz for late in empty] for mode in self])
        nearest = np.abs(rises).argmin(axis=1)
        mutual = np.abs(rises).argmin(axis=0)[nearest] == np.arange(len(nearest))
        if len(self.modes) == len(empty.modes):
            nearest, mutual[:] = np.arange(len(nearest)), True
        burnt = tuple(
            empty.modes[late] if paired and _RISES[0] < math.exp(rise[late]) < _RISES[1] else mode
            for mode, rise, late, paired in zip(self, rises, nearest, mutual, strict=True)
        )
        if burnt[0] is self.modes[0]:
            raise InputError(
                f"the lowest mode is at {self.modes[0].frequency_hz:.4g} Hz before the firing and at "
                f"{empty.modes[0].frequency_hz:.4g} Hz after it, which burning propellant cannot explain. "
                "Check that the taps are of one stand, and that the loaded one comes first."
            )
        if self.in_series or empty.in_series:
            burnt = tuple(replace(late, share=mode.share) for mode, late in zip(self, burnt, strict=True))
        return replace(self, burnout=Burnout(burnt, impulse))

    def at(self, burnt: float) -> "Stand":
        """The steady stand that this one is when this fraction of the impulse has been delivered."""
        if self.burnout is None:
            return self

        def between(first: float, last: float) -> float:
            return first + burnt * (last - first)

        def moved(loaded: Mode, empty: Mode) -> Mode:
            hz = 1 / math.sqrt(between(loaded.frequency_hz**-2, empty.frequency_hz**-2))
            share = loaded.share
            if share is not None and empty.share is not None:
                share = between(share, empty.share)
            return Mode(hz, between(loaded.damping_ratio, empty.damping_ratio), share)

        return replace(self, modes=tuple(map(moved, self.modes, self.burnout.modes)), burnout=None)


@runtime_checkable
class _HasStand(Protocol):
    @property
    def stand(self) -> Stand: ...


StandLike: TypeAlias = Stand | _HasStand | Mode | Iterable[Mode]
