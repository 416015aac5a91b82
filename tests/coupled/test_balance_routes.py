"""A balance and a sum of channels, through every command."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

import rtkf
from rtkf._balance import BalanceTable
from rtkf._chain.switching import SwitchingFilter
from rtkf._faults import Flag
from rtkf._filter.paper import paper_design
from rtkf._filter.state_space import respond, sample_stand
from rtkf._stream.monitor import Retune, TakeZero
from rtkf.driver import Block
from rtkf_drivers.simulated import true_force
from tests.coupled.sting import error, sting
from tests.stream.conftest import rig  # noqa: F401
from tests.stream.rig import Operator, wait_until

STING = sting(fins=1, moments=1, accelerometers=1)
TITLES = ["drag [N]", "side [N]", "lift [N m]", "shake [g]"]
NAMES = "drag", "side", "lift", "shake"
FORCE, READINGS = STING.run()

BALANCE = {
    "components": ["lift", "pitch"],
    "modes": [
        {"frequency_hz": 38, "damping_ratio": 0.01, "participation": [0.8, 2], "shape": [1, 0.1]},
        {"frequency_hz": 112, "damping_ratio": 0.008, "participation": [0.2, -2], "shape": [1, -0.4]},
    ],
}
SETUP = {
    "source": {
        "driver": "simulated",
        "rate_hz": 2000,
        "profile": "parachute",
        "unit": "V",
        "duration_s": 1.2,
    },
    "channel": [
        {
            "name": "pitch",
            "scale": 5,
            "unit": "N m",
            "simulate": {"amplitude": 0.02, "offset": 0.1, "noise_sd": 1e-4},
        },
        {"name": "lift", "scale": 100, "unit": "N", "simulate": {"amplitude": 0.2, "noise_sd": 1e-4}},
    ],
    "balance": BALANCE,
    "calibration": {"zero_s": 0.2, "crosstalk": [[1, 0.01], [-0.3, 1]]},
}
SUM = {"name": "front", "unit": "N", "sum": {"lift": 0.5, "pitch": 4}}


def save(path, columns, titles):
    time_s = np.arange(len(columns)) / STING.rate_hz
    header = ",".join(["time [s]", *titles])
    np.savetxt(path, np.column_stack([time_s, columns]), "%.9g", ",", header=header, comments="")
    return path


def setup(*channels, **changes):
    tables = copy.deepcopy(SETUP)
    tables["channel"] += channels
    return tables | {key: tables.get(key, {}) | value for key, value in changes.items()}


def run(tables, name="run.tdms"):
    rtkf.run(tables, out=name, fast=True, overwrite=True)
    return rtkf.read(name)


def estimates(record, names=None):
    return np.column_stack([record[name].estimate for name in names or record.names])


def codes(doubts):
    return {doubt.code for doubt in doubts}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three oblique taps with their loads, a run, and the model."""
    folder = tmp_path_factory.mktemp("balance")
    taps = [STING.tap(load, seed) for seed, load in enumerate([(1, 0, 0), (0, 1, 1), (0, 1, -1)])]
    paths = [
        save(
            folder / f"{tap.name}.csv",
            np.transpose([own.values for own in tap.signals]),
            [*TITLES, "hammer [N]"],
        )
        for tap in taps
    ]
    loads = [tap.load for tap in taps]
    rtkf.identify_balance(paths, force="hammer", loads=loads, accelerometers=["shake"]).save(
        folder / "sting.toml"
    )
    return paths, loads, save(folder / "run.csv", READINGS, TITLES), folder / "sting.toml"


def test_identify_writes_the_modes_once(cli, files):
    paths, loads, _, model = files
    words = [f"--load={','.join(map(str, load))}" for load in loads]
    words += ["--coupled", "--input", "hammer", "--accelerometer", "shake"]
    said = cli("identify", *paths, *words, "--out", "a.toml", "--json").json
    assert Path("a.toml").read_text() == model.read_text()
    assert model.read_text().count("frequency_hz") == 4
    assert [mode["frequency_hz"] for mode in said["balance"]["modes"]] == pytest.approx(
        STING.modes_hz, rel=1e-3
    )
    assert (said["gains"], said["doubts"]) == (pytest.approx([1, 1, 1], abs=0.01), [])
    result = cli("identify", paths[0], "--coupled", "--input", "6")
    assert "Share of each" in result.out
    assert "responds to side and lift" in " ".join(result.err.split())


