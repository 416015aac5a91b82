"""The samples that the chain works on, in place."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from rtkf._filter.lanes import aligned
from rtkf._types import Flags, Floats

Step: TypeAlias = Callable[[], object]
"""One step of the chain, tied to its arrays before their samples have come."""


class Rows(NamedTuple):
    """Samples side by side, as `(samples, channels)` planes. A plane not in use has no columns."""

    raw: Floats
    reading: Floats
    estimate: Floats
    truth: Floats
    flags: Flags

    @classmethod
    def allocate(
        cls, size: int, *, raw: int = 0, reading: int = 0, estimate: int = 0, truth: int = 0
    ) -> Self:
        """Rows of NaN with planes of these widths. Filling them takes the page faults now."""
        a, b, c, d = (aligned(size, width, fill=np.nan) for width in (raw, reading, estimate, truth))
        return cls(a, b, c, d, np.full((size, raw), 0, np.uint8))

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.flags)

    def part(self, start: int, stop: int) -> "Rows":
        """A view of some of the samples."""
        cut = slice(start, stop)
        return Rows(self.raw[cut], self.reading[cut], self.estimate[cut], self.truth[cut], self.flags[cut])

    def like(self, size: int) -> "Rows":
        """New rows of NaN with the same planes."""
        raw, reading, estimate, truth = (plane.shape[1] for plane in self[:4])
        return Rows.allocate(size, raw=raw, reading=reading, estimate=estimate, truth=truth)

    def copy(self) -> "Rows":
        """The same samples, in memory of their own."""
        planes: list[Any] = [plane.copy() for plane in self]
        return Rows(*planes)
