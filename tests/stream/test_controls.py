"""The operator's commands, and the level trigger."""

import itertools
import json
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rtkf import Mode
from rtkf._chain.planes import Rows
from rtkf._stream import reports
from rtkf._stream.monitor import Arm, Retune, SetRecording, Stop, TakeZero
from rtkf._stream.tables import TriggerTable
from rtkf._stream.trigger import LevelTrigger
from rtkf.driver import Block
from tests.stream.rig import (
    MODES,
    THRUST,
    Operator,
    Probe,
    blocks,
    by_scipy,
    plain,
    read,
    ringing,
    wait_until,
)

TRIGGER = '[trigger]\nlevel = 50\npre_s = 0.2\nhold_s = 0.1\nreport = "none"\n'


def with_commands(values, operator, commands):
    """Play `values`, and give each command so that it takes effect at its index."""
    values = np.asarray(values, float)
    done = 0
    for index, command in commands.items():
        yield from blocks(values[done:index], 33, first=done)
        operator.give(command)
        yield Block(index, np.empty((0, 1)))
        done = index
    yield from blocks(values[done:], 33, first=done)


def pulses(size, *spans):
    values = np.arange(size) / size
    for start, stop in spans:
        values[start:stop] += 100
    return values


def spans(summary):
    recordings = [read(path) for path in summary.files]
    return [(own.header.first_index, own.header.first_index + len(own["flags"])) for own in recordings]


def test_zero_takes_the_present_load_without_setting_the_filter_ringing(rig):
    operator = Operator()
    rig.run(THRUST, with_commands(np.full(1000, 40.0), operator, {300: TakeZero()}), monitor=operator)
    recording = rig.read()
    assert_allclose(recording["thrust estimate"], np.repeat([40, 0], [300, 700]), atol=1e-9)
    assert [(event.index, event.kind) for event in recording.events] == [(300, "zero"), (550, "zeroed")]
    assert (operator.statuses[0].zeroed_at, operator.status.zeroed_at) == (None, 300)


def test_record_ends_a_file_and_starts_a_numbered_one_that_knows_the_zero(rig):
    operator, raw = Operator(), np.arange(1000.0) % 2
    commands = {100: SetRecording(False), 200: TakeZero(), 700: SetRecording(True)}
    summary = rig.run(THRUST, with_commands(raw, operator, commands), monitor=operator)
    first, second = map(read, summary.files)
    assert [path.name for path in summary.files] == ["run.tdms", "run-002.tdms"]
    assert spans(summary) == [(0, 100), (700, 1000)]
    assert [(event.index, event.details) for event in first.events] == [(100, {"on": False})]
    assert [(event.index, event.kind) for event in second.events] == [(450, "zeroed"), (700, "record")]
    assert (second.header.start_s, second.header.start_time) == (0.7, first.header.start_time)
    assert (operator.status.state, operator.status.file) == ("idle", summary.files[1])
    assert (operator.statuses[1].ended, operator.status.ended) == (False, True)


@pytest.mark.parametrize(("damping_ratio", "codes"), [(2, ["model.damping"]), (0.02, [])])
def test_a_later_file_keeps_a_models_doubt_until_the_modes_change(rig, damping_ratio, codes):
    operator = Operator()
    commands = {100: Retune(0, (Mode(62, damping_ratio),), 20.0), 2000: SetRecording(False)}
    script = with_commands(np.zeros(3000), operator, commands | {2500: SetRecording(True)})
    later = read(
        rig.run(THRUST.replace("0.02", "2").replace("= 4", "= 30"), script, monitor=operator).files[1]
    )
    assert later.logged("retuned")
    assert [event.details["code"] for event in later.logged("warning")] == codes


def test_stop_is_logged_and_drains(rig):
    operator, probe = Operator(), Probe()

    def script():
        yield from blocks(np.ones(100))
        operator.ask(Stop())
        for first in itertools.count(100):
            time.sleep(0.001)
            yield Block(first, np.ones((1, 1)))

    summary = rig.run(THRUST, script(), monitor=operator, outputs=[probe])
    assert (summary.ok, summary.stopped, probe.calls[-1]) == (True, True, "close")
    assert len(rig.read()["flags"]) == summary.samples == rig.read().logged("stop")[0].index


