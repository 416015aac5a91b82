"""Rows of numbers as CSV text.

orjson gives each value the fewest digits that read back as the same float64. One compiled pass then turns
its flat list into lines.
"""

import numpy as np
import orjson
from numpy.typing import NDArray

from rtkf._jit import compiled
from rtkf._lull import give_way
from rtkf._types import Floats

Text = NDArray[np.uint8]

LONGEST_CELL = len("-0.000022250738585072014,") + 1

_VALUES_PER_CALL = 2048  # orjson holds the GIL, for some 60 µs
_COMMA, _POINT, _ZERO, _NEWLINE, _END, _NULL_END = b",.0\n]l"
_NOT_FINITE = np.frombuffer(b"NaN Inf -Inf", np.uint8)  # each takes the place of "null"


def split_times(origin_s: int, elapsed_s: Floats, decimals: int) -> tuple[Floats, Floats]:
    """The whole seconds, and 1 + the fraction, of sums that one float64 could not hold finely enough."""
    second, whole_s = 10.0**decimals, np.floor(elapsed_s)
    ticks = np.rint((elapsed_s - whole_s) * second)
    carry = ticks == second
    whole_s += carry + float(origin_s)
    ticks[carry] = 0
    borrow = (whole_s < 0) & (ticks > 0)  # −2 + 0.25 is written as −1.75
    return np.copysign(whole_s + borrow, whole_s), (second + np.where(borrow, second - ticks, ticks)) / second


def put_rows(text: Text, rows: Floats, split_time: bool = False) -> int:
    """Write C-contiguous `(rows, columns)` into `text`, and return the length.

    With `split_time`, the first two columns are those of `split_times`, and become one.
    """
    size, step = 0, max(1, _VALUES_PER_CALL // rows.shape[1])
    for start in range(0, len(rows), step):
        give_way()
        part = rows[start : start + step]
        listed = orjson.dumps(part.reshape(-1), option=orjson.OPT_SERIALIZE_NUMPY)
        size += _put_lines(text[size:], np.frombuffer(listed, np.uint8), part, split_time)
    return size


@compiled
def _put_lines(text: Text, listed: Text, rows: Floats, split_time: bool) -> int:
    at, place = 0, 1
    for k in range(rows.shape[0]):
        for c in range(rows.shape[1]):
            while True:
                byte = listed[np.uintp(place)]  # unsigned, so that numba does not test for a negative index
                if byte == _COMMA or byte == _END:  # noqa: SIM109 - `in` takes long to compile
                    break
                text[np.uintp(at)] = byte
                at, place = at + 1, place + 1
            place += 1
            if text[at - 1] == _ZERO and text[at - 2] == _POINT:
                at -= 2
            elif text[at - 1] == _NULL_END:
                word = 4 if rows[k, c] > 0 else 8 if rows[k, c] < 0 else 0
                for letter in range(4):
                    text[at - 4 + letter] = _NOT_FINITE[word + letter]
                at -= rows[k, c] != -np.inf
            if split_time and c == 0:
                place += 1  # the 1 before the fraction
            else:
                text[at] = _COMMA
                at += 1
        text[at - 1] = _NEWLINE
    return at
