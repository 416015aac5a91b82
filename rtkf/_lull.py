"""Keeping the other threads' work in the lulls between a run's blocks.

A thread that is at work when a block arrives holds the interpreter lock, and perhaps the very core, that the
block needs. So background work is cut into short pieces, and each waits until the next block is out of the
way. The lock belongs to the whole process, and so does this forecast.
"""

import math
import time

_PIECE_S = 5e-4  # the longest piece of work, with cold caches
_BLOCK_S = 2e-4  # from a block's arrival until it has been dealt with
_due_at = -math.inf


def expect_block(due_at: float) -> None:
    """Say when, by `time.perf_counter`, the next block for an output should arrive."""
    global _due_at
    _due_at = due_at


def give_way() -> None:
    """Call this before a piece of work. It sleeps for under a millisecond if a block is about to arrive."""
    if -_BLOCK_S < (ahead_s := _due_at - time.perf_counter()) < _PIECE_S:
        time.sleep(ahead_s + _BLOCK_S)
