"""NI TDMS files, through npTDMS."""

import io
import logging
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtkf._files import labels, own
from rtkf._files.arrays import as_floats, kind_of
from rtkf._files.table import Column, Log, Scan, Table, check_width, quoted, refusing, scan_slices
from rtkf._recording.columns import TDMS_GROUP
from rtkf._recording.reading import Description, describe
from rtkf._types import Floats
from rtkf._units import seconds_per

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6


def open_tdms(path: Path, log: Log) -> Table:
    """Open a file; its columns are the channels of all groups, in order."""
    with _opened(path, Log()) as file:
        if recording := describe(path, file.properties):
            return _open_recording(path, file, recording)
        groups = [group for group in file.groups() if any(len(channel) for channel in group.channels())]
        channels = [(number, channel) for number, group in enumerate(groups) for channel in group.channels()]
        check_width(len(channels))
        columns = [
            replace(_column(channel, k + 1, log), group=number)
            for k, (number, channel) in enumerate(channels)
        ]
        places = [(channel.group_name, channel.name) for _, channel in channels]
    if len({column.name for column in columns}) < len(columns):
        columns = [
            replace(column, name=f"{place[0]}/{column.name}") if not labels.names_time(column) else column
            for column, place in zip(columns, places, strict=True)
        ]

    kind = f"TDMS with {len(groups)} group" + "s" * (len(groups) != 1)
    return Table(kind, tuple(columns), _scan(path, places))


def _open_recording(path: Path, file: Any, recording: Description) -> Table:
    """After a kill the channels may differ in length, and only the rows that all have are whole."""
    columns = own.stored_columns(recording.header)
    group: Any = next((group for group in file.groups() if group.name == TDMS_GROUP), {})
    rows = min(len(group[column.name]) if column.name in group else 0 for column in columns)
    places = [(TDMS_GROUP, column.name) for column in columns]
    return Table("rtkf recording, TDMS", columns, _scan(path, places, rows), recording=recording)


def _scan(path: Path, places: Sequence[tuple[str, str]], rows: int | None = None) -> Scan:
    """Scan the channels at these `(group, name)` places, for `rows` rows or to the end of the longest."""

    def scan(indices: Sequence[int], log: Log) -> Iterator[Floats]:
        if rows == 0:
            return
        with _opened(path, log if rows is None else Log()) as file:
            chosen = [file[places[index][0]][places[index][1]] for index in indices]
            readers = [_ChannelReader(channel) for channel in chosen]

            def take(part: slice) -> Floats:
                return np.array([reader.take(part.stop - part.start) for reader in readers]).T

            yield from scan_slices(rows or max(map(len, chosen)), take, log)

    return scan


class _ChannelReader:
    """Reads each stored chunk once. Slicing a channel would read a long chunk again for every slice."""

    def __init__(self, channel: Any) -> None:
        self._chunks = channel.data_chunks()
        self._rest = np.empty(0)

    def take(self, count: int) -> Floats:
        """The next values, and NaN after the channel's end."""
        values = np.full(count, math.nan)
        done = 0
        while done < count:
            if not len(self._rest):
                if (chunk := next(self._chunks, None)) is None:
                    break
                self._rest = chunk[:]
            part, self._rest = self._rest[: count - done], self._rest[count - done :]
            values[done : done + len(part)] = as_floats(part)
            done += len(part)
        return values


def _column(channel: Any, number: int, log: Log) -> Column:
    from nptdms.scaling import get_scaling

    properties = channel.properties
    unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
    column = labels.named_column(
        channel.name, number, unit, kind_of(np.dtype(channel.dtype if len(channel) else object))
    )
    scales = [str(value) for key, value in properties.items() if key.endswith("]_Scale_Type")]
    if scales and properties.get("NI_Scaling_Status") != "scaled" and get_scaling(properties, {}, {}) is None:
        sentence = (
            f"The scale of {quoted(column.name)}, {quoted(scales[-1])}, is of an unknown kind, so its "
            f"values are raw and not in {unit or 'any unit'}. Export it scaled."
        )
        log.doubt("file.unscaled", sentence, column.name)
        column = replace(column, unit="")
    unit_s = seconds_per(str(properties.get("wf_xunit_string") or "s")) or 0.0  # a spectrum has Hz
    step_s = unit_s * _real(properties, "wf_increment")
    waveform = step_s > 1e-15 and step_s != 1  # LabVIEW writes 1 when it was given no timing
    return replace(
        column,
        rate_hz=float(f"{1 / step_s:.14g}") if waveform else None,
        start_s=unit_s * _real(properties, "wf_start_offset"),
        waveform=waveform,
    )


def _real(properties: Mapping[str, object], key: str) -> float:
    value = properties.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0


@contextmanager
def _opened(path: Path, log: Log) -> Iterator[Any]:
    """Open by file object, so that npTDMS ignores a `.tdms_index`, which may be stale."""
    from nptdms import TdmsFile

    with _SoundPart(path) as part, io.BufferedReader(part) as raw, _complaints() as complaints:
        if part.rest:
            complaints.append(f"its last {part.rest} bytes are not a segment, and were left out")
        with refusing("TDMS file"), TdmsFile.open(raw) as file:
            yield file
    if complaints := [text for text in complaints if "scale type" not in text]:
        log.doubt("file.cut_short", f"The TDMS file is incomplete or unusual: {complaints[0]}.")


class _SoundPart(io.FileIO):
    """The file up to where a segment should start but does not, as after a power cut.

    npTDMS would refuse all of it.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        size = super().seek(0, io.SEEK_END)
        end = 0
        while end < size:
            super().seek(end)
            lead_in = super().read(_LEAD_IN_BYTES)
            if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
                break
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            end += _LEAD_IN_BYTES + struct.unpack_from(f"{order}Q", lead_in, 12)[0]
        self._end = min(end, size)
        self.rest = size - self._end
        super().seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return super().seek(self._end + offset) if whence == io.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any, /) -> int:
        return super().readinto(memoryview(buffer).cast("B")[: max(0, self._end - self.tell())]) or 0


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what npTDMS would print."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        found.append(record.getMessage().rstrip("."))
        return False

    names = [name for name in logging.root.manager.loggerDict if name.startswith("nptdms")]
    for name in names:
        logging.getLogger(name).addFilter(collect)
    try:
        yield found
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(collect)
