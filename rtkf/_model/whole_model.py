"""The model of all channels, and its text as a model file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import Field, field_validator

from rtkf._atomic import check_target, replacing
from rtkf._balance import BalanceTable
from rtkf._crosstalk import widened
from rtkf._doubt import Doubt, distinct
from rtkf._errors import InputError
from rtkf._model.channel_model import BALANCE_KEYS, CALIBRATION_KEYS, ChannelModel
from rtkf._settings import Settings, suggest
from rtkf._stand import Matrix, Stand

FORMAT_VERSION = 1


class StandTable(Settings):
    """The `[stand]` table. A set-up accepts it too, so that a whole model can be pasted in."""

    format_version: int = FORMAT_VERSION

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this rtkf reads model format {FORMAT_VERSION}; upgrade rtkf")
        return version


class CalibrationTable(Settings):
    """`[calibration]`. Row i of `crosstalk` gives channel i as a weighted sum of all the readings."""

    zero_s: float = Field(default=0.0, ge=0, le=60)
    crosstalk: Matrix | None = None


@dataclass(frozen=True)
class Model:
    """What a model file or a set-up says of a stand. `model["thrust"]` is the model of that channel alone.

    >>> model = rtkf.load_model("test-stand")
    >>> model.names, model.stand.modes[0].frequency_hz
    (('thrust',), 62.0)

    Attributes:
        channels: Each has the keys of its `[[channel]]` table as attributes.
        calibration: The `[calibration]` table.
        origin: The file that it came from, for messages.
        from_raw: It is the set-up of a device, so a `scale` surely starts from the raw numbers.
    """

    channels: tuple[ChannelModel, ...]
    calibration: CalibrationTable = CalibrationTable()
    origin: str = "the model"
    from_raw: bool = False

    def __post_init__(self) -> None:
        if (matrix := self.calibration.crosstalk) is not None:
            where, count = f"{self.origin}, calibration, crosstalk", sum(not own.sum for own in self.channels)
            if len(matrix) != count or any(len(row) != count for row in matrix):
                raise InputError(f"{where}: give {count} rows of {count} numbers, one for each channel.")
            if np.linalg.slogdet(np.array(matrix))[0] == 0:
                raise InputError(
                    f"{where}: the matrix is singular. Look for a repeated row or a zero column."
                )

    def checked(self) -> "Model":
        """Itself, if each sum comes after the measured channels and adds up only those."""
        measured = [own.name for own in self.channels if not own.sum]
        for place, channel in enumerate(self.channels):
            where = f"{self.origin}, channel {channel.name!r}, sum"
            if channel.sum and place < len(measured):
                raise InputError(f"{where}: put this channel after those that are measured.")
            for name in channel.sum or ():
                if name not in measured:
                    raise InputError(
                        f"{where}: no measured channel is named {name!r}. {suggest(name, measured)}"
                    )
        return self

    @property
    def crosstalk(self) -> Matrix | None:
        """The cross-talk matrix, with a row and a column that change nothing for each sum."""
        return self.calibration.crosstalk and widened(self.calibration.crosstalk, len(self.channels))

    @property
    def balance(self) -> BalanceTable | None:
        """The `[balance]` table, with the tuning that its channels now have."""
        own = next((channel for channel in self.channels if channel.balance and channel.modes), None)
        if own is None or own.balance is None:
            return None
        return own.balance.model_copy(update={"response_ms": own.response_ms, "lag_ms": own.lag_ms})

    @property
    def raw_balance(self) -> BalanceTable | None:
        """The balance as the raw numbers show it, before scales and cross-talk."""
        if (balance := self.balance) is None:
            return None
        places, count = [self.names.index(name) for name in balance.names], len(balance.components)
        scale, gain = np.array([(own.scale, own.gain) for own in self.channels]).T
        mix = (np.array(self.crosstalk or np.eye(len(scale))) * scale / gain[:, None])[np.ix_(places, places)]
        modes = tuple(
            mode.model_copy(
                update={
                    "participation": tuple((mode.participation @ mix[:count, :count]).tolist()),
                    "shape": tuple(np.linalg.lstsq(mix, mode.shape)[0].tolist()),
                }
            )
            for mode in balance.modes
        )
        return balance.model_copy(update={"modes": modes, "units": (), "noise_sd": ()})

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names."""
        return tuple(channel.name for channel in self.channels)

    @property
    def stand(self) -> Stand:
        """The stand of its balance, or else of its only channel."""
        if balance := self.balance:
            return balance.stand
        if len(self.channels) > 1:
            raise InputError(f"{self.origin} has several channels. Pick one, as in model[{self.names[0]!r}].")
        return self.channels[0].stand

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Those of every channel."""
        return distinct(doubt for channel in self.channels for doubt in channel.stand_doubts)

    def channel(self, name: str) -> ChannelModel:
        """The channel of that name, or else the only one."""
        if name in self.names:
            return self.channels[self.names.index(name)]
        if len(self.channels) == 1:
            return self.channels[0]
        names = ", ".join(map(repr, self.names))
        raise InputError(f"{self.origin} has no channel named {name!r}, only {names}. Rename one to match.")

    def serving(self, name: str, among: Collection[object]) -> ChannelModel:
        """`channel`, but one that has its namesake `among` the channels lends no other its calibration."""
        model = self.channel(name)
        lent = model.name != name and model.name in among
        return model.without(*CALIBRATION_KEYS, "uncertainty_percent") if lent else model

    def __getitem__(self, name: str) -> "Model":
        if self.channel(name).balance:
            raise InputError(
                f"{name!r} is coupled to the other channels of its balance. Use the whole model."
            )
        return replace(
            self,
            channels=(self.channel(name).model_copy(update={"sum": None}),),
            calibration=CalibrationTable(),
        )

    def text(self) -> str:
        """The text of a model file."""
        lines = ["[stand]", f"format_version = {FORMAT_VERSION}"]
        for channel in self.channels:
            apart = {"modes", "doubts", "sum", *(BALANCE_KEYS if channel.balance else ())}
            keys = channel.model_dump(exclude_defaults=True, exclude=apart)
            lines += ["", "[[channel]]", tomli_w.dumps(keys).rstrip()]
            lines += [f"sum = {_one_line(channel.sum)}"] if channel.sum else []
            lines += _inline("modes", channel.modes) * (not channel.balance)
            lines += _inline("doubts", channel.doubts) * bool(channel.doubts)
        if balance := self.balance:
            keys = balance.model_dump(exclude_defaults=True, exclude={"modes", "doubts"})
            lines += [
                "",
                "[balance]",
                *_pairs(keys),
                *_inline("doubts", balance.doubts) * bool(balance.doubts),
            ]
            for mode in balance.modes:
                lines += ["", "[[balance.modes]]", *_pairs(mode.model_dump(exclude_none=True))]
        if table := self.calibration.model_dump(exclude_defaults=True):
            lines += ["", tomli_w.dumps({"calibration": table}).rstrip()]
        return "\n".join(lines) + "\n"

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a model file."""
        check_target(Path(path), overwrite)
        with replacing(Path(path)) as temporary:
            temporary.write_text(self.text(), encoding="utf-8")


def _inline(key: str, tables: tuple[Settings, ...]) -> list[str]:
    return [
        f"{key} = [",
        *(f"    {_one_line(table.model_dump(exclude_none=True))}," for table in tables),
        "]",
    ]


def _one_line(table: Mapping[str, Any]) -> str:
    return f"{{ {', '.join(_pairs(table))} }}"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    """Each key with its value, on one line even if that is a list."""
    written = (tomli_w.dumps({key: value}, indent=0).rstrip() for key, value in table.items())
    return [text.replace("[\n", "[").replace(",\n]", "]").replace("\n", " ") for text in written]
