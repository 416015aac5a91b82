"""Columns whose count of decimals is fixed, so that a number which lost its point or a digit shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtkf._files.layout import Layout, fits
from rtkf._files.table import Kind
from rtkf._text import cells
from rtkf._text.dialect import MONITOR_STAMP
from rtkf._types import Floats

_STUDIED_ROWS = 100  # as on a port; nobody types so many by hand
_AGREEING_ROWS = 8  # with other decimals, after which those are the program's choice


def with_forms(layout: Layout, lines: Sequence[str]) -> Layout:
    """Give each field the fixed form that all of the first rows show, if they do."""
    rows = [row for row in _rows(layout, lines, layout.first_line, 2 * _STUDIED_ROWS) if fits(layout, row)][
        :_STUDIED_ROWS
    ]
    if len(rows) < _STUDIED_ROWS and not layout.pattern:
        return layout
    fields = list(layout.fields)
    for index, field in enumerate(fields):
        if field.kind is Kind.NUMBER:
            numbers = [field.digits(row[index]) for row in rows if not field.is_blank(row[index])]
            if len(numbers) > len(rows) / 2 and (form := cells.fixed_form(numbers)):
                fields[index] = replace(field, form=form, decimals=len(numbers[0].partition(".")[2]))
    return replace(layout, fields=tuple(fields))


def without_ended_forms(layout: Layout, lines: Sequence[str], at: int) -> Layout:
    """Drop each form whose usual decimals none of the next few lines has, from `at` on."""
    rows = _rows(layout, lines, at, _AGREEING_ROWS)
    fields = (
        replace(field, form="")
        if all(field.has_other_decimals(row[index]) for row in rows if index < len(row))
        else field
        for index, field in enumerate(layout.fields)
    )
    return replace(layout, fields=tuple(fields))


def _rows(layout: Layout, lines: Sequence[str], first: int, count: int) -> list[list[str]]:
    return [layout.split(MONITOR_STAMP.sub("", line)) for line in lines[first : first + count]]


def has_usual_decimals(layout: Layout, chunk: str, block: Floats) -> bool:
    """A quick look at lines of bare numbers, which `block` holds: is each fixed point in its place?"""
    fixed = [(index, field.decimals) for index, field in enumerate(layout.fields) if field.form]
    if not fixed:
        return True
    data = chunk.encode()
    if layout.separator == " ":
        text = np.frombuffer(data.replace(b'"', b""), np.uint8)
        ends = 1 + np.flatnonzero((text[:-1] > ord(" ")) & (text[1:] <= ord(" ")))
    else:
        padding = b'" \t'.replace(layout.separator.encode(), b"")
        is_padded = any(byte in data for byte in padding)
        text = np.frombuffer(data.translate(None, padding) if is_padded else data, np.uint8)
        ends = np.flatnonzero((text == ord(layout.separator or "\n")) | (text == ord("\n")))
    if len(ends) % len(block):  # a quoted cell holds a separator
        return True
    for index, decimals in fixed:
        points = ends[index :: len(ends) // len(block)] - decimals - 1
        before, mark = text.take(points - 1, mode="clip"), text.take(points, mode="clip")
        if (np.abs(block[(mark != ord(".")) | (before < ord("0")) | (before > ord("9")), index]) > 0).any():
            return False
    return True
