"""A file as the rest of rtkf sees it: signals on an even clock."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import TypeAdapter

from rtkf._crosstalk import part_of, widened
from rtkf._doubt import Doubt, distinct
from rtkf._errors import InputError
from rtkf._mode import Mode
from rtkf._model import ChannelModel, Model
from rtkf._recording.header import Event, Header
from rtkf._settings import suggest
from rtkf._signal import Signal
from rtkf._stand import Coupling, Matrix
from rtkf._types import Floats
from rtkf._units import seconds_per

Pick: TypeAlias = Literal["all", "force", "load", "one"]
"""Which signals to take when the user names none.

`force` takes those with a unit of force, or all if there are none. `one` does the same, and refuses
to go on unless that leaves exactly one. `load` takes moments beside the forces.
"""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file that the file does not say itself.

    Attributes:
        columns: The signals wanted, each by name or by number from 1.
        time_column: The same, for the time; or `none`, to ignore the file's stamps.
    """

    columns: tuple[str | int, ...] = ()
    time_column: str | int | None = None
    time_unit: str | None = None
    rate_hz: float | None = None
    unit: str | None = None
    skip_rows: int | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"--rate {self.rate_hz:g} is not a positive number of samples per second.")
        if self.time_unit is not None and not seconds_per(self.time_unit):
            raise InputError(f"--time-unit {self.time_unit!r} is not one of s, ms, us, ns, min, h, d.")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows {self.skip_rows} is negative.")

    @property
    def numbers(self) -> list[int]:
        """Those of the columns that are named by number. A time column needs a second beside it."""
        timed = str(self.time_column).lower() != "none"
        return [int(key) for key in map(str, self.columns) if key.isdecimal() and len(key) < 10] + [2] * timed


@dataclass(frozen=True)
class Offer:
    """A signal of a file. `key` picks it among the `columns` of `ReadOptions`, and `column` counts from 1."""

    name: str
    key: str | int
    column: int
    is_force: bool


@dataclass(frozen=True)
class Motor:
    """What a motor file says beside its curve. None stands for what it leaves out."""

    name: str
    diameter_mm: float | None = None
    length_mm: float | None = None
    delays: str | None = None
    propellant_kg: float | None = None
    loaded_kg: float | None = None
    maker: str | None = None


@dataclass(frozen=True)
class Retuning:
    """A change of one channel's live filter, which began to fade in at the sample `start`.

    The channel of a balance has a `coupling`, and is that `reading` of it.
    """

    channel: str
    start: int
    modes: tuple[Mode, ...]
    response_ms: float
    delay_change_s: float = 0.0
    coupling: Coupling | None = None
    reading: int = 0


@dataclass(frozen=True)
class Record:
    """Signals of equal length on one clock. `record["thrust"]` is the signal of that name.

    >>> record = rtkf.read("firing.csv")
    >>> record.names, record.rate_hz, record["thrust"].unit
    (('thrust',), 2000.0, 'N')

    Attributes:
        notes: Sentences on how the file was understood.
        header: What a file that rtkf wrote says about itself.
        events: What such a file logged.
        model: The model that made its estimate, where that is known.
        crosstalk: The matrix in its calibration, if all the channels that it mixes were read.
        motor: The motor of an `.eng` or `.rse` file.
        pressures: The file's other signals that are pressures, where a report or `filter` asked for them.
    """

    path: Path
    signals: tuple[Signal, ...]
    notes: tuple[str, ...] = ()
    header: Header | None = field(default=None, repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)
    model: Model | None = field(default=None, repr=False)
    crosstalk: Matrix | None = field(default=None, repr=False)
    motor: Motor | None = None
    pressures: tuple[Signal, ...] = field(default=(), repr=False)

    @property
    def rate_hz(self) -> float:
        """Samples per second."""
        return self.signals[0].rate_hz

    @property
    def start_s(self) -> float:
        """The time of the first sample."""
        return self.signals[0].start_s

    @property
    def names(self) -> tuple[str, ...]:
        """The signals' names."""
        return tuple(signal.name for signal in self.signals)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Those of every signal."""
        return distinct(doubt for signal in self.signals for doubt in signal.doubts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts, as sentences."""
        return tuple(doubt.message for doubt in self.doubts)

    def only(self, names: Sequence[str]) -> "Record":
        """The same record with just these signals."""
        kept = [place for place, signal in enumerate(self.signals) if signal.name in names]
        signals = tuple(self.signals[place] for place in kept)
        return replace(self, signals=signals, crosstalk=part_of(self.crosstalk, kept))

    def extended(self, signals: Sequence[Signal]) -> "Record":
        """The same record with more signals, which its cross-talk matrix leaves alone."""
        more = (*self.signals, *signals)
        return replace(self, signals=more, crosstalk=self.crosstalk and widened(self.crosstalk, len(more)))

    def source_numbers(self, signal: Signal) -> Floats:
        """Where a new calibration starts: the raw numbers, unless cross-talk has mixed in unread channels."""
        alone = signal.calibration.mixed and not self.crosstalk
        return signal.values if signal.raw is None or alone else signal.raw

    def retunings_under(self, models: Sequence[ChannelModel]) -> tuple[Retuning, ...]:
        """Given a model for each signal, the retunings of those that start as the recorded ones did."""
        return tuple(
            replace(retuning, channel=model.name)
            for name, model in zip(self.names, models, strict=True)
            if (was := self.recorded_model(name))
            and (was.modes, was.response_ms) == (model.modes, model.response_ms)
            for retuning in self.retunings
            if retuning.channel == name
        )

    @property
    def retunings(self) -> tuple[Retuning, ...]:
        """The operator's changes of the live filter, on these signals."""
        first, found = self.header.first_index if self.header else 0, []
        for event in (event for event in self.events if event.kind == "retuned"):
            with suppress(ValueError):  # a damaged event
                retuning = TypeAdapter(Retuning).validate_python(event.details)
                found.append(replace(retuning, start=retuning.start - first))
        return tuple(retuning for retuning in found if retuning.channel in self.names)

    def recorded_model(self, name: str) -> ChannelModel | None:
        """The model that made one signal's estimate."""
        return self.model.channel(name) if self.model and name in self.model.names else None

    def is_from_device(self, name: str) -> bool:
        """Whether this signal's raw numbers are surely a device's own, whatever unit they were given."""
        return bool(self.model and self.model.from_raw and name in self.model.names)

    def __getitem__(self, name: str) -> Signal:
        if name not in self.names:
            raise InputError(f"{self.path} has no signal named {name!r}. {suggest(str(name), self.names)}")
        return self.signals[self.names.index(name)]


@dataclass(frozen=True)
class RecordStream:
    """A `Record` in pieces of any length. A long one stays on disk, and each pass reads it again.

    Attributes:
        head: The record with none of its samples.
    """

    head: Record
    samples: int
    pieces: Callable[[], Iterator[Record]]

    @classmethod
    def of(cls, record: Record) -> "RecordStream":
        """A record that is in memory, as its only piece."""
        return cls(record, len(record.signals[0].values), lambda: iter([record]))
