"""The tokeniser: how a line of text divides into fields, and which lines are remarks.

Commas, semicolons, tabs and bars divide a line into cells. Each number in a cell is a field, labelled
by the words before it; so is a time of day. A cell with neither is one field of text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from typing import Literal, NamedTuple

from rtkf._text.cells import DIGITS, is_blank

COMMENT_MARKS = ("#", "%", "//", ";", "!", "'")
NOT_A_NUMBER = r"(?i:nan|inf|ovf)(?![A-Za-z])"
CLOCK = r"(?:(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:\.\d++)?Z?)"
MOTION_MARK = r" ++[?*~]"  # a scale prints one while the load moves

_SIGN = r"[-+]?+"
_PADDED_SIGN = r"[-+]?+ *+"  # scales print "-  1.25"; only where a dash cannot be a separator
_TRAILING_MINUS = r"-(?= *+[A-Za-z]{0,4}+ *+$)"  # as in "1.25- kg"
_ATTACHED = r"(?<=[A-Za-z])(?=[-+]|\d++\.\d)"  # as in and X1.5, but not in the name A1
_MARK_OR_SPACE = r"(?![?*~])[ ?*~]*+"
_TEXT = r"[^,;|\t\n\d]*+"
_VACANT = rf"(?:{_TEXT}| *+{_SIGN}{DIGITS} *+)"  # other lines may have a number there
_DIVIDER = re.compile(r"([,;|\t])")
_TOKEN = re.compile(
    rf"(?P<clock>(?:^ *+|(?<=[:=]) ++|(?<![\w.:])){CLOCK}(?![\w.:]))"
    rf"|(?P<number>(?:(?:^|(?<=[:=])) *+{_PADDED_SIGN}|(?:{_ATTACHED}|(?<=[A-Za-z]) {{2,}}+){_PADDED_SIGN}"
    rf"|(?<![\w.]){_SIGN})(?:{DIGITS}|{NOT_A_NUMBER})(?![\d.]|[A-Za-z]++\d)"
    rf"(?:{_TRAILING_MINUS})?)"
    r"|(?P<label>[A-Za-z_](?:[A-Za-z_]\w*+|(?<=\w)\d++| \d\d?(?=[ :=])|[^\w:=]){0,32}[:=])"
    r"|[A-Za-z]++(?=\d++\.\d)|[\w.]++|.",
    re.ASCII,
)
_CONTROL = re.compile(r"[\x00\x01\x04-\x08\x0a-\x1f\x7f]")  # all but tab, and the STX and ETX of scales
_FAILURE = re.compile(r"\berr(or)?\b|fail|time.?out|not (found|ready)|overload|retry|invalid", re.IGNORECASE)
_OPENING = re.compile(r"[^\d\ufffd]*")


class Token(NamedTuple):
    """One field of a line, with the words before it and, if it is the last in its cell, those after it."""

    kind: Literal["number", "clock", "text"]
    text: str
    label: str = ""
    after: str | None = None


@dataclass(frozen=True)
class Line:
    """One line, taken apart.

    Attributes:
        shape: Patterns for what lies around its numbers and clocks, each with the pattern of the sign
            that may follow. Lines of one layout have equal shapes. Noise has none.
    """

    text: str
    shape: tuple[tuple[str, str], ...] = ()
    fields: tuple[Token, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(field.label for field in self.fields)

    @property
    def has_numbers(self) -> bool:
        return any(field.kind == "number" for field in self.fields)

    @cached_property
    def wording(self) -> str:
        """Its letters alone."""
        return re.sub(r"0x[0-9a-f]+|[^a-z]|nan|inf|ovf", "", self.text.lower())

    @property
    def is_wordy(self) -> bool:
        """Whether it could be part of a banner."""
        return bool(re.search(r"[A-Za-z]{2}|[-=*#]{3}", self.text))

    @property
    def is_comment(self) -> bool:
        return is_comment_among_rows(self.text)

    def is_remark(self, sample: "Line") -> bool:
        """Whether it takes no sample's time, among lines like `sample` that it does not fit."""
        return self.is_comment or is_remark(self.text, sample.text)

    @property
    def headings(self) -> tuple[str, ...]:
        """The names in it, if it is a header line such as `time,thrust`."""
        if not self.shape or self.has_numbers:
            return ()
        cells = _DIVIDER.split(self.text.rstrip(",;|\t "))[::2]
        return tuple(map(_label, cells if len(cells) > 1 else cells[0].strip("# ").split()))


