"""The model of one channel: a `[[channel]]` table, and the `Stand` that it describes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PrivateAttr,
    field_validator,
    model_validator,
)

from rtkf._balance import BalanceTable, DoubtTable
from rtkf._calibration import Calibration
from rtkf._doubt import Doubt, of_channel
from rtkf._errors import InputError
from rtkf._mode import Mode
from rtkf._numbers import rounded
from rtkf._settings import Settings, suggest, validate
from rtkf._stand import Burnout, Stand, Uncertainty

CALIBRATION_KEYS = ("scale", "offset", "gain", "raw_unit", "unit")
BALANCE_KEYS = {"modes", "response_ms", "lag_ms"}  # the keys that a balance gives its channels

TimeConstants = Annotated[
    tuple[PositiveFloat, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
]
"""One time constant in seconds, or a list of them."""

_Weights = Annotated[
    dict[str, float],
    BeforeValidator(
        lambda value: dict.fromkeys(map(str, value), 1.0) if isinstance(value, list | tuple) else value
    ),
    Field(min_length=1),
]


class ModeTable(Settings):
    """One entry of `modes`. The keys that start with `burnt_` say where it ends up after a firing."""

    frequency_hz: PositiveFloat
    damping_ratio: NonNegativeFloat
    share: float | None = None
    frequency_sd_hz: NonNegativeFloat | None = None
    damping_ratio_sd: NonNegativeFloat | None = None
    share_sd: NonNegativeFloat | None = None
    burnt_frequency_hz: PositiveFloat | None = None
    burnt_damping_ratio: NonNegativeFloat | None = None
    burnt_share: float | None = None

    @property
    def loaded(self) -> Mode:
        return Mode(self.frequency_hz, self.damping_ratio, self.share)

    @property
    def burnt(self) -> Mode:
        given = self.burnt_frequency_hz, self.burnt_damping_ratio, self.burnt_share
        changes = zip(vars(self.loaded), given, strict=True)
        return replace(self.loaded, **{key: value for key, value in changes if value is not None})


class ChannelModel(Settings):
    """A `[[channel]]` table of a model file. A set-up's channel takes all of these keys too.

    raw × scale + offset = gain × stand(force delayed by delay_ms), plus noise.
    """

    name: str = Field(min_length=1)
    unit: str = ""
    raw_unit: str = ""
    sum: _Weights | None = None
    scale: float = 1.0
    offset: float = 0.0
    gain: float = 1.0
    uncertainty_percent: NonNegativeFloat = 0.0
    spike_limit: PositiveFloat | None = None
    modes: tuple[ModeTable, ...] = ()
    impulse: PositiveFloat | None = None
    moving_mass_kg: PositiveFloat | None = None
    propellant_kg: PositiveFloat | None = None
    response_ms: PositiveFloat | None = None
    lag_ms: NonNegativeFloat = 0.0
    noise_sd: NonNegativeFloat | None = None
    delay_ms: float = 0.0
    discharge_s: TimeConstants = ()
    doubts: tuple[DoubtTable, ...] = ()
    _balance: BalanceTable | None = PrivateAttr(None)

    @field_validator("scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("0 would erase the reading. Give the units per raw number.")
        return scale

    @field_validator("gain")
    @classmethod
    def _not_zero(cls, gain: float) -> float:
        if gain == 0:
            raise ValueError("the reading is divided by it, so it cannot be 0")
        return gain

    @model_validator(mode="after")
    def _is_a_stand(self) -> Self:
        burn = self.moving_mass_kg, self.propellant_kg, self.impulse
        if any(burn[:2]) and not all(burn):
            raise ValueError("to follow a burn, give all of moving_mass_kg, propellant_kg and impulse.")
        if self.propellant_kg and self.moving_mass_kg and self.propellant_kg >= self.moving_mass_kg:
            raise ValueError("moving_mass_kg includes the propellant, so it must be above propellant_kg.")
        if not self.impulse and any(mode.burnt != mode.loaded for mode in self.modes):
            raise ValueError("the modes move as the motor burns, so give the expected total `impulse` too.")
        _ = self.stand  # it checks the modes
        return self

    @classmethod
    def of(cls, name: str, stand: Stand, exact: bool = False, **keys: Any) -> Self:
        """The table that describes a stand: to the digits worth keeping in a file, unless `exact`."""
        modes = [vars(mode).copy() for mode in stand.modes]
        for mode, sd in zip(modes, stand.uncertainties, strict=False):
            mode |= {"frequency_sd_hz": sd.frequency_hz, "damping_ratio_sd": sd.damping_ratio}
            mode["share_sd"] = sd.share
        if stand.burnout:
            keys["impulse"] = rounded(abs(stand.burnout.impulse), 7)
            for mode, burnt in zip(modes, stand.burnout.modes, strict=True):
                mode |= {f"burnt_{key}": value for key, value in vars(burnt).items()}
        tables = [
            {
                key: value if exact else rounded(value, 2 if "_sd" in key else 7)
                for key, value in mode.items()
                if value is not None
            }
            for mode in modes
        ]
        doubts = [{"code": doubt.code, "message": doubt.message} for doubt in stand.doubts]
        return validate(cls, {"name": name, "modes": tables, "doubts": doubts, **keys}, repr(name))

    def stated(self, only: set[str] | None = None) -> dict[str, Any]:
        """The keys that were given, as opposed to left at their defaults."""
        shared = BALANCE_KEYS if self.balance else None
        return self.model_dump(
            mode="json", exclude_unset=True, exclude_none=True, include=only, exclude=shared
        )

    def in_balance(self, balance: BalanceTable | None) -> Self:
        """The same channel as a reading of that balance, with its modes and tuning, if it is one."""
        if balance is None or self.name not in balance.names:
            return self
        shared = balance.model_dump(include={"response_ms", "lag_ms"})
        shared["modes"] = tuple(
            ModeTable(**mode.model_dump(exclude={"participation", "shape"})) for mode in balance.modes
        )
        channel = self.model_copy(update=shared if self.name in balance.components else {})
        channel._balance = balance
        return channel

    @property
    def balance(self) -> BalanceTable | None:
        """The balance that it belongs to."""
        return self._balance

    @property
    def adds_estimates(self) -> bool:
        """Whether it is a sum with no filter of its own, so that its estimate is the sum of its parts'."""
        return bool(self.sum) and not (self.modes or self.response_ms)

    @property
    def stand(self) -> Stand:
        """All that the maths needs of it: for a channel of a balance, the whole balance."""
        own = tuple(Doubt(doubt.code, doubt.message) for doubt in self.doubts)
        if self.balance:
            return replace(shared := self.balance.stand, doubts=shared.doubts + own)
        spreads = [
            Uncertainty(mode.frequency_sd_hz or 0.0, mode.damping_ratio_sd or 0.0, mode.share_sd)
            for mode in self.modes
        ]
        return Stand(
            tuple(mode.loaded for mode in self.modes),
            tuple(spreads) if any(mode.frequency_sd_hz is not None for mode in self.modes) else (),
            self._burnout(),
            calibrations=(self.calibration,),
            doubts=own,
        )

    @property
    def stand_doubts(self) -> tuple[Doubt, ...]:
        """The stored doubts and those that the numbers raise, under this channel's name unless shared."""
        shared = self.balance.stand.doubts if self.balance else ()
        return shared + of_channel((own for own in self.stand.doubts if own not in shared), self.name)

    @property
    def calibration(self) -> Calibration:
        """As the keys state it. A certificate's 95 % uncertainty is two standard uncertainties."""
        uncertainty = self.uncertainty_percent / 200
        return Calibration(self.raw_unit, self.unit, self.scale, self.offset, self.gain, uncertainty)

    @property
    def gain_converts(self) -> bool:
        """Whether its gain turns one unit into another. A model without `raw_unit` shows that by its size."""
        named = self.raw_unit not in ("", self.unit)
        return self.scale == 1 and self.gain != 1 and (named or not 0.1 < abs(self.gain) < 10)

    @property
    def calibrates(self) -> bool:
        """Whether it turns raw numbers into its unit, by a scale or by a gain."""
        return self.scale != 1 or self.gain_converts

    def without(self, *keys: str) -> Self:
        """The same, with these keys left unstated."""
        kept = {key: value for key, value in self.stated().items() if key not in keys}
        return self.model_validate(kept).in_balance(self.balance)

    def _burnout(self) -> Burnout | None:
        """The propellant is part of the mass that the lowest mode moves, unless the modes say more."""
        loaded, burnt = [mode.loaded for mode in self.modes], [mode.burnt for mode in self.modes]
        if burnt == loaded and loaded and self.moving_mass_kg and self.propellant_kg:
            lowest = min(range(len(loaded)), key=lambda m: loaded[m].frequency_hz)
            rise = 1 / math.sqrt(1 - self.propellant_kg / self.moving_mass_kg)
            mode = loaded[lowest]
            burnt[lowest] = Mode(mode.frequency_hz * rise, mode.damping_ratio * rise, mode.share)
        return Burnout(tuple(burnt), self.impulse) if self.impulse and burnt != loaded else None


_Channel = TypeVar("_Channel", bound=ChannelModel)


def joined(channels: Sequence[_Channel], balance: BalanceTable | None, origin: str) -> tuple[_Channel, ...]:
    """The channels, with those of the balance made part of it. One of them may give its tuning."""
    names = [channel.name for channel in channels]
    for name in balance.names if balance else ():
        if name not in names:
            raise InputError(f"{origin}, balance: no channel is named {name!r}. {suggest(name, names)}")
        if (own := channels[names.index(name)]).modes or own.impulse or own.sum:
            raise InputError(
                f"{origin}: {name!r} belongs to the balance, which lists the modes of all its channels. "
                f"Delete its `{'sum' if own.sum else 'modes' if own.modes else 'impulse'}`."
            )
    for key in ("response_ms", "lag_ms") if balance else ():
        assert balance
        values = {getattr(own, key) for own in channels if own.name in balance.components} - {None, 0.0}
        if len(values) > 1:
            raise InputError(f"{origin}: the channels of a balance share one {key}. Give it under [balance].")
        balance = balance.model_copy(update={key: values.pop()} if values else {})
    return tuple(channel.in_balance(balance) for channel in channels)
