import os
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.drivers.ni.standin import daq
from tests.drivers.pace import fake_clock

__all__ = ["daq"]

MODES = "modes = [{ frequency_hz = 62, damping_ratio = 0.02 }]\nresponse_ms = 3\n"
NOISE = np.random.default_rng(0).normal(0, 1e-3, 100_000)


def ni(source="", channel=MODES, name="Dev1/ai0"):
    return (
        f'[source]\ndriver = "nidaqmx"\nrate_hz = 10000\n{source}\n'
        f'[[channel]]\nname = "load"\ninput = "{name}"\nscale = 100\nunit = "N"\n{channel}'
    )


def simulated(source="", channel=MODES):
    return (
        f'[source]\ndriver = "simulated"\nprofile = "quiet"\nnoise_sd = 1\n{source}\n'
        f'[[channel]]\nname = "[b]load"\n{channel}'
    )


@pytest.fixture
def check(cli, monkeypatch):
    def run(setup, *arguments, duration_s=0.6):
        if '"simulated"' in setup:
            fake_clock(monkeypatch)
        Path("setup.toml").write_text(setup)
        return cli("check", "setup.toml", "--duration", duration_s, *arguments)

    return run


@pytest.fixture
def hurried(daq, monkeypatch):
    """The device, on a clock that moves by a block's 10 ms at each read, and so takes no real time."""
    daq.freeze()
    clock = SimpleNamespace(perf_counter=lambda: 1 + daq.read_calls / 100)
    monkeypatch.setattr("rtkf._stream.listening.time", clock)


def test_it_reports_rates_noise_offset_and_delays(daq, check, hurried):
    daq.feed("cDAQ1Mod1/ai0", 0.25 + NOISE)
    result = check(ni("converter_delay_samples = 40", name="cDAQ1Mod1/ai0"), "--json", duration_s=1)
    found = result.json
    (channel,) = found["channels"]
    assert result.status == 0
    assert (found["setup_rate_hz"], found["rate_hz"]) == (10_000, 10_240)
    assert found["measured_rate_hz"] == pytest.approx(10_240, rel=0.05)
    assert (found["lost_samples"], found["bad_lines"], channel["clipped_samples"]) == (0, 0, 0)
    assert channel["offset"] == pytest.approx(25, abs=0.01)
    assert channel["noise_sd"] == pytest.approx(0.1, rel=0.1)
    assert 0 < channel["estimate_noise_sd"] < 0.05
    delays_ms = found["converter_delay_ms"], channel["filter_delay_ms"], channel["delay_ms"]
    assert delays_ms == pytest.approx((3.906, 3, 6.906), abs=0.001)
    assert "load: 25 N at rest. If that is not a load, set zero_s in [calibration]." in found["advice"]


def test_it_records_nothing_and_drives_no_output(daq, check, tmp_path):
    result = check(ni() + '[[output]]\ndriver = "nidaqmx"\noutput = "Dev1/ao0"\n', duration_s=0.1)
    assert result.status == 0
    assert len(daq.generated("Dev1/ao0")) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]


def test_a_sound_set_up_needs_no_correction_and_its_names_stay_text(check):
    result = check(simulated())
    assert result.status == 0
    assert "[b]load (N)" in result.out
    assert "10000 S/s in the set-up" in result.out
    assert "Nothing to correct." in result.out


def test_a_wrong_rate_is_pointed_out(daq, check):
    daq.set_clock_error(0.5)
    found = check(ni(), "--json", duration_s=1).json
    assert found["measured_rate_hz"] == pytest.approx(15_000, rel=0.05)
    assert "Set rate_hz = 1" in found["advice"][0]


