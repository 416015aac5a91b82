"""From a device's or a file's bytes to plain lines, each of which holds one sample."""

import codecs
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from rtkf._text.commas import DECIMAL_PROOF, TWO_NUMBERS, lone_comma
from rtkf._text.tokens import tokenise, without_values

MONITOR_STAMP = re.compile(
    r"^\[?((?:\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d(?:[.:]\d+)?)(?: -?> ?|\] )", re.MULTILINE
)
"""What a serial monitor puts before each line, as in `12:01:02.345 -> `."""

_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_PARITY = bytes(byte.bit_count() % 2 for byte in range(256))
_COLOUR = re.compile(r"\x1b\[[0-?]{0,20}[@-~]")
_PADDING = "\0\x02\x03\x1a\ufeff"  # NULs, STX and ETX, DOS's end mark, and the mark of a joined file
_FRAMES = {  # by what ends a sample: a run of such samples, with no line end among them
    "\x03": re.compile(r"(?:\x02[ -~\t]{1,200}+\x03){12}"),
    ";": re.compile(r"(?:\$[^$;\n\r]{1,200}+;){12}"),
    "#": re.compile(r"(?:\$[^$#\n\r]{1,200}+#){12}"),
    ">": re.compile(r"(?:<[-+\d. ,;]{1,200}+>){12}"),
    "\0": re.compile(r"\0(?:[-+\d. ,;]{2,200}+\0++){12}"),
}
_WORD = re.compile(r"(?<![^\s,;|])[0-9A-Fa-f]{1,16}(?![^\s,;|])")
_HEX_LINE = re.compile(r"[0-9A-F\s,;|]++$|[0-9a-f\s,;|]++$")
_KEY = re.compile(r"[ >]{0,9}([A-Za-z][^:=\n]{0,40}?) ?[:=](?=[-+ \t]{0,20}(?:[\d.]|nan|inf|ovf))")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_NUMBER = re.compile(r"\d++(?:,\d++)?(?:[eE][-+]?\d++)?")
_COMMA_LINE = re.compile(  # several numbers, which something other than commas divides
    rf"(?=.*(?:[;|\t].*\d|,.*,))[^\d,.]*+(?:{_NUMBER.pattern}(?:[^\d,.]++|$)){{2,64}}$"
)


@dataclass(frozen=True)
class Dialect:
    """How a text departs from one line of decimal numbers for each sample.

    Attributes:
        parity: The top bit of each byte is a parity bit, as when 7E1 is received as 8N1.
        terminator: What ends a sample, besides LF and CR.
        hexadecimal: The positions in a line, from 0, of hexadecimal numbers that lack their `0x`.
        turns: If each value comes on a line of its own, those lines in order, with `nan` for the numbers.
        decimal_comma: Commas between digits are decimal marks.
        monitor_prefix: Each line starts with a serial monitor's time of day, which is no part of the sample.
    """

    encoding: str = "utf-8"
    parity: bool = False
    terminator: str = ""
    hexadecimal: tuple[int, ...] = ()
    turns: tuple[str, ...] = ()
    decimal_comma: bool = False
    monitor_prefix: bool = False

    @classmethod
    def of(cls, data: bytes, encoding: str = "utf-8", asked: Collection[int] = ()) -> "Dialect":
        """The dialect that these bytes show, if they are to hold the fields with the `asked` numbers."""
        dialect = cls(encoding, parity=encoding == "utf-8" and _has_parity(data))
        text = (data.translate(_SEVEN_BITS) if dialect.parity else data).decode(dialect.encoding, "replace")
        ends = (end for end, frames in _FRAMES.items() if end in text and frames.search(text))
        dialect = replace(dialect, terminator=next(ends, ""))
        lines = _worded(LineCutter(dialect).feed(data))
        if _prevailing(MONITOR_STAMP, lines):
            dialect = replace(dialect, monitor_prefix=True)
            lines = _worded(LineCutter(dialect).feed(data))
        commas = has_decimal_commas(lines, asked)
        return replace(dialect, hexadecimal=_hexadecimal(lines), turns=_turns(lines), decimal_comma=commas)

    @property
    def assumptions(self) -> dict[str, str]:
        """By attribute, a sentence on what was inferred and could be otherwise."""
        sentences = {
            "parity": "Each byte has a parity bit, which was dropped.",
            "hexadecimal": "Numbers such as 4D2 were read as hexadecimal.",
            "decimal_comma": "Commas between digits were read as decimal marks.",
        }
        return {name: sentence for name, sentence in sentences.items() if getattr(self, name)}


