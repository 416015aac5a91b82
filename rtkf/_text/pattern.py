"""Reading many lines of one shape at once, with a pattern compiled from a few of them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from rtkf._text import cells
from rtkf._text.tokens import CLOCK, NOT_A_NUMBER, Line, without_values
from rtkf._types import Floats

_WORD = rf"(?![-+]?{NOT_A_NUMBER}){cells.NO_VALUE}"  # two ways to match each of many cells would take ages


class LinePattern:
    """Reads the fields at `positions` from lines that look like the examples, and refuses all others.

    A line that lost bytes or swallowed its neighbour often still holds numbers. So labels, units and
    the count of fields must all match. Where the decimals are plainly fixed, a line needs the `same`
    count of them, or `some`, or `any`. As in a table, a number may be left out or be a word such as `n/a`.

    Args:
        forms: By position, the `cells.fixed_form` of fields whose decimals are known from other lines.
    """

    def __init__(
        self,
        examples: Sequence[Line],
        positions: Sequence[int],
        decimals: Literal["same", "some", "any"] = "same",
        forms: Mapping[int, str] | None = None,
    ) -> None:
        self.example = examples[-1]
        self.positions = tuple(positions)
        captured = sorted(set(positions))
        self._order = [captured.index(position) for position in positions]
        valued = [position for position, field in enumerate(self.example.fields) if field.kind != "text"]
        pattern = r"(?![ \t]*+(?:$|#[a-z]))"  # neither an empty line nor a comment is a missing value
        for (before, sign), position in zip(self.example.shape, valued, strict=False):
            texts = [] if decimals == "any" else [line.fields[position].text for line in examples]
            form = cells.fixed_form([text for text in texts if not text[-1:].isalpha()])
            form = r"\d++\.\d++" if form and decimals == "some" else (forms or {}).get(position, form)
            after = self.example.fields[position].after
            minus = "-?+" * (after is not None and not after.startswith("-"))
            digits = f"{sign}(?:{form or cells.DIGITS}|{NOT_A_NUMBER}){minus}"
            blank = _WORD if before.endswith(" ++") else f"{_WORD}|"  # spaces alone cannot mark a gap
            value = f"(?:{digits if sign else CLOCK}|{blank})"
            pattern += f"{before}({'' if position in captured else '?:'}{value})"
        self._pattern = re.compile(f"^{pattern}{self.example.shape[-1][0]}$", re.MULTILINE | re.ASCII)

    def fits(self, line: str) -> bool:
        return self._pattern.match(line) is not None

    def texts(self, line: str) -> list[str] | None:
        """The fields of one line as they are written, or None unless it fits."""
        match = self._pattern.match(line)
        return match and [match[1 + group] for group in self._order]

    def mended(self, line: str) -> str | None:
        """The line with `nan` for the numbers of each garbled cell, which spares those of the others.

        None if cells were lost or gained, if a cell of words alone has changed, or if no number is left.
        """
        dividers = "".join(mark for mark in ",;|\t" if mark in self.example.text)
        divider = re.compile(f"([{dividers}])" if dividers else "( +|:)")
        own, usual = (divider.split(text.strip(" ")) for text in (line, self.example.text))
        if len(own) != len(usual):
            return None
        spared = False
        for at in range(0, len(own), 2):
            blank = without_values(usual[at])
            if self.fits("".join([*usual[:at], own[at], *usual[at + 1 :]])):
                spared |= blank != usual[at] and any(map(str.isdigit, own[at]))
            elif blank == usual[at]:
                return None
            else:
                own[at] = blank
        mended = "".join(own)
        return mended if spared and self.fits(mended) else None

    def read(self, lines: str) -> Floats | None:
        """`(lines, positions)` from lines that each end in LF; None unless all of them fit."""
        found = self._pattern.findall(lines)
        if len(found) != (count := lines.count("\n")):
            return None
        if self._pattern.groups > 1:
            found = [text for row in found for text in row]
        try:
            values = np.fromiter(map(float, found), np.float64, len(found))
        except ValueError:
            values = np.fromiter(map(_value, found), np.float64, len(found))
        values[np.isinf(values)] = np.nan
        return values.reshape(count, self._pattern.groups)[:, self._order]


def _value(text: str) -> float:
    value = cells.clock_s(text) if ":" in text else cells.number(text)
    return math.nan if value is None else value
