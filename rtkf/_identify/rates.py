"""The same reading at several rates, so that each oscillator can be fitted at one that suits it."""

import math
from functools import cache

import numpy as np

from rtkf._identify.excerpt import Excerpt
from rtkf._identify.explanation import Explanation
from rtkf._identify.verdict import Blind
from rtkf._smooth.prepared import Prepared


class Rates:
    """A rate is given as the number of samples in each mean.

    Attributes:
        nothing: The explanation without oscillators, at a rate.
    """

    def __init__(self, reading: Prepared) -> None:
        self.nothing = cache(lambda decimation: Explanation.of_nothing(Excerpt.of(reading, decimation)))

    def at(self, blind: Blind, decimation: int, passes: int = 8) -> Blind:
        """An explanation at another rate, without the oscillators that are too fast for it."""
        old = blind.explanation
        if old.excerpt.decimation == decimation:
            return blind
        new, omegas = self.nothing(decimation), blind.omegas * decimation
        kept = np.flatnonzero((omegas < 2.5) | (decimation == 1))
        for m in kept:
            row = np.array([math.log(omegas[m]), *old.theta[m, 1:]])
            new = new.with_oscillator(row, old.adjustable[m], driven=old.driven[m])
        return Blind(new.relearned(passes if len(kept) else 4), blind.is_mode[kept])


def fastest(decimation: int) -> float:
    """In radians per mean. What is faster may be an alias of the averaging."""
    return 3.0 if decimation == 1 else 2.0
