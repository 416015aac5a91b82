"""Rows gathered in memory, between one write to disk and the next."""

import numpy as np

from rtkf._filter.lanes import aligned
from rtkf._recording.columns import columns
from rtkf._recording.header import Header
from rtkf._recording.transpose import transpose
from rtkf._types import Flags, Floats

_WIDE = 8  # with fewer channels NumPy transposes as fast, and nothing need be compiled


class RowTable:
    """A preallocated table that stays in the processor's cache.

    Attributes:
        values: `(columns, capacity)`, every column but the flags. The first `rows` of each are filled.
        flags: `(columns, capacity)`: those of each channel, if they are stored, and last those of the row.
    """

    def __init__(self, header: Header, most_values: int) -> None:
        words = sum(column.role == "flags" for column in columns(header))
        width = len(columns(header)) - words
        # An odd number of cache lines per column, so that columns do not compete for the same sets.
        self.capacity = 8 * (max(most_values // width // 8, 8) | 1)
        self.values = aligned(width, self.capacity)
        self.flags = np.zeros((words, self.capacity), np.uint8)
        self.rows = 0
        self._is_wide = len(header.channels) >= _WIDE
        if self._is_wide:
            self.place(np.zeros((0, _WIDE)), 0, 1)  # compile

    def place(self, block: Floats, column: int, step: int) -> None:
        """Copy `(samples, n)` below the filled rows, into every `step`-th column from `column`."""
        if self._is_wide:
            view = np.ascontiguousarray(block, np.float64).view()
            view.flags.writeable = False  # one array type, so that nothing is compiled during a run
            transpose(view, self.values, self.rows, column, step)
        else:
            self.values[column::step][: block.shape[1], self.rows : self.rows + len(block)] = block.T

    def place_flags(self, flags: Flags) -> None:
        """Copy `(samples, channels)` flags below the filled rows."""
        place = self.flags[:, self.rows : self.rows + len(flags)]
        if np.count_nonzero(flags):
            place[:-1], place[-1] = flags.T[: len(place) - 1], np.bitwise_or.reduce(flags, axis=1)
        else:
            place[:] = 0