def test_retuning_a_ringing_stand_makes_no_jump(rig):
    operator, time_s = Operator(), np.arange(60_000) / 1000
    force = 100 + 10 * np.sin(2 * np.pi * time_s)
    raw = ringing(force + 5 * np.sin(2 * np.pi * 62 * time_s))

    def script():
        yield from blocks(np.c_[raw, raw][:1000])
        operator.give(Retune(0, tuple(MODES), 12.0))
        for block in blocks(np.c_[raw, raw][1000:], first=1000):
            time.sleep(0.01)
            yield block
            if operator.status.channels[0].response_ms == 12:
                return

    summary = rig.run(THRUST + THRUST.replace("thrust", "other"), script(), monitor=operator)
    recording = rig.read()
    (asked,), (done,) = recording.logged("retune"), recording.logged("retuned")
    start, stop, raw = done.details["start"], done.index, raw[: summary.samples]
    old, new, estimate = by_scipy(raw), by_scipy(raw, 12), recording["thrust estimate"]
    assert 1000 <= asked.index < start < stop
    assert (done.details["channel"], done.details["response_ms"]) == ("thrust", 12)
    assert_allclose(estimate[:start], old[:start], atol=1e-8)
    assert_allclose(estimate[stop:], new[stop:], atol=1e-3)
    assert np.abs(np.diff(estimate[900:])).max() < 1.1 * np.abs(np.diff(old[900:])).max()
    assert_allclose(recording["other estimate"], old, atol=1e-3)
    assert [channel.delay_ms for channel in summary.channels] == pytest.approx([12, 4])


def test_requests_that_cannot_be_met_become_warnings(rig):
    operator, raw = Operator(), np.arange(200.0)

    def script():
        yield from with_commands(raw, operator, {50: Retune(0, tuple(MODES), 1e-6), 100: Arm(True)})
        wait_until(lambda: len(operator.status.warnings) == 2)

    summary = rig.run(THRUST, script(), monitor=operator)
    assert summary.ok
    assert sorted(warning[:23] for warning in summary.warnings) == [
        "There is nothing to arm",
        "thrust keeps its tuning",
    ]
    assert_allclose(rig.read()["thrust estimate"], by_scipy(raw), atol=1e-9)


@pytest.mark.parametrize(("size", "sign"), [(1, 1), (5000, 1), (77, -1)])
def test_each_event_becomes_a_numbered_recording(rig, size, sign):
    raw = sign * pulses(3000, (100, 150), (249, 260), (1000, 1001), (1150, 1200), (2950, 3000))
    (rig.folder / "run-002.tdms").write_text("yesterday's")
    text = plain("other", "a") + TRIGGER.replace("50", str(50 * sign)) + 'channel = "a"'
    summary = rig.run(text, blocks(np.c_[np.full(3000, 99.0), raw], size))
    assert [path.stem for path in summary.files] == ["run-001", "run-003", "run-004", "run-005"]
    assert spans(summary) == [(0, 360), (800, 1101), (950, 1300), (2750, 3000)]
    for path, (start, stop), fired in zip(
        summary.files, spans(summary), [100, 1000, 1150, 2950], strict=True
    ):
        assert_array_equal(read(path)["a raw"], raw[start:stop])
        assert read(path).logged("trigger")[-1].index == fired


def test_arming_and_recording_by_hand_go_with_the_trigger(rig):
    operator = Operator()
    raw = pulses(4000, (100, 150), (1000, 1200), (1700, 1750), (2500, 2550), (3500, 3550))
    commands = {
        500: Arm(True),
        1100: Arm(False),
        2000: Arm(True),
        2400: SetRecording(True),
        3000: SetRecording(False),
    }
    text = plain("a") + TRIGGER + "armed = false"
    summary = rig.run(text, with_commands(raw, operator, commands), monitor=operator)
    assert spans(summary) == [(800, 1300), (2400, 3000), (3300, 3650)]
    assert [(own.index, own.kind) for own in read(summary.files[0]).events] == [
        (1000, "trigger"),
        (1100, "arm"),
    ]
    assert operator.statuses[0].state == "idle"
    assert any(status.state == "armed" for status in operator.statuses)


