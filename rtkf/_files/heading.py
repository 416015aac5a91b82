"""Names and units of the columns, from the lines above the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rtkf._files import labels
from rtkf._files.layout import SEPARATORS, Layout, split
from rtkf._files.table import Column, Kind
from rtkf._text import cells
from rtkf._text.dialect import MONITOR_STAMP
from rtkf._text.tokens import is_comment
from rtkf._units import seconds_per

_REACH = 60  # lines above the first row in which its heading may be


def find_columns(layout: Layout, lines: Sequence[str]) -> list[Column]:
    """One column for each field of the layout."""
    above = lines[max(0, layout.first_line - _REACH) : layout.first_line]
    above = [MONITOR_STAMP.sub("", line) for line in reversed(above)]
    names, units = _names_and_units(layout, [line for line in above if re.search(r"[\w%]", line)])
    first_row = layout.split(MONITOR_STAMP.sub("", lines[layout.first_line]))
    words = [
        cell if field.kind is Kind.TEXT else "" for cell, field in zip(first_row, layout.fields, strict=False)
    ]
    columns = []
    for index, field in enumerate(layout.fields):
        label, unit = _neighbours(words, index)
        label = field.label or names[index] or label
        columns.append(labels.named_column(label, index + 1, field.unit or units[index] or unit, field.kind))
    return _with_stated_units(columns, labels.stated_units(above))


def _with_stated_units(columns: list[Column], stated: dict[str, str]) -> list[Column]:
    """Fill in units from lines such as `Force unit: kN`. One that names no column needs a lone signal."""
    signals = [column for column in columns if column.kind is Kind.NUMBER and not labels.names_time(column)]
    if len(signals) == 1 and "" in stated and not seconds_per(stated[""]):
        stated = {signals[0].name.lower(): stated[""]} | stated
    return [replace(column, unit=column.unit or stated.get(column.name.lower(), "")) for column in columns]


def _names_and_units(layout: Layout, above: Sequence[str]) -> tuple[list[str], list[str]]:
    """`above` runs upwards from the rows. The nearest heading wins, unless another has units."""
    width = len(layout.fields)
    units: list[str] = []
    candidates: list[tuple[int, list[str]]] = []
    adjacent = True
    for line in above:
        row = _cells(line, layout)
        if not units and (found := _unit_row(row, layout)):
            units = found
            if adjacent:
                candidates.append((0, row))
        elif _could_name(row, layout):
            comment = is_comment(line, layout.separator)
            telling = any(labels.split_label(cell)[1] for cell in row)
            fitting = not any(row[width:]) and (layout.separator != " " or not comment)
            if telling or (adjacent and fitting) or (fitting and not comment and width > 2):
                candidates.append((2 if telling else int(not comment), row))
            adjacent = adjacent and (comment or len(row) > 1)
        else:
            adjacent = adjacent and is_comment(line, layout.separator)
    names = max(candidates, key=lambda candidate: candidate[0], default=(0, []))[1]
    if names and labels.is_unit_tag(names[0]):
        names = []
    return (names + [""] * width)[:width], (units + [""] * width)[:width]


def _cells(line: str, layout: Layout) -> list[str]:
    """Split a header line, which may be commented out or separated in another way than the rows."""
    if not re.match(r"#\s*[,;\t]", line):  # a column named "#"
        line = re.sub(r"^(#+|%+|//|!) ?", "", line)
    if layout.separator != ";":
        line = line.removeprefix(";")
    row = split(line, layout.separator)
    width = len(layout.fields)
    if layout.separator == " ":
        row = (
            re.sub(r"(?<=\S)\s+(?=[\[(])", "\0", line).split()
            if '"' not in line and len(row) != width
            else row
        )
        row = [cell.replace("\0", " ") for cell in row]
    if len(row) == width or (layout.separator != " " and len(row) > width):
        return row
    others = [split(line, separator) for separator in SEPARATORS if separator != " "]
    others += [re.split(gap, line.strip()) for gap in (r"\s{2,}", r"(?<=[)\]])\s+")]
    return next((other for other in others if len(other) == width), row)


def _unit_row(row: Sequence[str], layout: Layout) -> list[str]:
    width = len(layout.fields)
    if len(row) > 1 and labels.is_unit_tag(row[0]):
        rest = [labels.bare_unit(cell) or cell for cell in row[1:]]
        return rest if len(row) > width and row[width] else ["", *rest]
    units = [labels.bare_unit(cell) for cell in row]
    known = sum(unit is not None for unit in units)
    unknown = [
        cell for cell, unit in zip(row, units, strict=True) if unit is None and not cells.is_blank(cell)
    ]
    if len(row) <= layout.numeric[-1] or known <= len(unknown) or any(len(cell) > 6 for cell in unknown):
        return []
    return [
        unit or ("" if cells.is_blank(cell) or labels.names_time(Column(cell)) else cell)
        for cell, unit in zip(row, units, strict=True)
    ]


def _could_name(row: Sequence[str], layout: Layout) -> bool:
    if len(row) <= layout.numeric[-1]:
        return False
    named = [row[index] for index in layout.numeric]
    if any(labels.split_label(cell)[1] for cell in named):  # a sum beside the table has no heading
        while len(named) > 2 and not named[-1]:
            named.pop()
    if not all(named[1:] or named) or (named[0].endswith(":") and not all(cell[-1] == ":" for cell in named)):
        return False
    if any(cell.startswith(("%", "#")) and cell.endswith(":") for cell in named) or not named[0] + named[-1]:
        return False
    if len(named) == 1 and re.search(r"[:=]\s*\S", named[0][1:]):  # a line of the form "key: value"
        return False
    wordy = [cells.number(cell) is None and cells.clock_s(cell) is None for cell in named]
    return all(wordy) or (wordy[0] and labels.names_time(labels.named_column(named[0], 1)) and len(named) > 2)


def _neighbours(words: Sequence[str], index: int) -> tuple[str, str]:
    """The words around a number in a line such as `thrust: 12.5 N`, when they fell into other fields."""
    if index >= len(words) or words[index]:
        return "", ""
    before = words[index - 1] if index else ""
    after = words[index + 1].rstrip(",;") if index + 1 < len(words) else ""
    unit = after if labels.is_unit(after) and (len(after) > 1 or after in "NVsg") else ""
    return before[:-1] if before.endswith((":", "=")) else "", unit
