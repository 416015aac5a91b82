"""Delimited text, as loggers, vendors' programs and spreadsheets save it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from rtkf._errors import InputError
from rtkf._files import labels
from rtkf._files.decoding import Text
from rtkf._files.fixed_decimals import with_forms
from rtkf._files.heading import find_columns
from rtkf._files.layout import Field, Layout, fits, has_surplus, split
from rtkf._files.layout_search import find_layout, find_separator
from rtkf._files.record import ReadOptions
from rtkf._files.rows import RowParser
from rtkf._files.table import Column, Kind, Log, Scan, Table, check_width, listing, quoted
from rtkf._text import cells
from rtkf._text.tokens import is_comment, tokenise
from rtkf._types import Floats

HEAD_LINES = 3000
MAX_ROW = 1 << 18  # characters
MAX_VALUES_ACROSS = 5_000_000
_MOST_ROWS_ACROSS = 64


def open_text(
    text: Text, log: Log, options: ReadOptions = ReadOptions(), separator: str | None = None
) -> Table:
    """Find the table in a text, below the lines that the options skip."""
    skip = options.skip_rows or 0
    lines = text.head(skip + HEAD_LINES)[skip:]
    if not any(line.strip() for line in lines):
        raise InputError(f"nothing is left after --skip-rows {skip}." if skip else "it is empty.")
    if (upright := _transposed(lines)) is not None:
        log.notes.append("The signals are stored along the lines, so each line counts as a column.")
        lines = upright.split("\n", HEAD_LINES)[:-1]
        table = _open_rows(Text.of_string(upright), lines, ReadOptions(), "\t", log)
        return replace(table, format="text with one signal on each line")
    if (longest := max(map(len, lines))) > MAX_ROW:
        raise InputError(
            f"it has a line of {longest} characters. The limit for a row or heading is {MAX_ROW}."
        )
    return _open_rows(text, lines, options, separator, log)


def _open_rows(text: Text, lines: list[str], options: ReadOptions, separator: str | None, log: Log) -> Table:
    lines, waveform = _without_increment(lines)
    layout = find_layout(lines, log, separator, options.numbers)
    skip = options.skip_rows or 0
    if options.skip_rows is None:
        layout = _below_numeric_header(layout, lines)
    _report_header(layout, lines, skip, log)
    layout = _as_wide_as_heading(layout, lines, log)
    columns = find_columns(layout, lines)
    _check_turns(layout, lines, columns)
    if layout.stamped:  # last, so that the others have the numbers that they would have without it
        columns.append(Column("monitor time", kind=Kind.CLOCK))
    timing = waveform or _stated_timing(lines[: layout.first_line], "," if layout.has_commas else ".")
    encoding = "" if text.dialect.encoding.startswith("utf-8") else f" ({text.dialect.encoding})"
    log.notes += text.dialect.assumptions.values()
    return Table(
        layout.describe() + encoding,
        tuple(replace(column, **timing) for column in columns),
        scan_rows(text, with_forms(layout, lines), skip + layout.first_line),
    )


def _without_increment(lines: list[str]) -> tuple[list[str], dict[str, Any]]:
    """An oscilloscope ends its heading with `Start,Increment`, and the line below with their values."""
    for index, line in enumerate(lines[:-1][:50]):
        if match := re.search(r"([,;\t])Start\1Increment\1?\s*$", line, re.IGNORECASE):
            width, row = line[: match.start()].count(match[1]) + 1, split(lines[index + 1], match[1])
            start, step = [*row, "", ""][width:][:2] if len(row) >= width else ("", "")
            if rate_hz := labels.rate_of_step(step):
                heading = [line[: match.start()], match[1].join(row[:width])]
                timing = {"rate_hz": rate_hz, "start_s": cells.number(start) or 0.0, "waveform": True}
                return [*lines[:index], *heading, *lines[index + 2 :]], timing
    return lines, {}


def _stated_timing(header: Sequence[str], decimal: str) -> dict[str, Any]:
    if (rate_hz := labels.declared_rate_hz(header, decimal)) or not (speed := labels.stated_speed(header)):
        return {"rate_hz": rate_hz}
    doubt = f"The header's speed was taken as the sample rate, {speed:g} Hz. If it is not, give --rate."
    return {"rate_hz": speed, "rate_doubt": doubt}


def scan_rows(
    text: Text, layout: Layout, skip: int, expected: Callable[[list[str]], bool] = lambda row: False
) -> Scan:
    """The scan of the rows below the first `skip` lines."""

    def scan(indices: Sequence[int], log: Log) -> Iterator[Floats]:
        return RowParser(layout, log, expected).scan(text, skip, indices)

    return scan


def _below_numeric_header(layout: Layout, lines: Sequence[str]) -> Layout:
    """Leave out whole numbers that end a long header, above a column that always has its decimals."""
    rows = [line.strip() for line in lines[layout.first_line :] if line.strip()]
    whole = next((count for count, row in enumerate(rows) if not row.isdigit()), 0)
    decimals = {len(row.partition(".")[2]) for row in rows[whole:-1]}
    if len(layout.fields) > 1 or layout.first_line < 3 or whole > 10 or len(rows) < 100:
        return layout
    fixed = len(decimals) == 1 and decimals != {0}
    return replace(layout, first_line=layout.first_line + whole) if fixed else layout


def _report_header(layout: Layout, lines: Sequence[str], skip: int, log: Log) -> None:
    if layout.first_line > 1:
        log.notes.append(f"The rows start on line {skip + layout.first_line + 1}.")
    if len(layout.fields) == 1 and layout.first_line and not lines[layout.first_line - 1].strip():
        log.notes.append(f"Line {skip + layout.first_line} is empty, and was not taken for a missing sample.")
    for index in reversed(range(layout.first_line)):
        row = layout.split(lines[index])
        filled = [cell for cell in row if cell]
        numbers = bool(filled) and all(cells.number(cell) is not None for cell in filled)
        adjacent = index == layout.first_line - 1 and len(row) == len(layout.fields)
        nearly = adjacent and _has_decimals(row[layout.numeric[-1]])
        if layout.pattern and index == layout.first_line - 1:
            line = tokenise(lines[index][:4096])
            nearly = line.has_numbers and not line.is_remark(layout.pattern.example)
        if (numbers or nearly or fits(layout, row)) and not is_comment(lines[index], layout.separator):
            log.doubt(
                "file.header",
                f"Line {skip + index + 1}, {quoted(lines[index])}, holds numbers but was taken as part of "
                "the header. To say where the rows start, give --skip-rows.",
            )
            return


def _as_wide_as_heading(layout: Layout, lines: Sequence[str], log: Log) -> Layout:
    """Allow for last columns that few rows fill, or those rows would count as damaged."""
    if not layout.first_line or layout.separator in ("", " ") or layout.pattern:
        return layout
    line, width = lines[layout.first_line - 1], len(layout.fields)
    names = split(line, layout.separator)
    if len(names) < 2 or not all(re.match(r"\W*[^\W\d]", name) for name in names):
        return layout
    if len(names) <= layout.numeric[-1] and all(labels.split_label(name)[1] for name in names):
        log.doubt(
            "file.header",
            f"The heading {quoted(line)} has {len(names)} names for {width} columns, and was not used. "
            "If the separator is also the decimal mark, save the file with another.",
        )
    check_width(len(names))
    rows = (layout.split(line) for line in lines[layout.first_line :])
    if len(names) > width and any(has_surplus(layout, row) for row in rows):
        log.doubt(
            "file.left_out", f"Left out, as most rows lack them: {listing(map(quoted, names[width:]))}."
        )
    return replace(layout, fields=layout.fields + (Field(Kind.TEXT),) * (len(names) - width))


def _check_turns(layout: Layout, lines: Sequence[str], columns: Sequence[Column]) -> None:
    """Refuse a table in long form, where a column says which channel each row belongs to."""
    for index, column in enumerate(columns):
        if column.kind is Kind.TEXT or labels.names_channel(column):
            rows = (layout.split(line) for line in lines[layout.first_line :][:60])
            tags = [row[index] for row in rows if len(row) > index]
            turn = len(set(tags))
            if 1 < turn <= len(tags) / 5 and all(tags) and tags[turn:] == tags[:-turn]:
                raise InputError(
                    f"its rows take turns between {listing(map(quoted, tags[:turn]))}. "
                    "Save it with a column for each channel."
                )


def _has_decimals(cell: str) -> bool:
    return bool(re.fullmatch(r"[^:=]*\d[.,]\d+", cell))


def _transposed(lines: Sequence[str]) -> str | None:
    """A few long lines of numbers, turned into columns. None for any other text."""
    lines = [line for line in lines if line.strip()]
    numbers = len(re.findall(r"[\d.]+", max(lines, key=len)[:2000]))
    if len(lines) > _MOST_ROWS_ACROSS or numbers < 15 or not (separator := find_separator(lines)):
        return None
    if separator != " " and sum(line.count(separator) for line in lines) > MAX_VALUES_ACROSS:
        raise InputError(
            f"it has over {MAX_VALUES_ACROSS} values along its lines, which is the limit. Save it in columns."
        )
    rows = [split(line, separator) for line in lines if not is_comment(line, separator)]
    longest = max((sum(map(bool, row)) for row in rows), default=0)
    rows = [row for row in rows if sum(map(bool, row)) > longest / 2]
    numeric = all(re.match(r"[+-]?[\d.]|nan", row[len(row) // 2], re.IGNORECASE) for row in rows[:1])
    if longest < max(16, 4 * len(rows)) or not numeric:
        return None
    return "".join("\t".join(column) + "\n" for column in zip_longest(*rows, fillvalue=""))
