"""The accuracy targets, on the reference cases and on public recordings."""

import json

import numpy as np
import pytest

import rtkf
from bench.scoring import error_percent
from rtkf._faults import runs
from tests.identify.family import shares_match
from tests.identify.test_command import modes_in


@pytest.fixture
def filtered(cli, tmp_path):
    def run(path, *arguments):
        result = cli("filter", path, "--out", "out.csv", "--overwrite", *arguments)
        assert result.status == 0, result.err
        return np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)).T

    return run


@pytest.fixture
def case(shared):
    def load(name):
        stand = json.loads((shared / "cases/stands.json").read_text())[name]
        path = shared / f"cases/{name}.csv"
        _, reading, force = np.loadtxt(path, delimiter=",", skiprows=1).T
        window = slice(*(round(time_s * stand["rate_hz"]) for time_s in stand["score_window_s"]))
        return path, reading, force, window, stand

    return load


@pytest.mark.parametrize(
    ("variance", "peak", "noise"),
    [(1e3, 7.1407, 0.0206), (1e4, 9.9344, 0.0643), (1e5, 10.8844, 0.2022), (1e6, 11.961, 0.6304)],
)
def test_the_papers_figures(case, filtered, variance, peak, noise):
    tuning = ["--method", "paper", "--force-variance", variance, "--noise-variance", 0.01]
    time_s, _, force = filtered(case("pulse")[0], "--column", 2, "--mode", "5.032921:0.00158114", *tuning)
    assert force.max() == pytest.approx(peak, abs=6e-4)
    assert force[time_s >= 2].std() == pytest.approx(noise, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "target", "arguments"),
    [
        ("pulse", 3.2, []),
        ("parachute", 0.4, []),
        ("thrust", 0.25, []),
        ("thrust_piezo", 0.25, ["--discharge-s", 0.32]),
        ("thrust_modal", 0.3, []),
    ],
)
def test_blind_accuracy(case, filtered, name, target, arguments):
    path, _, truth, window, _ = case(name)
    force = filtered(path, "--column", 2, *arguments)[2]
    assert error_percent(force, truth, window) <= target
    if name.startswith("thrust"):
        assert force.sum() == pytest.approx(truth.sum(), rel=0.002)
    if name == "parachute":
        assert force[window].max() / force[window][-2000:].mean() == pytest.approx(2, abs=0.05)


def test_the_shares_from_a_tap_and_the_accuracy_with_them(case, cli, filtered):
    tap, *_, stand = case("thrust_modal_tap")
    found = modes_in(cli("identify", tap, "--input", "true force", "--out", "stand.toml", "--json"))
    assert shares_match(found, [rtkf.Mode(**mode) for mode in stand["modes"]])
    path, _, truth, window, _ = case("thrust_modal")
    assert error_percent(filtered(path, "--column", 2, "--model", "stand.toml")[2], truth, window) <= 0.3


@pytest.mark.parametrize(
    ("name", "target"),
    [("pulse", 5.4), ("parachute", 0.25), ("thrust", 0.35), ("thrust_piezo", 0.35), ("thrust_modal", 0.6)],
)
def test_live_accuracy_at_the_best_response(case, filtered, name, target):
    path, _, truth, window, stand = case(name)
    modes = [rtkf.Mode(**mode) for mode in stand["modes"]]
    arguments = [f"--mode={':'.join(map(str, mode.values()))}" for mode in stand["modes"]]
    arguments += [f"--discharge-s={stand['discharge_s']}"] * bool(stand["discharge_s"])
    usual_ms = rtkf.design(modes, stand["rate_hz"]).response_ms
    errors = (
        error_percent(
            filtered(path, "--column=2", "--method=live", f"--response-ms={ms}", *arguments)[2],
            truth,
            window,
            range(150),
        )
        for ms in usual_ms * np.geomspace(0.3, 1.2, 7)[[3, 4, 2, 5, 1, 6, 0]]  # the likeliest first
    )
    assert any(error <= target for error in errors)


@pytest.mark.parametrize(
    "arguments", [[], ["--mode", "48:0.19"], ["--mode", "48:0.19", "--method", "smooth"]]
)
def test_the_h999_overshoot_becomes_a_plateau(shared, filtered, arguments):
    time_s, raw, force = filtered(shared / "recordings/h999.eng", *arguments)
    assert raw.max() == pytest.approx(1710)
    assert 1050 < force.max() < 1230
    assert np.trapezoid(force, time_s) == pytest.approx(320, rel=0.005)