@pytest.mark.parametrize(("method", "limit"), [("adaptive", 0.15), ("smooth", 0.4), ("live", 0.6)])
def test_filter_and_python_agree_and_recover_the_loads(cli, files, method, limit):
    *_, path, model = files
    said = cli(
        "filter",
        path,
        "--model",
        model,
        "--method",
        method,
        "--column",
        "side",
        "--out",
        "out.tdms",
        "--json",
    )
    found = estimates(rtkf.read("out.tdms"), NAMES)
    assert error(found, FORCE, 20 * (method == "live")) < limit
    assert said.json["doubts"] == []
    assert_allclose(rtkf.estimate(READINGS, model, STING.rate_hz, method=method).force, found, atol=1e-4)
    assert_array_equal(rtkf.estimate(rtkf.read(path), model, method=method).force, found)
    if method == "live":
        design = rtkf.design(rtkf.load_model(model), STING.rate_hz)
        assert_allclose(rtkf.Filter(design).process(READINGS), found, atol=1e-4)
    else:
        for channel, truth in zip(said.json["channels"], FORCE.T, strict=False):
            assert (
                abs(channel["peak"] - max(truth, key=abs))
                < channel["peak_uncertainty"]
                < 2.6 * 0.01 * np.ptp(truth)  # the coverage factor, times an sd of 1 %
            )


def test_the_papers_filter_takes_the_components_together(files):
    assert not rtkf.filter_file(files[2], "out.csv", files[3], method="paper")
    alone = rtkf.Filter(
        paper_design(STING.stand.modes, STING.rate_hz, (2 * np.pi * STING.modes_hz[0]) ** 4, 1), 4
    )
    assert (
        error(estimates(rtkf.read("out.csv"), NAMES), FORCE, 40)
        < error(alone.process(READINGS), FORCE, 40) / 2
    )


def test_a_report_on_one_component_still_filters_them_all(cli, files):
    *_, path, model = files
    every = rtkf.report(path, model, tunnel=True)["channels"]
    said = cli("report", path, "--tunnel", "--model", model, "--column", 3, "--json").json
    assert [(own["name"], own["peak"]) for own in said["channels"]] == [("side", every[1]["peak"])]
    (lift,) = rtkf.report(rtkf.read(path), model, tunnel=True, columns="lift")["channels"]
    assert lift["peak"] == every[2]["peak"]


def test_response_and_report_take_the_model(cli, files):
    *_, path, model = files
    tunings = cli("response", "--model", model, "--rate", 2500, "--response-ms", 4, "--json").json["tunings"]
    assert tunings[0]["crosstalk_percent"] < 1 < 20 < tunings[0]["reading_crosstalk_percent"]
    assert tunings[0]["bandwidth_hz"] == pytest.approx(1e3 / (4 * np.pi), rel=0.03)  # Butterworth's
    assert tunings[0]["overshoot_percent"] == pytest.approx(8.1, abs=0.6)
    channels = cli("report", path, "--tunnel", "--model", model, "--json").json["channels"]
    assert [own["peak"] for own in channels] == pytest.approx(
        [max(own, key=abs) for own in FORCE.T], rel=0.02
    )


def test_a_channel_in_another_unit_is_doubted_and_a_missing_one_refused(files):
    other = save("other.csv", READINGS, ["drag [kN]", *TITLES[1:]])
    assert "calibration.other_unit" in codes(rtkf.filter_file(other, "out.csv", files[3], method="live"))
    with pytest.raises(rtkf.InputError, match="needs all of its channels, but 'shake'"):
        rtkf.filter_file(save("few.csv", READINGS[:, :3], TITLES[:3]), "few out.csv", files[3])


FAULTS = [{"kind": "lost", "at_s": 0.9, "duration_s": 0.004}, {"kind": "nan", "at_s": 0.8, "channel": "lift"}]


