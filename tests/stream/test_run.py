"""What a run computes and records when nothing goes wrong with the computer."""

import gc
import itertools
import signal
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lsim

import rtkf
from rtkf._faults import Flag
from rtkf.driver import Block
from tests.stream.rig import MODES, RATE, THRUST, Operator, Probe, blocks, by_scipy, plain, read, ringing


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("size", [1, 37, 100_000])
def test_raw_is_untouched_and_the_estimate_is_its_filtering(rig, size):
    raw = noise(min(size * 500, 150_000))
    summary = rig.run(
        THRUST + "scale = 500\noffset = -3\ngain = 2\n[recording]\nbuffer_s = 3.001",
        blocks(raw, size),
        stream={"units": ("V",), "can_wait": True},
    )
    recording = rig.read()
    assert (summary.ok, summary.samples, summary.files, summary.stopped) == (
        True,
        len(raw),
        (rig.out,),
        False,
    )
    assert_array_equal(recording["thrust raw"], raw)
    assert_allclose(recording["thrust calibrated"], (raw * 500 - 3) / 2, atol=1e-10)
    assert_allclose(recording["thrust estimate"], by_scipy(raw * 500 - 3) / 2, atol=1e-7)
    assert not recording["flags"].any()
    assert recording.closed_cleanly
    assert rig.calls == ["open", "start", "close"]


def test_the_header_has_the_reported_rate_and_the_whole_delay(rig):
    raw, before = noise(200), datetime.now(UTC)
    stream = {"rate_hz": 1652.0, "delay_s": 0.024, "units": ("V",)}
    summary = rig.run(THRUST + "delay_ms = 0.5\nscale = 2", blocks(raw, 1), stream=stream)
    recording = rig.read()
    (channel,) = recording.header.channels
    assert summary.rate_hz == recording.header.rate_hz == 1652
    assert summary.channels[0].delay_ms == pytest.approx(28.5)
    assert (channel.unit, channel.raw_unit, channel.delay_s) == ("N", "V", pytest.approx(0.0285))
    assert recording.header.setup == (rig.folder / "setup.toml").read_text()
    assert -0.01 < (recording.header.start_time - before).total_seconds() < 120
    assert_allclose(recording["thrust estimate"], by_scipy(2 * raw, rate_hz=1652), atol=1e-9)


def test_a_mode_beyond_the_reported_rate_is_refused_before_the_start(rig):
    with pytest.raises(rtkf.InputError, match="'thrust', sampled at 80 S/s"):
        rig.run(THRUST, [], stream={"rate_hz": 80.0})
    assert rig.calls == ["open", "close"]
    assert [path.name for path in rig.folder.iterdir()] == ["setup.toml"]


def test_force_units_are_converted_and_others_are_doubted(rig):
    text = plain("a") + 'unit = "N"\n' + plain("b") + 'unit = "N"\n' + plain("c")
    summary = rig.run(text, blocks(np.ones((5, 3))), stream={"units": ("lbf", "V", "bar")})
    assert rig.read()["a estimate"] == pytest.approx(4.4482216)
    assert [channel.unit for channel in summary.channels] == ["N", "N", "bar"]
    (warning,) = summary.warnings
    assert warning.startswith("b: ")
    assert "N per V" in warning


def test_cross_talk_is_undone_and_a_nan_spoils_only_what_depends_on_it(rig):
    matrix = np.array([[1, 0.1, 0], [0.2, 1, 0.05], [0, -0.1, 1]])
    loads = noise(100, 3)
    raw = np.linalg.solve(matrix, (loads * [-4, 1, 1]).T).T / [2, 1, 1]
    raw[40, 2] = loads[40, 1:] = np.nan
    text = (
        plain("a")
        + "scale = 2\ngain = -4\n"
        + plain("b", "c")
        + f"[calibration]\ncrosstalk = {matrix.tolist()}"
    )
    rig.run(text, blocks(raw))
    assert_allclose(np.transpose([rig.read()[f"{name} estimate"] for name in "abc"]), loads, atol=1e-12)


@pytest.mark.parametrize("size", [7, 2000])
def test_zeroing_takes_out_the_mean_of_the_lead_in(rig, size):
    raw = 35 + noise(1500) + ringing(100.0 * (np.arange(1500) > 800))
    operator = Operator()
    summary = rig.run(THRUST + "[calibration]\nzero_s = 0.5", blocks(raw, size), monitor=operator)
    recording, zero = rig.read(), raw[:500].mean()
    assert_allclose(recording["thrust estimate"][500:], by_scipy(raw - zero)[500:], atol=1e-9)
    assert np.abs(recording["thrust estimate"][:500]).max() < 6
    (event,) = recording.logged("zeroed")
    assert (event.index, event.details["zeros"]) == (500, {"thrust": pytest.approx(zero)})
    assert summary.warnings == ()
    assert_allclose(np.concatenate([reading for _, reading, _ in operator.shown])[500:, 0], raw[500:] - zero)


