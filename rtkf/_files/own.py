"""Recordings that rtkf wrote, whose columns and their roles are known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtkf._crosstalk import part_of
from rtkf._doubt import Doubt, of_channel, resolved
from rtkf._faults import Flag
from rtkf._files.choice import Wanted
from rtkf._files.decoding import Text
from rtkf._files.delimited import open_text, scan_rows
from rtkf._files.layout import Field, Layout, split
from rtkf._files.record import Record
from rtkf._files.table import Column, Kind, Log, Scan, Table, check_width
from rtkf._recording.columns import TIME_TITLE, columns
from rtkf._recording.header import Header
from rtkf._recording.provenance import (
    fitted_calibrations,
    inherited_doubts,
    recorded_calibrations,
    recorded_model,
    recorded_zeros,
)
from rtkf._recording.reading import Description, describe, header_from_titles
from rtkf._signal import Signal
from rtkf._types import Flags, Floats

_UNTOUCHED_BY = {"raw": ("calibration", "zero", "model", "estimate"), "calibrated": ("model", "estimate")}


def open_csv(path: Path, text: Text, first_line: str, log: Log) -> Table | None:
    """Open a CSV of ours, also if a spreadsheet saved it again. Return None for any other text."""
    if TIME_TITLE not in first_line[:20]:
        return None
    separator = first_line.partition(TIME_TITLE)[2].lstrip('"')[:1] or ","
    recording = describe(path)
    if recording is None:
        header = header_from_titles(split(first_line, separator), rate_hz=0.0)  # the stamps give the rate
        if header is None:
            return None
        log.doubt(
            "file.no_side_file",
            "The recording has no side file that fits it, so its set-up and events are unknown.",
        )
        recording = Description(header, (), closed_cleanly=True)
    stored = [replace(column, waveform=False) for column in stored_columns(recording.header)]
    stored.insert(0, Column("time", "s", TIME_TITLE))
    if separator == ",":
        scan = scan_rows(text, Layout(",", (Field(Kind.NUMBER, "."),) * len(stored)), skip=1)
    else:
        table = open_text(text, log)
        if len(table.columns) != len(stored):
            return table
        scan = table.scan
    if not recording.header.rate_hz:
        recording = replace(recording, header=_with_calibrations(recording.header, scan))
    return Table("rtkf recording, CSV", tuple(stored), scan, recording=recording)


def _with_calibrations(header: Header, scan: Scan) -> Header:
    """The header of a CSV with no side file, with the calibration that its first rows show."""
    places = [
        [k for k, own in enumerate(columns(header), 1) if own.role == role] for role in ("raw", "calibrated")
    ]
    rows = next(scan(places[0] + (places[1] or places[0]), Log()), np.empty((0, 2 * len(header.channels))))
    return fitted_calibrations(header, *np.hsplit(rows[np.isfinite(rows).all(axis=1)], 2))


def stored_columns(header: Header) -> tuple[Column, ...]:
    """The recording's columns apart from the time."""
    stored = columns(header)
    check_width(len(stored))
    rate_hz = header.rate_hz or None
    return tuple(
        Column(one.name, one.unit, one.title, rate_hz=rate_hz, start_s=header.start_s, waveform=True)
        for one in stored
    )


def channels(table: Table) -> list[Wanted]:
    """One signal for each recorded channel: its calibrated reading and its estimate."""
    if table.recording is None:
        return []
    header = table.recording.header
    index = _indices(table, header)
    return [
        Wanted(
            channel.name, channel.unit, index.get(("calibrated", k), index["raw", k]), index["estimate", k]
        )
        for k, channel in enumerate(header.channels)
    ]


