"""The source's sample rate by the computer's clock."""

from collections import deque

import numpy as np

from rtkf._lull import give_way
from rtkf._rate import RateMeter

_KNOWN_AFTER_S = 3.0  # USB adapters batch for 16 ms, which is 0.5 % of this
_EVERY_S = 1.0
_MOST_MARKS = 4096  # the rate needs only some of them, so a reader that is held up costs no memory


class Arrivals:
    """The acquisition thread only notes when samples came. The main thread fits the rate to that.

    Attributes:
        marks: The index after each block, and when it arrived.
    """

    def __init__(self) -> None:
        self.marks: deque[tuple[int, float]] = deque(maxlen=_MOST_MARKS)
        self._meter = RateMeter()
        self._rate_hz: float | None = None

    def rate_hz(self) -> float | None:
        """None for the first few seconds."""
        if len(self.marks) == _MOST_MARKS or (self.marks and self.marks[-1][1] - self.marks[0][1] > _EVERY_S):
            marks = np.transpose([self.marks.popleft() for _ in range(len(self.marks))])
            give_way()
            self._meter.add(*marks)
            give_way()
            if self._meter.span_s > _KNOWN_AFTER_S and (measured := self._meter.measure()):
                self._rate_hz = measured.rate_hz
        return self._rate_hz