def test_a_curve_without_ringing_is_left_alone(shared, filtered):
    _, raw, force = filtered(shared / "recordings/i1299.eng")
    assert np.array_equal(raw, force)


def test_the_bottle_loses_its_ringing_and_keeps_its_rise_and_impulse(shared, filtered):
    time_s, raw, force = filtered(shared / "recordings/bottle_2020_302_3.txt", "--column", 3)
    ring, event = (time_s >= 0.5837) & (time_s <= 0.6507), (time_s >= 0.526) & (time_s <= 0.896)
    left, before = (
        np.std(y[ring] - np.polyval(np.polyfit(time_s[ring], y[ring], 2), time_s[ring])) for y in (force, raw)
    )
    start, end = (time_s[np.argmax(force >= part * force[ring].mean())] for part in (0.25, 1))
    assert left <= 0.2 * before
    assert end - start <= 0.006
    assert force[event].sum() == pytest.approx(raw[event].sum(), rel=0.005)


@pytest.mark.parametrize("every", [10, 1])
def test_the_ptb_shock_is_recovered(shared, cli, filtered, tmp_path, every):
    applied, reading = (
        np.loadtxt(shared / f"recordings/ptb_shock_{end}.txt")[::every] for end in ("input", "output")
    )
    np.savetxt(
        tmp_path / "ptb.csv", np.column_stack([reading, applied]), delimiter=",", header="out,in", comments=""
    )
    rate = ["--rate", 1e7 / every]
    assert cli("identify", "ptb.csv", *rate, "--input", "in", "--out", "stand.toml").status == 0
    force = filtered("ptb.csv", *rate, "--column", "out", "--model", "stand.toml")[2]
    window = slice(3000 // every, 10_000 // every)
    assert np.linalg.norm((force - applied)[window]) <= 0.04 * np.linalg.norm(applied[window])


@pytest.mark.parametrize(("duty", "pulses"), [(40, 15), (70, 15)])
def test_every_pulse_of_the_thruster_is_near_its_plateau(shared, filtered, duty, pulses):
    force = filtered(shared / f"recordings/hard/thruster_duty_{duty}.dat", "--column", "y0", "--unit", "N")[2]
    starts, stops = runs(force > 2.7)
    assert len(starts) in (pulses, pulses + 1)
    plateaus = [np.median(force[start:stop]) for start, stop in zip(starts, stops, strict=True)]
    assert plateaus[:pulses] == pytest.approx([5.4] * pulses, rel=0.15)
    assert force.max() < 6.6


def test_impulses_on_a_rig_with_friction_give_its_steps(shared, cli, filtered):
    folder = shared / "recordings/hard"
    assert not cli(
        "identify", folder / "three_mass_impulses.txt", "--column=2", "--input=5", "--out=m.toml"
    ).status
    force = filtered(folder / "three_mass_steps.txt", "--column", 2, "--model", "m.toml")[2]
    assert force[600:900].mean() == pytest.approx(0.5, rel=0.03)


def test_nothing_is_invented_where_the_hybrid_clips(shared, filtered):
    path = shared / "recordings/hard/hybrid_clipped.csv"
    time_s, raw, force = filtered(path, "--column", 2)
    pressure, calm = np.loadtxt(path, delimiter=",", skiprows=1)[:, 2], (time_s < 2) | (time_s > 3.3)
    scaled = np.polyval(np.polyfit(pressure[calm], raw[calm], 1), pressure)
    assert force.max() == pytest.approx(10.3, rel=0.1)
    assert np.linalg.norm(force - scaled) < np.linalg.norm(raw - scaled)


def test_a_record_without_a_lead_in_starts_near_zero(shared):
    thrust = np.loadtxt(shared / "recordings/hard/thrust_no_lead_in.csv", delimiter=",", skiprows=1)[:-2, 1]
    short, padded = (
        rtkf.estimate(values, None, 2000).force for values in (thrust, np.pad(thrust, (0, 50_000)))
    )
    assert short[:-10] == pytest.approx(padded[: len(short) - 10], abs=1)
    assert 0 <= short.min() <= short[0] < 20


def test_ringing_that_a_table_traces_by_its_crests_is_removed(shared, filtered):
    time_s, raw, force = filtered(shared / "recordings/hard/k1075.eng")
    ring = (time_s > 0.007) & (time_s < 0.05)
    assert force[ring].std() < raw[ring].std() / 2.5
    assert force.sum() == pytest.approx(raw.sum(), rel=0.002)
