"""A file as it is stored, whatever its format: columns of numbers, before time is understood."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np

from rtkf._doubt import Doubt
from rtkf._errors import InputError, RtkfError
from rtkf._files.record import Motor
from rtkf._types import Floats, Progress

if TYPE_CHECKING:
    from rtkf._recording.reading import Description

MAX_COLUMNS = 4096
MAX_UNPACKED_BYTES = 1 << 30
BLOCK_ROWS = 1 << 16


class Kind(Enum):
    """What a column holds."""

    NUMBER = auto()
    CLOCK = auto()
    """A time of day or a date and time, which is read as seconds."""
    TEXT = auto()


@dataclass(frozen=True)
class Column:
    """One stored column.

    Attributes:
        label: The heading as the file has it, with its unit; empty if it has none.
        rate_hz: The rate that the file declares for this column.
        start_s: The time of its first row at that rate.
        waveform: That rate is exact, and outranks a time column.
        rate_doubt: Why that rate is not to be trusted, which matters only if there is no time column.
        pauses: The row after each pause in the sampling at that rate, and the samples that it lasts.
        group: Columns share their rows, and so a time column, only within a group.
    """

    name: str
    unit: str = ""
    label: str = ""
    kind: Kind = Kind.NUMBER
    rate_hz: float | None = None
    start_s: float = 0.0
    waveform: bool = False
    group: int = 0
    rate_doubt: str = ""
    pauses: tuple[tuple[int, int], ...] = ()


@dataclass
class Log:
    """What a reader has to say: how it understood the file, and what is wrong with it."""

    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    progress: Progress = lambda done: None
    _tallies: dict[str, tuple[int, int, str]] = field(default_factory=dict)  # place, count and first

    def doubt(
        self, code: str, message: str, channel: str | None = None, span_s: tuple[float, float] | None = None
    ) -> None:
        """Add a doubt."""
        self.doubts.append(Doubt(code, message, channel, span_s))

    def tally(self, code: str | None, what: str, where: str, count: int = 1) -> None:
        """Count one kind of fault in a single doubt, which names the first. Without a code, it is a note."""
        entries: list[Any] = self.doubts if code else self.notes
        place, before, first = self._tallies.get(what, (len(entries), 0, where))
        self._tallies[what] = place, before + count, first
        sentence = counted(what, before + count, first)
        entries[place : place + 1] = [Doubt(code, sentence) if code else sentence]


Scan = Callable[[Sequence[int], Log], Iterator[Floats]]
"""Reads the columns with these indices from the top, as `(rows, columns)` blocks with NaN for no value."""


@dataclass(frozen=True)
class Table:
    """An opened file.

    Attributes:
        format: A few words on the format, for people.
        motor: Set if the rows are the corners of a thrust curve, which starts from zero at time zero.
        recording: Set if rtkf wrote the file.
    """

    format: str
    columns: tuple[Column, ...]
    scan: Scan
    motor: Motor | None = None
    recording: "Description | None" = None


def counted(what: str, count: int, first: str) -> str:
    """The sentence `what: count, first`."""
    return f"{what}: {first}." if count == 1 else f"{what}: {count}, starting with {first}."


def check_width(columns: int) -> None:
    """Refuse a table that is wider than any real one."""
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns} columns, and the limit is {MAX_COLUMNS}. Export fewer channels.")


@contextmanager
def refusing(kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises, which may be any exception, into a refusal."""
    try:
        yield
    except RtkfError:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"it is damaged, or is no {kind} ({reason}).") from None


def scan_slices(rows: int, take: Callable[[slice], Floats], log: Log) -> Iterator[Floats]:
    """Scan a file that can be read by row number."""
    for first in range(0, rows, BLOCK_ROWS):
        stop = min(first + BLOCK_ROWS, rows)
        yield take(slice(first, stop))
        log.progress(stop / rows)


def scan_array(values: Floats) -> Scan:
    """The scan of a small `(rows, columns)` table in memory."""
    return lambda indices, log: iter([np.array(values[:, list(indices)], float)])


def quoted(text: str) -> str:
    """A user's text, short and printable enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(entries: Iterable[str], most: int = 30) -> str:
    """Join entries with commas, leaving out all but the first few."""
    items = list(entries)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
