"""Finding the layout of a text file from its first lines."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest

from rtkf._errors import InputError
from rtkf._files.decimal_marks import commas_are_decimal, with_decimals
from rtkf._files.labels import is_unit
from rtkf._files.layout import Field, Layout, annotation, fits, has_surplus, shape_of, split
from rtkf._files.table import Kind, Log, check_width, quoted
from rtkf._text import cells
from rtkf._text.dialect import MONITOR_STAMP, has_decimal_commas, with_points
from rtkf._text.pattern import LinePattern
from rtkf._text.tokens import is_comment, tokenise


def find_layout(lines: Sequence[str], log: Log, separator: str | None, asked: Collection[int]) -> Layout:
    """Find the separator, the fields and the first row. `asked` are the columns named by number."""
    bare = [MONITOR_STAMP.sub("", line) for line in lines]
    stamped = 2 * sum(map(str.__ne__, bare, lines)) > sum(map(bool, lines))
    table_log, is_table = Log(), separator is not None
    if separator is None:
        separator = find_separator(bare)
        if separator == "," and commas_are_decimal(bare, asked, table_log):
            separator = ""
    layout = Layout(separator, _fields(bare, separator), stamped=stamped)
    if layout.numeric:
        layout = with_decimals(layout, bare, table_log)
        layout = replace(layout, first_line=_first_row(layout, bare))
    if not is_table and (device := _device_layout(layout, bare, asked)):
        return replace(device, first_line=_first_row(device, bare))
    if not layout.numeric:
        first = next((line for line in lines if line.strip()), "")
        raise InputError(
            f"found no rows of numbers from {quoted(first)} to line {len(lines)}. "
            "If the data start further down, give --skip-rows."
        )
    log.doubts += table_log.doubts
    return layout


def _device_layout(table: Layout, lines: Sequence[str], asked: Collection[int]) -> Layout | None:
    """The layout of lines such as `I (3120) F=0.05`, if it reads more digits and signs than the table."""
    rows = _some_rows(lines[table.first_line :])
    if table.first_line and 2 * sum(fits(table, table.split(line)) for line in rows) < len(rows) - 2:
        table, rows = replace(table, first_line=0), _some_rows(lines)  # a few damaged lines made the table
    above = [line for line in lines[: table.first_line] if line.strip()]
    if len(rows) < 3 or (len(table.fields) > 1 and any(_is_heading(table, line) for line in above[-2:])):
        return None
    read = _figures_read(table, rows) if table.numeric else 0
    if read >= _figures(rows):
        return None
    commas = table.has_commas or has_decimal_commas(rows, asked)
    tokenised = [tokenise(with_points(line) if commas else line) for line in rows]
    shape, count = Counter(line.shape for line in tokenised).most_common(1)[0]
    alike = [line for line in tokenised if line.shape == shape]
    if count < len(rows) / 2 or not alike[0].has_numbers:
        return None
    fields = []
    for token, following in zip_longest(alike[0].fields, alike[0].fields[1:]):
        unit = token.after or (following.text if following else "")
        fields.append(Field(Kind[token.kind.upper()], ".", token.label, unit * is_unit(unit), bare=True))
    device = replace(table, fields=tuple(fields), device_commas=commas)
    device = replace(device, pattern=LinePattern(alike, device.numeric, "any"))
    return device if _figures_read(device, rows) > read else None


def _some_rows(lines: Sequence[str]) -> list[str]:
    """A few hundred of the lines that have a digit, from all along."""
    rows = list(filter(None, lines))
    return [line for line in rows[:: max(1, len(rows) // 200)] if re.search(r"\d", line) and len(line) < 4096]


def _is_heading(layout: Layout, line: str) -> bool:
    row = layout.split(line)
    return len(row) >= len(layout.fields) and layout.separator != " " and not fits(layout, row)


def _figures(texts: Iterable[str]) -> int:
    return len(re.findall(r"[-\d]", "".join(texts)))


def _figures_read(layout: Layout, lines: Sequence[str]) -> int:
    """The digits and signs that are understood. Those of a date or a name are, though they are not read."""
    rows = [row for row in map(layout.split, lines) if fits(layout, row)]
    names = {column[0] for column in zip(*rows, strict=False) if len(set(column)) == 1} - {"-"}
    return _figures(
        cell
        for row in rows
        for cell, field in zip(row, layout.fields, strict=False)
        if field.kind is not Kind.TEXT or cell in names or re.search(cells.DATE, cell[:100])
    )


def find_separator(lines: Sequence[str]) -> str:
    """The separator that yields most values. A comma must beat the others, as it may be a decimal mark."""
    lines = [line[:2000] for line in lines if line.strip()]
    shapes = Counter(map(shape_of, lines[:: max(1, len(lines) // 200)]))
    scores = {}
    for separator in ("\t", ";", "|", ",", "", " "):  # a tie goes to the first
        rows = _usual_rows(shapes, separator) if any(separator.strip(" ") in line for line in shapes) else {}
        if not separator or len(next(iter(rows), ())) > 1:
            scores[separator] = sum(weight * _worth(row, separator) for row, weight in rows.items())
    return max(scores, key=scores.__getitem__)


def _worth(row: tuple[str, ...], separator: str) -> float:
    """The values in a row. Commas are distrusted where the pieces between them hold other separators."""
    words = [cell for cell in row if _field(cell) == Field(Kind.TEXT)]
    values = sum(_field(cell) is not None for cell in row) - len(words)
    if separator == " ":  # words have spaces, and numbers among them
        return values**2 / len(row)
    cut = any(re.search(r"[\t;]|^[\d.eE+-]+[ |]+[+-]?\d+$", cell) for cell in words)
    return values / 2 if cut and separator == "," else values


@lru_cache(maxsize=4096)
def _field(cell: str) -> Field | None:
    """The field that a cell would fit, or None if it is blank."""
    if cells.is_blank(cell):
        return None
    if cells.number(cell) is not None:
        return Field(Kind.NUMBER)
    if cells.clock_s(cell) is not None:
        return Field(Kind.CLOCK)
    label, digits, unit = annotation(cell)
    return Field(Kind.TEXT) if cells.number(digits) is None else Field(Kind.NUMBER, "", label, unit)


def _usual_rows(shapes: Counter[str], separator: str) -> dict[tuple[str, ...], float]:
    """The rows of the commonest width that hold a value, each with its vote.

    A line that starts with a word of its own has little say, since it may be a `key, value` of the header.
    """
    rows = {
        tuple(split(line, separator)): count
        for line, count in shapes.items()
        if not is_comment(line, separator)
    }
    openings: Counter[str] = Counter()
    for row, count in rows.items():
        openings[_opening(row)] += count
    votes: dict[int, dict[tuple[str, ...], float]] = {}
    for row, count in rows.items():
        if any(field and field.kind is not Kind.TEXT for field in map(_field, row)):
            lone = (opening := _opening(row)) and openings[opening] < 3
            votes.setdefault(len(row), {})[row] = count * (0.01 if lone else 1.0)
    return max(votes.values(), key=lambda same: (sum(same.values()), len(next(iter(same)))), default={})


def _opening(row: tuple[str, ...]) -> str:
    """The words with which a row starts."""
    field = _field(row[0]) if row else None
    return "" if field is None else re.sub(r"\d", "", row[0]) if field.kind is Kind.TEXT else field.label


def _fields(lines: Sequence[str], separator: str) -> tuple[Field, ...]:
    rows = _usual_rows(Counter(map(shape_of, lines)), separator)
    fields: list[Field | None] = []
    check_width(len(next(iter(rows), ())))
    for column in zip(*rows, strict=True):
        votes: dict[Field, float] = {}
        for field, weight in zip(map(_field, column), rows.values(), strict=True):
            if field:
                votes[field] = votes.get(field, 0) + weight
        if fields[-1:] == [Field(Kind.TEXT)] and sum(votes.values()) < 0.1 * sum(rows.values()):
            votes = {Field(Kind.TEXT): 1} if votes else {}  # "key, value" notes beside the first rows
        silent = Field(Kind.NUMBER) if any(cell.lower() == "nan" for cell in column) else None
        fields.append(max(votes, key=votes.__getitem__, default=silent))
    while fields and fields[-1] is None:
        fields.pop()
    return tuple(field or Field(Kind.TEXT) for field in fields)


def _first_row(layout: Layout, lines: Sequence[str]) -> int:
    """The start of the first run of rows. A header may hold a line or two of numbers, too."""
    words_first = layout.fields[0].kind is Kind.TEXT
    runs: list[list[int]] = [[]]
    sound = [0]
    for index, line in enumerate(lines):
        row = layout.split(line)
        if not any(row) or is_comment(line, layout.separator):
            continue
        if not any(runs) and _numbers_columns(row, lines[index + 1 : index + 2], layout.separator):
            continue
        if fits(layout, row) and not (words_first and row[0].endswith(":") and _lone(row[0], lines)):
            runs[-1].append(index)
            sound[-1] += 1
            if sound[-1] == 3:
                break
        elif _is_damaged_row(layout, row):
            runs[-1].append(index)
        elif runs[-1] and (len(row) > layout.numeric[-1] or not sound[-1]):  # it may be the heading
            runs.append([])
            sound.append(0)
    if max(sound) < 3 and sum(map(bool, sound)) > 10:  # other lines take turns with the rows
        return next(run[0] for run, count in zip(runs, sound, strict=True) if count)
    return min(max(zip(sound, runs, strict=True))[1], default=0)


def _numbers_columns(row: Sequence[str], below: Sequence[str], separator: str) -> bool:
    """Whether this is the heading `0,1,2` that pandas gives to columns without names."""
    counts = len(row) > 1 and list(row) == [str(index) for index in range(len(row))]
    return counts and all("." in cell for line in below for cell in split(line, separator))


def _is_damaged_row(layout: Layout, row: Sequence[str]) -> bool:
    """Whether a line that does not fit is as wide as a row, and starts as one does."""
    numbers = [index for index in layout.numeric if layout.fields[index].kind is Kind.NUMBER]
    if not numbers or len(row) <= layout.numeric[-1]:
        return False
    if all(layout.fields[index].is_blank(row[index]) for index in numbers):
        return bool(re.search(r"\w", row[numbers[0]]))
    return layout.fields[numbers[0]].value(row[numbers[0]]) is not None and not has_surplus(layout, row)


def _lone(word: str, lines: Sequence[str]) -> bool:
    return sum(word in line for line in lines[:200]) < 2
