"""Background work keeps out of the way of a block that is about to arrive."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtkf import _lull


@pytest.fixture
def clock(monkeypatch):
    """Blocks come every millisecond, and the latest came at 7 s."""
    clock = SimpleNamespace(now=7.0, slept=[])
    monkeypatch.setattr(
        _lull, "time", SimpleNamespace(perf_counter=lambda: clock.now, sleep=clock.slept.append)
    )
    monkeypatch.setattr(_lull, "_forecast", (7.0, 1e-3))
    return clock


def test_every_wait_ends_after_one_block_and_well_before_the_next(clock):
    for clock.now, wait_s in np.random.default_rng(0).uniform([7, 0], [7.001, 0.1], (200, 2)):
        longer_s = _lull.until_lull(wait_s)
        assert 0 <= longer_s - wait_s < 7e-4
        assert 0.199 < 1e3 * (clock.now + longer_s) % 1 < 0.501


@pytest.mark.parametrize(("now", "slept"), [(7.0003, []), (7.0009, [3e-4]), (7.0019, []), (60.0009, [])])
def test_work_waits_for_a_block_that_is_due_but_not_for_one_that_is_overdue(clock, now, slept):
    clock.now = now
    _lull.give_way()
    assert clock.slept == pytest.approx(slept)
