"""Text lines, one sample each, as Arduino-style loggers print them."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtkf import InputError
from rtkf.driver import Dialect, Doubt, Floats, Line, LineCutter, LinePattern, suggest, tokenise
from rtkf_drivers.serial.decoder import Decoded, Decoder, is_text, quote
from rtkf_drivers.serial.opening import first_sample

_LONGEST = 4096  # characters in a line
_HEARD_BYTES = 4096  # from which the dialect is judged
_JUDGED = 200  # lines after which it no longer is
_HEXADECIMAL = re.compile(r"(?=.*[A-Fa-f])[0-9A-Fa-f\s,;|]+")
_PIECE = re.compile(rb"[^\n\r]{0,128}[\n\r]?")
_WITHIN_A_LINE = re.compile(rb"[\w .,:+-]{1,127}")
_WORD = re.compile(r"(?!.*(?:nan|inf|ovf)) *[^\d\s,;|:=]+ *", re.IGNORECASE)
_SETTLED_BY = {
    "parity": "data_bits = 7 and parity",
    "hexadecimal": "hexadecimal to those fields' numbers",
    "decimal_comma": "decimal_comma = true, and if they part two numbers, false",
}
_AGREEING = 8  # lines of one shape that show the layout; a banner rarely has so many
_RELABELLING = 50  # lines that show a layout with other labels; a burst of error messages rarely has so many
_STUDIED = 100  # lines after which the layout's decimals are judged again
_MOST_HELD = 64
_HOPELESS = 200  # alike lines without a wanted field, after which the set-up is taken to be wrong


class TextDecoder(Decoder):
    """Learns the dialect and the layout from the first lines that agree, holding them back until it has.

    Lines that do not fit are held too, until the next that does: only then is it clear whether
    they were damage, remarks, a banner, or the start of another layout.

    Args:
        given: The attributes of the `Dialect` that the user has settled. The rest are inferred.
    """

    def __init__(
        self,
        inputs: Sequence[int | str],
        clock: int | str | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        self._wanted = [*inputs] if clock is None else [*inputs, clock]
        self._numbers = [wanted for wanted in self._wanted if isinstance(wanted, int)]
        self._channels = len(inputs)
        self._given = given or {}
        self._dialect = self._plain = Dialect(**self._given)
        self._judgements = _JUDGED
        self._header = Line("")
        self._banner: set[str] = set()
        self._latest = b""
        self._ever_learnt = False
        self._hexadecimal_lines = 0.0
        self.rejoin()

    def rejoin(self) -> None:
        self._layout: LinePattern | None = None
        self._examples: list[Line] = []
        self._held: list[Line] = []
        self._cutter = LineCutter(self._dialect, _LONGEST, commas_guessed="decimal_comma" not in self._given)
        self._heard = b""
        self._opening: Line | None = None  # the first line heard, which may have lost its start
        self._mismatch, self._mismatches = "", 0

    def feed(self, data: bytes) -> list[Decoded]:
        self._latest = (self._latest + data[-256:])[-256:]
        found: list[Decoded] = []
        at = 0
        while self._judgements and not self._ever_learnt and at < len(data):
            piece = _PIECE.match(data, at)
            assert piece is not None
            found += self._take(self._judge_dialect(piece[0]))
            at = piece.end()
        return found + self._take(data[at:])

    def _judge_dialect(self, piece: bytes) -> bytes:
        """The bytes to decode next: this piece, or all that was heard if it shows another dialect."""
        heard = self._heard = (self._heard + piece)[-_HEARD_BYTES:]
        if not self._plain.terminator and _WITHIN_A_LINE.fullmatch(piece):  # a slow port gives single bytes
            return piece
        self._judgements -= 1
        ended = heard.replace(self._plain.terminator.encode() or b"\n", b"\n")
        named = [len(self._header.headings)] if self._numbers != self._wanted else []
        dialect = replace(Dialect.of(ended, asked=self._numbers + named), **self._given)
        # A lone comma may prove to be a separator as late as the line that settles the layout.
        if dialect == self._dialect or (dialect == self._plain and not self._dialect.decimal_comma):
            return piece
        if dialect.turns and sorted(dialect.turns) == sorted(self._dialect.turns):
            return piece
        self._dialect = dialect
        self.rejoin()
        self._heard = heard
        return heard

    def _take(self, data: bytes) -> list[Decoded]:
        overlong = len(self._cutter.tail) > _LONGEST
        if not (lines := self._cutter.feed(data).lstrip("\n")):
            return []
        if self._layout and not self._held and not self._examples and not overlong:
            lines = re.sub("\n\n+", "\n", lines) if "\n\n" in lines else lines
            if (table := self._layout.read(lines)) is not None and not np.isnan(table).all(axis=1).any():
                return [self._rows(table, lines)]
        return self._sift([text for text in lines.split("\n") if text.strip()])

    def flush(self) -> list[Decoded]:
        return self._release([]) if self._layout and self._held else []

    def diagnose(self) -> str:
        if not is_text(self._latest):
            return (
                f"What it sends is not text: {quote(self._latest[:20])}. The baud rate is probably wrong: "
                'set baud to the device\'s. If it sends binary, use format = "frames" or "binary".'
            )
        if self._mismatch:
            return self._mismatch
        if len(self._cutter.tail) > 256 or not {*b"\r\n"} & {*self._latest}:
            return (
                f"It sends an endless line: {_quote(self._cutter.tail)}. "
                "End each sample with a newline, as Serial.println does, or give the key terminator."
            )
        return (
            f"Its lines hold no samples. It last sent {quote(self._latest[-60:].strip())}. "
            "Check the sketch: it should print one line of numbers for each sample."
        )

    def _sift(self, texts: list[str]) -> list[Decoded]:
        """The slow way, line by line."""
        found: list[Decoded] = []
        good: list[str] = []
        for text in texts:
            # A lone word such as ERR fits as a missing value, but may be part of a banner.
            if (
                self._layout
                and len(text) <= _LONGEST
                and self._layout.fits(text)
                and not _WORD.fullmatch(text)
            ):
                good.append(text)
                if self._examples and self._has_studied(tokenise(text)):
                    found += self._release(good)
                    good = []
                    self._layout, self._examples = self._pattern(self._examples, self._layout.positions), []
                continue
            if good:
                found += self._release(good)
                good = []
            found += self._hold(tokenise(text) if len(text) <= _LONGEST else Line(f"{text[:100]}..."))
        return found + self._release(good) if good else found

    def _has_studied(self, line: Line) -> bool:
        """Keep one more example, and say whether that ends the study."""
        if line.shape != self._examples[0].shape:
            return True
        self._examples.append(line)
        return len(self._examples) >= _STUDIED

    def _hold(self, line: Line) -> list[Decoded]:
        self._held.append(line)
        if self._layout is None:
            self._opening = self._opening or line
            if line.headings and self._names_inputs(line):
                self._header = line
        alike = [other for other in self._held if other.shape == line.shape]
        if len(alike) >= _AGREEING and (layout := self._learn(alike)):
            return self._adopt(layout, alike)
        if len(self._held) < _MOST_HELD:
            return []
        if self._layout:
            return self._release([])
        del self._held[0]
        return []

    def _names_inputs(self, header: Line) -> bool:
        """Whether a line of words is a better header than the one before it."""
        labels = [wanted.lower() for wanted in self._wanted if isinstance(wanted, str)]
        new, old = (" ".join(line.text.lower().split()) for line in (header, self._header))
        return sum(label in new for label in labels) >= sum(label in old for label in labels)

    def _learn(self, alike: list[Line]) -> LinePattern | None:
        line = alike[-1]
        if not line.has_numbers:
            return None
        if len({other.wording for other in alike}) > len(alike) // 2:  # a banner's table of settings
            return None
        try:
            asked = (own - self._counts_prefix(line) if isinstance(own, int) else own for own in self._wanted)
            positions = [_find_field(wanted, line, self._header.headings) for wanted in asked]
        except LookupError as error:
            self._mismatch = f"In lines such as {_quote(line.text)}, {error}"
            self._mismatches += 1
            if self._mismatches >= _HOPELESS and not self._ever_learnt:
                raise InputError(self._mismatch) from None
            return None
        if self._may_be_messages(alike, [line.labels[position] for position in positions]):
            return None
        whole = [other for other in alike if other is not self._opening]
        layout = self._pattern(whole, positions)
        return layout if all(layout.fits(other.text) for other in whole) else None

    def _pattern(self, examples: Sequence[Line], positions: Sequence[int]) -> LinePattern:
        """What was only taken for decimals may be a second number, whose length can change."""
        unsure = self._dialect.decimal_comma and self._cutter.commas_guessed
        return LinePattern(examples, positions, decimals="some" if unsure else "same")

    def _counts_prefix(self, line: Line) -> bool:
        """Whether a set-up without `monitor_prefix` names numbers if that prefix is its field 1."""
        places = [position + 2 for position, field in enumerate(line.fields) if field.kind == "number"]
        inferred = self._dialect.monitor_prefix and "monitor_prefix" not in self._given
        return inferred and set(self._numbers) <= set(places)

    def _may_be_messages(self, alike: list[Line], labels: list[str]) -> bool:
        """Whether lines amid the data may be such as `ADC error 5`, whose number is no reading."""
        old = self._layout
        if old is None or self._examples:  # a layout still being studied may itself be a banner's
            return False
        if labels == [old.example.labels[position] for position in old.positions]:
            return False
        return len(alike) < _RELABELLING or len({line.text for line in alike}) == 1

    def _adopt(self, layout: LinePattern, alike: list[Line]) -> list[Decoded]:
        """Read the held lines by a new layout."""
        held, self._held = self._held, []
        old, self._layout, self._examples = self._layout, layout, []
        self._mismatch, self._ever_learnt = "", True
        doubts, notes = [], []
        if old is None:
            doubts += [Doubt("source.assumed", message) for message in self._assumptions(layout)]
            start = first_sample(held, layout, may_be_cut=held[0] is self._opening)
            if doubtful := [line.text for line in held[:start] if layout.fits(line.text)]:
                notes.append(
                    f"left out {len(doubtful)} line(s) before the first sample, "
                    f"such as {_quote(doubtful[0])}, as cut or part of a banner."
                )
            said = Counter(line.text for line in held[:start] if line.is_wordy and not line.is_comment)
            self._banner = {text for text, times in said.items() if times == 1} or self._banner
            held = held[start:]
        else:
            message = (
                f"its lines changed from {_quote(old.example.text)} to {_quote(layout.example.text)}. "
                "Check that the fields still mean the same."
            )
            doubts.append(Doubt("source.layout_changed", message))
        found = self._sift([line.text for line in held])
        found[0].doubts += tuple(doubts)
        found[0].notes += tuple(notes)
        self._examples = [line for line in alike if line is not self._opening]
        return found

    def _assumptions(self, layout: LinePattern) -> list[str]:
        """What was inferred of the dialect, and which label a field's number came to mean."""
        found = [
            f"{sentence} If that is right, set {_SETTLED_BY[name]}."
            for name, sentence in self._dialect.assumptions.items()
            if name not in self._given
        ]
        if self._counts_prefix(layout.example) and 0 < max(self._numbers, default=0) <= len(
            layout.example.fields
        ):
            found.append(
                "The time before each line was counted as field 1. If that is right, set "
                "monitor_prefix = false; to count from after it, as a file's columns do, set it to true."
            )
        for wanted, position in zip(self._wanted, layout.positions, strict=True):
            if self._dialect.turns and isinstance(wanted, int):
                label = layout.example.labels[position]
                found.append(f"Field {wanted} is {label!r} by the order of the first lines. Give that label.")
        return found

    def _release(self, good: list[str]) -> list[Decoded]:
        """Read what can be read of the held lines, and then the good ones that follow them."""
        layout, held, self._held = self._layout, self._held, []
        assert layout is not None
        found, start = [], 0
        for end, line in enumerate(held, start=1):
            if not line.is_remark(layout.example) and (mended := layout.mended(line.text)):
                rows = self._after_damage(layout, held[start:end], [mended])
                rows.unread -= 1  # it is the row
                rows.bad_lines -= bool(np.isnan(rows.values).any())  # and was counted twice
                found.append(rows)
                start = end
        return [*found, self._after_damage(layout, held[start:], good)]

    def _after_damage(self, layout: LinePattern, held: list[Line], good: list[str]) -> Decoded:
        lines = "\n".join([*good, ""])
        table = layout.read(lines)
        assert table is not None
        rows = self._rows(table, lines)
        rows.chatter = any(line.is_wordy or not line.shape for line in held)
        if len(self._header.headings) == len(layout.example.labels) > 1:
            held = [line for line in held if line.text != self._header.text]  # some loggers repeat it
        if held := [line for line in held if not line.is_comment]:
            rows.restart = any(line.text in self._banner for line in held)
            rows.unread = sum(not line.is_remark(layout.example) for line in held)
            rows.bad_lines += len(held)
            rows.example = _quote(held[0].text)
            self._hexadecimal_lines += sum(bool(_HEXADECIMAL.fullmatch(line.text)) for line in held)
            if 3 <= self._hexadecimal_lines < 3 + len(held) and not self._dialect.hexadecimal:
                self._hexadecimal_lines = math.inf
                message = (
                    "some lines look hexadecimal, but all are read as decimal. Give the key hexadecimal."
                )
                rows.doubts = (Doubt("source.assumed", message),)
        return rows

    def _rows(self, table: Floats, lines: str) -> Decoded:
        has_clock = len(self._wanted) > self._channels
        rows = Decoded(table[:, : self._channels], table[:, -1] if has_clock else None)
        if (missing := np.isnan(rows.values)).any():
            faulty = missing.any(axis=1)
            rows.bad_lines = int(faulty.sum())
            rows.example = _quote(lines.split("\n")[faulty.argmax()])
        return rows


