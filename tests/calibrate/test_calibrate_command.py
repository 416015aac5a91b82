"""`rtkf calibrate`, with a source on which the test hangs the weights."""

import datetime
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import rtkf
from rtkf.driver import Block, Source, Stream
from tests.drivers.ni.standin import daq
from tests.report.curves import noise, save, times, trapezoid

__all__ = ["daq"]

KG = 9.80665
SETUP = """\
# Stand B
[source]
driver = "mock"

[[channel]]
name = "thrust"   # the big cell
scale = 1         # a guess
modes = []
# spike_limit = 50

# Let it warm up.
[calibration]
zero_s = 0.1

[[output]]
driver = "serial"
port = "no such port"
"""
BALANCE = '[source]\ndriver = "mock"\n[[channel]]\nname = "drag"\n[[channel]]\nname = "pitch"\n'


class Cell(Source):
    """0.2 V at rest, and 50 N to the volt. Each new load swings at first. It runs 500 times too fast."""

    sensitivity = np.array([[0.02, 0.05], [-0.001, 0.5]])

    def open(self):
        self.first, self.since, self.held, self.random = 0, 0, Cell.load, np.random.default_rng(0)
        count = len(self.channels)
        return Stream(100.0, units=("V",) * count, limits=((-5, 5),) * count)

    def read(self):
        time.sleep(0.001)
        count, load = len(self.channels), Cell.load
        if Cell.schedule:
            load = Cell.schedule[min(self.first // 1000, len(Cell.schedule) - 1)]
        if load == "unplugged":
            raise rtkf.RunError("the cell is unplugged.")
        if load != self.held:
            self.held, self.since = load, self.first
        t = (self.first - self.since + np.arange(50))[:, None] / 100
        force = np.broadcast_to(load, count) * (1 - 0.3 * np.exp(-2 * t) * np.cos(15 * t))
        self.first += 50
        volts = 0.2 + force @ self.sensitivity[:count, :count].T + self.random.normal(0, 2e-4, (50, count))
        return Block(self.first - 50, volts.clip(-5, 5))


@pytest.fixture
def calibrate(cli, monkeypatch):
    """Each of the `answers` is the load that the user puts on, and what they then type."""
    monkeypatch.setattr("rtkf._stream.setup.source_class", lambda name: Cell)

    def run(*arguments, answers=(), schedule=(), setup=SETUP, terminal=True):
        Cell.load, Cell.schedule, script = 0, schedule, iter(answers)

        class User:
            def isatty(self):
                return terminal

            def readline(self):
                Cell.load, typed = next(script, (Cell.load, None))
                time.sleep(0.01)
                return "" if typed is None else f"{typed}\n"

        monkeypatch.setattr(sys, "stdin", User())
        Path("setup.toml").write_bytes(setup.encode())
        return cli("calibrate", "setup.toml", *arguments)

    return run


def written():
    return tomllib.loads(Path("setup.toml").read_text("utf-8"))


def unchanged():
    return Path("setup.toml").read_text("utf-8") == SETUP


def test_the_dialogue_survives_mistakes_and_writes_beside_the_users_comments(calibrate):
    answers = [
        (0, ""),
        (0, ""),  # too early to end
        (0, "2 kg"),  # the weight is not on yet
        (2 * KG, "2"),
        (2 * KG, "2 kg"),
        (5 * KG, "5 lb"),
        (5 * KG, "undo"),
        (5 * KG, "5 kg"),
        (50 * KG, "50 kg"),
        (2 * KG, "2kg"),
        (0, "0"),
        (0, ""),
        (0, "y"),
    ]
    result = calibrate(answers=answers)
    for said in (
        "two different loads",
        "has not changed",
        "needs its unit",
        "Dropped 5 lb",
        "clips",
        "Wrote",
    ):
        assert said in result.err
    assert "Warning" not in result.err
    assert "not measured" not in result.out
    (keys,) = written()["channel"]
    assert (keys["scale"], keys["offset"]) == pytest.approx((50, -10), rel=1e-3)
    assert (keys["unit"], keys["raw_unit"], keys["calibrated_on"]) == ("N", "V", datetime.date.today())
    assert keys["uncertainty_percent"] == pytest.approx(1.96 * np.hypot(0.05, 0.27 / 3**0.5), abs=0.015)
    lines = Path("setup.toml").read_text().splitlines()
    assert lines[6].endswith("# a guess")
    assert lines[:6] + lines[12:] == SETUP.splitlines()[:6] + SETUP.splitlines()[7:]
    assert rtkf.load_model("setup.toml").channels[0].calibration.uncertainty > 0


def test_the_user_may_decline(calibrate):
    result = calibrate(answers=[(0, ""), (KG, "1 kg"), (KG, ""), (0, "n")])
    assert "cannot show non-linearity" in result.err
    assert (result.status, unchanged()) == (0, True)


def test_a_source_that_fails_costs_no_weighing(calibrate):
    result = calibrate(answers=[(0, ""), (KG, "1 kg"), ("unplugged", "2 kg"), (0, "y")])
    assert "unplugged" in result.err
    assert written()["channel"][0]["scale"] == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("answers", [[], [(0, ""), (KG, "1 kg"), (KG, "two"), (KG, "")]])
def test_a_script_that_is_absent_or_out_of_step_writes_nothing(calibrate, answers):
    assert (calibrate(answers=answers, terminal=False).status, unchanged()) == (2, True)


def test_a_script_is_asked_nothing(calibrate):
    loads = ["--load", "10 lb", "--load", "20lb", "--load", "0", "--unit", "lbf", "--gravity", 9.80665]
    setup = SETUP.replace("scale = 1 ", "gain = 2 ").replace("\n", "\r\n")
    result = calibrate(*loads, "--json", schedule=[0, 44.48222, 0, 88.96443, 0], setup=setup)
    assert result.status == 0, result.err
    (found,), (keys,) = result.json["channels"], written()["channel"]
    assert found["scale"] == keys["scale"] == pytest.approx(50 / 4.448222, rel=1e-3)
    assert (keys["gain"], keys["unit"], len(result.json["points"])) == (1, "lbf", 5)
    assert "gravity" not in found["budget_percent"]
    assert b"\n" not in Path("setup.toml").read_bytes().replace(b"\r\n", b"")


def test_a_load_that_never_comes_is_an_error(calibrate):
    result = calibrate("--load", "1kg", "--average", 0.2, "--wait", 0.3)
    assert (result.status, unchanged()) == (1, True)
    assert "no new steady level" in result.err


def test_a_balance_gets_its_matrix(calibrate, cli):
    loads = ["drag=20N", "drag=4 kg", "pitch=1 N m", "drag=10 N, pitch=10 N x 200 mm"]
    schedule = [(0, 0), (20, 0), (4 * KG, 0), (0, 1), (10, 2)]
    options = [word for load in loads for word in ("--load", load)]
    assert "Cross-talk" in calibrate("--crosstalk", *options, schedule=schedule, setup=BALANCE).out
    keys = written()
    raw = 0.2 + Cell.sensitivity @ [30, -1]
    scaled = [value * own["scale"] + own["offset"] for value, own in zip(raw, keys["channel"], strict=True)]
    assert np.dot(keys["calibration"]["crosstalk"], scaled) == pytest.approx([30, -1], rel=2e-3)
    assert [own["unit"] for own in keys["channel"]] == ["N", "N m"]
    assert "Add --crosstalk" in cli("calibrate", "setup.toml", "--channel", "drag").err


def test_weights_measure_what_an_ni_bridges_null_and_shunt_leave(daq, cli):
    daq.set_shunt_response(0.95)
    ratio = np.r_[np.zeros(600), np.full(50_000, 0.95e-3)]  # 250 N, by the data sheet
    daq.feed("cDAQ1Mod2/ai0", 2e-4 + ratio + noise(ratio, 1e-8))
    bridge = {"name": "a", "input": "cDAQ1Mod2/ai0", "null": True, "shunt_ohms": 100e3}
    bridge |= {"sensor": "bridge", "sensitivity_mv_per_v": 2, "capacity_n": 500}
    setup = {"source": {"driver": "nidaqmx", "rate_hz": 2000}, "channel": [bridge]}
    Path("setup.toml").write_text(tomli_w.dumps(setup))
    assert cli("calibrate", "setup.toml", "--load", "255 N", "--average", 0.05).status == 0
    (keys,) = written()["channel"]
    assert (keys["scale"], keys["offset"]) == pytest.approx((1.02, 0), abs=2e-3)


@pytest.fixture
def weights(cli):
    """A firing, then 2 kg and 5 kg, with drift, hum and a glitch."""
    t = times(30, 200)
    force = trapezoid(t, 3.5) + KG * np.interp(t, [8, 8.3, 14, 14.3, 22, 22.3], [0, 2, 2, 5, 5, 0])
    volts = 0.2 + force / 50 + noise(t, 1e-3) + 1e-5 * t + 2e-3 * np.sin(100 * np.pi * t + 1)
    volts[2000] = 9
    return save("weights.csv", t, {"cell [V]": volts})


@pytest.mark.parametrize("loads", [["2kg", "5kg"], ["0", "2kg", "5kg", "0"], ["0@0:3", "5kg@15:21"]])
def test_weights_in_a_file(cli, weights, loads):
    found = cli("calibrate", weights, "--json", *(f"--load={load}" for load in loads)).json
    assert found["channels"][0]["scale"] == pytest.approx(50, rel=1e-3)
    assert found["doubts"] == []


def test_a_small_weight_in_much_noise_is_found(cli):
    t = times(12, 5000)
    save("a.csv", t, {"cell [V]": 0.01 * (t > 6.1) + noise(t, 0.01)})
    (found,) = cli("calibrate", "a.csv", "--load", "1N", "--json").json["channels"]
    assert abs(found["scale"] - 100) < found["uncertainty_percent"] < 5


def test_the_uncertainty_reaches_the_report(calibrate, cli, weights):
    calibrate("--from", weights, "--load", "2kg", "--load", "5kg", "--load-uncertainty", 2)
    made = cli("report", weights, "--model", "setup.toml", "--window", ":7", "--json").json
    assert made["total_impulse_ns"] == pytest.approx(95, rel=2e-3)
    assert made["total_impulse_uncertainty_ns"] == pytest.approx(0.02 * 95, rel=0.05)


def test_a_doubtful_calibration_stays_doubted_until_the_next(calibrate, cli, weights):
    calibrate("--from", weights, "--load", "2.1kg", "--load", "5kg")
    made = cli("report", weights, "--model", "setup.toml", "--window", ":7", "--json").json
    assert [doubt["code"] for doubt in made["doubts"]] == ["calibration.off_line"]
    assert cli("calibrate", "setup.toml", "--from", weights, "--load", "2kg", "--load", "5kg").status == 0
    assert rtkf.load_model("setup.toml").doubts == ()


def test_the_doubts_of_a_calibration_do_not_hide_those_of_the_model(calibrate, weights):
    Path("stand.toml").write_text(
        '[[channel]]\nname = "thrust"\ndoubts = [{ code = "model.x", message = "X." }]'
    )
    calibrate("--from", weights, "--load", "2.1kg", "--load", "5kg", setup=f'model = "stand.toml"\n{SETUP}')
    assert [doubt.code for doubt in rtkf.load_model("setup.toml").doubts] == [
        "model.x",
        "calibration.off_line",
    ]


def test_a_mistyped_load_is_doubted(cli, weights):
    result = cli("calibrate", weights, "--load", "2.1kg", "--load", "5kg", "--json")
    assert [doubt["code"] for doubt in result.json["doubts"]] == ["calibration.off_line"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--load", "2kg"], "do not match the loads"),
        (["--load", "2kg", "--load", "5lb"], "no calibration"),
        (["--load", "0@0:3", "--load", "2kg@7:10"], "not steady from 7 to 10 s"),
        (["--load", "0@0:3", "--load", "2kg"], "has no times"),
        (["--load", "2kg", "--load", "5 bar"], "cannot be given in N"),
        (["--load", "2kg", "--gravity", "32.2"], "m/s²"),
        (["--load", "2kg", "--channel", "thrus"], "Did you mean"),
        (["--load", "2kg", "--average", "nan"], "--average"),
        ([], "say which loads"),
    ],
)
def test_bad_input_writes_nothing(calibrate, weights, arguments, said):
    result = calibrate("--from", weights, *arguments)
    assert (result.status, unchanged()) == (2, True)
    assert said in result.err


def test_what_cannot_be_calibrated_is_refused_before_any_weight(calibrate):
    assert "loses a steady load" in calibrate(setup=SETUP.replace("modes = []", "discharge_s = 0.3")).err
    assert "--channel" in calibrate(setup=BALANCE).err


def test_a_shipped_set_up_is_never_written(cli):
    assert "rtkf init" in cli("calibrate", "test-stand").err


def test_the_known_weight_after_a_firing(cli, shared):
    found = cli("calibrate", shared / "faults/files/known-weight.csv", "--load", "2kg", "--json").json
    assert found["channels"][0]["scale"] == pytest.approx(50, rel=1e-3)