def tokenise(text: str) -> Line:
    """Take a line apart. One that is mostly noise has no fields."""
    if _CONTROL.search(text) or 2 * text.count("\ufffd") > len(text):
        return Line(text)
    if re.fullmatch(r"\d++:\d++:[\d.]++", text):  # with nothing else, these are three readings
        return replace(tokenise(text.replace(":", ":+")), text=text)
    shape: list[tuple[str, str]] = []
    fields: list[Token] = []
    parts = _DIVIDER.split(text)
    around = caption = ""  # a caption is a cell that is only a label, as in "thrust:\t1.5"
    for cell, divider in zip(parts[::2], [*parts[1::2], ""], strict=True):
        end = 0
        for token in values_in(cell):
            before = cell[end : token.start()]
            apart = bool(end) and not before.strip()  # from the number before, by spaces alone
            sign = "" if token["clock"] else _SIGN if apart else _PADDED_SIGN
            shape.append((around + (" ++" if apart else _literal(before)), sign))
            label = _label(before) or ("" if end else _label(caption))
            fields.append(Token("clock" if token["clock"] else "number", token[0].strip(), label))
            around, end = "", token.end()
        rest = cell[end:]
        caption = cell if not end and cell.rstrip().endswith((":", "=")) else ""
        if end:
            rest = rest if divider else re.sub(f"(?<! ){MOTION_MARK} *$", "", rest)
            fields[-1] = fields[-1]._replace(after=rest.strip())
            around += _literal(rest).removesuffix(" *+") + (" *+" if divider else _MARK_OR_SPACE)
        else:  # a status word may change from line to line
            word = _VACANT if is_blank(cell.strip()) else _TEXT
            around += _literal(rest) if caption or re.search(r"\d", cell) else word
            if cell.strip() or divider not in ("", "\t"):
                fields.append(Token("text", cell.strip()))
        around += re.escape(divider)
    return Line(text, (*shape, (around, "")), tuple(fields))


def values_in(cell: str) -> Iterator[re.Match[str]]:
    """The numbers and times of day in a cell, each as the group `number` or `clock`."""
    return (token for token in _TOKEN.finditer(cell) if token.lastgroup in ("number", "clock"))


def without_values(text: str) -> str:
    """The same words, with `nan` for each number."""
    for token in reversed(list(values_in(text))):
        if token["number"]:
            text = " ".join(f"{text[: token.start()]} nan {text[token.end() :]}".split())
    return text


def is_comment(line: str, separator: str = "") -> bool:
    """Whether the line starts with a comment mark. `#N/A` is a value."""
    line = line.lstrip()
    if not line.startswith(COMMENT_MARKS) or line[0] == separator:
        return False
    return not re.match(r"#[A-Z/0]+[!?]?(\W|$)", line)


def is_comment_among_rows(line: str, separator: str = "") -> bool:
    """Among rows, a mark just before a number is damage, or strikes out a sample that still took its time."""
    return is_comment(line, separator) and not re.match(r"\s*.-?\.?\d", line)


def is_remark(line: str, sample: str) -> bool:
    """Whether a line that does not fit is a remark, which takes no time, rather than a damaged sample.

    A remark starts with words. Words like those of `sample`, a sound line, are what is left of a sample,
    and a short report of a failure, such as `ADC error 5`, is printed in place of one.
    """
    words, own = (_opening(text) for text in (line, sample))
    if is_blank(line.strip()) or _CONTROL.search(line) or (len(line) < 40 and _FAILURE.search(line)):
        return False
    if not re.search(r"[^\W\d]{2}", words):
        return bool(re.fullmatch(r"[^\w\ufffd]{3,}", line))  # a rule of dashes
    if words in sample or (own and words.startswith(own)):
        return False
    return SequenceMatcher(None, words.lower(), own.lower()).ratio() < 0.7


def _opening(text: str) -> str:
    """What comes before the first digit, apart from a time of day."""
    match = _OPENING.match(re.sub(rf"^\W{{0,2}}{CLOCK}\W*", "", text[:200]))
    return match[0].strip(" \t+-") if match else ""


def _literal(text: str) -> str:
    """Match `text`, however it is padded with spaces."""
    words = " ++".join(re.escape(word) for word in text.split(" ") if word)
    return f" *+{words} *+" if words else " *+"


def _label(text: str) -> str:
    return " ".join(text.lstrip(")]").strip(" :=\"'{<>#$").rstrip(" ([").split())