@pytest.mark.parametrize(
    "tables",
    [
        setup(SUM, balance={"response_ms": 4, "lag_ms": 1}),
        setup(
            SUM | {"modes": [{"frequency_hz": 38, "damping_ratio": 0.01}]},
            source={"faults": FAULTS, "limit": 7.5},
        ),
    ],
)
def test_a_run_its_replay_and_the_live_method_agree_bit_for_bit(tables):
    first = run(tables)
    Path("setup.toml").write_text(tomli_w.dumps(tables))
    rtkf.filter_file("run.tdms", "recorded.tdms", method="live")
    rtkf.filter_file("run.tdms", "given.tdms", "setup.toml", method="live")
    channels = [{key: own[key] for key in own.keys() - {"simulate"}} for own in tables["channel"]]
    replay = tables | {"source": {"driver": "replay", "path": "run.tdms"}, "channel": channels}
    for other in rtkf.read("recorded.tdms"), rtkf.read("given.tdms"), run(replay, "replay.tdms"):
        assert_array_equal(estimates(other), estimates(first))
        for ours, theirs in zip(other.signals, first.signals, strict=True):
            assert_array_equal(ours.values, theirs.values)
            assert_array_equal(ours.flagged(Flag.CLIPPED), theirs.flagged(Flag.CLIPPED))
    assert_allclose(first["front"].values, 0.5 * first["lift"].values + 4 * first["pitch"].values)
    if "limit" in tables["source"]:
        assert first["front"].flagged(Flag.CLIPPED).any()
        crests = first["pitch"].flagged(Flag.CLIPPED) | first["lift"].flagged(Flag.CLIPPED)
        assert np.isfinite(estimates(first)[crests & np.isfinite(first["lift"].values)]).all()
        assert "reading.crosstalk" in codes(first["lift"].doubts)


def test_the_simulated_sting_is_recovered_behind_its_cross_talk_matrix():
    live = run(setup(SUM))
    assert not rtkf.filter_file("run.tdms", "out.tdms")
    loads = np.outer(true_force("parachute", 2000, amplitude=1)[:2400], [0.1 + 0.2, 20 - 0.03])
    loads = np.column_stack([loads, loads @ [4, 0.5]])
    assert error(live["pitch"].values[:, None] - 0.5, loads[:, :1]) > 20
    assert error(estimates(rtkf.read("out.tdms")), loads) < 0.05
    assert_allclose(estimates(live)[-200:].mean(axis=0), loads[-1], rtol=2e-3)


def test_the_operator_zeroes_retunes_and_replaces_the_whole_balance(rig):  # noqa: F811
    true = BalanceTable.model_validate(BALANCE)
    load = np.outer(np.arange(6000) > 5000, [50.0, 0.0])
    readings = respond(sample_stand(true.stand, 2000), load)[:, ::-1] + [0.3, 7.0]
    wrong = [mode | {"frequency_hz": 1.2 * mode["frequency_hz"]} for mode in BALANCE["modes"]]
    text = '[[channel]]\nname = "pitch"\n[[channel]]\nname = "lift"\n'
    text += tomli_w.dumps({"balance": BALANCE | {"modes": wrong}})
    operator = Operator()

    def script():
        for first in range(0, 6000, 250):
            if first == 250:
                operator.give(Retune(0, (rtkf.Mode(50, 0.01),), None))
                operator.give(Retune(0, operator.status.channels[0].modes, 7.0))
                operator.give(TakeZero())
            if first == 2500:
                wait_until(lambda: [own.response_ms for own in operator.status.channels] == [7, 7])
                operator.give(Retune(0, (), 4.0, true))
            yield Block(first, readings[first : first + 250])
            wait_until(lambda first=first: first not in (250, 2500) or len(commands) > first // 2500)

    commands, switch = [], SwitchingFilter.replace
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SwitchingFilter, "replace", lambda *given: commands.append(switch(*given)))
        summary = rig.run(text, script(), stream={"rate_hz": 2000.0}, monitor=operator)
    assert [doubt.code for doubt in summary.doubts] == ["run.retune"]
    first = rtkf.read(rig.out)
    assert_allclose(estimates(first)[5100:], load[5100:, ::-1], atol=0.02)
    rtkf.filter_file(rig.out, "again.tdms", method="live")
    assert_allclose(estimates(rtkf.read("again.tdms")), estimates(first), atol=1e-5)


