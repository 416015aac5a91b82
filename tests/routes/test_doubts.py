"""A doubt travels from the run to all that is made from it, and marks the figures that it spoils."""

import re
from pathlib import Path

import numpy as np
import pytest

import rtkf
from tests.report.test_command import page_text
from tests.routes.firings import MODE, MODES, VOLTS, codes, in_volts, replay_of, run, save, save_csv, setup

ROOT = Path(__file__).parents[2]
OFF_ITS_MODEL = {"simulate": {"modes": [{"frequency_hz": 55, "damping_ratio": 0.02}]}}


def test_a_sound_firing_raises_no_doubt_anywhere(cli):
    path = save("setup.toml", in_volts())
    for line in (
        f"run {path} --fast --no-plot --out run.tdms",
        f"check {path} --duration 0.2",
        "info run.tdms",
        "identify run.tdms --out stand.toml",
        "response --model stand.toml --rate 2000",
        "filter run.tdms --model stand.toml --out clean.tdms",
        "report clean.tdms",
        "init --list",
    ):
        result = cli(*line.split(), "--json")
        assert (result.json["doubts"], "Warning" in result.err) == ([], False), line


def test_ringing_left_by_the_run_is_on_the_report_until_a_better_model_resolves_it(cli):
    summary = rtkf.run(in_volts(channel=OFF_ITS_MODEL), out="run.tdms", fast=True)
    (doubt,) = summary.doubts
    assert (doubt.code, doubt.channel, summary.warnings) == ("estimate.ringing", "thrust", (str(doubt),))
    assert rtkf.read("run.tdms").doubts == (doubt,)
    result = cli("report", "run.tdms", "--json", "--plot", "page.svg", "--eng", "a.eng", "--eng-points", 200)
    assert result.json["doubts"][0] == {"code": doubt.code, "message": doubt.message, "channel": "thrust"}
    assert result.json["marked"]["peak_n"] == [doubt.code]
    assert "total_impulse_ns" not in result.json["marked"]
    assert re.search(r"\d N \?", page_text("page.svg"))
    assert all(
        "Ringing at 55 Hz remains" in text for text in (page_text("page.svg"), Path("a.eng").read_text())
    )
    assert codes(rtkf.filter_file("run.tdms", "same.tdms", method="live")) == [doubt.code]
    assert rtkf.filter_file("run.tdms", "better.tdms", [rtkf.Mode(55, 0.02)], method="smooth") == ()
    assert rtkf.report("better.tdms").doubts == ()


@pytest.mark.parametrize(
    ("column", "expected"),
    [("thrust estimate", ["calibration.no_scale", "estimate.ringing"]), (2, None), ("thrust raw", [])],
)
def test_a_single_column_has_the_doubts_of_the_steps_that_made_it(column, expected):
    whole = run(setup(VOLTS, OFF_ITS_MODEL))
    (signal,) = rtkf.read("run.tdms", columns=[column]).signals
    assert codes(signal.doubts) == (codes(whole.doubts) if expected is None else expected)


def test_a_doubt_goes_from_the_run_through_replay_and_filter_to_the_report(cli):
    tables = setup(VOLTS)
    run(tables)
    run(replay_of("run.tdms", tables), "replay.csv")
    assert codes(cli("filter", "replay.csv", "--out", "out.tdms", *MODE, "--json").json["doubts"]) == [
        "calibration.no_scale"
    ]
    for command in "info", "report":
        assert codes(cli(command, "out.tdms", "--json").json["doubts"]) == ["calibration.no_scale"]


def test_a_model_carries_the_doubts_of_its_record_into_the_next_run_and_its_report(cli):
    run(setup({"limit": 1500}), "clipped.tdms")
    assert cli("identify", "clipped.tdms", "--out", "stand.toml").status == 0
    assert "model.from_clipped" in codes(rtkf.load_model("stand.toml").doubts)
    rtkf.save_model({"thrust": rtkf.identify(rtkf.read("clipped.tdms"))}, "python.toml")
    assert rtkf.load_model("python.toml").channels == rtkf.load_model("stand.toml").channels
    tables = setup(model="stand.toml", trigger={"level": 50, "report": "none", "pre_s": 0.3})
    tables["channel"] = [{"name": "thrust", "simulate": {"modes": MODES}}]
    (path,) = rtkf.run(tables, out="next.tdms", fast=True).files
    made = rtkf.report(path)
    assert "model.from_clipped" in codes(made.doubts)
    assert ("clipped.tdms" in " ".join(made.warnings), made["marked"]) == (True, {})


