"""A model beneath a set-up's keys or `--scale`: one calibration, in the right unit, by every route."""

import numpy as np
import pytest

import rtkf
from tests.routes.firings import IMPULSE, MODES, VOLTS, codes, in_volts, run, save, save_csv, setup

TO_NEWTONS = {"gain": 0.002, "raw_unit": "V", "unit": "N"}
RELEASED = {"gain": 0.002, "unit": "N"}  # as the first release's `identify` wrote it


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(**keys):
    return save("model.toml", {"channel": [{"name": "thrust", "modes": MODES, **keys}]})


def with_model(path, source=VOLTS, **keys):
    tables = setup(source | {"modes": MODES}, model=path, calibration={"zero_s": 0.2})
    return tables | {"channel": [{"name": "thrust", **keys}]}


def outcome(path, *model, **options):
    made = rtkf.report(path, *model, **options)
    return made["total_impulse_ns"], codes(made.doubts)


def sound(factor=1.0):
    return pytest.approx(factor * IMPULSE, rel=2e-3), []


@pytest.mark.parametrize("keys", [TO_NEWTONS, RELEASED, {"scale": 500, "offset": -35, "unit": "N"}])
@pytest.mark.parametrize("unit", ["lbf", "kN"])
def test_a_set_ups_unit_converts_its_models_calibration(keys, unit):
    assert run(with_model(model(**keys), unit=unit))["thrust"].unit == unit
    assert outcome("run.tdms") == sound()


@pytest.mark.parametrize("keys", [TO_NEWTONS, RELEASED])
def test_a_scale_on_top_of_a_gain_from_volts_is_doubted(keys):
    assert "calibration.twice" in codes(run(with_model(model(**keys), scale=500)).doubts)


@pytest.mark.parametrize(
    ("keys", "scale", "factor"),
    [
        (TO_NEWTONS, 505, 1.01),
        (TO_NEWTONS, 1.02, 1.02),
        (RELEASED, 505, 1.01),
        ({"scale": 400, "unit": "N"}, 500, 1),
        ({"scale": 0.5, "unit": "kN"}, 0.9, 0.9),
        ({"scale": 500, "unit": "N"}, 100, 0.2),
        ({"scale": 500, "unit": "N"}, 1.02, 1.02),
        ({"gain": 0.9, "unit": "N"}, 450, 1),
    ],
)
@pytest.mark.parametrize("recorded", [False, True])
def test_filter_and_report_make_the_same_of_a_scale_and_a_model(keys, scale, factor, recorded):
    thrust = run(in_volts(channel={"scale": 480}))["thrust"]
    path = "run.tdms" if recorded else save_csv("volts.csv", thrust.raw, "V")
    rtkf.filter_file(path, "out.tdms", model(**keys), method="smooth", scale=scale)
    assert outcome("out.tdms") == sound(factor)
    assert outcome(path, "model.toml", scale=scale) == sound(factor)


@pytest.mark.parametrize(
    ("scale", "doubts"), [(20, []), (0.5, ["calibration.other_unit"]), (1, ["calibration.other_unit"])]
)
def test_a_scale_for_a_file_in_another_unit_replaces_the_models(scale, doubts):
    path = save_csv("other.csv", run(in_volts())["thrust"].values / scale, "counts")
    rtkf.filter_file(path, "out.tdms", model(scale=500, unit="N"), method="smooth", scale=scale)
    assert outcome("out.tdms") == (sound()[0], doubts)
    assert outcome(path, "model.toml", scale=scale) == (sound()[0], doubts)
    assert outcome(path, model(**TO_NEWTONS), scale=scale) == sound()


@pytest.mark.parametrize(("recorded", "scale", "doubts"), [(5e5, 1e-3, ["calibration.twice"]), (5, 500, [])])
def test_a_scale_far_from_1_corrects_a_recording_only_with_a_doubt(recorded, scale, doubts):
    run(in_volts(channel={"scale": recorded}))
    rtkf.filter_file("run.tdms", "out.tdms", method="live", scale=scale)
    assert outcome("out.tdms") == (sound()[0], doubts)
    assert outcome("run.tdms", scale=scale) == (sound()[0], doubts)


