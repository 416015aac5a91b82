"""Whether the comma in a line such as `12,5` is a decimal mark, or stands between two whole numbers."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

TWO_NUMBERS = re.compile(r"^(?=.*(?:\.|,-)) *+-?[\d.]++,-?[\d.]++ *+$", re.MULTILINE)
"""A line such as `12,-5` or `1.5,2`, which cannot be one number."""

DECIMAL_PROOF = re.compile(r"\d,0\d|- *+0,\d|\d,\d++ *+[;|\t ] *+[-+]?\d")
"""What shows that commas are decimal marks: `12,05`, `-0,5`, or another separator, as in `1,5;2`."""

_LABEL = r"[^\d,]{1,40}[:=]"
_PAIR = re.compile(
    rf"(?:{_LABEL}(?=.*[A-Za-z]$))?"  # only with a unit, as a scale prints them
    r" *+([+-]?) *+(\d{1,29})(?:,(\d{1,29})([eE][+-]?\d+)?)?(?: ?[A-Za-z]{1,3})?"
)
_NUMBER_FIRST = re.compile(rf"(?:{_LABEL})? *+[+-]? *+\d")
_FIRST_LINES = 8  # a port has no more to go by


def lone_comma(lines: Sequence[str], asked: Collection[int]) -> Literal["separator", "decimal", "unsure"]:
    """What the one comma of each line is. An unsure one is read as a decimal mark, with a doubt.

    Args:
        asked: The fields that the user has named by number, from 1.
    """
    lines = [line.strip() for line in lines]
    first = next((k for k, line in enumerate(lines) if "," in line and _PAIR.fullmatch(line)), None)
    if first is None or max(asked, default=1) > 1:
        return "separator"
    rows = list(filter(_NUMBER_FIRST.match, lines[first:]))
    pairs = [match for row in rows if (match := _PAIR.fullmatch(row))]
    proved = any(pair[4] or DECIMAL_PROOF.search(pair[0]) for pair in pairs)
    if len(pairs) < (0.8 if proved else 0.98) * len(rows):  # the others may be damaged
        return "separator"
    if proved:
        return "decimal"
    heading = next((line for line in reversed(lines[:first]) if re.match(r"\W*[^\W\d]", line)), "")
    wholes = [int(pair[1] + pair[2]) for pair in pairs]
    # Nobody asks for a time or a counter alone.
    counts = not asked and wholes == sorted(wholes) and len(set(wholes)) > len(wholes) / 2
    if heading.count(",") == 1 or counts or _stays_put(wholes[:_FIRST_LINES], pairs[:_FIRST_LINES]):
        return "separator"
    return "unsure"


def _stays_put(wholes: Sequence[int], pairs: Sequence[re.Match[str]]) -> bool:
    """Whether the second number only flickers while the first moves, as no fraction of it would."""
    fractions = {float(f"0.{pair[3] or 0}") for pair in pairs}
    return len(set(wholes)) > 2 and len(fractions) > 2 and max(fractions) - min(fractions) < 0.1