class OwnRecording:
    """Gives the signals of a recording all that it stored with them: raw numbers, flags, zeros and doubts."""

    def __init__(self, table: Table, wanted: Sequence[Wanted]) -> None:
        assert table.recording
        self._header, self._events = table.recording.header, table.recording.events
        index, names = _indices(table, self._header), [channel.name for channel in self._header.channels]
        sd = {column.name: place for place, column in enumerate(table.columns)}
        self._row_flags = index["flags", None]
        self._columns: dict[str, dict[str, int]] = {}  # by signal, for those that are whole channels
        for one in (one for one in wanted if one.estimate is not None):
            place = names.index(one.name)
            roles = {role: index.get((role, place)) for role in ("raw", "estimate", "flags")}
            roles["sd"] = sd.get(f"{one.name} sd")
            self._columns[one.name] = {role: column for role, column in roles.items() if column is not None}
        # An older recording flagged whole rows, and the raw numbers then show which channel was meant.
        shared = len(names) > 1 and not self._header.channel_flags
        self._raws = {
            own.name: (index["raw", k], own.limits) for k, own in enumerate(self._header.channels) if shared
        }

    @property
    def indices(self) -> list[int]:
        """The columns that `filled` needs, beside the readings."""
        own = (index for roles in self._columns.values() for index in roles.values())
        return [*own, *(index for index, _ in self._raws.values()), self._row_flags]

    def described(self, head: Record) -> Record:
        """Add what the header and the events say."""
        header = replace(self._header, rate_hz=head.rate_hz, start_s=head.start_s)
        if math.isclose(head.rate_hz, self._header.rate_hz):  # a CSV's first rows may have been deleted
            deleted = round((head.start_s - self._header.start_s) * head.rate_hz)
            header = replace(header, first_index=header.first_index + deleted)
        model = recorded_model(header, str(head.path))
        calibrations, crosstalk = recorded_calibrations(header, model)
        doubts = inherited_doubts(header, self._events)
        if model and header.calibrated and not calibrations:
            message = (
                "The recording's calibration is damaged, so its set-up is set aside. Use the original file."
            )
            model, doubts = None, (*doubts, Doubt("file.header", message))
        signals = []
        for signal in head.signals:
            signal = replace(signal, doubts=(*signal.doubts, *self._concerning(signal.name, doubts)))
            if signal.name in self._columns:
                signal = replace(signal, zeros=recorded_zeros(header, self._events, signal.name))
                if model and signal.name in model.names:
                    signal = replace(signal, discharge_s=model.channel(signal.name).discharge_s)
                if (known := calibrations.get(signal.name)) and (
                    known.unit == signal.unit or known.changes_values  # --unit only renames the reading's
                ):
                    signal = replace(signal, calibration=replace(known, unit=signal.unit))
            signals.append(signal)
        names = [own.name for own in header.channels]
        places = [names.index(own.name) for own in signals if own.name in names and own.calibration.mixed]
        whole = len(places) == len(signals) and len(crosstalk or ()) == len(names)
        return replace(
            head,
            signals=tuple(signals),
            header=header,
            events=self._events,
            model=model,
            crosstalk=part_of(crosstalk, places) if whole else None,
        )

    def _concerning(self, name: str, doubts: Sequence[Doubt]) -> list[Doubt]:
        """A channel's doubts, or for one of its columns, those of the steps that made that column."""
        own = [doubt for doubt in doubts if doubt.channel in (None, name)]
        for column in columns(self._header):
            if column.name == name and column.channel is not None and name not in self._columns:
                channel = self._header.channels[column.channel].name
                theirs = (doubt for doubt in doubts if doubt.channel == channel)
                own += of_channel(resolved(theirs, *_UNTOUCHED_BY.get(column.role, ())), name)
        return own

    def filled(self, signals: Sequence[Signal], columns: dict[int, Floats]) -> tuple[Signal, ...]:
        """Add the samples that lie beside the readings."""
        filled = []
        for signal in signals:
            stored = {role: columns[index] for role, index in self._columns.get(signal.name, {}).items()}
            flags = stored.get("flags", columns[self._row_flags])
            words = np.nan_to_num(flags, nan=Flag.LOST).clip(0, 255).astype(np.uint8)  # an absent row is lost
            if "flags" not in stored and (self._raws or self._header.channel_flags):
                words &= self._possible(signal, columns)
            raw = stored.get("raw") if signal.calibration.changes_values else None
            filled.append(
                replace(
                    signal,
                    raw=raw,
                    estimate=stored.get("estimate"),
                    sd=stored.get("sd"),
                    recorded_flags=words,
                )
            )
        return tuple(filled)

    def _possible(self, signal: Signal, columns: dict[int, Floats]) -> Flags:
        """Which of a row's flags can be this signal's. An overload that no limit shows is everyone's."""
        at_limit = {
            name: (columns[index] <= limits[0]) | (columns[index] >= limits[1])
            for name, (index, limits) in self._raws.items()
            if limits
        }
        clipped = at_limit.get(signal.name, False) | ~np.any([*at_limit.values()], axis=0)
        possible = np.where(np.isfinite(signal.values), Flag.CLIPPED * clipped, Flag.INVALID)
        return np.asarray(possible | Flag.LOST, np.uint8)


def _indices(table: Table, header: Header) -> dict[tuple[str, int | None], int]:
    stored = columns(header)
    first = len(table.columns) - len(stored)
    return {(column.role, column.channel): index for index, column in enumerate(stored, first)}
