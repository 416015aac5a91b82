import numba
import numpy as np
import pytest
from nptdms import TdmsFile
from scipy.signal import lsim

import rtkf
from rtkf._cli import compiling
from rtkf._faults import Flag, glitches
from tests.identify.family import respond
from tests.offline.test_estimate import RATE, SERIES, error_percent, firing

STAND = ["--mode", "62:0.02", "--mode", "210:0.015"]
FORCE, READING = firing(samples=2000)


@pytest.fixture
def filtered(cli, tmp_path):
    """Write readings as a CSV, filter it, and return the result with the columns of the output."""

    def run(reading, *arguments, titles="thrust (lbf)", start_s=0.0):
        table = np.column_stack([start_s + np.arange(len(reading)) / RATE, reading])
        np.savetxt(tmp_path / "in.csv", table, "%.17g", ",", header=f"time (s),{titles}", comments="")
        result = cli("filter", "in.csv", "--out", "out.csv", "--overwrite", *arguments)
        assert result.status == 0, result.err
        return result, np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1).T

    return run


def drooped(reading, seconds):
    return lsim(([1, 0], [1, 1 / seconds]), reading, np.arange(len(reading)) / RATE)[1]


def test_with_nothing_given_it_finds_the_modes_and_says_what_it_did(filtered, tmp_path):
    result, (time_s, raw, force, sd, flags) = filtered(READING, start_s=12.5)
    assert error_percent(force, FORCE) < 0.25
    assert np.array_equal(raw, READING)
    assert time_s == pytest.approx(12.5 + np.arange(2000) / RATE, abs=1e-9)
    assert (sd > 0).all()
    assert not flags.any()
    assert all(words in result.out for words in ("62.0", "adaptive", "lbf"))
    assert (tmp_path / "out.csv").read_text().startswith("time [s],thrust raw [lbf],thrust estimate [lbf],")


def test_a_signal_that_does_not_ring_is_left_alone(filtered):
    result, (_, raw, force, _) = filtered(FORCE + np.random.default_rng(0).normal(size=2000))
    assert np.array_equal(raw, force)
    assert "No ringing was found" in result.err


def test_live_equals_the_library_and_declares_its_delay(filtered):
    result, columns = filtered(
        READING, *STAND, "--method", "live", "--response-ms", 4, "--lag-ms", 5, "--json"
    )
    design = rtkf.design(SERIES, RATE, 4, 5)
    assert columns[2] == pytest.approx(rtkf.Filter(design).process(READING), abs=1e-6)
    (channel,) = result.json["channels"]
    assert channel["estimate_delay_ms"] == pytest.approx(design.delay_ms)
    assert channel["modes"][0]["share"] is None


@pytest.mark.parametrize(("method", "stand"), [("adaptive", []), ("smooth", STAND), ("live", STAND)])
def test_discharge_is_undone_from_a_zeroed_reading(filtered, method, stand):
    reading = drooped(drooped(READING, 0.32), 2) + 40
    result, columns = filtered(
        reading, *stand, "--discharge-s", 0.32, "--discharge-s", 2, "--method", method, "--json"
    )
    assert columns[2].sum() == pytest.approx(FORCE.sum(), rel=0.003)
    assert abs(result.json["channels"][0]["left_after"]) < 2
    assert "After the event" in result.err


def test_a_wrong_time_constant_is_warned_of(filtered):
    result, _ = filtered(drooped(READING, 0.32), *STAND, "--discharge-s", 0.5)
    assert "check the time constants" in result.err


def test_drift_is_removed(filtered):
    result, columns = filtered(READING + 7 + 20 * np.arange(2000) / RATE, *STAND, "--remove-drift")
    assert error_percent(columns[2], FORCE) < 0.2
    assert "Removed a drift of" in result.err