class LineCutter:
    """Turns bytes, however they are cut into pieces, into whole lines that each end in LF.

    Args:
        keep_prefix: Leave a serial monitor's prefix on each line.
        commas_guessed: Commas stop being decimal marks at the first line that can only be two numbers,
            unless an earlier line has proved them to be. Then this attribute becomes false.

    Attributes:
        tail: The line that has not ended yet, cut off just beyond `longest` characters.
    """

    def __init__(
        self, dialect: Dialect, longest: int = 4096, keep_prefix: bool = False, commas_guessed: bool = False
    ) -> None:
        self.tail = ""
        self._dialect = dialect
        self._longest = longest
        self._keep_prefix, self.commas_guessed = keep_prefix, commas_guessed
        self._decode = codecs.getincrementaldecoder(dialect.encoding)("replace").decode
        self._after_return = False
        self._ranks = {_key(line): rank for rank, line in enumerate(dialect.turns)}
        self._sample: list[str] = []
        self._stray = ""  # a line without a known label, until the next shows whether it was a damaged turn

    def feed(self, data: bytes) -> str:
        dialect = self._dialect
        text = self._decode(data.translate(_SEVEN_BITS) if dialect.parity else data)
        if text:
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if dialect.terminator:
            text = text.replace(dialect.terminator, "\n")
        lines, end, tail = (self.tail + text).rpartition("\n")
        self.tail = tail.lstrip("\0")[: self._longest + 1]
        return self._plain(lines + end) if end else ""

    def finish(self) -> str:
        """The last line of a text that ends without a line end, which it still lacks."""
        lines = [self._plain(self.tail + "\n").rstrip("\n"), self._stray.rstrip("\n"), ",".join(self._sample)]
        return "\n".join(filter(None, lines))

    def _plain(self, lines: str) -> str:
        dialect = self._dialect
        if "\x1b" in lines:
            lines = _COLOUR.sub("", lines)
        if dialect.terminator or any(mark in lines for mark in _PADDING):
            # Within a line, a NUL is a byte that was lost.
            opener = "$<" * bool(dialect.terminator)
            lines = "\n".join(line.strip(_PADDING).lstrip(opener) for line in lines.split("\n"))
        if dialect.monitor_prefix and not self._keep_prefix:
            lines = MONITOR_STAMP.sub("", lines)
        if dialect.decimal_comma:
            lines = self._pointed(lines)
        if dialect.hexadecimal or dialect.turns:
            lines = "".join(map(self._rewritten, lines.split("\n")[:-1]))
        return lines

    def _pointed(self, lines: str) -> str:
        end = len(lines)
        if self.commas_guessed:
            disproof = TWO_NUMBERS.search(lines)
            if DECIMAL_PROOF.search(lines, 0, disproof.start() if disproof else end):
                self.commas_guessed = False
            elif disproof:
                end, self._dialect = disproof.start(), replace(self._dialect, decimal_comma=False)
        return with_points(lines[:end]) + lines[end:]

    def _rewritten(self, line: str) -> str:
        prefix = found[0] if (found := MONITOR_STAMP.match(line)) else ""
        line = line.removeprefix(prefix)
        if positions := self._dialect.hexadecimal:
            line = _prefixed(line, positions)
        return self._weave(prefix, line) if self._dialect.turns else f"{prefix}{line}\n"

    def _weave(self, prefix: str, line: str) -> str:
        """Join the lines of a sample, with `nan` for any that is missing. Empty lines keep the count."""
        turns, sample = self._dialect.turns, self._sample
        stray, self._stray = self._stray, ""
        if (rank := self._ranks.get(_key(line))) is None:
            self._stray = f"{prefix}{line}\n"
            return stray
        if stray and rank != len(sample):  # it was the missing line, and is no sample besides
            stray = "\n"
        done = ""
        if rank < len(sample):
            done, sample = ",".join([*sample, *turns[len(sample) :]]), []
        sample = [*sample, *turns[len(sample) : rank], line]
        if len(sample) == len(turns):
            done, sample = done + "\n" * bool(done) + ",".join(sample), []
        self._sample = sample
        return f"{stray}{prefix}{done}\n"


