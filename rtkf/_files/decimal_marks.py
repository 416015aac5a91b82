"""Whether a table's commas and points mark decimals, thousands or the end of a cell."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from rtkf._files.layout import Layout, annotation, fits, shape_of
from rtkf._files.table import Log, quoted
from rtkf._text import cells
from rtkf._text.commas import lone_comma
from rtkf._text.tokens import is_comment


def commas_are_decimal(lines: Sequence[str], asked: Collection[int], log: Log) -> bool:
    """Whether lines such as `12,5` are one number each, rather than two integers."""
    if (comma := lone_comma(lines, asked)) == "unsure":
        example = next(line for line in lines if re.search(r"\d,\d", line))
        log.doubt(
            "file.decimal_mark",
            f"Lines such as {quoted(example)} were read as one number with a decimal comma. "
            "If they are two, give --column 2, or put a line above them that names both columns.",
        )
    return comma != "separator"


def with_decimals(layout: Layout, lines: list[str], log: Log) -> Layout:
    """Give each field the decimal mark that its own numbers prove, or else the one that the others do."""
    shapes = Counter(shape_of(line) for line in lines[:100] + lines[100::10])
    numbers: list[Counter[str]] = [Counter() for _ in layout.fields]
    for line, count in shapes.items():
        row = layout.split(line)
        if not is_comment(line, layout.separator) and fits(layout, row):
            for index in layout.numeric:
                numbers[index][row[index]] += count
    marks, doubts = zip(*map(_marks, numbers), strict=True)
    everywhere: Counter[str] = sum(marks, Counter())
    usual = max(everywhere, key=everywhere.__getitem__, default="." if layout.separator == "," else "")
    if not usual and "," in doubts:
        log.doubt(
            "file.decimal_mark",
            "Numbers such as 1,234 were read as having a decimal comma. If the comma marks thousands, "
            "save the file without it.",
        )
    usual = usual or ("," if "," in doubts else max(doubts))
    fields = (
        replace(field, decimal=max(own, key=own.__getitem__, default=usual))
        for field, own in zip(layout.fields, marks, strict=True)
    )
    return replace(layout, fields=tuple(fields))


def _marks(column: Counter[str]) -> tuple[Counter[str], str]:
    """The votes of a column's cells for a decimal mark, and the mark of any that could go either way."""
    votes: Counter[str] = Counter()
    doubt, hundreds = "", False
    for cell, count in column.items():
        digits = annotation(cell)[1]
        if cells.number(digits) is not None:
            if mark := cells.decimal_mark(digits):
                votes[mark] += count
            doubt = doubt or cells.doubtful_mark(digits)
            hundreds |= bool(re.fullmatch(r"[+-]?\d{3}", digits))
    if doubt and hundreds and not votes:  # 995, 1.000, 1.005
        votes["," if doubt == "." else "."] = 1
    return votes, doubt
