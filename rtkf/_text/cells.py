"""The value of one number or clock time. Each parser gives None for text that holds no such value."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

# Possessive quantifiers keep matching linear. On whole groups they are faulty before Python 3.11.5.
DIGITS = r"(?:0[xX][0-9A-Fa-f]{1,16}+|(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?)"
"""The pattern of a number without its sign."""

DATE = r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|(?:\d\d? \w{3,9}|\w{3,9} \d\d?,?) \d{4})"
NO_VALUE = (
    r"(?i:-{1,3}|\?|\*{1,3}|[+-]?(?:nan|inf|infinity)|n/?a|null|none|ovf|over(?:flow|load|range)?|err(?:or)?"
    r"|#[a-z/0]+[!?]?|-?1[.,]#\w+|[+-]?∞|ol)"
)
"""The pattern of the words that stand in the place of a number."""

LONGEST_CELL = 100  # characters; keeps the patterns quick on any input

_NUMBER = re.compile(rf"([-+]?) *+({DIGITS})(-?)")  # scales print "-  1.25" or "1.25-"
_NO_VALUE = re.compile(NO_VALUE)
_FIXED_POINT = re.compile(r"[-+ ]*+(\d++\.(\d\d++))-?")
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_CLOCK = re.compile(
    rf"\[?(?P<date>{DATE}[,/]?[ T_]+)?"
    r"(?:(?P<days>\d{1,5}) days?,? )?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,2}):(?P<s>(?(h)\d\d?|\d\d))(?:(?:[.,]|::?)(?P<fraction>\d+))?"
    r" ?(?:(?P<half>[AaPp])\.?[Mm]\.?)?(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?\]?"
)


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value."""
    return not cell or bool(_NO_VALUE.fullmatch(cell))


def number(cell: str, decimal: str = "") -> float | None:
    """A number. `decimal` is the column's decimal mark if known, which settles what `1,234` means."""
    if len(cell) > LONGEST_CELL:
        return None
    cell = plain(cell)
    if grouped := _GROUPED.fullmatch(cell):
        mark = grouped[1]
        if grouped[2] or mark in " '" or cell.count(mark) > 1 or decimal not in ("", mark):
            cell = cell.replace(mark, "")
    if not (match := _NUMBER.fullmatch(cell.replace(",", "."))) or (match[1] and match[3]):
        return None
    text = match[1] + match[3] + match[2]
    return float.fromhex(text) if match[2][1:2] in ("x", "X") else float(text)


def plain(cell: str) -> str:
    """Replace typeset minus signs, spaces and digits. NFKC would make 10³ into 103."""
    if cell.isascii() or re.search("[⁰¹²³⁴-⁹]", cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def decimal_mark(cell: str) -> str:
    """The decimal mark that this number proves, or nothing."""
    if grouped := _GROUPED.fullmatch(plain(cell)):
        return grouped[2] or ""
    return "," if "," in cell else "." if "." in cell else ""


def doubtful_mark(cell: str) -> str:
    """The mark in a number such as `1,234` or `1.234`, which may be a decimal one or not; else nothing."""
    grouped = _GROUPED.fullmatch(plain(cell))
    return grouped[1] if grouped and not grouped[2] and grouped[1] in ".," else ""


def fixed_form(examples: Sequence[str]) -> str:
    """The pattern, without a sign, of numbers printed like these, if their decimals are plainly fixed.

    Only a fixed format prints a trailing zero, as in 1.50. A number with other decimals has then lost or
    gained a byte, unless it is a bare 0 or has an exponent. It is also sound if it has as many digits as any
    example, as when a meter changes its range from 999.99 to 1107.1, or from 9.9990 to 0.99990.
    """
    matches = [match for match in map(_FIXED_POINT.fullmatch, examples) if match]
    counts = {len(match[2]) for match in matches}
    if len(matches) < len(examples) or len(counts) != 1 or not any(match[2][-1] == "0" for match in matches):
        return ""
    lengths = {len(match[1].replace(".", "").lstrip("0")) for match in matches}
    decimals, digits = counts.pop(), max(lengths)
    if not digits:  # a program may print its zeros in a way of their own
        return ""
    least = max(4, digits if digits >= decimals else decimals + 1)
    forms = [
        rf"\d++\.\d{{{decimals}}}",
        "0",
        r"\d\.?+\d*+[eE][-+]?\d++",
        rf"(?=[1-9][\d.]{{{least}}})\d++\.\d{{1,{decimals}}}",
        rf"(?=[1-9][\d.]{{{least}}}(?![\d.]))\d++\.\d++",
    ]
    if lengths == {least}:
        forms.append(rf"0\.0*+\d{{{least}}}")
    return rf"(?:{'|'.join(forms)})(?![\d.])"


def clock_s(cell: str) -> float | None:
    """Seconds since 1970 for a date that starts with its year, and otherwise since midnight.

    Any other date is ignored, because 01/02/2024 has two meanings.
    """
    match = len(cell) <= LONGEST_CELL and _CLOCK.fullmatch(cell)
    if not match:
        return None
    hours, minutes = int(match["h"] or 0), int(match["m"])
    if match["date"] and not match["h"]:  # a date is followed by hours and minutes
        hours, minutes, seconds = minutes, int(match["s"]), 0.0
    else:
        seconds = float(f"{match['s']}.{match['fraction'] or 0}")
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] in "Pp")
    hours += 24 * int(match["days"] or 0)
    return _midnight_s(match["date"], match["zone"]) + 3600 * hours + 60 * minutes + seconds


def _midnight_s(date: str | None, zone: str | None) -> float:
    if not date or not (match := re.match(r"(\d{4})\D(\d\d?)\D(\d\d?)", date)):
        return 0.0
    try:
        midnight = datetime(int(match[1]), int(match[2]), int(match[3]), tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan
    if zone and zone[0] in "+-":
        midnight -= 3600 * int(zone[:3]) + 60 * int(zone[0] + zone[-2:])
    return midnight
