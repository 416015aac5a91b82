"""Reading a source to its end, and on a clock that takes no real time."""

import numpy as np


class FakeTime:
    """A clock whose sleeps always last a little too long, as real ones do."""

    now = 100.0

    def perf_counter(self):
        return self.now

    def sleep(self, seconds):
        assert 0 < seconds <= 0.2
        self.now += seconds + 0.0003


def fake_clock(monkeypatch):
    clock = FakeTime()
    monkeypatch.setattr("rtkf_drivers.pacing.time", clock)
    monkeypatch.setattr("rtkf_drivers.simulated.source.time", clock)
    monkeypatch.setattr("rtkf._stream.listening.time", clock)
    return clock


def blocks(source):
    source.start()
    while (block := source.read()) is not None:
        yield block


def lateness(source, clock, rate_hz):
    """How long after its last sample each block came, and its length."""
    started = clock.now
    return np.array(
        [
            (clock.now - started - (block.first + len(block.samples)) / rate_hz, len(block.samples))
            for block in blocks(source)
            if len(block.samples)
        ]
    ).T
