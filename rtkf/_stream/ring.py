"""A preallocated ring of sample rows between two threads.

Contract: one thread writes (`reserve`, `commit`) and one reads (`peek`, `release`). Neither waits
and neither takes a lock. Each moves only its own count, and only after it has finished with the
rows: data first, count second. The interpreter lock orders those two steps for the other thread.
Unread rows are never overwritten; a writer that finds no room decides what to do, and the reader
learns of skipped samples from a jump in the sample index.
"""

from collections import deque
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rtkf._chain.planes import Rows
from rtkf._types import Floats

_Item = TypeVar("_Item", bound=np.generic)


class Ring:
    """Hands the rows of `storage` from a writer to a reader, with the sample index of each."""

    def __init__(self, storage: Rows) -> None:
        self.storage = storage
        self.capacity = storage.size
        self._written = 0
        self._read = 0
        self._next_index = 0  # the writer's: the index that would continue the rows so far
        self._unbroken_from = 0  # the index from which no gap lies among the rows
        self._lead = 0  # sample index minus count, since then
        self._reserved = 0  # the count up to which rows may be being overwritten
        self._shift = 0  # the reader's: sample index minus count
        self._jumps: deque[tuple[int, int]] = deque()  # (count, sample index) of each row after a gap

    @property
    def fill(self) -> float:
        """The fraction that is unread. Any thread may ask."""
        read = self._read
        return min(1.0, (self._written - read) / self.capacity)

    def reserve(self, size: int) -> Rows:
        """Up to `size` free rows to fill: fewer where the storage wraps, none when the ring is full."""
        start = self._written % self.capacity
        free = self.capacity - (self._written - self._read)
        self._reserved = self._written + min(size, free)
        return self.storage.part(start, start + min(size, free))

    def commit(self, first: int, size: int) -> None:
        """Publish `size` reserved rows, the first of which has the sample index `first`."""
        if first != self._next_index:
            self._jumps.append((self._written, first))
            self._unbroken_from, self._lead = first, first - self._written
        self._next_index = first + size
        self._written += size

    def peek(self, size: int) -> tuple[int, Rows] | None:
        """The oldest unread rows and their first index: at most `size`, with no gap among them."""
        # The count is read before the jumps, so every jump among these rows is already listed.
        size = min(size, self._written - self._read)
        if size == 0:
            return None
        if self._jumps and self._jumps[0][0] == self._read:
            self._shift = self._jumps.popleft()[1] - self._read
        if self._jumps:
            size = min(size, self._jumps[0][0] - self._read)
        start = self._read % self.capacity
        return self._read + self._shift, self.storage.part(start, start + size)

    def release(self, size: int) -> None:
        """Give the first `size` peeked rows back to the writer."""
        self._read += size

    @property
    def recent(self) -> tuple[int, int]:
        """The indices between which `look_back` can see: the latest rows with no gap, read or not."""
        end = self._next_index
        return max(self._unbroken_from, end - self.capacity), end

    def stored(self, plane: NDArray[_Item], channel: int, start: int, stop: int) -> NDArray[_Item]:
        """A copy of what one of the planes holds in the place of these samples, overwritten or not."""
        first = (start - self._lead) % self.capacity
        head = plane[first : first + stop - start, channel]
        return np.concatenate([head, plane[: stop - start - len(head), channel]])

    def look_back(self, plane: Floats, channel: int, start: int, stop: int) -> Floats:
        """A copy of `recent` samples of one of the planes. Any thread may ask: what is overwritten is NaN."""
        values = self.stored(plane, channel, start, stop)
        intact_from = max(self._unbroken_from, self._reserved - self.capacity + self._lead)
        values[: max(0, intact_from - start)] = np.nan
        return values
