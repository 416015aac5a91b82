"""What must be known of a whole record before it is filtered, gathered in one pass and in bounded memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtkf._faults import Flag, glitches
from rtkf._files.record import Record
from rtkf._noise import block_means
from rtkf._signal import Signal
from rtkf._types import Floats

_CHUNK = 1 << 17
_CHUNKS_KEPT = 3
_GLITCHES_KEPT = 64


@dataclass(frozen=True)
class Survey:
    """One signal.

    Attributes:
        start: Its first samples.
        liveliest: The stretch that swings the most.
        outline: The means of every `stride` samples.
        glitches: The indices of the first few in each chunk.
    """

    start: Signal
    liveliest: Signal
    outline: Floats
    stride: int = 1
    glitches: tuple[int, ...] = ()

    @classmethod
    def whole(cls, signal: Signal) -> "Survey":
        """That of a signal which is worked on all at once."""
        return cls(signal, signal, signal.screened)


def survey(head: Record, pieces: Iterable[Record], samples: int) -> list[Survey]:
    """Survey each signal. The result does not depend on how the pieces are cut."""
    count, stride = len(head.signals), 1 << (samples // _CHUNK).bit_length()
    recent: deque[Floats] = deque(maxlen=_CHUNKS_KEPT)
    start, outline, done = np.empty((0, 2 * count)), [], 0
    liveliest, swings = [(0, start[:, :2])] * count, np.full(count, -1.0)
    wild: list[list[int]] = [[] for _ in range(count)]
    for chunk in _chunks(pieces):
        recent.append(chunk)
        stretch = np.concatenate(recent)
        start = stretch if done < _CHUNKS_KEPT * _CHUNK else start
        values = chunk[:, :count]
        outline.append(block_means(values, stride))
        for channel, column in enumerate(values.T):
            wild[channel] += (done + np.flatnonzero(glitches(column))[:_GLITCHES_KEPT]).tolist()
        done += len(chunk)
        swing = np.fmax.reduce(stretch[:, :count]) - np.fmin.reduce(stretch[:, :count])
        # A stretch that swings as much as the one before holds the same event, and more of its ring-down.
        for channel in np.flatnonzero(swing >= swings).tolist():
            liveliest[channel], swings[channel] = (
                (done - len(stretch), stretch[:, channel::count].copy()),
                swing[channel],
            )

    def excerpt(signal: Signal, first: int, columns: Floats) -> Signal:
        values, flags = columns.T
        return replace(
            signal,
            values=values.copy(),
            start_s=head.start_s + first / head.rate_hz,
            recorded_flags=flags.astype(np.uint8) & np.uint8(Flag.LOST | Flag.INVALID | Flag.CLIPPED),
            raw=None,
            estimate=None,
            sd=None,
        )

    means = np.concatenate(outline).T
    return [
        Survey(
            excerpt(signal, 0, start[:, k::count]),
            excerpt(signal, *liveliest[k]),
            means[k],
            stride,
            (*wild[k],),
        )
        for k, signal in enumerate(head.signals)
    ]


def _chunks(pieces: Iterable[Record]) -> Iterator[Floats]:
    """Rows of all the readings and then all their flags, `_CHUNK` at a time."""
    waiting: list[Floats] = []
    for piece in pieces:
        columns = [signal.values for signal in piece.signals]
        flags = [signal.recorded_flags for signal in piece.signals]
        for first in range(0, len(columns[0]), _CHUNK):
            part = [column[first : first + _CHUNK] for column in columns]
            words = [np.zeros(len(part[0])) if own is None else own[first : first + _CHUNK] for own in flags]
            waiting.append(np.column_stack(part + words))
            if sum(map(len, waiting)) >= _CHUNK:
                rows = np.concatenate(waiting)
                yield rows[:_CHUNK]
                waiting = [rows[_CHUNK:]]
    if sum(map(len, waiting)):
        yield np.concatenate(waiting)
