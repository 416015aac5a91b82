"""From the bytes of a text file to its lines."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from rtkf._errors import InputError
from rtkf._text.dialect import Dialect, LineCutter
from rtkf._types import Progress

MAX_LINE = 32 << 20  # characters; a signal may be stored as one line
_CHUNK = 1 << 18
_HEAD_BYTES = 1 << 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1252"]
_CONTROLS = re.compile(rb"[\x00\x01\x04-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile(rb"\0{64,}|(?<=[\n\r])\0+")


@dataclass(frozen=True)
class Text:
    """Text that can be read more than once."""

    open: Callable[[], BinaryIO]
    dialect: Dialect

    @classmethod
    def of_file(cls, path: Path) -> "Text":
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        dialect = Dialect.of(head[: _HEAD_BYTES // 4], _marked_encoding(head) or "utf-8")
        if dialect.encoding == "utf-8" and not (dialect.parity or dialect.terminator):
            dialect = replace(dialect, encoding=_guessed_encoding(head))
        # A table shows the decimal mark of each of its columns.
        return cls(lambda: path.open("rb"), replace(dialect, decimal_comma=False))

    @classmethod
    def of_string(cls, text: str) -> "Text":
        data = text.encode()
        return cls(lambda: io.BytesIO(data), Dialect())

    def chunks(self, progress: Progress = lambda done: None) -> Iterator[str]:
        """Whole lines, many at a time. Only the end of the file can lack its line end."""
        cutter = LineCutter(self.dialect, MAX_LINE, keep_prefix=True)
        with self.open() as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(0)
            while data := file.read(max(_CHUNK, len(cutter.tail))):
                lines = cutter.feed(data)
                if len(cutter.tail.rstrip("\0")) > MAX_LINE:
                    raise InputError(f"it has a line of more than {MAX_LINE} characters, which is the limit.")
                if lines:
                    yield lines
                progress(min(file.tell() / size, 1.0))
        if last := cutter.finish():
            yield last

    def head(self, lines: int) -> list[str]:
        """The first lines, or fewer if they are very long."""
        found: list[str] = []
        size = 0
        for chunk in self.chunks():
            found += chunk.removesuffix("\n").split("\n")
            size += len(chunk)
            if len(found) >= lines or (size > 4 * _CHUNK and sum(map(bool, found)) > 100):
                break
            if size > 4 * MAX_LINE:
                raise InputError(f"its first lines hold over {4 * MAX_LINE} characters, which is the limit.")
        return found[:lines]


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guessed_encoding(head: bytes) -> str:
    head = _PADDING.sub(b"", head.rstrip(b"\0"))
    if not head or len(_CONTROLS.findall(head)) > 0.04 * len(head):
        raise InputError("it is a binary file of a kind that rtkf does not read. Export it as CSV.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    faults = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - faults
    return "utf-8" if faults <= sound else _code_page(head)


def _code_page(head: bytes) -> str:
    """Western text has lone accents, µ and °, too few to guess from; other scripts come in runs."""
    if not re.search(rb"[\x80-\xff]{3}|([\x81-\x9f].){2}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    guess = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
