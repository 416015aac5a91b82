"""Loading a set-up: every key is checked, the drivers' too, before any device is touched."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import tomli_w

from rtkf._balance import BalanceTable
from rtkf._errors import InputError, concerning
from rtkf._model import CalibrationTable, Model, filled_in, holds_a_model, joined
from rtkf._settings import Settings, keys_of, parse_toml, plain, read_text, suggest, validate
from rtkf._stream.drivers import output_class, source_class
from rtkf._stream.misplaced import check_places
from rtkf._stream.shipped import find_setup
from rtkf._stream.tables import (
    ChannelTable,
    Document,
    MetadataTable,
    OutputTable,
    RecordingTable,
    SourceTable,
    TriggerTable,
)
from rtkf.driver import Channel, Context, Output, Source

_Table = TypeVar("_Table", bound=Settings)
_Driver = TypeVar("_Driver")


@dataclass(frozen=True)
class OutputSetup:
    """One `[[output]]`. `positions` are those of the channels that it sends, from 0."""

    table: OutputTable
    positions: tuple[int, ...]
    driver: type[Output[Any]]
    settings: Settings

    def build(self) -> Output[Any]:
        """The driver, not yet opened."""
        return self.driver(self.settings)


@dataclass(frozen=True)
class Setup:
    """A checked set-up.

    Attributes:
        text: Its TOML, with the contents of any model file written in, for the recording to keep.
        inputs: The channels as the source sees them.
    """

    path: Path
    text: str
    title: str
    driver: type[Source[Any, Any]]
    source_settings: Settings
    inputs: tuple[Channel[Any], ...]
    channels: tuple[ChannelTable, ...]
    calibration: CalibrationTable
    outputs: tuple[OutputSetup, ...]
    trigger: TriggerTable | None
    recording: RecordingTable
    test: MetadataTable

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names."""
        return tuple(channel.name for channel in self.channels)

    def build_source(self, fast: bool = False, duration_s: float | None = None) -> Source[Any, Any]:
        """The source, not yet opened."""
        balance = Model(self.channels, self.calibration).raw_balance
        context = Context(self.path.parent, fast, duration_s, balance)
        source = self.driver(self.source_settings, self.inputs, context)
        if len(self.inputs) == len(self.channels):
            return source
        from rtkf._stream.summed_source import SummedSource  # loads numba

        return SummedSource(source, self.channels, self.calibration.crosstalk)


SetupLike: TypeAlias = str | Path | Mapping[str, Any] | Setup


def load_setup(given: SetupLike) -> Setup:
    """Read and check a set-up: a file, the name of a shipped one, or its tables as a dict."""
    if isinstance(given, Setup):
        return given
    path = Path("setup") if isinstance(given, Mapping) else find_setup(given)
    text = _as_toml(given) if isinstance(given, Mapping) else read_text(path)
    written = parse_toml(text, path)
    _check_brackets(written, path)
    check_places(written, path)
    document = validate(Document, written, str(path))
    where = f"{path}, source"
    driver = _driver(source_class, document.source, where)
    _, source_settings = _split(document.source, SourceTable, driver.settings_model, where)

    tables, shared = filled_in(written, path.parent)
    channels, inputs = [], []
    for number, table in enumerate(tables, 1):
        theirs = Settings if "sum" in table else driver.channel_model
        channel, settings = _split(table, ChannelTable, theirs, f"{path}, channel {number}")
        channels.append(channel)
        key = channel.input
        if channel.sum and key is not None:
            raise InputError(f"{path}, channel {number}: a sum is not measured. Remove its `input`.")
        inputs.append(Channel(channel.name, number if key is None else key, settings))
    names = [channel.name for channel in channels]
    _check_across_tables(document, names, path)
    balance = None if shared is None else validate(BalanceTable, shared, f"{path}, balance")
    channels = list(joined(channels, balance, str(path)))
    Model(tuple(channels), document.calibration, str(path)).checked()
    pairs = zip(inputs, channels, strict=True)
    inputs = [replace(own, modes=table.stand.modes) for own, table in pairs if not table.sum]

    resolved = _resolved(written, tables, shared)
    return Setup(
        path=path,
        text=text if resolved == written else tomli_w.dumps(resolved),
        title=document.title or path.stem,
        driver=driver,
        source_settings=source_settings,
        inputs=tuple(inputs),
        channels=tuple(channels),
        calibration=document.calibration,
        outputs=tuple(
            _output(table, names, f"{path}, output {number}")
            for number, table in enumerate(document.output, 1)
        ),
        trigger=document.trigger,
        recording=document.recording,
        test=document.test,
    )


def _resolved(written: Mapping[str, Any], channels: list[Any], balance: object) -> dict[str, Any]:
    """The set-up with what its models say written in."""
    resolved = {key: value for key, value in written.items() if key != "model"} | {"channel": channels}
    return resolved if balance is None else resolved | {"balance": balance}


def _as_toml(given: Mapping[str, Any]) -> str:
    """A dict may hold paths, modes, models and NumPy's numbers too, and None for a key that is left out."""
    tables = plain(given)
    if holds_a_model(tables):
        tables = _resolved(tables, *filled_in(tables, Path()))
    try:
        return tomli_w.dumps(tables)
    except TypeError as error:
        raise InputError(
            f"the set-up may hold only text, numbers, lists and dicts: {error}. "
            "A model or an identification goes under the key `model`, and its channels need names."
        ) from None


def _check_brackets(written: Mapping[str, Any], path: Path) -> None:
    for key in ("channel", "output"):
        if isinstance(written.get(key), dict):
            raise InputError(f"{path}: write [[{key}]], with two brackets, as there may be several.")


def _driver(find: Callable[[str], _Driver], table: Mapping[str, Any], where: str) -> _Driver:
    if "driver" not in table:
        raise InputError(f'{where}, driver: this key is missing. Add it, as in driver = "serial".')
    with concerning(where):
        return find(str(table["driver"]))


def _split(
    table: Mapping[str, Any], ours: type[_Table], theirs: type[Settings], where: str
) -> tuple[_Table, Settings]:
    """Check a table that holds both rtkf's keys and a driver's. A key that both know goes to both."""
    our_keys, their_keys = keys_of(ours), keys_of(theirs)
    valid = dict.fromkeys(our_keys + their_keys)
    if unknown := [key for key in table if key not in valid]:
        hints = {key: suggest(key, valid) for key in unknown}
        raise InputError("\n".join(f"{where}: unknown key {key!r}. {hint}" for key, hint in hints.items()))
    return (
        validate(ours, {key: table[key] for key in our_keys if key in table}, where),
        validate(theirs, {key: table[key] for key in their_keys if key in table}, where),
    )


def _output(table: Mapping[str, Any], names: Sequence[str], where: str) -> OutputSetup:
    driver = _driver(output_class, table, where)
    ours, settings = _split(table, OutputTable, driver.settings_model, where)
    positions = tuple(_position(name, names, f"{where}, channels") for name in ours.channels or names)
    return OutputSetup(ours, positions, driver, settings)


def _position(name: str, names: Sequence[str], where: str) -> int:
    if name not in names:
        raise InputError(f"{where}: no channel is named {name!r}. {suggest(name, names)}")
    return names.index(name)


def _check_across_tables(document: Document, names: Sequence[str], path: Path) -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            raise InputError(f"{path}, channel {position + 1}: {name!r} is taken. Give each its own name.")
    if document.trigger and document.trigger.channel is not None:
        _position(document.trigger.channel, names, f"{path}, trigger, channel")
