"""Keeping the other threads' work in the lulls between a run's blocks.

A thread that is at work when a block arrives holds the interpreter lock, and perhaps the very core, that the
block needs. So background work is cut into short pieces, and each waits until the next block is out of the
way. The lock belongs to the whole process, and so does this forecast.
"""

import math
import time

_PIECE_S = 5e-4  # the longest piece of work, with cold caches
_BLOCK_S = 2e-4  # from a block's arrival until it has been dealt with
_forecast = -math.inf, 1.0


def expect_block(latest_at: float, period_s: float) -> None:
    """Say when, by `time.perf_counter`, the latest block for an output arrived, and how often they come."""
    global _forecast
    _forecast = latest_at, period_s


def until_lull(wait_s: float) -> float:
    """That wait, made up to 0.7 ms longer if it would end just before a block or during one."""
    latest_at, period_s = _forecast
    since_s = time.perf_counter() - latest_at - _BLOCK_S
    if since_s > period_s:  # the run has ended, or its blocks are not to be foreseen
        return wait_s
    more_s = -(since_s + wait_s) % period_s
    return wait_s + more_s if more_s < _PIECE_S + _BLOCK_S else wait_s


def give_way() -> None:
    """Call this before a piece of work."""
    if wait_s := until_lull(0.0):
        time.sleep(wait_s)