def _quote(text: str) -> str:
    return quote(text.encode())


def _find_field(wanted: int | str, line: Line, headings: Sequence[str]) -> int:
    """The position from 0 of the number that `wanted` names. LookupError says why there is none."""
    if isinstance(wanted, int):
        if not 1 <= wanted <= len(line.fields):
            raise LookupError(f"there is no field {wanted}, only {len(line.fields)}. Correct the set-up.")
        position = wanted - 1
    else:
        position = _find_label(wanted, line, headings if len(headings) == len(line.labels) else ())
    if line.fields[position].kind != "number":
        raise LookupError(f"field {wanted!r} is not a number. Correct the set-up or the sketch.")
    return position


def _find_label(wanted: str, line: Line, headings: Sequence[str]) -> int:
    # In "1.2 kg temp: 20" the second label reads "kg temp", and "force (N)" answers to "force".
    loosely = re.compile(rf"(?:.* )?{re.escape(wanted)}(?: ?[(\[].*)?", re.IGNORECASE)
    for matches in (wanted.__eq__, loosely.fullmatch):
        for labels in (line.labels, headings):
            found = [position for position, label in enumerate(labels) if matches(label)]
            if len(found) > 1:
                raise LookupError(f"{len(found)} fields are labelled {wanted!r}. Use a field's number.")
            if found:
                return found[0]
    known = [label for label in (*line.labels, *headings) if label]
    advice = suggest(wanted, known) if known else "They have no labels or header: use a field's number."
    raise LookupError(f"no field is labelled {wanted!r}. {advice}")
