"""Which columns to read, from the user's options and what the file offers."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rtkf._errors import InputError
from rtkf._files.record import Pick, ReadOptions
from rtkf._files.table import Kind, Log, Table, listing, quoted
from rtkf._files.time_column import Time, TimeFinder
from rtkf._units import is_load, newtons_per, pascals_per, spelling


@dataclass(frozen=True)
class Wanted:
    """A signal, and the indices of the columns that hold it."""

    name: str
    unit: str
    index: int
    estimate: int | None = None


@dataclass(frozen=True)
class Choice:
    """The signals that share one time. `others` would have been taken too, but are on another clock.

    `pressures` are on the same clock, and were not taken.
    """

    time: Time
    signals: tuple[Wanted, ...]
    others: tuple[Wanted, ...] = ()
    pressures: tuple[Wanted, ...] = ()


def choose(
    table: Table,
    options: ReadOptions,
    pick: Pick,
    log: Log,
    channels: Sequence[Wanted] = (),
    pressure_names: Sequence[str] = (),
) -> Choice:
    """Choose the time and the signals. `channels` replace the columns as the signals on offer."""
    named = list(dict.fromkeys(_wanted(table, key, channels) for key in options.columns))
    key = options.time_column
    given = None if key is None or str(key).lower() == "none" else _column_index(table, key, "--time-column")
    finder = TimeFinder(table, options, given, {signal.index for signal in named})
    on_offer = channels or [
        Wanted(column.name, column.unit, index)
        for index, column in enumerate(table.columns)
        if column.kind is Kind.NUMBER and index not in finder.times
    ]
    if not named and not on_offer:
        raise InputError(
            "it has no column of numbers besides the time. If that is the signal, give --column."
        )
    signals = named or _picked(on_offer, pick, log)
    clock = finder.identity(signals[0].index)
    others = [signal for signal in signals if finder.identity(signal.index) != clock]
    if others and named:
        raise InputError(
            f"{_menu(others)} and {_menu(signals[:1])} are on different clocks. Take them in turn."
        )
    if others:
        log.doubt(
            "file.left_out", f"Left out, being on another clock: {_menu(others)}. Choose those with --column."
        )
        signals = [signal for signal in signals if signal not in others]
    if pick == "one" and len(signals) > 1:
        raise InputError(f"one signal is needed, but there are {_menu(signals)}. Choose one with --column.")
    signals = _with_unit(signals, options, log)
    carried = table.recording.header.extras if table.recording else ()
    beside = [
        Wanted(own.name, own.unit, k)
        for k, own in enumerate(table.columns)
        if (own.name, own.unit) in carried
    ]
    taken = {signal.index for signal in signals}
    pressures = (
        one
        for one in (*on_offer, *beside)
        if (pascals_per(one.unit) or one.name in pressure_names)
        and one.index not in taken
        and finder.identity(one.index) == clock
        and not one.name.endswith((" sd", " true"))
    )
    return Choice(finder.time_of(signals[0].index, log), tuple(signals), tuple(others), tuple(pressures))


def _menu(signals: Sequence[Wanted]) -> str:
    return listing(f"{signal.index + 1} {quoted(signal.name)}" for signal in signals)


def _wanted(table: Table, key: str | int, channels: Sequence[Wanted]) -> Wanted:
    if not str(key).isdecimal():
        for fold in (str, str.casefold):
            if channel := next((one for one in channels if fold(one.name) == fold(str(key))), None):
                return channel
    index = _column_index(table, key, "--column")
    return Wanted(table.columns[index].name, table.columns[index].unit, index)


def _column_index(table: Table, key: str | int, option: str) -> int:
    """Find a column by its number from 1, its name or its whole heading; at need, in any case."""
    text = " ".join(str(key).split())
    everything = [Wanted(column.name, column.unit, index) for index, column in enumerate(table.columns)]
    found = [int(text) - 1] if re.fullmatch(r"\d{1,9}", text) and 0 < int(text) <= len(everything) else []
    for fold in (str, str.casefold):
        found = found or [
            index
            for index, one in enumerate(table.columns)
            if fold(text) in (fold(one.name), fold(one.label))
        ]
    if len(found) > 1:
        raise InputError(
            f"{option} {quoted(text)} fits {_menu([everything[k] for k in found])}. Give a number."
        )
    if not found:
        near = difflib.get_close_matches(text, [column.name for column in table.columns], 1)
        hint = f" Did you mean {quoted(near[0])}?" if near and not text.isdecimal() else ""
        raise InputError(f"{option} {quoted(text)} is none of its columns: {_menu(everything)}.{hint}")
    if table.columns[found[0]].kind is Kind.TEXT:
        raise InputError(f"{option} {quoted(text)} does not hold numbers. `rtkf info` lists those that do.")
    return found[0]


def _picked(signals: Sequence[Wanted], pick: Pick, log: Log) -> list[Wanted]:
    forces = [signal for signal in signals if newtons_per(signal.unit)]
    if forces and pick == "load":
        forces = [signal for signal in signals if is_load(signal.unit)]
    if pick == "all" or len(signals) in (1, len(forces)):
        return list(signals)
    if forces:
        log.notes.append(f"Took the signals in a unit of force: {_menu(forces)}. For others, give --column.")
    else:
        log.notes.append(f"No signal has a unit of force, so all were taken: {_menu(signals)}. See --column.")
    return forces or list(signals)


def _with_unit(signals: list[Wanted], options: ReadOptions, log: Log) -> list[Wanted]:
    """Apply `--unit`. Among signals that the user did not name, it fills in only what is missing."""
    if not options.unit:
        return signals
    unit = spelling(options.unit)
    stated = {signal.unit for signal in signals}
    if len(stated) > 1 and not options.columns:
        if "" not in stated:
            raise InputError(f"its signals have different units. Say with --column which are in {unit}.")
        return [replace(signal, unit=signal.unit or unit) for signal in signals]
    if overruled := sorted(stated - {"", unit}):
        log.notes.append(
            f"--unit {unit} replaces the file's {listing(overruled)}; the numbers are unchanged."
        )
    return [replace(signal, unit=unit) for signal in signals]
