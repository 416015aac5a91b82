"""Recordings whose channels go together, or whose faults spoil only some figures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rtkf
from rtkf._recording.header import Event
from rtkf._signal import Zero
from rtkf._stream.monitor import TakeZero
from tests.report.curves import noise, opening, rung, save, times, trapezoid
from tests.routes.firings import IMPULSE, MODES, codes, in_volts, run
from tests.routes.firings import save as save_setup
from tests.stream.conftest import rig
from tests.stream.rig import THRUST, Operator, blocks, ringing

__all__ = ["rig"]

MODE = rtkf.Mode(62, 0.02)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_cells(scale=500, side=(), total=True, **calibration):
    """A thrust of 1000 N and a side force of 500 N."""
    tables = in_volts(channel={"scale": scale}, calibration={"zero_s": 0.2} | calibration)
    other = {"name": "side", "scale": scale, "unit": "N", "modes": MODES, "simulate": {"amplitude": 1}}
    tables["channel"] += [other | dict(side), *[{"name": "total", "sum": ["thrust", "side"]}] * total]
    return tables


def balance():
    loads = {"drag": 100, "lift": 30}
    shapes = {40: [0.8, 0.6], 70: [-0.6, 0.8]}
    modes = [
        {"frequency_hz": hz, "damping_ratio": 0.02, "participation": own, "shape": own}
        for hz, own in shapes.items()
    ]
    return {
        "source": {"driver": "simulated", "rate_hz": 2000, "lead_s": 0.4, "duration_s": 2, "truth": False},
        "channel": [
            {"name": name, "unit": "N", "simulate": {"amplitude": own}} for name, own in loads.items()
        ],
        "balance": {"components": list(loads), "modes": modes},
    }


def operated(rig, setup, command, at, channels=1):
    force = np.interp(np.arange(3500), [1000, 1002, 2000, 2010], [0, 1000, 1000, 0])
    reading = ringing(force)[:, None] + np.random.default_rng(0).normal(0, 1, (3500, channels))
    operator = Operator()

    def script():
        for block in blocks(reading):
            if block.first == at:
                operator.give(command)
            yield block

    rig.run(setup, script(), monitor=operator)
    return rig.out


def test_a_sum_is_made_again_from_its_parts_when_a_zero_is_undone(rig):
    sums = THRUST.replace("thrust", "side") + '[[channel]]\nname = "total"\nsum = ["thrust", "side"]\n'
    path = operated(rig, THRUST + sums + "[calibration]\nzero_s = 0.15\n", TakeZero(), 1800, channels=2)
    for source in path, rtkf.read(path):
        made = rtkf.report(source, columns="total")
        assert made["peak_n"] == pytest.approx(2 * rtkf.report(path)["peak_n"], rel=0.01)
        assert "undone" in " ".join(made.notes)


@pytest.mark.parametrize("modes", [None, [MODE]])
def test_a_scale_reaches_a_sum_through_its_parts(modes):
    run(two_cells(250))
    rtkf.filter_file("run.tdms", "out.tdms", modes, method="live", scale=500, columns="total")
    assert rtkf.read("out.tdms")["total"].estimate.sum() / 2000 == pytest.approx(1.5 * IMPULSE, rel=0.01)
    made = rtkf.report("run.tdms", columns="total", scale=500)
    assert made["total_impulse_ns"] == pytest.approx(1.5 * IMPULSE, rel=0.01)


def test_a_report_refuses_one_scale_for_unlike_parts():
    run(two_cells(side={"scale": 100}))
    with pytest.raises(rtkf.InputError, match="different factors"):
        rtkf.report("run.tdms", columns="total", scale=400)


def test_identify_leaves_a_sum_to_its_parts(cli):
    run(two_cells())
    assert cli("identify", "run.tdms", "--out", "stand.toml").status == 0
    assert rtkf.load_model("stand.toml").channel("total").adds_estimates


def test_a_new_scale_for_one_of_two_mixed_channels_is_doubted():
    run(two_cells(250, total=False, crosstalk=[[1, 0.2], [0.05, 1]]))
    alone = rtkf.filter_file("run.tdms", "a.tdms", method="live", scale=500, columns="thrust")
    assert codes(alone) == codes(rtkf.report("run.tdms", scale=500).doubts) == ["calibration.mixed"]
    assert rtkf.filter_file("run.tdms", "b.tdms", method="live", scale=500) == ()


def test_a_clipped_partner_marks_the_figures():
    clipping = {"simulate": {"amplitude": 1, "limit": 0.7}}
    run(two_cells(side=clipping, total=False, crosstalk=[[1, -0.4], [0, 1]]))
    assert rtkf.report("run.tdms")["marked"]["total_impulse_ns"] == ["reading.crosstalk"]


def test_a_balance_keeps_its_partners_or_is_doubted(cli):
    run(balance())
    (lift,) = rtkf.report("run.tdms", tunnel=True, columns="lift", discharge_s=1000)["channels"]
    assert lift["peak"] == pytest.approx(30, rel=0.1)
    (lift,) = rtkf.report("run.tdms", [rtkf.Mode(40, 0.02)], tunnel=True, columns="lift")["channels"]
    assert "model.uncoupled" in lift["marked"]["peak"]
    assert "model.uncoupled" in codes(
        cli("identify", "run.tdms", "--column", "lift", "--json").json["doubts"]
    )


@pytest.mark.parametrize("scale", [0.5, 5, 500_000])
def test_a_scale_that_was_far_out_is_corrected_without_a_doubt(scale):
    run(in_volts(channel={"scale": scale, "uncertainty_percent": 2}))
    assert rtkf.filter_file("run.tdms", "out.tdms", method="live", scale=500) == ()
    direct, filtered = rtkf.report("run.tdms", scale=500), rtkf.report("out.tdms")
    assert (direct["total_impulse_ns"], direct.doubts) == (pytest.approx(IMPULSE, rel=2e-3), ())
    key = "total_impulse_uncertainty_ns"
    assert direct[key] == pytest.approx(filtered[key], rel=0.05)


def test_a_scale_does_not_resolve_a_matrix_that_was_not_applied():
    run(two_cells(total=False))
    mixing = save_setup("setup.toml", two_cells(total=False, crosstalk=[[1, 0.2], [0.05, 1]]))
    rtkf.filter_file("run.tdms", "a.tdms", mixing, method="live", columns="thrust")
    again = rtkf.filter_file("a.tdms", "b.tdms", method="live", scale=505)
    assert codes(again) == codes(rtkf.report("a.tdms", scale=505).doubts) == ["calibration.unused"]


def test_a_negative_scale_takes_the_baseline_as_the_file_reads_and_serves_a_tunnel():
    t = times()
    save("a.csv", t, {"cell [V]": 0.2 - (trapezoid(t) + noise(t)) / 50})
    assert rtkf.report("a.csv", scale=-50, baseline=0.2)["total_impulse_ns"] == pytest.approx(95, rel=2e-3)
    (load,) = rtkf.report("a.csv", scale=-50, baseline=0.2, tunnel=True)["channels"]
    assert (load["peak"], load["unit"]) == (pytest.approx(100, abs=1), "N")


def test_an_undone_discharge_is_no_uncertainty_but_a_wrong_one_marks_the_peak():
    run(in_volts({"discharge_s": 2}, {"discharge_s": 2}))
    made = rtkf.report("run.tdms")
    assert abs(made["total_impulse_ns"] - IMPULSE) < made["total_impulse_uncertainty_ns"] + 0.1 < 3
    run(in_volts({"discharge_s": 2}, {"discharge_s": 1}))
    assert "report.discharge" in rtkf.report("run.tdms")["marked"]["peak_n"]


def test_ringing_is_looked_for_under_the_modes_of_a_retuning():
    record = run(
        in_volts(
            channel={"modes": [{"frequency_hz": 50, "damping_ratio": 0.02}], "simulate": {"modes": MODES}}
        )
    )
    retuned = Event(
        200,
        "retuned",
        {"channel": "thrust", "start": 200, "modes": [vars(rtkf.Mode(50, 0.02))], "response_ms": 5},
    )
    unseen = replace(
        record, signals=(replace(record["thrust"], doubts=()),), events=(*record.events, retuned)
    )
    assert (len(unseen.retunings), rtkf.report(unseen)["marked"]["peak_n"]) == (1, ["estimate.ringing"])


def test_an_estimate_made_with_no_modes_is_known_to_ring():
    run(in_volts(channel={"modes": [], "simulate": {"modes": MODES}}))
    assert rtkf.report("run.tdms")["marked"]["peak_n"] == ["report.ringing"]


def test_faults_mark_the_means_and_times_that_rest_on_them():
    run(in_volts({"limit": 1.5}))
    assert "reading.clipped" in rtkf.report("run.tdms")["marked"]["initial_thrust_n"]
    assert "reading.clipped" in rtkf.report("run.tdms", tunnel=True)["channels"][0]["marked"]["steady"]
    run(in_volts({"faults": [{"kind": "lost", "at_s": 0.38, "duration_s": 0.3}]}))
    assert {"initial_thrust_n", "burn_time_s"} <= rtkf.report("run.tdms")["marked"].keys()


def test_a_gap_that_could_hide_another_burn_is_doubted():
    t = times(8)
    values = np.where(abs(t - 6) < 0.7, np.nan, trapezoid(t) + noise(t))
    assert codes(rtkf.report(values, rate_hz=2000, unit="N").doubts) == ["report.gap"]


def test_a_tare_taken_at_once_and_cancelled_later_is_undone_with_a_doubt():
    values = np.interp(np.arange(3000), [300, 320, 2000, 2020], [0, -50, -50, 0]) + noise(range(3000))
    signal = rtkf.Signal("lift", "N", values, 200, zeros=(Zero(0, 100, 0), Zero(500, 600, -50)))
    (doubt,) = rtkf.estimate(signal, []).doubts
    assert (doubt.code, "take -50.00 N off" in doubt.message) == ("zero.undone", True)


def test_python_takes_what_a_notebook_has_at_hand():
    tables = in_volts(channel={"modes": [MODE]})
    record = run(tables)
    assert rtkf.load_model(tables).stand.modes == (MODE,)
    for stand in [MODE], rtkf.load_model(tables):
        rtkf.save_model(stand, "stand.toml", overwrite=True)
        assert rtkf.load_model("stand.toml").stand.modes == (MODE,)
    rtkf.report(record, window_s=(0.1, None), delays=[6, 10], eng="a.eng", discharge_s=None)
    assert " 6-10 " in Path("a.eng").read_text()
    assert rtkf.estimate(record, [MODE], method="live", discharge_s=None).doubts == ()
    assert rtkf.read(save("a.csv", times(), noise(times())), columns=np.int64(2)).names == ("thrust",)
    for slip in (lambda: rtkf.filter_file(record, "b.csv"), lambda: rtkf.report(record, window_s=1)):
        with pytest.raises(rtkf.InputError):
            slip()


@pytest.mark.parametrize("seed", range(4))
def test_a_window_on_a_steady_load_is_zeroed_on_the_start_of_the_record(seed):
    t = times(3, 1000)
    reading = rung(t, opening(t, 100), 62, 0.05) + noise(t, seed=seed)
    asked = {"tunnel": True, "rate_hz": 1000, "unit": "N"}
    stand = rtkf.Mode(62, 0.05)
    for made in (
        rtkf.report(reading + 30, stand, window_s=(2, 3), **asked),
        rtkf.report(reading[2000:], stand, **asked),
    ):
        assert made["channels"][0]["steady"] == pytest.approx(100, abs=0.1)


def test_a_window_that_is_zeroed_under_load_is_doubted():
    t = times(6, 500)
    reading = np.interp(t, [1, 1.1, 4, 4.1], [0, 100, 100, 150]) + noise(t)
    made = rtkf.report(reading, tunnel=True, rate_hz=500, unit="N", window_s=(2, 6))
    assert codes(made.doubts) == ["report.zero_moved"]


def test_a_record_that_starts_with_the_wind_on_lends_no_zero_silently():
    t = times(6, 500)
    reading = np.interp(t, [3, 3.1], [100, 150]) + noise(t)
    asked = {"tunnel": True, "rate_hz": 500, "unit": "N"}
    within = rtkf.report(reading, window_s=(1, 2.5), **asked)
    assert within["channels"][0]["steady"] == pytest.approx(100, abs=0.1)
    assert codes(rtkf.report(reading, window_s=(4, 6), **asked).doubts) == ["report.zero_moved"]
    assert codes(rtkf.report(reading - 100, window_s=(4, 6), **asked).doubts) == []


def test_a_model_calibrates_the_pressure_once_and_a_reversed_one_is_marked():
    t = times()
    volts = save("a.csv", t, {"thrust [V]": (trapezoid(t) + noise(t)) / 500, "Pc [V]": trapezoid(t, peak=2)})

    def tables(scale):
        channels = [
            {"name": "thrust", "scale": 500, "unit": "N"},
            {"name": "Pc", "scale": scale, "unit": "bar"},
        ]
        return {"source": {"driver": "replay", "path": volts}, "channel": channels}

    run(tables(4))
    rtkf.filter_file("run.tdms", "out.tdms", tables(5))
    for path in volts, "run.tdms", "out.tdms":
        assert rtkf.report(path, tables(5))["peak_pressure_pa"] == pytest.approx(10e5, rel=1e-3)
    rtkf.filter_file(volts, "thrust.tdms", tables(5), columns="thrust")
    for made in rtkf.report("thrust.tdms"), rtkf.report(volts, tables(5), columns="thrust", pressure="Pc"):
        assert made["peak_pressure_pa"] == pytest.approx(10e5, rel=1e-3)
    assert "calibration.unused" in codes(rtkf.report("thrust.tdms", tables(6)).doubts)
    assert "report.pressure" in rtkf.report(volts, tables(-5))["marked"]["mean_pressure_pa"]


def test_moments_are_filtered_with_the_forces_unless_the_scale_is_for_forces():
    t = times()
    save("a.csv", t, {"drag [N]": opening(t), "pitch [N m]": opening(t), "air [degC]": 20 + noise(t)})
    for scale, names in (None, ("drag", "pitch")), (1.02, ("drag",)):
        rtkf.filter_file("a.csv", "b.csv", [MODE], method="live", scale=scale, overwrite=True)
        assert rtkf.read("b.csv").names == names


def test_identify_never_replaces_a_set_up(cli):
    before = Path(save_setup("setup.toml", in_volts())).read_text()
    assert cli("identify", "a.csv", "--out", "setup.toml", "--overwrite").err.count("is a set-up") == 1
    assert Path("setup.toml").read_text() == before
