"""`rtkf identify` on files of our own."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from rtkf import Mode, run
from rtkf._model import read_model
from rtkf._numbers import plus_minus
from tests.identify import family

RATE_HZ = 5000
STAND = (Mode(62, 0.02, 0.7), Mode(210, 0.015, 0.3))
TIME_S = np.arange(3200) / RATE_HZ
TAP = 3000 * np.exp(-(((TIME_S - 0.1) / 0.001) ** 2))


def reading_of(force):
    return family.respond(STAND, force, RATE_HZ) + np.random.default_rng(0).normal(0, 1, len(force))


def write(name, columns, start_s=0.0):
    table = np.column_stack([start_s + TIME_S, *columns.values()])
    np.savetxt(name, table, "%.9g", ",", header=",".join(["time (s)", *columns]), comments="")
    return name


def modes_in(result, channel=0):
    assert result.status == 0, result.err
    modes = result.json["channels"][channel]["modes"]
    return [Mode(mode["frequency_hz"], mode["damping_ratio"], mode["share"]) for mode in modes]


def test_the_model_file_and_json_agree(cli):
    result = cli("identify", write("tap.csv", {"load (N)": reading_of(TAP)}), "--out", "stand.toml", "--json")
    assert family.matches(modes_in(result), STAND)
    assert [mode.share for mode in modes_in(result)] == pytest.approx(
        [mode.share for mode in STAND], abs=0.01
    )
    (model,) = read_model(Path("stand.toml")).channels
    assert (model.name, model.unit, model.gain) == ("load", "N", 1)
    assert model.noise_sd == pytest.approx(1, rel=0.1)
    assert model.response_ms == result.json["channels"][0]["response_ms"]
    assert model.modes[0].frequency_hz == pytest.approx(modes_in(result)[0].frequency_hz)
    assert "Warning" not in result.err


def test_filter_recovers_the_force_with_the_model_of_a_tap(cli):
    write("tap.csv", {"cell (V)": 0.002 * reading_of(np.roll(TAP, 5)), "hammer (N)": TAP})
    result = cli("identify", "tap.csv", "--input", "hammer", "--out", "stand.toml", "--json")
    assert [channel["name"] for channel in result.json["channels"]] == ["cell"]
    assert family.shares_match(modes_in(result), STAND)
    (model,) = read_model(Path("stand.toml")).channels
    assert (model.gain, model.delay_ms, model.unit) == (
        pytest.approx(0.002, 0.01),
        pytest.approx(1, 0.01),
        "N",
    )

    burn = np.interp(TIME_S, [0.1, 0.105, 0.5, 0.52], [0, 1000, 900, 0])
    write("burn.csv", {"cell (V)": 0.002 * reading_of(np.roll(burn, 5))})
    assert cli("filter", "burn.csv", "--model", "stand.toml", "--out", "force.csv").status == 0
    assert np.std(np.loadtxt("force.csv", delimiter=",", skiprows=1)[:, 2] - burn) < 5


def test_an_input_in_another_file_and_unit(cli):
    write("hammer.csv", {"hammer (kN)": TAP / 1000})
    result = cli(
        "identify", write("tap.csv", {"load (N)": reading_of(TAP)}), "--input", "hammer.csv", "--json"
    )
    assert family.shares_match(modes_in(result), STAND)
    assert result.json["channels"][0]["gain"] == pytest.approx(1, abs=0.01)

    write("late.csv", {"hammer (N)": TAP}, start_s=1)
    result = cli("identify", "tap.csv", "--input", "late.csv")
    assert (result.status, "share the reading's clock" in result.err) == (2, True)


def test_a_step_on_a_drooping_sensor(cli):
    droop = signal.bilinear([0.3, 0], [0.3, 1], RATE_HZ)
    write("step.csv", {"load (N)": signal.lfilter(*droop, reading_of(800.0 * (TIME_S > 0.1)))})
    result = cli("identify", "step.csv", "--step", "--discharge-s", 0.3, "--json")
    assert family.shares_match(modes_in(result), STAND)
    assert result.json["channels"][0]["discharge_s"] == [0.3]


def test_windows_are_on_the_files_own_clock(cli):
    write("late.csv", {"load (N)": reading_of(TAP)}, start_s=100)
    result = cli("identify", "late.csv", "--window", "100.15:100.6", "--json")
    assert family.matches(modes_in(result), STAND)
    assert np.ravel(result.json["channels"][0]["windows_s"]) == pytest.approx([100.15, 100.6], abs=0.03)
    assert "runs from 100 to" in cli("identify", "late.csv", "--window", "0:1").err


def test_the_corners_of_a_sparse_curve_are_not_modes(cli):
    dense_s = np.arange(0.003, 0.1, 0.003)
    ringing = 1000 * (1 - np.exp(-40 * dense_s) * np.cos(2 * np.pi * 45 * dense_s))
    for thrusts, frequencies in ((ringing, [45.45]), (1000 * (1 - np.exp(-90 * dense_s)), [])):
        points = [*zip(dense_s, thrusts, strict=True), (0.2, 950), (0.3, 900), (0.31, 400), (0.32, 0)]
        Path("m.eng").write_text(
            "H1 38 200 P 0.1 0.3 us\n" + "".join(f"{t:.3f} {f:.0f}\n" for t, f in points)
        )
        found = modes_in(cli("identify", "m.eng", "--json"))
        assert [mode.frequency_hz for mode in found] == pytest.approx(frequencies, rel=0.01)


def test_names_stay_text_in_the_table_and_figure(cli):
    name = "[/b] $x_{$"
    write("tap.csv", {f"{name} (N)": reading_of(TAP), "still (N)": reading_of(0 * TAP)})
    result = cli("identify", "tap.csv", "--plot", "fit.svg")
    assert name in result.out
    assert "no ringing" in result.out
    assert f"{name} in tap.csv: 2 modes" in Path("fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("values", [reading_of(0 * TAP), 0 * TAP])
def test_a_record_without_ringing_is_drawn_too(cli, values):
    result = cli("identify", write("still.csv", {"load (N)": values}), "--plot", "fit.svg", "--out", "m.toml")
    assert result.status == 0
    assert "no ringing found" in Path("fit.svg").read_text(encoding="utf-8")
    assert read_model(Path("m.toml")).channels[0].modes == ()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--out", "old.toml"), "--overwrite"),
        (("--out", "tap.csv", "--overwrite"), "tap.csv"),
        (("--out", "a.svg", "--plot", "a.svg"), "its own file"),
        (("--plot", "fit.bmp"), ".png"),
        (("--input", "load"), "no reading is left"),
        (("--input", "hammer"), "hammer"),
        (("--input", "2", "--step"), "only one"),
        (("--window", "3"), "A:B"),
        (("--discharge-s", "-1"), "-1"),
    ],
)
def test_bad_options_lose_nothing(cli, arguments, words):
    Path("old.toml").write_text("mine")
    before = Path(write("tap.csv", {"load (N)": reading_of(TAP)})).read_bytes()
    result = cli("identify", "tap.csv", *arguments)
    assert result.status == 2
    assert words in result.err
    assert (Path("old.toml").read_text(), Path("tap.csv").read_bytes()) == ("mine", before)


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [(210.0687, 0.081, "210.07 ± 0.08"), (48.152, 1.04, "48.2 ± 1.0"), (62.5, None, "62.5")],
)
def test_digits_follow_the_uncertainty(value, sd, text):
    assert plus_minus(value, sd) == text


def test_a_sharp_edge_shows_the_shares_without_a_known_input(cli):
    burn = np.interp(TIME_S, [0.1, 0.103, 0.5, 0.52], [0, 1000, 900, 0])
    result = cli("identify", write("burn.csv", {"load (N)": reading_of(burn)}), "--json")
    assert [mode.share for mode in modes_in(result)] == pytest.approx([0.7, 0.3], abs=0.03)


def test_taps_before_and_after_say_how_the_modes_move_in_the_unit_of_whatever_uses_them(cli):
    empty = family.respond((Mode(68, 0.022, 0.7), Mode(212, 0.015, 0.3)), TAP, RATE_HZ)
    noise = np.random.default_rng(1).normal(0, 1, len(TAP))
    for name, reading in ("before.csv", reading_of(TAP)), ("after.csv", empty + noise):
        write(name, {"thrust (kN)": reading / 1e3, "hammer (kN)": TAP / 1e3})
    options = "--input", "hammer", "--impulse", 900
    result = cli("identify", "before.csv", "--after", "after.csv", *options, "--out", "stand.toml")
    assert "68 burnt out" in result.out, result.err
    burnout = read_model(Path("stand.toml")).stand.burnout
    assert [mode.frequency_hz for mode in burnout.modes] == pytest.approx([68, 212], rel=1e-3)
    assert burnout.impulse == 0.9
    setup = 'model = "stand.toml"\n[source]\ndriver = "simulated"\n[[channel]]\nname = "thrust"\nunit = "N"\n'
    Path("setup.toml").write_text(setup)
    assert read_model(Path("setup.toml")).stand.burnout.impulse == pytest.approx(900)
    assert "go together" in cli("identify", "before.csv", *options).err
    swapped = cli("identify", "after.csv", "--after", "before.csv", "--column", 2, "--impulse", 900)
    assert (swapped.status, "comes first" in " ".join(swapped.err.split())) == (2, True)


def test_a_faint_mode_that_averaging_would_alias_keeps_its_frequency(cli):
    modes = [{"frequency_hz": 62, "damping_ratio": 0.02}, {"frequency_hz": 210, "damping_ratio": 0.015}]
    source = {"driver": "simulated", "lead_s": 1.5, "duration_s": 5, "offset": 35}
    run({"source": source, "channel": [{"name": "thrust", "modes": modes}]}, out="steady.tdms", fast=True)
    assert family.matches(
        modes_in(cli("identify", "steady.tdms", "--json")), (Mode(62, 0.02), Mode(210, 0.015))
    )