def _has_parity(data: bytes) -> bool:
    """Whether it is text whose bytes all have even parity, or all odd. The first may have been cut."""
    data = data[4:]
    odd = data.translate(_PARITY).count(1)
    if len(data) < 20 or data.isascii() or 0.01 * len(data) < odd < 0.99 * len(data):
        return False
    text = data.translate(_SEVEN_BITS)
    return bool(re.search(rb"\d", text) and re.search(rb"[\r\n\x03;#>]", text))


def _worded(text: str) -> list[str]:
    return [line for line in text.split("\n") if re.search(r"\w", line)]


def with_points(text: str) -> str:
    """Make decimal points of the commas between digits."""
    return _DECIMAL_COMMA.sub(".", text)


def has_decimal_commas(lines: Sequence[str], asked: Collection[int]) -> bool:
    """Whether a device's lines have decimal commas, if they are to hold the `asked` fields."""
    if several := _prevailing(_COMMA_LINE, [line[:1000] for line in lines]):
        fields = tokenise(with_points(several[-1])).fields
        return "," in "".join(several) and len(fields) >= max(asked, default=0)
    return len(lines) >= 6 and lone_comma(lines, asked) != "separator"


def _prevailing(pattern: re.Pattern[str], lines: Sequence[str]) -> list[str]:
    """The lines that match, if most do, or all the latest after a banner."""
    found = list(filter(pattern.match, lines))
    return found if len(found) >= 6 and (len(found) > len(lines) / 2 or found[-6:] == lines[-6:]) else []


def _hexadecimal(lines: Sequence[str]) -> tuple[int, ...]:
    """Where letters vary among the digits. `21C` has a unit, `1E3` an exponent; `A1` and `DC` are names."""
    if not (rows := list(map(_WORD.findall, _prevailing(_HEX_LINE, lines)))):
        return ()
    width = Counter(map(len, rows)).most_common(1)[0][0]
    found = []
    for position, words in enumerate(zip(*(row for row in rows if len(row) == width), strict=True)):
        lettered = [word for word in words if not word.isdigit()]
        if len(lettered) > 0.1 * len(words) and len(set(re.findall(r"\D", "".join(lettered)))) > 1:
            names = all(re.fullmatch(r"\D\d?", word) for word in words) or "".join(words).isalpha()
            found += [position] * (len(lettered) > 2 and not names)
    return tuple(found)


def _prefixed(line: str, positions: Sequence[int]) -> str:
    if not _HEX_LINE.match(line):
        return line
    count = iter(range(len(line)))
    return _WORD.sub(lambda word: "0x" * (next(count) in positions) + word[0], line)


def _key(line: str) -> str:
    match = _KEY.match(line)
    return match[1] if match else ""


def _turns(lines: Sequence[str]) -> tuple[str, ...]:
    """The labelled lines that come round in a fixed order, and make up most of the text."""
    lines = _prevailing(_KEY, lines)
    keys = list(map(_key, lines))
    examples = dict(zip(keys, lines, strict=True))
    counts = Counter(keys)
    most = max(counts.values(), default=0)
    keys = [key for key in keys if counts[key] >= max(4, 0.75 * most)]
    order = list(dict.fromkeys(keys))
    steps = set(pairwise(order + order[:1]))
    if len(order) < 2 or sum(step in steps for step in pairwise(keys)) < 0.8 * len(keys):
        return ()
    return tuple(without_values(examples[key]) for key in order)
