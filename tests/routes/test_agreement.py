"""The same data give the same answer by every route."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtkf
from rtkf._jobs import filtering, survey
from rtkf._stream.monitor import ChannelStatus, Retune, TakeZero
from rtkf_drivers.simulated import SimulatedSource
from tests.routes.firings import MODE, MODES, SOURCE, codes, in_volts, replay_of, run, save, save_csv, setup
from tests.stream.rig import THRUST, Operator, blocks, ringing


def any_setup(seed):
    """One to three channels, with a random choice of everything that the chain does."""
    random = np.random.default_rng(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.5}

    count = 1 + seed % 3
    channels = [
        {"name": f"load {k}", "unit": "N", "scale": float(random.choice([-500, 40, 500])), "modes": MODES}
        | some(offset=3.0, gain=1.02, response_ms=4.0, lag_ms=2.0, spike_limit=900.0, discharge_s=5.0)
        | some(simulate={"limit": 3.0})
        | ({"moving_mass_kg": 4.0, "propellant_kg": 0.2, "impulse": 900.0} if (seed + k) % 2 else {})
        for k in range(count)
    ]
    faults = [
        {"kind": kind, "at_s": float(random.uniform(0.5, 1.8)), **more}
        for kind, more in (
            ("lost", {"duration_s": 0.01}),
            ("nan", {"channel": "load 0"}),
            ("spike", {"size": 0.9}),
        )
        if random.random() < 0.5
    ]
    crosstalk = (np.eye(count) + random.uniform(-0.05, 0.05, (count, count))).tolist()
    source = SOURCE | {"unit": "V", "amplitude": 2.0, "offset": 0.07, "seed": seed, "faults": faults}
    return {"source": source, "channel": channels, "calibration": some(zero_s=0.2, crosstalk=crosstalk)}


def assert_same(found, wanted, atol=0.0):
    assert found.names == wanted.names
    for ours, theirs in zip(found.signals, wanted.signals, strict=True):
        assert (ours.unit, ours.calibration) == (theirs.unit, theirs.calibration)
        for plane in "raw", "values", "recorded_flags":
            assert_array_equal(getattr(ours, plane), getattr(theirs, plane), plane)
        assert_allclose(ours.estimate, theirs.estimate, rtol=0, atol=atol)


def filtered(path, out, model=None, **options):
    doubts = rtkf.filter_file(path, out, model, overwrite=True, **options)
    record = rtkf.read(out)
    assert {doubt for doubt in doubts if doubt.subject != "reading"} <= set(record.doubts)
    return record


@pytest.mark.parametrize("seed", range(6))
def test_a_run_its_replay_and_the_live_method_agree_bit_for_bit(seed):
    tables, name = any_setup(seed), f"run.{'csv' if seed % 4 == 0 else 'tdms'}"
    first = run(tables, name)
    assert_same(run(replay_of(name, tables), "replay.tdms"), first)
    assert_same(filtered(name, "recorded.tdms", method="live"), first)
    assert_same(filtered(name, "given.tdms", save("setup.toml", tables), method="live"), first)
    bare = [{key: own[key] for key in own.keys() - {"scale", "offset", "gain"}} for own in tables["channel"]]
    assert_same(run(replay_of(name, {"channel": bare}), "bare.tdms"), first)


@pytest.mark.parametrize("seed", [1, 8])
def test_channels_are_lined_up_alike_by_every_route(seed, monkeypatch):
    tables, plain = any_setup(seed), SimulatedSource.open
    delays_s = (0.0, 0.02, 0.0035)[: len(tables["channel"])]
    monkeypatch.setattr(SimulatedSource, "open", lambda self: replace(plain(self), delays_s=delays_s))
    first = run(tables)
    assert [signal.calibration.shift for signal in first.signals] == [40, 0, 33][: len(delays_s)]
    assert_same(run(replay_of("run.tdms", tables), "replay.tdms"), first)
    assert_same(filtered("run.tdms", "recorded.tdms", method="live"), first)

    for channel in tables["channel"]:
        channel["scale"] *= 1.01
    monkeypatch.setattr(filtering, "_LARGEST_READ_WHOLE_BYTES", 0)
    monkeypatch.setattr("rtkf._files.table.BLOCK_ROWS", 700)
    corrected = filtered("run.tdms", "corrected.tdms", save("setup.toml", tables), method="live")
    for ours, theirs in zip(corrected.signals, run(tables, "again.tdms").signals, strict=True):
        assert_array_equal(ours.values, theirs.values)


def test_a_replayed_file_and_the_live_method_agree():
    save_csv("volts.csv", run(in_volts())["thrust"].raw, "V")
    tables = replay_of("volts.csv", in_volts())
    assert_same(filtered("volts.csv", "out.tdms", save("setup.toml", tables), method="live"), run(tables))


def test_the_operators_zeros_and_retunings_are_repeated(rig):
    force = np.interp(np.arange(4000), [900, 1000, 2500, 2510, 3000, 3010], [0, 20, 20, 520, 520, 20])
    reading = ringing(force) + np.random.default_rng(0).normal(5, 0.1, 4000)
    operator = Operator()

    def script():
        for block in blocks(reading):
            if block.first == 1500:
                operator.give(TakeZero())
            if block.first == 2000:
                operator.give(Retune(0, (rtkf.Mode(62, 0.02),), 12.0))
            yield block

    assert rig.run(THRUST + "[calibration]\nzero_s = 0.2\n", script(), monitor=operator).ok
    first = rtkf.read(rig.out)
    assert (len(first["thrust"].zeros), len(first.retunings)) == (2, 1)
    assert_same(filtered(rig.out, "once.tdms", method="live"), first, 1e-6)
    assert_same(filtered("once.tdms", "twice.tdms", method="live"), first, 1e-6)
    channel = {"name": "thrust", "modes": MODES, "response_ms": 4}
    assert_same(run(replay_of(rig.out, {"channel": [channel]}), "replay.tdms"), first, 1e-6)
    # The report moves the estimate back by the new delay, which is 8 ms longer.
    filtered(rig.out, "slow.tdms", [rtkf.Mode(62, 0.02)], method="live", response_ms=12)
    starts_s = [rtkf.report(path, window_s=(2.2, 4))["burn_start_s"] for path in (rig.out, "slow.tdms")]
    assert starts_s[0] == pytest.approx(starts_s[1], abs=1e-4)


@pytest.mark.parametrize(
    ("seed", "method"), [(1, "adaptive"), (3, "smooth"), (5, "live"), (8, "smooth"), (7, "paper")]
)
def test_filtering_a_recording_twice_equals_once(seed, method):
    tables = any_setup(seed)
    run(tables)
    tables["channel"][0]["scale"] *= 1.005
    model = save("corrected.toml", tables)
    once = filtered("run.tdms", "once.csv", model, method=method)
    twice = filtered("once.csv", "twice.tdms", model, method=method)
    assert_same(twice, once, 1e-9)
    assert twice.doubts == once.doubts


@pytest.mark.parametrize("seed", range(4))
def test_a_streamed_file_equals_one_read_whole(monkeypatch, seed):
    monkeypatch.setattr(survey, "_CHUNK", 1024)
    monkeypatch.setattr("rtkf._files.table.BLOCK_ROWS", 700)
    record = run(any_setup(seed))
    path = "run.tdms" if seed % 2 else save_csv("a.csv", np.minimum(record.signals[0].raw, 2.9), "V")
    options = {"model": [rtkf.Mode(62, 0.02)], "method": "paper" if seed == 2 else "live", "zero": seed > 0}
    whole = rtkf.filter_file(path, "whole.tdms", **options)
    monkeypatch.setattr(filtering, "_LARGEST_READ_WHOLE_BYTES", 0)
    monkeypatch.setattr(filtering, "read", None)
    assert rtkf.filter_file(path, "streamed.tdms", **options) == whole
    assert_same(rtkf.read("streamed.tdms"), rtkf.read("whole.tdms"))
    assert seed % 2 or "reading.clipped" in codes(whole)


@pytest.mark.parametrize("seed", range(2))
def test_every_way_to_identify_finds_the_same_model_and_the_same_force(cli, seed):
    modes = [{**MODES[0], "share": 0.6}, {"frequency_hz": 210, "damping_ratio": 0.015, "share": 0.4}][
        : 2 - seed
    ]
    reading = run(setup({"seed": seed}, {"modes": modes}))["thrust"].values.copy()
    reading[300 + seed] += 1500
    save_csv("a.csv", reading)
    assert cli("identify", "a.csv", "--out", "stand.toml").status == 0
    blind = cli("filter", "a.csv", "--out", "blind.tdms", "--json").json
    assert blind["channels"][0]["peak"] == pytest.approx(1000, abs=10)
    assert codes(blind["doubts"]) == ["reading.glitch"]
    force = rtkf.read("blind.tdms")["thrust"].estimate
    assert_array_equal(filtered("a.csv", "given.tdms", "stand.toml")["thrust"].estimate, force)

    found = rtkf.identify(reading, 2000)
    rtkf.save_model(found, "python.toml")
    for stand in None, found, "python.toml", rtkf.load_model("stand.toml"):
        result = rtkf.estimate(reading, stand, 2000)
        assert_array_equal(result.force, force)
        assert codes(result.doubts) == ["reading.glitch"]
    tap = pytest.importorskip("rtkf._display.window.tap", reason="the window needs Qt")
    tapped, _ = tap._examine(rtkf.Signal("thrust", "N", reading, 2000.0), ChannelStatus("thrust", "N"))
    assert tapped.channels[0].modes == rtkf.load_model("stand.toml").channels[0].modes


def test_python_and_the_command_give_the_same_report(cli):
    record = run(in_volts())
    printed = cli("report", "run.tdms", "--json", "--propellant-kg", 0.4, *MODE).json
    for source in "run.tdms", record:
        assert rtkf.report(source, [rtkf.Mode(62, 0.02)], propellant_kg=0.4).as_json() == printed
    from_array = rtkf.report(record["thrust"].values, rtkf.Mode(62, 0.02), rate_hz=2000, unit="N")
    assert from_array["total_impulse_ns"] == pytest.approx(printed["total_impulse_ns"], rel=1e-4)
    assert "Total impulse" in str(from_array)


def test_a_stream_yields_what_it_records():
    tables = any_setup(1)
    with rtkf.stream(tables, out="stream.tdms", fast=True) as live:
        taken = list(live)
    record = rtkf.read("stream.tdms")
    assert (live.names, live.units, live.rate_hz) == (record.names, ("N", "N"), 2000)
    assert sum(len(block.time_s) for block in taken) == live.summary.samples - live.summary.lost_samples
    for block in taken:
        part = slice(block.first, block.first + len(block.time_s))
        for plane, stored in (
            ("raw", "raw"),
            ("reading", "values"),
            ("estimate", "estimate"),
            ("flags", "recorded_flags"),
        ):
            assert_array_equal(
                getattr(block, plane).T, [getattr(own, stored)[part] for own in record.signals]
            )


def test_the_order_of_the_modes_does_not_matter():
    modes = [rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015), rtkf.Mode(400, 0.03)]
    assert_array_equal(rtkf.design(modes[::-1], 10_000).sos, rtkf.design(modes, 10_000).sos)


def test_a_filtered_recording_keeps_the_data_of_its_test():
    run(setup(test={"motor": "J900", "operator": "Ada"}))
    assert filtered("run.tdms", "out.csv", method="live").header.test == {"motor": "J900", "operator": "Ada"}


@pytest.mark.parametrize("piezo", [False, True])
def test_a_triggered_recording_keeps_the_zero_from_before_its_start(piezo):
    tables = in_volts({"lead_s": 1, "duration_s": 2.6}, calibration={"zero_s": 0.2 if piezo else 0.6})
    if piezo:
        tables["channel"].append(tables["channel"][0] | {"name": "piezo", "discharge_s": 5.0})
    trigger = {"channel": "thrust", "level": 50, "pre_s": 0.3, "report": "none"}
    (path,) = rtkf.run(tables | {"trigger": trigger}, out="run.tdms", fast=True).files
    replayed = run(replay_of(path, tables), "replay.tdms")["thrust"]
    for again in replayed, filtered(path, "out.tdms", method="live")["thrust"]:
        assert_allclose(again.estimate[200:], rtkf.read(path)["thrust"].estimate[200:], atol=1e-6)
        assert again.doubts == ()


@pytest.mark.parametrize(("pre_s", "zero_s"), [(0.3, 0.6), (0.1, 0.0)])
def test_a_triggered_piezo_recording_is_replayed_though_its_lead_in_is_shorter_than_a_zero(pre_s, zero_s):
    keys = {"discharge_s": 5.0}
    tables = in_volts(
        {"lead_s": 1, "duration_s": 2.6}, keys | {"simulate": keys}, calibration={"zero_s": zero_s}
    )
    trigger = {"level": 50, "pre_s": pre_s, "report": "none"}
    (path,) = rtkf.run(tables | {"trigger": trigger}, out="run.tdms", fast=True).files
    for again in run(replay_of(path, tables), "replay.tdms"), filtered(path, "out.tdms", method="live"):
        assert_allclose(again["thrust"].estimate[190:], rtkf.read(path)["thrust"].estimate[190:], atol=0.5)
        assert again.doubts == ()


def test_a_piezo_offset_that_drifted_since_the_zero_does_not_become_a_ramp():
    keys = {"discharge_s": 2.0}
    thrust = run(in_volts(channel=keys | {"simulate": keys}))["thrust"]
    stale = replace(thrust, zeros=(replace(thrust.zeros[0], start=-90_000, stop=-89_000, level=0.0),))
    force = rtkf.estimate(stale, rtkf.Mode(62, 0.02), method="live", **keys).force
    assert force.sum() / 2000 == pytest.approx(910.5, rel=2e-3)


def test_a_model_in_newtons_serves_a_file_in_kgf():
    burn = {"moving_mass_kg": 4.0, "propellant_kg": 1.2}
    keys = burn | {"impulse": 910.5, "spike_limit": 900}
    tables = setup({"faults": [{"kind": "spike", "at_s": 0.9, "size": 1500}]}, keys | {"simulate": burn})
    first = run(tables)["thrust"]
    path = save_csv("kgf.csv", first.values / 9.80665, "kgf")
    again = filtered(path, "out.tdms", save("setup.toml", tables), method="live")["thrust"]
    assert_allclose(again.estimate * 9.80665, first.estimate, atol=1e-6)


def test_a_csv_whose_first_rows_were_deleted_keeps_its_events_in_place():
    first = run(in_volts(), "run.csv")["thrust"]
    lines = Path("run.csv").read_text().splitlines(keepends=True)
    Path("run.csv").write_text("".join(lines[:1] + lines[601:]))
    again = filtered("run.csv", "out.tdms", method="live")["thrust"]
    assert_allclose(again.estimate[190:], first.estimate[790:], atol=1e-3)


def test_an_overload_that_only_the_device_reported_is_replayed(rig):
    values = np.random.default_rng(0).normal(size=300)
    rig.run(THRUST, [replace(block, overloaded=(0,) * (block.first == 100)) for block in blocks(values)])
    first = rtkf.read(rig.out)["thrust"]
    replayed = run(replay_of(rig.out, {"channel": [{"name": "thrust", "modes": MODES}]}), "replay.tdms")
    assert np.count_nonzero(first.recorded_flags) == 50
    assert_array_equal(replayed["thrust"].recorded_flags, first.recorded_flags)