@pytest.mark.parametrize(("keys", "baseline"), [({}, 0.07), ({"scale": 400, "unit": "N"}, 28)])
def test_a_baseline_is_of_the_reading_before_the_scale(keys, baseline):
    path = save_csv("volts.csv", run(in_volts())["thrust"].raw, "V")
    assert outcome(path, model(**keys), scale=500, baseline=baseline) == sound()


def test_a_taps_gain_that_contradicts_the_weights_is_doubted():
    weighed = {"scale": 500, "unit": "N", "uncertainty_percent": 0.3}
    assert codes(run(with_model(model(gain=1.002, unit="N"), **weighed)).doubts) == []
    assert codes(run(with_model(model(gain=0.95, unit="N"), **weighed)).doubts) == [
        "calibration.gain_differs"
    ]
    assert codes(run(with_model("model.toml", **weighed, gain=1)).doubts) == []
    assert outcome("run.tdms", "model.toml")[1] == ["calibration.gain_differs"]


def test_a_hammer_in_volts_gives_no_calibration(cli):
    run(setup(VOLTS | {"truth": True, "offset": 0}))
    volts = rtkf.read("run.tdms", columns="thrust true").signals[0].values
    save_csv("hammer.csv", 1.1 * volts, "V")
    save_csv("tap.csv", rtkf.read("run.tdms")["thrust"].values, "V")
    found = cli("identify", "tap.csv", "--input", "hammer.csv", "--out", "stand.toml", "--json").json
    assert codes(found["doubts"]) == ["model.input_unit"]
    run(with_model("stand.toml", scale=500, unit="N"))
    assert rtkf.report("run.tdms")["marked"]["total_impulse_ns"] == ["model.input_unit"]


def test_a_model_of_raw_volts_serves_a_source_in_newtons():
    run(with_model(model(unit="V"), source={}))
    assert outcome("run.tdms") == sound()


def test_an_impulse_in_volt_seconds_follows_the_scale_on_every_route():
    burning = [MODES[0] | {"burnt_frequency_hz": 69.32, "burnt_damping_ratio": 0.02236}]
    source = VOLTS | {"moving_mass_kg": 5, "propellant_kg": 1}
    live = run(with_model(model(unit="V", impulse=1.82, modes=burning), source, scale=500, unit="N"))
    assert rtkf.filter_file("run.tdms", "out.tdms", "model.toml", method="live") == ()
    np.testing.assert_allclose(rtkf.read("out.tdms")["thrust"].estimate, live["thrust"].estimate, atol=1e-6)


def test_a_set_up_that_serves_as_a_model_brings_its_own_model():
    base = save("base.toml", with_model(model(), scale=400, unit="N"))
    run(with_model(base, scale=500))
    assert outcome("run.tdms") == sound()
    assert rtkf.read("run.tdms").model.stand.modes == (rtkf.Mode(62, 0.02),)
    save("base.toml", in_volts(model="base.toml"))
    assert rtkf.load_model("base.toml").stand.modes == (rtkf.Mode(62, 0.02),)


def test_one_channels_calibration_is_not_lent_to_its_neighbour():
    tables = with_model(model(**TO_NEWTONS)) | {"channel": [{"name": "thrust"}, {"name": "side"}]}
    record = run(tables)
    rtkf.filter_file("run.tdms", "out.tdms", "model.toml", method="live", columns=["thrust", "side"])
    for own in record, rtkf.read("out.tdms"):
        assert [(signal.unit, signal.calibration.factor) for signal in own.signals] == [("N", 500), ("V", 1)]


def test_a_sensors_delay_outlasts_a_second_filtering():
    run(in_volts())
    rtkf.filter_file("run.tdms", "once.tdms", model(delay_ms=5), method="smooth")
    rtkf.filter_file("once.tdms", "twice.tdms")
    once, twice = (rtkf.report(name)["burn_start_s"] for name in ("once.tdms", "twice.tdms"))
    assert twice == pytest.approx(once, abs=1e-3)
