"""LabVIEW measurement files: text in segments, each of which may have its own header."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtkf._errors import InputError
from rtkf._files import labels
from rtkf._files.decoding import Text
from rtkf._files.delimited import HEAD_LINES, open_text, scan_rows
from rtkf._files.layout import Field, Layout, split
from rtkf._files.table import Column, Kind, Log, Table, check_width, quoted
from rtkf._text import cells
from rtkf._units import DAY_S, seconds_per

SIGNATURE = "LabVIEW Measurement"
_CONSTANT_TAGS = ("X_Value", "Delta_X", "Y_Unit_Label")


def open_lvm(text: Text, log: Log) -> Table:
    """Open a file whose segments continue the same channels."""
    lines = text.head(HEAD_LINES)
    separator = next((line[9] for line in lines if re.match(r"Separator[\t,;]", line)), "\t")
    tags: dict[str, list[str]] = {}
    for line in lines:
        row = split(line, separator)
        tags.setdefault(row[0], row)
        if row[0] == "X_Value":
            break
    else:
        return open_text(text, log)
    check_width(len(tags["X_Value"]))
    first_row = lines.index(line) + 1
    columns = _columns(tags, [split(line, separator)[0] for line in lines[first_row:][:10]])
    decimal = _entry(tags, "Decimal_Separator", 1) or ("," if "," in _entry(tags, "Delta_X", 1) else ".")
    layout = Layout(separator, tuple(Field(column.kind, decimal) for column in columns))
    if not layout.numeric:
        raise InputError("its header names no channel.")

    if columns[0].kind is Kind.TEXT and _entry(tags, "Multi_Headings", 1) != "No":
        segments = _segments(text, separator)
        pauses = {one.rate_hz: _pauses(segments, one.rate_hz) for one in columns if one.rate_hz}
        columns = [replace(column, pauses=pauses.get(column.rate_hz or 0, ())) for column in columns]

    def is_header(row: list[str]) -> bool:
        if row[0] in _CONSTANT_TAGS and [*filter(None, row)] != [*filter(None, tags.get(row[0], row))]:
            raise InputError(
                f"its segments hold different channels or rates, as in {quoted(' '.join(row))}. "
                "Save each in a file of its own."
            )
        return row[0] in tags if row[0] else not any(row)

    scan = scan_rows(text, layout, first_row, is_header)
    return Table("LabVIEW measurement file", tuple(columns), scan)


def _columns(tags: dict[str, list[str]], first_stamps: list[str]) -> list[Column]:
    """Each `X_Value` is the time of the channels that follow it, and is empty if `X_Columns` is `No`.

    LabVIEW writes a `Delta_X` of 1 when it was given no timing. `X_Value` may then merely count the rows.
    """
    names = [name for name in tags["X_Value"] if name]
    counts = cells.number(_entry(tags, "Delta_X", 1)) == 1 and not any(
        (cells.number(x) or 0) % 1 for x in first_stamps
    )
    timed = _entry(tags, "X_Columns", 1) != "No" and not counts
    columns = []
    group = -1
    for index, name in enumerate(names):
        if name == "X_Value":
            group += 1
            unit = _entry(tags, "X_Unit_Label", index + 1) or "s"
            column = labels.named_column(name, index + 1, unit, Kind.NUMBER if timed else Kind.TEXT)
        elif name == "Comment" and index == len(names) - 1:
            column = Column(name, kind=Kind.TEXT)
        else:
            column = labels.named_column(name, index + 1, _entry(tags, "Y_Unit_Label", index))
            step, start_s = _entry(tags, "Delta_X", index), cells.number(_entry(tags, "X0", index))
            unit_s = seconds_per(_entry(tags, "X_Unit_Label", index)) or 1.0
            rate_hz = None if cells.number(step) == unit_s == 1 else labels.rate_of_step(step, unit_s)
            column = replace(column, rate_hz=rate_hz, start_s=unit_s * (start_s or 0.0))
            if rate_hz and re.fullmatch(r"0[.,]0000\d\d", step):
                doubt = f"Delta_X is rounded to {step} s, so {rate_hz:g} Hz may be out by a few per cent."
                column = replace(column, rate_doubt=f"{doubt} Give the exact rate with --rate.")
        columns.append(replace(column, group=group))
    return columns


def _segments(text: Text, separator: str) -> list[tuple[int, float]]:
    """Each segment's rows and start: its `X0`, or if that stays the same, its time of day."""
    entry = re.compile(rf"\n(Samples|Time|X0){separator}([^{separator}\n]*)")
    found: dict[str, list[float]] = {"Samples": [], "Time": [], "X0": []}
    for chunk in text.chunks():
        for tag, cell in entry.findall("\n" + chunk):
            found[tag].append((cells.clock_s if tag == "Time" else cells.number)(cell) or 0.0)
    rows, offsets = found["Samples"], found["X0"]
    starts = (
        offsets if len(set(offsets)) > 1 else np.unwrap(found["Time"][-len(rows) :], period=DAY_S).tolist()
    )
    sound = len(starts) == len(rows) and all(abs(value) < 1e15 for value in rows + starts)
    return list(zip(map(int, rows), starts, strict=True)) if sound else []


def _pauses(segments: list[tuple[int, float]], rate_hz: float) -> tuple[tuple[int, int], ...]:
    """Where a segment starts later than the one before it ends, by more than a rounded `Delta_X` explains."""
    pauses, row = [], 0
    for (rows, start_s), (_, next_s) in pairwise(segments):
        row += rows
        missed = (next_s - start_s) * rate_hz - rows
        if rows > 0 and missed > 0.5 + rows * min(0.5e-6 * rate_hz, 0.03):
            pauses.append((row, round(missed)))
    return tuple(pauses)


def _entry(tags: dict[str, list[str]], tag: str, index: int) -> str:
    row = tags.get(tag, [])
    return row[index] if index < len(row) else ""
