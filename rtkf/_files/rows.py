"""Parsing the rows of a text file: NumPy where they are clean, and line by line where they are not."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from rtkf._files.decoding import Text
from rtkf._files.fixed_decimals import has_usual_decimals, without_ended_forms
from rtkf._files.layout import Layout, has_surplus, split
from rtkf._files.table import Kind, Log, quoted
from rtkf._text import cells
from rtkf._text.dialect import MONITOR_STAMP, with_points
from rtkf._text.pattern import LinePattern
from rtkf._text.tokens import COMMENT_MARKS, Line, is_comment_among_rows, is_remark, tokenise
from rtkf._types import Floats

_PARTS = 8  # lines that NumPy refuses are tried again in so many parts
_SLOW_LINES = 32  # and so few are parsed one by one
_COMPILED_FROM_LINE = 500_000  # a shorter file is read before numba would have loaded
_RECENT_CHARACTERS = 1 << 14
_NUMBER_STARTS = list("0123456789+-.")
_MARKED = re.compile(r"(?<!\d)(?<!\d:)\d+[.,]\d+")  # not the seconds of a clock time
_COMMENT = re.compile(rf"^[ \t]*({'|'.join(COMMENT_MARKS)})", re.MULTILINE)


class RowParser:
    """One pass over the rows. A block has a column for each field, and then one for any monitor's stamp.

    A damaged row is NaN, so that the rows after it keep their place in time. A line of words is
    not a row. Both are reported, unless `expected` accepts the line's cells.
    """

    def __init__(self, layout: Layout, log: Log, expected: Callable[[list[str]], bool]) -> None:
        self._layout = layout
        self._log = log
        self._expected = expected
        self._numeric = layout.numeric
        self._blanks = self._first_blank = 0  # the count of empty lines, and the number of the first
        self._width = 0  # of the row before
        self._line = 1  # the number of the next line
        numbers = [field for field in layout.fields if field.kind is Kind.NUMBER]
        self._plain = not any(field.label or field.unit for field in numbers)
        self._clocks: dict[int | str, Callable[[str], float]] = {
            index: _clock_s for index, field in enumerate(layout.fields) if field.kind is Kind.CLOCK
        }

    def scan(self, text: Text, skip: int, indices: Sequence[int]) -> Iterator[Floats]:
        """Parse all but the first `skip` lines."""
        recent, spare = "", list[str]()
        whole = not any(field.decimal for field in self._layout.fields)
        for chunk in text.chunks(self._log.progress):
            if self._line <= skip:
                *ignored, chunk = chunk.split("\n", skip - self._line + 1)
                self._line += len(ignored)
            if self._line <= skip:
                continue
            recent = (recent + chunk[-_RECENT_CHARACTERS:])[-_RECENT_CHARACTERS:]
            if last := chunk[chunk.rfind("\n") + 1 :]:
                cut = not last.strip() or self._is_cut(last, recent.split("\n")[1:-1][-30:])
                chunk = chunk.removesuffix(last) if cut else chunk + "\n"
            # Rows of empty cells are missing samples, unless they end the file, as a spreadsheet's do.
            filled = len(chunk.rstrip(',;| \t\n"'))
            if not filled:
                spare.append(chunk)
                continue
            end = chunk.index("\n", filled) + 1
            chunk, spare = "".join([*spare, chunk[:end]]), [chunk[end:]]
            if len(self._layout.fields) == 1 and not text.dialect.terminator:
                self._count_blanks(chunk)
            whole = whole and self._is_still_whole(chunk)
            yield self._parse(chunk)[:, indices]
        if 0 < self._blanks < 0.2 * self._line:  # or else the file is double-spaced
            what = "Empty lines, which were not taken for missing samples"
            self._log.tally("file.skipped_lines", what, f"line {self._first_blank}", self._blanks)

    def _is_still_whole(self, chunk: str) -> bool:
        """Whether no number has a mark yet. The first that do may not show what it means."""
        marked = _MARKED.findall(chunk) if "." in chunk or "," in chunk else []
        if marked and all(map(cells.doubtful_mark, marked)):
            self._log.doubt(
                "file.decimal_mark",
                f"The first rows hold whole numbers, but later ones such as {quoted(marked[0])} were read "
                "as having decimals. If that mark stands for thousands, save the file without it.",
            )
        return not marked

    def _count_blanks(self, chunk: str) -> None:
        """In a single column, an empty line may be an empty cell."""
        if "\n\n" in chunk or chunk.startswith("\n"):
            lines = chunk.split("\n")[:-1]
            self._blanks += lines.count("")
            self._first_blank = self._first_blank or self._line + lines.index("")

    def _parse(self, chunk: str) -> Floats:
        if not self._layout.stamped and (block := self._quickly(chunk)) is not None:
            self._line += len(block)
            return block
        lines, stamps = chunk.split("\n")[:-1], []
        if self._layout.stamped:
            matches = [MONITOR_STAMP.match(line) for line in lines]
            stamps = [_clock_s(match[1]) if match else math.nan for match in matches]
            lines = [MONITOR_STAMP.sub("", line, 1) for line in lines]
        parts = list(self._in_parts(lines, [at for at, line in enumerate(lines) if line]))
        block = np.concatenate([np.empty((0, len(self._layout.fields))), *(block for _, block in parts)])
        self._line += len(lines)
        if self._layout.stamped:
            return np.column_stack([block, [stamps[at] for places, _ in parts for at in places]])
        return block

    def _in_parts(self, lines: list[str], places: list[int]) -> Iterator[tuple[list[int], Floats]]:
        """The places of those lines that are rows, and their values. Only a few are parsed slowly."""
        size = max(_SLOW_LINES, math.ceil(len(places) / _PARTS))
        for first in range(0, len(places), size):
            part = places[first : first + size]
            block = self._quickly("\n".join([lines[at] for at in part]) + "\n", with_blanks=True)
            if block is not None:
                yield part, block
            elif len(part) > _SLOW_LINES:
                yield from self._in_parts(lines, part)
            elif rows := {at: row for at in part if (row := self._row(lines, at)) is not None}:
                yield list(rows), np.array(list(rows.values()), float)

    def _quickly(self, chunk: str, with_blanks: bool = False) -> Floats | None:
        """The block, if every line is a flawless row. Allowing for empty cells takes a little longer."""
        if pattern := self._layout.pattern:
            chunk = with_points(chunk) if self._layout.device_commas else chunk
            return self._spread(self._strict(pattern.example, pattern.positions).read(chunk))
        separator, width = self._layout.separator, len(self._layout.fields)
        row = split(chunk[: chunk.find("\n")], separator)
        if not any(row) or len(row) <= self._numeric[-1] or any(row[width:]):
            return None
        if self._layout.has_commas:
            if "." in chunk or separator == ",":
                return None
            chunk = chunk.replace(",", ".")
        if not self._plain:
            return self._by_pattern(chunk, row)
        block = self._bare_numbers(chunk, row, with_blanks)
        return block if block is not None and has_usual_decimals(self._layout, chunk, block) else None

    def _bare_numbers(self, chunk: str, row: list[str], with_blanks: bool) -> Floats | None:
        """The block of lines that all have as many cells as `row`, with no labels or units."""
        separator, width = self._layout.separator, len(self._layout.fields)
        if with_blanks and separator not in ("", " "):
            for after in (separator, separator, "\n"):
                chunk = chunk.replace(separator + after, f"{separator}nan{after}")
        if self._numeric[0] and _COMMENT.search(chunk):
            return None  # NumPy would take a comment mark for part of a text field
        if self._line > _COMPILED_FROM_LINE and len(self._numeric) == width and not self._clocks:
            from rtkf._files.plain_numbers import parse_plain

            if (plain := parse_plain(chunk, separator, width)) is not None:
                self._width = width
                return plain
        if len(row) == 1 and not self._clocks:
            return _one_column(chunk)
        lines = chunk.split("\n")
        lines.pop()
        numeric = set(self._numeric)
        try:
            table = np.loadtxt(
                lines,
                [(f"f{index}", "f8" if index in numeric else "U1") for index in range(len(row))],
                comments=None,
                delimiter=None if separator == " " else separator or "\0",
                converters=self._clocks or None,
                quotechar='"' if '"' in chunk else None,
                ndmin=1,
            )
        except ValueError:
            return None
        if len(table) != len(lines) or (
            len(row) > width and np.isin(table[f"f{width}"], _NUMBER_STARTS).any()
        ):
            return None
        self._width = len(row)
        if len(self._numeric) == len(row) == width:
            return table.view(np.float64).reshape(-1, width)
        block = np.full((len(table), width), math.nan)
        for index in self._numeric:
            block[:, index] = table[f"f{index}"]
        return None if with_blanks and np.isnan(block).all(axis=1).any() else block

    def _by_pattern(self, chunk: str, row: list[str]) -> Floats | None:
        """Numbers with labels or units, if the tokeniser finds in the first row just what its cells hold."""
        first = tokenise(chunk[: min(chunk.find("\n"), 4096)])
        positions = [position for position, token in enumerate(first.fields) if token.kind != "text"]
        if len(positions) != len(self._numeric) or _COMMENT.search(chunk):
            return None
        values = self._strict(first, positions).read(chunk)
        if values is None or values[0].tolist() != [
            self._layout.fields[k].value(row[k]) for k in self._numeric
        ]:
            return None
        return self._spread(values)

    def _strict(self, example: Line, positions: Sequence[int]) -> LinePattern:
        """The pattern of lines like the example, whose numbers at `positions` have their fields' forms."""
        forms = (self._layout.fields[index].form for index in self._numeric)
        return LinePattern([example], positions, "any", dict(zip(positions, forms, strict=True)))

    def _spread(self, values: Floats | None) -> Floats | None:
        """The block whose numeric fields hold these values."""
        if values is None:
            return None
        block = np.full((len(values), len(self._layout.fields)), math.nan)
        block[:, self._numeric] = values
        return block

    def _row(self, chunk: list[str], at: int) -> list[float] | None:
        """The values of the line `chunk[at]`. None if it is no row."""
        layout, line = self._layout, chunk[at]
        if is_comment_among_rows(line, layout.separator):
            return None
        row = layout.split(re.sub(r"\s(#\s|//).*", "", line))
        if not line.strip() or self._expected(row):
            return None
        values = [math.nan] * len(layout.fields)
        if not any(row):
            return values
        unread = []
        for index in self._numeric:
            cell = row[index] if index < len(row) else ""
            if self._is_misshapen(index, cell, chunk, at):
                unread.append(index)
            elif (value := layout.fields[index].value(cell)) is not None:
                values[index] = value
            elif not layout.fields[index].is_blank(cell):
                unread.append(index)
        # Short rows in a run are not damaged: the last columns have ended before the others.
        ended = (
            len(row) == self._width
            and not unread
            and len(row) > self._numeric[min(1, len(self._numeric) - 1)]
        )
        whole = (ended or len(row) > self._numeric[-1]) and not has_surplus(layout, row)
        self._width = len(row)
        if whole and not unread:
            return values
        where = f"line {self._line + at}, {quoted(line)}"
        if self._is_remark(line, row, unread):
            self._log.tally("file.skipped_lines", "Lines of text among the rows, which were skipped", where)
            return None
        self._log.tally("file.damaged_rows", "Damaged rows, whose values count as missing", where)
        return values if whole else [math.nan] * len(values)

    def _is_misshapen(self, index: int, cell: str, chunk: list[str], at: int) -> bool:
        """Whether the cell lacks its field's fixed decimals, and the lines after it still have them."""
        if self._layout.fields[index].has_other_decimals(cell):
            self._layout = without_ended_forms(self._layout, chunk, at)
        return self._layout.fields[index].is_misshapen(cell)

    def _is_remark(self, line: str, row: list[str], unread: list[int]) -> bool:
        """Whether a line that is no proper row is a remark from where its first number should be."""
        if self._layout.pattern:
            return is_remark(line, self._layout.pattern.example.text)
        for index in self._numeric:
            field = self._layout.fields[index]
            if index >= len(row):
                return is_remark(" ".join(row), "") and not re.search(r"\d", "".join(row))
            if index in unread:
                samples = (f"{field.label}{sign}0 {field.unit}".lstrip(sign) for sign in ":=")
                return all(is_remark(" ".join(row[index:]), sample) for sample in samples)
            if field.kind is Kind.NUMBER:
                break
        return False

    def _is_cut(self, line: str, recent: list[str]) -> bool:
        """Whether a last line without a line end stops short of what the lines before it hold."""
        layout = self._layout
        row, *before = (layout.split(MONITOR_STAMP.sub("", text)) for text in [line, *recent])
        last = self._numeric[-1]
        if not re.match(r"\s*\"?[+-]?[\d.]", line) and len(row) <= last:
            return False
        if len(row) > last + 1:
            return False
        forms = {
            _ending(other[last]) for other in before if len(other) > last and re.search(r"\d", other[last])
        }
        usual = forms.pop() if len(forms) == 1 and len(before) >= 10 else None
        if len(row) > last and row[last] and (usual is None or _ending(row[last]) >= usual):
            if not usual:
                self._log.notes.append(
                    f"The last line has no line end, and was taken as whole: {quoted(line)}."
                )
            return False
        self._log.doubt("file.cut_short", f"The last line is cut short, and was left out: {quoted(line)}.")
        return True


def _one_column(chunk: str) -> Floats | None:
    """NumPy spends more on a short line than on its number, so the lines are handed over as one."""
    if "|" in chunk:
        return None
    try:
        return np.loadtxt([chunk[:-1].replace("\n", "|")], delimiter="|", comments=None, ndmin=1)[
            :, np.newaxis
        ]
    except ValueError:
        return None


def _ending(cell: str) -> int:
    """How many characters a number has from its decimal mark on."""
    return len(re.sub(r"^[^.,]*", "", cell))


def _clock_s(cell: str) -> float:
    """`cells.clock_s` for NumPy. Rows share their minute, so that part is parsed once."""
    minute, _, second = cell.rpartition(":")
    if second[2:3] == "." and second[3:].isdigit():
        return _any_clock_s(minute + ":00.0") + float(second)
    return _any_clock_s(cell)


@lru_cache(maxsize=16)
def _any_clock_s(cell: str) -> float:
    seconds = cells.clock_s(cell.strip())
    if seconds is None:
        raise ValueError(cell)
    return seconds