def test_a_gap_in_the_pre_trigger_keeps_its_place(rig):
    raw = pulses(1000, (500, 520))
    summary = rig.run(plain("a") + TRIGGER, [*blocks(raw[:400]), *blocks(raw[410:], first=410)])
    raw[400:410] = np.nan
    recording = read(summary.files[0])
    assert_array_equal(recording["a raw"], raw[300:620])
    assert recording.logged("lost")[0].index == 400


def test_a_trigger_that_never_fires_says_so(rig):
    summary = rig.run(plain("a") + TRIGGER, blocks(pulses(500)))
    assert summary.files == ()
    assert "never fired" in summary.warnings[0]


def test_each_event_gets_its_report_and_one_that_fails_is_only_a_warning(rig):
    force = np.interp(np.arange(4000) % 2000, [700, 705, 1200, 1205], [0, 200, 200, 0])
    raw = ringing(force) + np.random.default_rng(0).normal(0, 0.1, 4000)
    (rig.folder / "run-001.report.json").mkdir()
    summary = rig.run(THRUST + "[trigger]\nlevel = 50\npre_s = 0.5\nhold_s = 0.5", blocks(raw))
    (warning,) = summary.warnings
    assert (summary.ok, "run-001.tdms is whole, but has no report" in warning) == (True, True)
    assert [path.name for path in summary.reports] == ["run-002.report.png", "run-002.report.json"]
    assert json.loads(summary.reports[-1].read_text())["total_impulse_ns"] == pytest.approx(100, rel=0.01)


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 6), st.integers(1, 20))
def test_the_trigger_agrees_with_a_sample_by_sample_rule(beyond, hold, size):
    expected = [any(beyond[max(0, index - hold) : index + 1]) for index in range(len(beyond))]
    trigger = LevelTrigger(TriggerTable(level=1, hold_s=hold), ["a"], 1.0)
    rows, inside = Rows.allocate(len(beyond), estimate=1), []
    rows.estimate[:, 0] = beyond
    while len(inside) < len(beyond):
        part, state = rows.part(len(inside), len(inside) + size), trigger.in_event
        count = trigger.rows_before_end if state else trigger.rows_before_start
        inside += [state] * count(len(inside), part)
    assert inside == expected


@pytest.mark.parametrize("zero_s", [2, 5], ids=["within the run", "longer than the run"])
def test_a_firing_in_the_middle_of_the_zero_is_warned_of(rig, zero_s):
    raw = np.random.default_rng(0).normal(size=2000)
    raw[400:1600] += 1000
    summary = rig.run(plain("a") + f"[calibration]\nzero_s = {zero_s}", blocks(raw))
    assert "a was not steady while it was zeroed" in summary.warnings[0]


def test_hum_and_noise_do_not_pass_for_movement(rig):
    hum = 5 * np.sin(2 * np.pi * np.outer(np.arange(1000) / 1000, [50, 60, 0]))
    raw = hum + np.random.default_rng(0).normal(size=hum.shape)
    for zero_s in (0.1, 0.25, 1, 5):
        text = plain("a", "b", "c") + f"[calibration]\nzero_s = {zero_s}"
        assert rig.run(text, blocks(raw), overwrite=True).warnings == ()


def test_giving_up_on_a_report_keeps_the_summary(rig, monkeypatch):
    def insist(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(reports, "time", SimpleNamespace(monotonic=lambda: 0, sleep=insist))
    operator = Operator()
    summary = rig.run(plain("a") + "[trigger]\nlevel = 0.5", blocks(np.ones(100)), monitor=operator)
    assert (summary.ok, len(summary.files)) == (True, 1)
    assert "is whole, but has no report" in summary.warnings[0]
    assert any(status.reporting for status in operator.statuses)
