"""A wrong scale, sign, gain or zero is put right afterwards, from the raw column."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtkf
from rtkf import _signal
from rtkf._chain.zeroing import unsteady_zero
from rtkf._stream.monitor import TakeZero
from tests.routes.firings import (
    IMPULSE,
    MODE,
    MODES,
    VOLTS,
    codes,
    in_volts,
    replay_of,
    run,
    save,
    save_csv,
    setup,
)
from tests.stream.rig import THRUST, Operator, blocks, ringing

FAST = ["--method", "smooth"]


def model(**keys):
    return save("model.toml", {"channel": [{"name": "thrust", "unit": "N", "modes": MODES, **keys}]})


def impulse(cli, path, *arguments):
    """By `report`, and by `filter` with its zero as it stands."""
    reported = cli("report", path, "--json", *arguments).json
    stand = [] if "--model" in arguments else MODE
    assert cli("filter", path, "--out", "out.tdms", "--overwrite", *FAST, *stand, *arguments).status == 0
    out = rtkf.read("out.tdms")
    assert_array_equal(
        out["thrust"].raw, rtkf.read(path)["thrust"].raw if out["thrust"].raw is not None else None
    )
    assert out["thrust"].estimate.sum() / out.rate_hz == pytest.approx(reported["total_impulse_ns"], rel=2e-3)
    assert (reported["doubts"], out.doubts) == ([], ())
    return reported["total_impulse_ns"]


@pytest.mark.parametrize(
    ("recorded", "corrected", "factor"),
    [
        ({"gain": 0.002}, {"gain": 0.00201}, 1 / 1.005),
        ({"gain": 0.002}, {"gain": 0.002}, 1),
        ({"gain": 0.002}, {"scale": 505}, 1.01),
        ({"gain": 0.002}, {"gain": 1.01}, 1 / 1.01),
        ({"scale": 500}, {"gain": 0.002, "raw_unit": "V"}, 1),
        ({"scale": 500}, {"gain": 1.01}, 1 / 1.01),
        ({"scale": 500, "gain": 1.003}, {"gain": 1.001}, 1 / 1.001),
        ({"scale": 400, "offset": 9}, {"scale": 500}, 1),
        ({"scale": -500}, {"scale": 500}, 1),
        ({"scale": 500}, {"scale": 0.5, "unit": "kN"}, 1),
        ({"scale": 5000}, {"scale": 5, "raw_unit": "V"}, 0.01),
        ({"scale": 500}, {}, 1),
    ],
)
def test_a_models_calibration_replaces_the_recorded_one(cli, recorded, corrected, factor):
    run(setup(VOLTS, recorded, calibration={"zero_s": 0.2}))
    if corrected.get("unit") == "kN":
        found = cli("report", "run.tdms", "--json", "--model", model(**corrected)).json["total_impulse_ns"]
    else:
        found = impulse(cli, "run.tdms", "--model", model(**corrected))
    assert found == pytest.approx(IMPULSE * factor, rel=1e-3)


@pytest.mark.parametrize(("recorded", "scale"), [(400, 500), (-500, 500), (-500, -1), (490, 500 / 490)])
def test_the_scale_option_corrects_a_recording(cli, recorded, scale):
    run(in_volts(channel={"scale": recorded}))
    assert impulse(cli, "run.tdms", "--scale", scale) == pytest.approx(IMPULSE, rel=1e-3)


def test_a_missing_scale_is_doubted_until_it_is_given(cli):
    run(setup(VOLTS, calibration={"zero_s": 0.2}))
    made = cli("report", "run.tdms", "--json").json
    assert (made["peak_n"], made["designation"], codes(made["doubts"])) == (
        None,
        None,
        ["calibration.no_scale"],
    )
    assert made["in_file_unit"]["unit"] == "V"
    for arguments in ["--scale", 500], ["--model", save("setup.toml", in_volts())]:
        fixed = cli("report", "run.tdms", "--json", *arguments).json
        assert (fixed["total_impulse_ns"], fixed["doubts"]) == (pytest.approx(IMPULSE, rel=1e-3), [])


def test_a_setups_scale_is_applied_to_volts_but_not_again_to_newtons():
    thrust = run(in_volts())["thrust"]
    path = save("setup.toml", in_volts())
    assert rtkf.report(save_csv("volts.csv", thrust.raw, "V"), path)["peak_n"] == pytest.approx(1000, abs=9)
    exported = rtkf.report(save_csv("newtons.csv", thrust.values), path)
    assert (exported["peak_n"], codes(exported.doubts)) == (
        pytest.approx(1000, abs=9),
        ["calibration.unused"],
    )
    assert rtkf.report("newtons.csv", model(gain=0.002, raw_unit="V"))["peak_n"] == pytest.approx(1000, abs=9)
    assert rtkf.report("newtons.csv", model(gain=0.002))["marked"]["peak_n"] == ["calibration.twice"]
    borrowing = {
        "model": path,
        "source": {"driver": "replay", "path": "newtons.csv"},
        "channel": [{"name": "thrust"}],
    }
    assert_array_equal(run(borrowing, "replay.tdms")["thrust"].values, thrust.values)


def test_a_corrected_scale_passes_through_the_crosstalk_matrix():
    def tables(scale):
        channels = [{"name": "a", "scale": scale, "unit": "N"}, {"name": "b", "scale": 100, "unit": "N"}]
        calibration = {"zero_s": 0.2, "crosstalk": [[1, 0.1], [0.2, 1]]}
        return setup(VOLTS, calibration=calibration) | {
            "channel": [own | {"modes": MODES} for own in channels]
        }

    run(tables(400), "wrong.tdms")
    right = run(tables(500))
    rtkf.filter_file("wrong.tdms", "out.tdms", save("setup.toml", tables(500)), method="live")
    replayed = run(replay_of("wrong.tdms", tables(500)), "replay.tdms")
    for name in "ab":
        assert_array_equal(rtkf.read("out.tdms")[name].estimate, right[name].estimate)
        assert_array_equal(replayed[name].estimate, right[name].estimate)
    assert (
        rtkf.report("wrong.tdms", "setup.toml", tunnel=True).doubts
        == rtkf.report("run.tdms", "setup.toml", tunnel=True).doubts
    )
    rtkf.filter_file("run.tdms", "alone.tdms", "setup.toml", method="live", columns="b")
    assert_allclose(rtkf.read("alone.tdms")["b"].estimate, right["b"].estimate, atol=1e-9)


def test_a_gain_from_a_calibrated_recording_serves_that_recording_and_the_next_run(cli):
    run(setup(VOLTS | {"truth": True, "offset": 0}, {"gain": 0.0021}))
    force = save_csv("force.csv", 500 * rtkf.read("run.tdms", columns="thrust true").signals[0].values)
    assert cli("identify", "run.tdms", "--input", force, "--out", "stand.toml").status == 0
    (channel,) = rtkf.load_model("stand.toml").channels
    assert (channel.raw_unit, channel.unit, channel.gain) == ("V", "N", pytest.approx(0.002, rel=1e-3))
    assert rtkf.report("run.tdms", "stand.toml")["total_impulse_ns"] == pytest.approx(IMPULSE, rel=1e-3)
    both = setup(VOLTS, {"scale": 500}, model="stand.toml")
    assert "calibration.twice" in codes(run(both, "both.tdms").doubts)


@pytest.mark.parametrize("discharge", [{}, {"discharge_s": 3.0}])
def test_a_zero_that_ran_into_the_burn_is_undone(cli, discharge):
    record = run(in_volts(channel=discharge | {"simulate": discharge}, calibration={"zero_s": 0.6}))
    assert codes(record.doubts) == ["zero.unsteady"]
    assert impulse(cli, "run.tdms") == pytest.approx(IMPULSE, rel=3e-3)


@pytest.mark.parametrize("pressed_at", [1050, 1800, 1900])
def test_a_zero_pressed_in_the_burn_is_undone(rig, cli, pressed_at):
    force = np.interp(np.arange(3500), [1000, 1010, 2000, 2010], [0, 1000, 1000, 0])
    reading, operator = ringing(force) + np.random.default_rng(0).normal(35, 1, 3500), Operator()

    def script():
        for block in blocks(reading):
            if block.first == pressed_at:
                operator.give(TakeZero())
            yield block

    rig.run(THRUST + "[calibration]\nzero_s = 0.15\n", script(), monitor=operator)
    assert abs(rtkf.read(rig.out)["thrust"].estimate[-1]) > 100
    assert impulse(cli, rig.out) == pytest.approx(1000, rel=1e-3)
    assert "has been undone" in " ".join(rtkf.report(rig.out).notes)


def test_a_tare_before_the_firing_is_kept_even_if_the_motor_is_taken_off_again(rig):
    corners = [500, 600, 2000, 2010, 2500, 2510, 3400, 3500]
    force = np.interp(np.arange(4000), corners, [0, 50, 50, 1050, 1050, 50, 50, 0])
    reading, operator = ringing(force) + np.random.default_rng(0).normal(0, 0.5, 4000), Operator()

    def script():
        for block in blocks(reading):
            if block.first == 1400:
                operator.give(TakeZero())
            yield block

    rig.run(THRUST, script(), monitor=operator)
    result = rtkf.estimate(rtkf.read(rig.out), [rtkf.Mode(62, 0.02)], method="smooth")
    assert_allclose(result.force[2100:2400].mean(), 1000, atol=1)


@pytest.mark.parametrize("keys", [{"offset": 30.0}, {"offset": 30.0, "gain": 1.02}])
def test_an_offset_is_not_added_a_second_time(keys):
    tables = setup(channel=keys)
    first = run(tables)["thrust"]
    rtkf.filter_file("run.tdms", "out.tdms", save("setup.toml", tables), method="live")
    for again in rtkf.read("out.tdms"), run(replay_of("run.tdms", tables), "replay.tdms"):
        assert_array_equal(again["thrust"].estimate, first.estimate)


def test_a_new_scale_keeps_the_tare_that_an_offset_made():
    run(setup(VOLTS, {"scale": 400, "offset": -28}))
    rtkf.filter_file("run.tdms", "out.tdms", method="live", scale=500)
    assert rtkf.read("out.tdms")["thrust"].estimate[:700].mean() == pytest.approx(0, abs=0.5)


def zeroed_at(starts, corners, levels, moving=()):
    """The force and the doubts for a noisy reading with zeros of 100 samples, which were 0 before it."""
    values = np.interp(np.arange(3000), corners, levels) + np.random.default_rng(0).normal(0, 0.1, 3000)
    zeros = (_signal.Zero(k, k + 100, values[k : k + 100].mean() if k >= 0 else 0.01) for k in starts)
    doubts = tuple(unsteady_zero("a", k / 1000, k / 1000 + 0.1) for k in moving)
    result = rtkf.estimate(rtkf.Signal("a", "N", values, 1000, zeros=tuple(zeros), doubts=doubts), [])
    return result.force, codes(result.doubts)


@pytest.mark.parametrize("moving", [(), (-9000,)])
@pytest.mark.parametrize("levels", [(50, 50, 50, 50), (50, 80, 80, 50), (50, 50, 50, 0)])
def test_a_file_that_starts_under_load_keeps_the_zero_from_before_it(levels, moving):
    force, doubts = zeroed_at([-9000], [1000, 1100, 2000, 2100], levels, moving)
    assert (force[:900].mean(), doubts) == (pytest.approx(50, abs=0.1), ["zero.unsteady"] * len(moving))


def test_a_tare_that_was_a_little_unsteady_stays_with_its_doubt():
    force, doubts = zeroed_at(
        [0, 1000], [600, 1010, 2000, 2010, 2500, 2510], [0, 50, 50, 950, 950, 50], [1000]
    )
    assert (force[2100:2400].mean(), doubts) == (pytest.approx(900, abs=0.2), ["zero.unsteady"])


def test_a_tare_that_a_later_load_cancels_stays_with_a_doubt():
    values = np.interp(np.arange(3000), [300, 320, 2000, 2020], [0, -50, -50, 0])
    values += np.random.default_rng(0).normal(0, 0.1, 3000)
    signal = rtkf.Signal(
        "lift", "N", values, 200, zeros=(_signal.Zero(0, 100, 0), _signal.Zero(1400, 1500, -50))
    )
    kept, undone = (rtkf.estimate(signal, [], zero=zero) for zero in (False, True))
    assert (kept.force[2500:].mean(), codes(kept.doubts)) == (pytest.approx(50, abs=0.1), ["zero.under_load"])
    assert (undone.force[2500:].mean(), undone.doubts) == (pytest.approx(0, abs=0.1), ())


def test_zeroing_again_resolves_a_first_zero_on_a_moving_stand():
    force, doubts = zeroed_at([0, 1000], [0, 300, 2000, 2010, 2500, 2510], [400, 50, 50, 950, 950, 50], [0])
    assert (force[500:900].mean(), doubts) == (pytest.approx(0, abs=0.1), [])


def refiltered(path, model=None, **options):
    """The plateau of the live estimate, and the doubts."""
    doubts = rtkf.filter_file(path, "out.tdms", model, method="live", overwrite=True, **options)
    estimate = rtkf.read("out.tdms").signals[0].estimate
    return pytest.approx(estimate.sum() / 2000, rel=2e-3), codes(doubts)


def test_a_setups_scale_never_meets_newtons_unnoticed():
    tables = in_volts()
    save_csv("newtons.csv", run(tables)["thrust"].values)
    path, unused = save("setup.toml", tables), (IMPULSE, ["calibration.unused"])
    assert refiltered("run.tdms", path, unit="lbf") == (IMPULSE, [])
    assert refiltered("run.tdms", path, columns="thrust calibrated") == unused
    rtkf.filter_file("newtons.csv", "once.tdms", path, method="live")
    assert refiltered("once.tdms", path) == unused
    assert codes(run(replay_of("newtons.csv", tables), "replay.tdms").doubts) == ["calibration.twice"]


@pytest.mark.parametrize("crosstalk", [{}, {"crosstalk": [[1.01, 0.1], [0.2, 1]]}])
def test_a_csv_without_its_side_file_still_shows_its_calibration(crosstalk):
    tables = in_volts(channel={"offset": 3}, calibration={"zero_s": 0.2} | crosstalk)
    tables["channel"].append({"name": "side", "unit": "N", "scale": -40, "modes": MODES})
    first = run(tables, "run.csv")
    Path("run.csv.json").unlink()
    assert refiltered("run.csv", save("setup.toml", tables))[1] == ["file.no_side_file"]
    for again in rtkf.read("out.tdms"), run(replay_of("run.csv", tables), "replay.tdms"):
        for ours, theirs in zip(again.signals, first.signals, strict=True):
            assert_array_equal(ours.raw, theirs.raw)
            assert_allclose(ours.estimate, theirs.estimate, atol=1e-6)
    if not crosstalk:
        assert rtkf.report("run.csv", scale=505)["total_impulse_ns"] == pytest.approx(
            1.01 * IMPULSE, rel=1e-3
        )


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [('"scale": 500.0', '"scale": "nan"'), ('"crosstalk": null', '"crosstalk": [[1], []]')],
)
def test_a_damaged_calibration_is_doubted_and_not_applied_twice(sound, damaged):
    run(in_volts(), "run.csv")
    side, event = Path("run.csv.json"), '"events": [{"index": 9, "kind": "retuned", "details": {}},'
    side.write_text(side.read_text().replace(sound, damaged).replace('"events": [', event))
    found = refiltered("run.csv", save("setup.toml", in_volts()))
    assert found == (IMPULSE, ["file.header", "calibration.unused"])


def test_a_zero_within_a_burn_that_starts_the_record_is_doubted():
    run(in_volts({"lead_s": 0}, calibration={"zero_s": 0.5}))
    for method in "adaptive", "live":
        assert "zero.unsteady" in codes(rtkf.filter_file("run.tdms", f"{method}.tdms", method=method))
    assert "zero.unsteady" in codes(rtkf.report("run.tdms").doubts)
