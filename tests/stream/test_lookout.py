"""The warning that ringing remains, on a seeded family of stands."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest

import rtkf
from rtkf._mode import Mode
from rtkf._ringing import RingingWatch, ringing_left
from rtkf._signal import Signal
from rtkf._stream import lookout
from rtkf._stream.monitor import Retune
from rtkf._stream.ring import Ring
from tests.display.rig import burn, clean, ring
from tests.stream.rig import THRUST, Operator, blocks, wait_until


class Stand:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.rate_hz = float(random.choice([1000, 2000, 10_000]))
        self.hz = random.uniform(25, min(300, self.rate_hz / 9))
        frequencies = (self.hz, self.hz * random.uniform(1.6, 3.5))[: 1 + seed % 2]
        self.model = tuple(Mode(hz, 10 ** random.uniform(-2.3, -1.3)) for hz in frequencies)
        self.firing = burn(self.rate_hz, 4, 1.5, 2.7)
        self.noise_sd = 10 ** random.uniform(-1, 1)

    def reading(self, force, error=0.0):
        modes = [replace(self.model[0], frequency_hz=self.hz * (1 + error)), *self.model[1:]]
        return ring(force, modes, self.rate_hz) + self.random.normal(0, self.noise_sd, len(force))

    def warnings(self, reading):
        estimate = clean(reading, self.model, self.rate_hz)
        doubts = ringing_left(Signal("thrust", "N", reading, self.rate_hz), estimate, self.model)
        return [doubt.message for doubt in doubts]


@pytest.fixture(params=range(100, 108))
def stand(request):
    return Stand(request.param)


def test_a_stand_off_its_model_warns_and_names_the_true_frequency(stand):
    for error in (-0.1, -0.05, 0.05, 0.1):
        [warning] = stand.warnings(stand.reading(stand.firing, error))
        named_hz = float(re.search(r"Ringing at (\S+) Hz", warning)[1])
        assert named_hz == pytest.approx(stand.hz * (1 + error), rel=0.02)


@pytest.mark.parametrize(("factor", "damping"), [(0.5, 0.02), (3.0, 0.02), (1.0, 0.3)])
def test_a_model_that_is_far_off_warns_too(stand, factor, damping):
    reading = ring(stand.firing, [Mode(stand.hz, 0.02)], stand.rate_hz)
    reading += stand.random.normal(0, stand.noise_sd, len(reading))
    stand.model = (Mode(factor * stand.hz, damping),)
    [warning] = stand.warnings(reading)
    assert float(re.search(r"Ringing at (\S+) Hz", warning)[1]) == pytest.approx(stand.hz, rel=0.02)
    assert ("wrong damping" in warning) == (factor == 1)


def test_a_run_ends_with_a_look_at_every_frequency(rig):
    summary = rig.run(THRUST, blocks(ring(burn(1000, 4), [Mode(25, 0.02)], 1000)))
    assert [doubt.message[:16] for doubt in summary.doubts] == ["Ringing at 25 Hz"]


def test_a_run_says_that_its_spike_limit_rejected_a_sample(rig):
    reading = np.zeros(500)
    reading[300] = 50
    summary = rig.run(THRUST + "spike_limit = 20\n", blocks(reading))
    assert [(doubt.code, doubt.channel) for doubt in summary.doubts] == [("reading.glitch", "thrust")]


def test_a_correct_model_does_not_warn(stand):
    time_s = np.arange(len(stand.firing)) / stand.rate_hz
    readings = {
        "sharp edges": stand.reading(stand.firing),
        "a model as good as identification makes it": stand.reading(stand.firing, 0.003),
        "a short pulse": stand.reading(burn(stand.rate_hz, 4, 1.5, 1.5 + 3.3 / stand.hz)),
        "a rough burn": stand.reading(stand.firing * stand.random.normal(1, 0.2, len(time_s))),
        "hum beside the mode": stand.reading(stand.firing) + 20 * np.sin(2.2 * np.pi * stand.hz * time_s),
        "plain noise": stand.reading(np.zeros(5 * len(time_s))),
        "a dead channel": np.zeros(len(time_s)),
    }
    assert {name: found for name, reading in readings.items() if (found := stand.warnings(reading))} == {}


def test_a_runs_doubt_stands_until_the_model_changes_though_the_ring_has_wrapped(rig):
    reading, operator = ring(burn(1000, 12, 9, 10.5), [Mode(67, 0.02)], 1000), Operator()

    def script():
        for block in blocks(reading, 500):
            yield block
            wait_until(lambda block=block: operator.status.samples > block.first or block.first < 8000)
        wait_until(lambda: operator.status.doubts)
        assert "the model has 62 Hz" in operator.status.doubts[0].message
        operator.give(Retune(0, (Mode(67, 0.02),), None))
        yield from blocks(np.zeros(3000), first=len(reading))
        wait_until(lambda: not operator.status.doubts)

    text = THRUST + "[recording]\nbuffer_s = 5\n"
    summary = rig.run(text, script(), monitor=operator, stream={"can_wait": True})
    assert (summary.error, [doubt.code for doubt in summary.doubts]) == (None, ["estimate.ringing"])
    assert 8.5 < summary.doubts[0].span_s[0] < 11


@pytest.mark.parametrize("size", [50, 8000])
def test_the_harmonics_of_clipping_are_not_blamed_on_the_model(rig, monkeypatch, size):
    looked, look, commit = threading.Event(), lookout.Lookout.look, Ring.commit

    def commit_after_a_look(*arguments):  # a block's clipping is counted before the ring shows it
        looked.clear()
        assert size == 50 or looked.wait(5)
        commit(*arguments)

    monkeypatch.setattr(lookout.Lookout, "look", lambda *args, **keys: (look(*args, **keys), looked.set()))
    monkeypatch.setattr(Ring, "commit", commit_after_a_look)
    reading = np.minimum(ring(burn(2000, 4), (Mode(60, 0.008), Mode(140, 0.02)), 2000), 1300)
    modes = "[{ frequency_hz = 60, damping_ratio = 0.008 }, { frequency_hz = 140, damping_ratio = 0.02 }]"
    stream = {"rate_hz": 2000.0, "limits": ((-1300, 1300),)}
    summary = rig.run(f'[[channel]]\nname = "a"\nmodes = {modes}\n', blocks(reading, size), stream=stream)
    assert [doubt.code for doubt in summary.doubts] == ["reading.clipped"]
    assert [doubt.code for doubt in rtkf.report(rig.out, unit="N").doubts] == ["reading.clipped"]


def test_far_beyond_real_time_only_struck_channels_are_examined(rig, monkeypatch):
    monkeypatch.setattr(lookout, "_FLOOD_VALUES", 0)
    monkeypatch.setattr(lookout, "_FLOOD_PACE", 0)
    examined, look = set(), RingingWatch.look

    def note(watch, read, first, end):
        examined.update([watch._name] if end else [])
        look(watch, read, first, end)

    monkeypatch.setattr(RingingWatch, "look", note)
    reading = np.random.default_rng(0).normal(size=(12_000, 2))
    reading[:, 0] += ring(burn(1000, 12, 9, 10.5), [Mode(67, 0.02)], 1000).ravel()
    summary = rig.run(THRUST + THRUST.replace("thrust", "idle"), blocks(reading, len(reading)))
    assert [(doubt.code, doubt.channel) for doubt in summary.doubts] == [("estimate.ringing", "thrust")]
    assert examined == {"thrust"}
