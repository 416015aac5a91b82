"""Where the samples begin among the first lines heard, which may hold a cut line and a banner."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtkf.driver import Floats, Line, LinePattern

_ALIKE_STEPS = 3  # how many of the largest steps between neighbours a true sample may lie from the next


def first_sample(lines: Sequence[Line], layout: LinePattern, may_be_cut: bool) -> int:
    """The position of the first line that is a sample. The last line must fit the layout.

    The data have surely begun at two fitting lines in a row with no banner after them. Earlier
    fitting lines count if their values lead up to those: what lies between them was then damage.
    """
    tables = [layout.read(line.text + "\n") for line in lines]
    fits = [  # a rule of dashes fits too, as a missing value
        table is not None and any(map(str.isalnum, line.text))
        for table, line in zip(tables, lines, strict=True)
    ]
    talks = [line.is_wordy and not (fit or line.is_comment) for line, fit in zip(lines, fits, strict=True)]
    unread = np.full((1, len(layout.positions)), np.nan)
    values = np.concatenate([unread if table is None else table for table in tables])
    largest_steps = np.fmax.reduce(np.abs(np.diff(values[int(may_be_cut) :], axis=0)), initial=0.0)
    # As the first line fits, only a bare number at its very start can be cut.
    if may_be_cut and fits[0] and not lines[0].labels[0] and 0 in layout.positions:
        at = layout.positions.index(0)
        fits[0] = _leads_to(values[0, at], values[1, at], largest_steps[at])

    after = max((at + 2 for at, pair in enumerate(pairwise(talks)) if all(pair)), default=0)
    pairs = (at for at, pair in enumerate(pairwise(fits)) if all(pair) and at >= after)
    start = next(pairs, fits.index(True, after))
    for at in reversed(np.flatnonzero(fits[:start]).tolist()):
        if not _leads_to(values[at], values[start], (start - at) * largest_steps):
            break
        start = at
    return start


def _leads_to(earlier: Floats, later: Floats, steps: Floats) -> bool:
    return not np.any(np.abs(later - earlier) > _ALIKE_STEPS * steps)