def test_simulated_taps_in_turn_give_back_the_true_balance():
    tables = setup(
        source={"profile": "tap", "in_turn": True, "repeat_s": 0.8, "lead_s": 0.1, "duration_s": 1.6}
    )
    tables["source"]["balance"] = tables.pop("balance")
    tables["channel"] = [
        {"name": "lift"},
        {"name": "pitch", "simulate": {"amplitude": 50}},
        {"name": "hammer"},
    ]
    del tables["calibration"]
    record = run(tables)
    taps = [
        replace(record, signals=tuple(own.part(slice(k, k + 1500)) for own in record.signals))
        for k in (0, 1650)
    ]
    found = rtkf.identify_balance(taps, force="hammer").stand
    true = BalanceTable.model_validate(BALANCE).stand
    assert [mode.frequency_hz for mode in found] == pytest.approx([38, 112], rel=1e-3)
    residues = [np.einsum("im,mj->mij", own.shapes, own.participation) for own in (found, true)]
    assert_allclose(*residues, rtol=0.03)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (setup(balance={"components": ["lift", "pich"]}), "Did you mean 'pitch'"),
        (setup(balance={"noise_sd": [1]}), "noise_sd needs 2 entries"),
        (setup(balance={"modes": [BALANCE["modes"][0] | {"shape": [1]}]}), "shape of mode 1 needs 2"),
        (
            setup()
            | {
                "channel": [
                    SETUP["channel"][0] | {"modes": [{"frequency_hz": 9, "damping_ratio": 0}]},
                    SETUP["channel"][1],
                ]
            },
            "Delete its `modes`",
        ),
        (
            setup() | {"channel": [own | {"response_ms": k + 1} for k, own in enumerate(SETUP["channel"])]},
            "share one",
        ),
        (setup() | {"channel": [SUM, *SETUP["channel"]]}, "after those that are measured"),
        (setup({"name": "total", "sum": ["lift", "lfit"]}), "no measured channel is named 'lfit'"),
        (setup({"name": "total", "sum": ["lift", "pitch"]}), "would add up N and N m"),
    ],
)
def test_a_faulty_set_up_is_explained(tables, words):
    with pytest.raises(rtkf.InputError, match=words):
        run(tables)


def test_a_set_up_takes_the_balance_from_its_model_file_and_may_retune_it():
    rtkf.load_model({"channel": [{"name": "lift"}, {"name": "pitch"}], "balance": BALANCE}).save("sting.toml")
    tables = setup({"name": "pressure"}) | {"model": "sting.toml", "balance": {"response_ms": 6}}
    del tables["calibration"]
    assert run(tables).model.balance == BalanceTable.model_validate(BALANCE | {"response_ms": 6})


def test_check_measures_the_noise_of_the_joint_filter(cli):
    Path("setup.toml").write_text(
        tomli_w.dumps(setup(SUM, source={"profile": "quiet"}, balance={"response_ms": 12}))
    )
    said = cli("check", "setup.toml", "--duration", 0.3, "--json").json
    assert all(0 < own["estimate_noise_sd"] < own["noise_sd"] / 2 for own in said["channels"])
    assert not any("no modes" in text for text in said["advice"])


def test_a_column_may_be_a_weighted_sum():
    columns = np.random.default_rng(0).normal(size=(50, 4))
    path = save("cells.csv", columns, ["cell A [N]", "cell B [N]", "a - b [N]", "p [bar]"])
    record = rtkf.read(path, columns=["thrust = cell A - 0.5 * 3", "a - b", "cell A"])
    assert (record.names, record["thrust"].unit) == (("thrust", "a - b", "cell A"), "N")
    assert_allclose(record["thrust"].values, columns[:, 0] - 0.5 * columns[:, 1], atol=1e-8)
    with pytest.raises(rtkf.InputError, match="would add up N and bar"):
        rtkf.read(path, columns="cell A + p")


def test_columns_of_a_recorded_balance_may_be_summed():
    live = run(setup(SUM))
    rtkf.filter_file("run.tdms", "out.tdms", columns="both = lift + front", method="live")
    assert_allclose(rtkf.read("out.tdms")["both"].values, live["lift"].values + live["front"].values)


def test_thrust_from_three_cells(cli, shared):
    path = shared / "faults/files/three-cells.csv"
    cells = [{"name": f"cell {letter}"} for letter in "ABC"]
    tables = {"channel": [*cells, {"name": "thrust", "sum": [own["name"] for own in cells]}]}
    Path("cells.toml").write_text(tomli_w.dumps(tables))
    run(tables | {"source": {"driver": "replay", "path": str(path)}})
    for words in (
        [path, "--column", "cell A + cell B + cell C"],
        [path, "--model", "cells.toml"],
        [path, "--model", "cells.toml", "--column", "thrust"],
        ["run.tdms"],
    ):
        assert cli("report", *words, "--json").json["total_impulse_ns"] == pytest.approx(117.8, abs=0.1)