def test_a_lead_in_that_was_not_quiet_is_reported(rig):
    raw = np.c_[noise(600) + 80 * (np.arange(600) > 400), np.full(600, np.nan), np.arange(600) // 300]
    summary = rig.run(plain("fired", "dead", "one count") + "[calibration]\nzero_s = 0.5", blocks(raw))
    assert [warning.split()[:4] for warning in summary.warnings] == [
        ["fired", "was", "not", "steady"],
        ["dead", "had", "no", "valid"],
    ]


def test_a_piezo_channel_is_zeroed_and_holds_a_steady_force(rig):
    time_s = np.arange(4000) / RATE
    force = np.interp(time_s, [1, 1.005, 3, 3.05], [0, 1000, 1000, 0])
    drooping = lsim(([0.5, 0], [0.5, 1]), ringing(force), time_s)[1] + 7 + 0.2 * noise(4000)
    rig.run(THRUST + "discharge_s = 0.5\n" + plain("pressure"), blocks(np.c_[drooping, np.full(4000, 5.0)]))
    recording = rig.read()
    assert recording["thrust raw"][2900] < 100
    assert_allclose(recording["thrust estimate"][1100:3000], 1000, rtol=0.005)
    assert np.abs(recording["thrust estimate"][3200:]).max() < 5
    assert (recording["pressure estimate"] == 5).all()


def test_clipped_overloaded_and_invalid_readings_are_flagged_and_counted(rig):
    raw = np.zeros((30, 2))
    raw[3, 0], raw[4, 0], raw[4, 1], raw[5, 1] = 5, -6, np.nan, np.inf
    script = [
        Block(0, raw[:10], bad_lines=1),
        Block(10, raw[10:20], overloaded=(1,), warnings=("hot",)),
        Block(20, raw[20:], bad_lines=2, warnings=("hot",)),
    ]
    summary = rig.run(plain("a", "b"), script, stream={"limits": ((-5, 5), (-5, 5))})
    expected = np.zeros(30, int)
    expected[[3, 4, *range(10, 20)]] |= Flag.CLIPPED
    expected[[4, 5]] |= Flag.INVALID
    assert_array_equal(rig.read()["flags"], expected)
    assert [(own.clipped_samples, own.invalid_samples) for own in summary.channels] == [(2, 0), (10, 2)]
    assert (summary.bad_lines, summary.warnings.count("hot"), summary.ok) == (3, 1, True)
    assert sorted((doubt.code, doubt.channel) for doubt in summary.doubts) == [
        ("reading.clipped", "a"),
        ("reading.clipped", "b"),
        ("source.warning", None),
    ]
    assert (10, "hot") in [(event.index, event.details["message"]) for event in rig.read().logged("warning")]
    assert_array_equal(rig.read()["a flags"] | rig.read()["b flags"], expected)
    assert np.count_nonzero(rig.read()["a flags"]) == 2


def test_wild_readings_are_kept_from_the_filter_but_a_real_step_is_not(rig):
    raw = np.zeros(400)
    raw[[50, 52]], raw[200:] = 1e6, 500
    summary = rig.run(THRUST + "spike_limit = 100", blocks(raw, 17))
    recording = rig.read()
    assert_array_equal(recording["thrust raw"], raw)
    assert np.flatnonzero(recording["flags"] == Flag.REJECTED).tolist() == [50, 52, 200]
    assert np.nanmax(np.abs(recording["thrust estimate"][:200])) == 0
    assert recording["thrust estimate"][-1] == pytest.approx(500, rel=1e-3)
    assert summary.channels[0].rejected_samples == 3


def test_lost_samples_are_counted_placed_logged_and_bridged(rig):
    raw = ringing(np.full(1000, 100.0))
    script = [*blocks(raw[2:300], first=2), *blocks(raw[307:990], first=307), Block(1000, np.empty((0, 1)))]
    summary = rig.run(THRUST, script)
    recording = rig.read()
    raw[[0, 1, *range(300, 307), *range(990, 1000)]] = np.nan
    assert (summary.samples, summary.lost_samples, summary.ok) == (1000, 19, False)
    assert_array_equal(recording["thrust raw"], raw)
    assert_array_equal(recording["flags"], np.isnan(raw) * Flag.LOST)
    assert [(own.index, own.details["samples"]) for own in recording.logged("lost")] == [
        (0, 2),
        (300, 7),
        (990, 10),
    ]
    assert_array_equal(recording["thrust estimate"], rtkf.Filter(rtkf.design(MODES, RATE, 4)).process(raw))
    assert_allclose(recording["thrust estimate"][307:990], 100, rtol=1e-3)


def test_a_huge_gap_takes_bounded_work_and_lies_between_two_files(rig):
    summary = rig.run(THRUST, [*blocks(np.full(100, 1.0)), *blocks(np.full(100, 9.0), first=10**12)])
    before, after = map(read, summary.files)
    assert summary.lost_samples == 10**12 - 100
    assert before.logged("lost")[0].details == {"samples": 10**12 - 100}
    assert (after.header.first_index, after.header.start_s) == (10**12, 1e9)
    assert_allclose(after["thrust estimate"], np.full(100, 9.0))


@pytest.mark.parametrize(("second", "lost"), [(100, 0), (200, 23)])
def test_a_duration_is_exact_even_inside_a_gap(rig, second, lost):
    script = [*blocks(noise(100)), *blocks(noise(100), first=second)]
    summary = rig.run(THRUST, script, duration_s=0.123)
    assert (summary.samples, summary.lost_samples, len(rig.read()["flags"])) == (123, lost, 123)


def test_any_array_layout_is_taken(rig):
    raw = np.arange(40, dtype=np.float32).reshape(2, 20)
    raw.flags.writeable = False
    rig.run(plain("a", "b"), [Block(0, raw.T)])
    assert_array_equal(rig.read()["b raw"], raw[1])


def test_without_a_path_each_run_gets_a_new_file(rig):
    text = THRUST + '[recording]\nfolder = "firings"\nformat = "csv"'
    files = [rig.run(text, blocks([float(number)]), out=None).files[0] for number in range(3)]
    assert {(path.parent, path.suffix) for path in files} == {(rig.folder / "firings", ".csv")}
    assert [np.loadtxt(path, delimiter=",", skiprows=1)[1] for path in files] == [0, 1, 2]


def test_an_old_file_survives_unless_a_sample_comes_to_replace_it(rig):
    rig.out.write_text("old")
    with pytest.raises(rtkf.InputError, match="--overwrite"):
        rig.run(THRUST, blocks([1.0]))
    assert rig.calls == []
    assert rig.run(THRUST, [], overwrite=True).files == ()
    assert rig.out.read_text() == "old"
    rig.run(THRUST, blocks([1.0]), overwrite=True)
    assert rig.read()["thrust raw"] == [1]


def test_a_file_that_appears_after_the_check_is_not_replaced(rig):
    def script():
        rig.out.write_text("another run's")
        yield from blocks([1.0])

    assert rig.run(THRUST, script()).files == (rig.folder / "run-001.tdms",)
    assert rig.out.read_text() == "another run's"


@pytest.mark.parametrize("keys", ["", "scale = 3\nspike_limit = 4\nlag_ms = 5", "discharge_s = 2"])
def test_steps_made_ready_before_a_block_give_the_same_bits(rig, keys):
    raw = np.random.default_rng(0).normal(size=(900, 2)) + 7
    raw[[400, 500, 600], 0] = np.nan, 50, 1000
    text, recordings = THRUST + keys + "\n" + plain("b") + "[calibration]\nzero_s = 0.1", []
    for sizes in ([10], [9, 11]):  # a block is ready only if it is as long as the last
        edges = np.cumsum([0, *np.resize(sizes, 90)])
        script = [Block(a, raw[a:b]) for a, b in itertools.pairwise(edges) if not 700 <= a < 720]
        rig.run(text, script, stream={"limits": ((-100, 100),) * 2}, overwrite=True)
        recordings.append(rig.read().columns)
    np.testing.assert_equal(*recordings)


def test_nothing_is_compiled_after_the_source_starts(rig):
    from numba.core import event

    listener = event.RecordingListener()

    def script():
        event.register("numba:compiler_lock", listener)
        yield from blocks(noise(400, 2), 1)
        yield from blocks(noise(400, 2), 400, first=450)

    text = THRUST + "scale = 2\nlag_ms = 3\nspike_limit = 3\ndischarge_s = 9\n" + plain("b")
    try:
        summary = rig.run(text, script(), monitor=Operator(), out=rig.folder / "run.csv")
    finally:
        event.unregister("numba:compiler_lock", listener)
    assert (summary.samples, listener.buffer) == (850, [])


def test_the_interpreter_is_left_as_it_was(rig):
    def state():
        return sys.getswitchinterval(), signal.getsignal(signal.SIGINT), gc.get_freeze_count()

    before = state()
    rig.run(THRUST, blocks(noise(10)), outputs=[Probe()])
    assert state() == pytest.approx(before)


def test_clipping_is_traced_through_the_crosstalk(rig):
    text = plain("a", "b", "c") + "[calibration]\ncrosstalk = [[1, 0, 0], [0.1, 1, 0], [0, 0.1, 1]]"
    summary = rig.run(text, blocks(np.tile([10, 1, 1], (100, 1))), stream={"limits": ((-10, 10),) * 3})
    assert [(doubt.code, doubt.channel) for doubt in summary.doubts] == [
        ("reading.clipped", "a"),
        ("reading.crosstalk", "b"),
    ]
