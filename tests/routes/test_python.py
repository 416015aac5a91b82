"""The public functions take what a notebook user would pass, and each has an example that runs."""

import doctest
import inspect
import shutil
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rtkf
from tests.routes.firings import MODES, codes, in_volts, run, setup

STAND = [rtkf.Mode(62, 0.02)]


@pytest.mark.parametrize("name", rtkf.__all__)
def test_the_examples_in_the_docstrings_run(name):
    public = getattr(rtkf, name)
    shutil.copy(Path(__file__).parents[2] / "config/example-firing.csv", "firing.csv")
    example = doctest.DocTestParser().get_doctest(public.__doc__, {"rtkf": rtkf, "np": np}, name, None, 0)
    assert example.examples or not inspect.isfunction(public)
    with np.printoptions(legacy="1.25"):
        assert not doctest.DocTestRunner().run(example).failed


def test_the_version_is_that_of_the_package(cli):
    assert cli("--version").out.split() == ["rtkf", rtkf.__version__] == ["rtkf", version("rtkf")]


def test_a_masked_sample_is_a_missing_one():
    reading = run(setup())["thrust"].values
    mask = np.arange(len(reading)) // 10 == 100
    result = rtkf.estimate(np.ma.array(np.where(mask, 1e6, reading), mask=mask), STAND, 2000, method="smooth")
    assert_array_equal(
        result.force, rtkf.estimate(np.where(mask, np.nan, reading), STAND, 2000, method="smooth").force
    )
    assert (np.flatnonzero(np.isnan(result.force)).tolist(), codes(result.doubts)) == (
        [*range(1000, 1010)],
        ["reading.lost"],
    )
    live = rtkf.Filter(rtkf.design(STAND, 2000)).process(np.ma.array(reading, mask=mask))
    assert_array_equal(np.isnan(live), mask)


def test_a_dict_may_hold_modes_paths_and_numpys_numbers():
    tables = setup(
        {"rate_hz": np.float64(2000)}, {"modes": STAND, "response_ms": None}, recording={"folder": Path("a")}
    )
    (path,) = rtkf.run(tables, fast=True).files
    assert path.parent == Path("a")
    assert_array_equal(rtkf.read(path)["thrust"].estimate, run(setup())["thrust"].estimate)


@pytest.mark.parametrize("on_channel", [False, True])
def test_a_dict_may_hold_a_model_or_an_identification_in_the_place_of_its_file(on_channel):
    def estimate_with(model):
        tables = in_volts(channel={"modes": None, "model": model if on_channel else None})
        signal = run(tables | {"model": None if on_channel else model})["thrust"]
        assert codes(signal.doubts) == ["model.undersampled"]
        return signal.estimate

    found = rtkf.identify(run(in_volts({"rate_hz": 280}))["thrust"])
    rtkf.save_model(found, "stand.toml")
    expected = estimate_with("stand.toml")
    assert expected.max() == pytest.approx(1000, rel=0.05)
    assert_array_equal([estimate_with(found), estimate_with(rtkf.load_model("stand.toml"))], [expected] * 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rtkf.estimate([1.0, 2.0], STAND), "Give rate_hz"),
        (lambda: rtkf.estimate("a.csv", STAND, 100), "rtkf.read"),
        (lambda: rtkf.estimate([1.0, 2.0], 62, 1000), "a list of rtkf.Mode"),
        (lambda: rtkf.estimate(np.ones((9, 2)), STAND, 1000), "one channel"),
        (lambda: rtkf.identify(rtkf.Signal("a", "N", np.ones(9), 50.0), 100), "Leave rate_hz out"),
        (lambda: rtkf.load_model("wind-tunel"), "wind-tunnel"),
        (lambda: rtkf.load_model({"channel": [{"name": "a", "modes": MODES}]})["a"].save("."), "folder"),
        (lambda: rtkf.read("absent.csv"), "absent.csv"),
        (lambda: rtkf.report(np.ones(9), rate_hz=1, propellant_kg=-1), "propellant_kg"),
        (lambda: rtkf.report([], STAND, rate_hz=2000), "readings to report on"),
        (lambda: rtkf.filter_file("a.csv", "b.csv", scale=0), "other than 0"),
        (lambda: rtkf.filter_file("a.csv", "b.csv", scale=np.nan), "other than 0"),
        (lambda: rtkf.report("a.csv", colums=1), "columns"),
        (lambda: rtkf.run({"source": {"driver": object()}}), "only text"),
        (lambda: rtkf.run(setup(channel={"modes": rtkf.load_model("test-stand")})), "the key `model`"),
        (lambda: rtkf.stream(setup({"rate_hz": 100})).__enter__(), "Nyquist"),
    ],
)
def test_bad_arguments_are_explained(call, words):
    with pytest.raises(rtkf.InputError, match=words):
        call()


@pytest.mark.parametrize("fast", [False, True])
def test_leaving_a_stream_stops_it_and_closes_its_recording(fast):
    with rtkf.stream(setup({"duration_s": 1e6}), out="run.tdms", fast=fast) as live:
        block = next(iter(live))
        time.sleep(0.05)
        with pytest.raises(rtkf.RunError, match="has not ended"):
            _ = live.summary
    assert (block.first, live.summary.stopped, live.summary.ok) == (0, True, True)
    assert (len(rtkf.read("run.tdms")["thrust"].values), rtkf.read("run.tdms").doubts) == (
        live.summary.samples,
        (),
    )


def test_a_signal_taken_from_a_piezo_recording_keeps_its_discharge():
    record = run(setup(channel={"discharge_s": 2.0, "simulate": {"discharge_s": 2.0}}))
    whole, alone = (rtkf.estimate(own, STAND, method="smooth").force for own in (record, record["thrust"]))
    assert_array_equal(alone, whole)
    assert alone.sum() / 2000 == pytest.approx(910.5, rel=3e-3)