def test_only_the_channel_that_clipped_is_blamed_and_those_that_take_part_of_it(cli):
    channels = [{"name": name, "unit": "N", "modes": MODES} for name in ("thrust", "side", "lift")]
    channels[1]["simulate"] = {"amplitude": 20, "limit": 15}
    record = run(
        setup(calibration={"crosstalk": [[1, 0, 0], [0.02, 1, 0], [0, 0.1, 1]]}) | {"channel": channels}
    )
    assert [signal.recorded_flags.any() for signal in record.signals] == [False, True, False]
    assert (rtkf.report("run.tdms").doubts, rtkf.report("run.tdms")["clipped_samples"]) == ((), 0)
    assert codes(rtkf.report("run.tdms", columns="lift").doubts) == ["reading.crosstalk"]
    # Cross-talk has made the top of this reading anything but flat.
    for method in "live", "smooth":
        doubts = rtkf.filter_file(
            "run.tdms", f"{method}.csv", [rtkf.Mode(62, 0.02)], method=method, columns="side"
        )
        assert "reading.clipped" in codes(doubts)
        assert np.array_equal(rtkf.read(f"{method}.csv")["side"].flags & 4, record["side"].recorded_flags)


def test_a_damping_ratio_of_2_is_questioned_everywhere(cli):
    path = save(
        "setup.toml",
        setup(channel={"modes": [MODES[0] | {"damping_ratio": 2}], "simulate": {"modes": MODES}}),
    )
    for line in (
        f"check {path} --duration 0.2",
        f"run {path} --fast --no-plot --out run.tdms",
        "report run.tdms",
        "response --mode 62:2",
        "filter run.tdms --mode 62:2 --method live --out out.tdms",
    ):
        assert "model.damping" in codes(cli(*line.split(), "--json").json["doubts"]), line
    assert "Nothing to correct" not in cli("check", path, "--duration", 0.2).out
    assert "model.damping" in codes(
        rtkf.estimate(np.arange(50.0), [rtkf.Mode(62, 2)], 2000, method="live").doubts
    )


def test_check_lists_the_modes_in_use_and_says_which_were_passed_over(cli):
    save(
        "stand.toml",
        {"channel": [{"name": "thrust", "modes": [{"frequency_hz": 55, "damping_ratio": 0.02}]}]},
    )
    result = cli("check", save("setup.toml", setup(model="stand.toml")), "--duration", 0.2)
    assert "Modes in use for thrust: 62 Hz" in result.out
    assert "those of stand.toml are not used" in result.err


@pytest.mark.parametrize(
    ("amplitude", "armed", "code"), [(-2.0, True, "run.trigger_sign"), (2.0, False, "run.disarmed")]
)
def test_a_firing_that_the_trigger_lets_pass_raises_an_alarm(amplitude, armed, code):
    trigger = {"level": 50, "armed": armed, "report": "none"}
    summary = rtkf.run(in_volts({"amplitude": amplitude}, trigger=trigger), out="run.tdms", fast=True)
    assert (summary.files, codes(summary.doubts)[0], summary.ok) == ((), code, not armed)
    assert summary.doubts[0].span_s[0] == pytest.approx(0.4, abs=0.01)


def test_a_trigger_of_the_wrong_sign_is_one_error(cli):
    save("setup.toml", in_volts({"amplitude": -2.0}, trigger={"level": 50}))
    result = cli("run", "setup.toml", "--fast", "--no-plot")
    assert (result.status, result.err.count("Error: Nothing was recorded")) == (1, 1)


def test_a_failed_run_says_so_in_its_report():
    tables = setup({"faults": [{"kind": "error", "at_s": 0.9}]})
    with rtkf.stream(tables, out="run.tdms", fast=True) as live, pytest.raises(rtkf.RunError):
        list(live)
    made = rtkf.report("run.tdms")
    assert {"source.failed", "report.cut"} <= set(codes(made.doubts))
    assert made.title.endswith("?")