@pytest.mark.parametrize(
    ("volts", "keys", "said"),
    [
        (np.where(np.arange(100_000) == 500, 11, NOISE), MODES, "clipping"),
        (0.0, MODES, "exactly 0 N throughout"),
        (NOISE + 0.01 * np.sin(np.arange(100_000) * 2 * np.pi * 50 / 10_000), MODES, "50 Hz, probably mains"),
        (NOISE + np.exp(-np.arange(100_000) / 3000), MODES, "not at rest"),
        (NOISE + (np.arange(100_000) > 2000), MODES, "not at rest"),
        (NOISE, "", "rtkf identify"),
        (NOISE, MODES + "[trigger]\nlevel = -0.02\n", "trigger could fire"),
    ],
    ids=lambda value: value if isinstance(value, str) and "=" not in value else "",
)
def test_each_trouble_gets_its_advice_and_no_other(daq, check, hurried, volts, keys, said):
    daq.feed("Dev1/ai0", volts)
    result = check(ni(channel=keys), "--json")
    (advice,) = (text for text in result.json["advice"] if text.startswith("load: "))
    assert said in advice
    assert result.status == 0


def test_lost_and_invalid_samples_are_counted(check):
    faults = 'faults = [{ kind = "lost", at_s = 0.1, duration_s = 0.05 }, { kind = "nan", at_s = 0.05 }]'
    result = check(simulated(faults), "--json")
    assert result.status == 1
    assert (result.json["lost_samples"], result.json["channels"][0]["invalid_samples"]) == (500, 1)
    assert result.json["channels"][0]["noise_sd"] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "duration_s", "said"),
    [
        ('kind = "error", at_s = 0.1', 30, "failed at 0.1 s"),
        ('kind = "stall", at_s = 0.1, duration_s = 600', 2, "fell silent after 1000 samples"),
        ('kind = "nan", at_s = 0, duration_s = 600', 0.1, "had no valid reading"),
    ],
)
def test_a_source_that_fails_midway_still_gets_its_report(check, fault, duration_s, said):
    result = check(simulated(f"faults = [{{ {fault} }}]"), duration_s=duration_s)
    assert result.status == 1
    assert said in result.err
    assert "[b]load (N)" in result.out
    assert "Nothing to correct" not in result.out


def test_a_source_that_is_still_waiting_ends_with_a_diagnosis(daq, check):
    result = check(ni('start_trigger = "/Dev1/PFI0"'), "--wait", 0.3, "--json")
    assert result.status == 1
    assert "no sample in 0.3 s" in result.json["error"]
    assert "Waiting for the start trigger on /Dev1/PFI0" in result.json["error"]
    assert result.json["channels"][0]["noise_sd"] is None


def test_a_serial_device_shows_its_true_rate_and_its_bad_lines(check):
    pty = pytest.importorskip("pty")
    tty = pytest.importorskip("tty")

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    ended = threading.Event()

    def send_at_200_hz():
        begun, sent = time.monotonic(), 0
        while not ended.wait(0.002):
            while sent < (time.monotonic() - begun) * 200:
                sent += 1
                os.write(ours, b"oops\n" if sent % 50 == 0 else b"%d\n" % (sent % 7))

    thread = threading.Thread(target=send_at_200_hz)
    thread.start()
    try:
        setup = f'[source]\ndriver = "serial"\nport = "{os.ttyname(theirs)}"\nrate_hz = 100\n'
        found = check(setup + '[[channel]]\nname = "load"\n', "--json", duration_s=1.5).json
    finally:
        ended.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
    assert found["measured_rate_hz"] == pytest.approx(200, rel=0.1)
    assert found["bad_lines"] > 0
    assert "baud rate" in " ".join(found["advice"])


@pytest.mark.parametrize("option", [("--duration", 0), ("--duration", "nan"), ("--wait", -1)])
def test_an_impossible_time_is_bad_input(cli, option):
    result = cli("check", "test-stand", *option)
    assert (result.status, result.out) == (2, "")
    assert option[0] in result.err


def test_a_filter_that_cannot_be_designed_is_bad_input_and_frees_the_device(daq, check):
    result = check(ni(channel=MODES.replace("62", "6200")))
    assert result.status == 2
    assert "channel 'load'" in result.err