def test_filtering_our_own_output_again_keeps_the_gain_and_the_discharge(filtered, cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[[channel]]\nname = "cell"\nunit = "N"\ngain = 0.01\ndelay_ms = 2\ndischarge_s = 0.32\nmodes = ['
        "{ frequency_hz = 62, damping_ratio = 0.02 }, { frequency_hz = 210, damping_ratio = 0.015 }]\n"
    )
    _, first = filtered(
        0.01 * drooped(np.pad(READING, (4, 0))[:-4], 0.32), "--model", "m.toml", titles="cell (V)"
    )
    assert error_percent(first[2], FORCE) < 0.25
    for stand in STAND, ["--model", "m.toml"]:
        assert cli("filter", "out.csv", "--out", "again.tdms", "--overwrite", *stand).status == 0
        again = TdmsFile.read(tmp_path / "again.tdms").groups()[0]["cell estimate"]
        assert again.properties["unit_string"] == "N"
        assert again[:].sum() == pytest.approx(FORCE.sum(), rel=0.003)


def test_every_force_column_is_filtered_and_a_missing_value_is_flagged(filtered):
    table = np.column_stack([READING, -READING])
    table[900, 1] = np.nan
    _, columns = filtered(table, *STAND, titles="=SUM(A1) (N),[b]y[/b] (N)")
    assert error_percent(columns[2], FORCE) < 0.25
    assert error_percent(-columns[4], FORCE) < 0.25
    assert np.flatnonzero(columns[-1]).tolist() == [900]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "out.csv"], "--overwrite"),
        (["--out", "in.csv", "--overwrite"], "is an input"),
        (["--out", "new.txt"], ".csv or .tdms"),
        (["--out", "new.csv", "--mode", "1500:0.1"], "Nyquist"),
        (["--out", "new.csv", "--lag-ms", "5"], "--method live"),
        (["--out", "new.csv", "--model", "absent.toml"], "cannot read"),
        (["--out", "new.csv", *STAND, "--discharge-s", "0"], "time constant"),
        (["--out", "new.csv", *STAND, "--response-ms", "-1"], "out of reach"),
        (["--out", "new.csv", *STAND, "--method", "paper", "--noise-variance", "0"], "the noise variance"),
        (["--out", "new.csv", "--mode", "30:1e300"], "damping ratio"),
        (["--out", "new.csv", "--mode", "30:0.1:1e300"], "share"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(filtered, cli, tmp_path, arguments, message):
    filtered(READING, *STAND, "--method", "live")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli("filter", "in.csv", *arguments)
    assert (result.status, message in result.err) == (2, True), result.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("method", ["adaptive", "live"])
def test_filtering_a_live_recording_again_keeps_its_zero(cli, method):
    assert cli("demo", "--fast", "--no-plot", "--out", "live.tdms").status == 0
    result = cli("filter", "live.tdms", "--out", "again.csv", *STAND, "--method", method, "--json")
    assert result.status == 0, result.err
    estimate = rtkf.read("again.csv").signals[0].estimate
    assert estimate[:10_000].mean() == pytest.approx(0, abs=0.2)  # the reading's is 35 N
    assert "recording's zero" in result.err


@pytest.mark.parametrize("arguments", [[], [*STAND, "--method", "smooth"]])
def test_wild_samples_are_replaced_flagged_and_warned_of(filtered, arguments):
    reading, wild = READING.copy(), [0, 200, 900, 1999]
    reading[wild] = -3e4, 3000, 1e12, 8e6
    result, (_, raw, force, _, flags) = filtered(reading, *arguments)
    assert force == pytest.approx(filtered(READING, *arguments)[1][2], abs=8)
    assert np.array_equal(raw, reading)
    assert np.flatnonzero(flags == Flag.REJECTED).tolist() == wild
    assert "Glitches were left out: 4 samples" in result.err


def test_neither_noise_nor_a_flickering_bit_nor_a_blow_is_wild():
    noise = np.random.default_rng(0).normal(size=500_000)
    blow = np.zeros(2000)
    blow[900] = 1000
    for reading in noise, np.round(0.2 * noise), respond([rtkf.Mode(500, 0.3)], blow, RATE) + noise[:2000]:
        assert not glitches(reading).any()


@pytest.mark.parametrize("method", ["adaptive", "smooth"])
def test_clipped_crests_are_bridged_flagged_and_warned_of(filtered, method):
    result, (_, _, force, sd, flags) = filtered(np.minimum(READING, 1400), *STAND, "--method", method)
    unclipped = filtered(READING, *STAND, "--method", method)[1][2]
    assert error_percent(force, FORCE) < error_percent(unclipped, FORCE) + 0.1
    assert np.array_equal(flags == Flag.CLIPPED, READING > 1400)
    assert np.mean((np.abs(force - FORCE) < 2 * sd)[READING > 1400]) > 0.9
    assert "The reading was clipped" in result.err


def test_live_warns_of_clipped_and_wild_samples(filtered):
    reading = np.minimum(READING, 1400)
    reading[200] = 3000
    result, _ = filtered(reading, *STAND, "--method", "live")
    assert all(words in result.err for words in ("was clipped", "wrong at and after glitches"))


def test_a_damping_ratio_that_looks_like_a_percentage_is_warned_of(filtered):
    assert "write 0.02" in filtered(READING, "--mode", "62:2", "--method", "live")[0].err


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    first, second = numba.njit(lambda: 1), numba.njit(lambda: 2)
    for notices in 1, 0:
        with compiling.announced():
            assert first() + second() == 3
        assert capsys.readouterr().err.count("Compiling") == notices


def test_a_channel_without_readings_says_so(filtered):
    table = np.column_stack([READING, np.full(len(READING), np.nan)])
    result, _ = filtered(table, *STAND, "--column", 2, "--column", 3, titles="a (N),b (N)")
    assert "b: no readings" in result.out