def test_a_calibrations_uncertainty_reaches_the_report_in_quadrature(cli):
    run(in_volts(channel={"uncertainty_percent": 1}))
    peak = cli("filter", "run.tdms", "--out", "out.tdms", *MODE, "--json").json["channels"][0][
        "peak_uncertainty"
    ]
    made = rtkf.report("out.tdms")
    assert made["peak_uncertainty_n"] == pytest.approx(peak, rel=0.02)
    assert 10 < peak < 15
    assert made["total_impulse_uncertainty_ns"] == pytest.approx(9.1, abs=0.2)


def test_a_model_with_too_many_modes_is_refused_at_once(cli):
    modes = [{"frequency_hz": 10 + k / 10, "damping_ratio": 0.02} for k in range(2000)]
    path = save("stand.toml", {"channel": [{"name": "thrust", "modes": modes}]})
    result = cli("filter", save_csv("a.csv", np.arange(50.0)), "--out", "out.csv", "--model", path)
    assert (result.status, "the limit is 32" in result.err) == (2, True)


def test_the_manual_lists_every_code_and_no_other():
    subjects = "file|source|reading|calibration|zero|model|estimate|output|run|report"
    pattern = rf"((?:{subjects})\.(?!(?:png|json|toml|csv|tdms|py)\b)[a-z_]+)"
    source = "".join(
        path.read_text("utf-8") for top in ("rtkf", "drivers") for path in (ROOT / top).rglob("*.py")
    )
    raised = set(re.findall(f'"{pattern}"', source))
    assert set(re.findall(f"`{pattern}`", (ROOT / "docs/doubts.md").read_text("utf-8"))) == raised


@pytest.mark.parametrize("window_s", [None, (0.1, 1.9)])
@pytest.mark.parametrize(
    ("keys", "code"), [({}, "estimate.glitch"), ({"spike_limit": 900}, "reading.glitch")]
)
def test_a_glitch_that_a_run_took_for_force_marks_the_peak(keys, code, window_s):
    run(in_volts({"faults": [{"kind": "spike", "at_s": 0.9, "size": 3}]}, keys))
    made = rtkf.report("run.tdms", window_s=window_s)
    assert (codes(made.doubts), made["peak_n"] > 1100) == ([code], not keys)
    assert ("peak_n" in made["marked"]) == (not keys)


@pytest.mark.parametrize("method", ["live", "smooth"])
def test_crosstalk_does_not_hide_the_clipping_in_another_programs_file(method):
    tables = in_volts(calibration={"crosstalk": [[1, 0.2], [0.2, 1]]})
    tables["channel"].append(tables["channel"][0] | {"name": "side", "simulate": {"limit": 2.5}})
    thrust, side = run(tables).signals
    rows = np.column_stack([side.time_s, thrust.raw, side.raw])
    np.savetxt("a.csv", rows, delimiter=",", header="time (s),thrust (V),side (V)", comments="")
    doubts = rtkf.filter_file("a.csv", "out.tdms", save("setup.toml", tables), method=method)
    assert {(doubt.channel, doubt.code) for doubt in doubts} >= {
        ("side", "reading.clipped"),
        ("thrust", "reading.crosstalk"),
    }


def test_a_corrected_matrix_that_one_column_cannot_take_is_doubted():
    tables = in_volts(calibration={"crosstalk": [[1, 0.2], [0.2, 1]]})
    tables["channel"].append(tables["channel"][0] | {"name": "side"})
    run(tables)
    tables["calibration"]["crosstalk"][0][1] = 0.1
    doubts = rtkf.filter_file(
        "run.tdms", "a.csv", save("setup.toml", tables), method="live", columns="thrust"
    )
    assert codes(doubts) == ["calibration.unused"]


@pytest.mark.parametrize(("limit", "code"), [(900, "reading.glitch"), (2000, "estimate.glitch")])
def test_a_glitch_that_passes_the_spike_limit_is_doubted(limit, code):
    reading = run(setup({"faults": [{"kind": "spike", "at_s": 0.9, "size": 1500}]}))["thrust"].values
    model = {"channel": [{"name": "thrust", "modes": MODES, "spike_limit": limit}]}
    assert codes(rtkf.estimate(reading, model, 2000, method="live").doubts) == [code]
