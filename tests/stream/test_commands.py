"""`rtkf run` and `rtkf demo` as users run them: the shipped set-ups, real signals, a real kill."""

import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rich.console import Console

import rtkf
from rtkf._cli import terminal
from rtkf._files.read import read as read_any
from tests.recording.examples import size_limit
from tests.stream.rig import DEADLINE_S, THRUST, plain, read, wait_until

QUICK = ("--fast", "--no-plot")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def write_setup(source="", rest=THRUST):
    Path("setup.toml").write_text(f'[source]\ndriver = "simulated"\n{source}\n{rest}', encoding="utf-8")
    return "setup.toml"


def test_the_demo_cleans_a_firing_and_its_suggestions_work(cli):
    result = cli("demo", *QUICK)
    assert result.status == 0, result.err
    (path,) = Path().glob("demo-*.csv")
    _, raw, estimate, truth, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert raw.max() > 1.7 * truth.max()
    assert estimate.max() == pytest.approx(truth.max(), rel=0.01)
    assert estimate.sum() == pytest.approx(truth.sum(), rel=0.002)
    assert f"{estimate.max():,.0f} N" in result.out
    steps = re.findall(r"^  rtkf (.*?)  #", result.out, re.M)
    assert len(steps) == 4
    for step in steps:
        assert cli(*step.split(), *QUICK * step.startswith("run")).status == 0, step


@pytest.mark.parametrize("duration_s", [0.0001, 1.52, 1.6, 7])
def test_the_demo_takes_any_duration(cli, duration_s):
    result = cli("demo", *QUICK, "--duration", duration_s, "--out", "demo.tdms")
    assert (result.status, "Try next" in result.out) == (0, True)
    assert len(read(Path("demo.tdms"))["flags"]) == round(duration_s * 10_000)


@pytest.mark.parametrize(
    ("name", "channel", "peak"),
    [("test-stand", "thrust", 1000), ("replay", "thrust", 1000), ("wind-tunnel", "drag", 40)],
)
def test_shipped_set_ups_run_without_hardware(cli, name, channel, peak):
    result = cli("run", name, *QUICK, "--json")
    summary = result.json
    assert (result.status, summary["lost_samples"], summary["warnings"], result.err) == (0, 0, [], "")
    estimate = read(Path(summary["files"][0]))[f"{channel} estimate"]
    after_the_kick = estimate[11_000:] if name == "wind-tunnel" else estimate
    assert after_the_kick.max() == pytest.approx(peak, rel=0.02)


def test_a_real_firing_replays_with_no_sample_lost(cli, shared):
    path = shared / "recordings" / "bottle_2020_302_3.txt"
    Path("bottle.toml").write_text(f"""
        [source]
        driver = "replay"
        path = {json.dumps(str(path))}
        rate_hz = 1652
        speed = 30

        [[channel]]
        name = "thrust"
        input = 3
        modes = [
            {{ frequency_hz = 187, damping_ratio = 0.045 }},
            {{ frequency_hz = 68, damping_ratio = 0.057 }},
        ]
    """)
    result = cli("run", "bottle.toml", "--out", "bottle.tdms", "--json", "--no-plot")
    raw, recording = np.loadtxt(path, comments="%")[:, 2], read(Path("bottle.tdms"))
    design = rtkf.design([rtkf.Mode(187, 0.045), rtkf.Mode(68, 0.057)], 1652)
    assert (result.status, result.json["samples"], result.json["lost_samples"]) == (0, len(raw), 0)
    assert_array_equal(recording["thrust raw"], raw)
    assert_allclose(recording["thrust estimate"], rtkf.Filter(design).process(raw), atol=1e-9)


def test_lost_samples_make_the_exit_status_1(cli):
    setup = write_setup('faults = [{ kind = "lost", at_s = 1, duration_s = 0.01 }]')
    result = cli("run", setup, *QUICK, "--json")
    assert (result.status, result.json["samples"], result.json["lost_samples"]) == (1, 30_000, 100)
    assert "100 LOST" in cli("run", setup, *QUICK).out


@pytest.mark.parametrize(
    ("source", "status", "samples"),
    [('faults = [{ kind = "error", at_s = 1 }]', 1, 10_000), ("rat = 1", 2, 0)],
)
def test_a_failed_run_still_prints_one_object(cli, source, status, samples):
    result = cli("run", write_setup(source), *QUICK, "--json")
    assert (result.status, result.json["samples"], result.json["bad_lines"]) == (status, samples, 0)
    assert result.json["error"] in result.err


@pytest.mark.parametrize(
    "arguments",
    [
        ("--duration", 0),
        ("--duration", "nan"),
        ("--out", "run.xlsx"),
        ("--out", "none/run.csv"),
        ("--out", "."),
    ],
)
@pytest.mark.parametrize("trigger", ["", "[trigger]\nlevel = 5"])
def test_a_bad_option_is_refused(cli, arguments, trigger):
    result = cli("run", write_setup(rest=THRUST + trigger), *QUICK, *arguments)
    assert (result.status, result.out, result.err[:7]) == (2, "", "Error: ")


def test_the_replayed_file_is_never_replaced(cli):
    cli("demo", *QUICK, "--duration", 0.1, "--out", "firing.csv")
    before = Path("firing.csv").read_bytes()
    Path("setup.toml").write_text('[source]\ndriver = "replay"\npath = "firing.csv"\n' + THRUST)
    result = cli("run", "setup.toml", *QUICK, "--out", "firing.csv", "--overwrite")
    assert (result.status, Path("firing.csv").read_bytes()) == (2, before)
    assert "is an input" in result.err


def test_clipping_is_told_and_a_name_stays_text(cli):
    result = cli("run", write_setup("limit = 500", plain("[bold]x[/]")), *QUICK)
    assert result.status == 0
    assert "[bold]x[/]: " in result.out
    assert "[bold]x[/] clipped," in result.err


class Receiver:
    """The other end of a run's UDP output, which tells how far the run has come."""

    def __init__(self, name):
        self.sent, self.last_kind, self.setup = 0, None, Path(f"{name}.toml")
        self.link = socket.socket(type=socket.SOCK_DGRAM)
        self.link.bind(("127.0.0.1", 0))

    def command(self, source, rest, out):
        output = f'\n[[output]]\ndriver = "udp"\nport = {self.link.getsockname()[1]}\n'
        Path(write_setup(source, rest + output)).replace(self.setup)
        return "run", str(self.setup), "--out", out, "--json", "--no-plot"

    def listen(self, until=None):
        """Until that many samples have been sent, or else until nothing more is waiting."""
        self.link.settimeout(0 if until is None else 2 * DEADLINE_S)
        while until is None or self.sent < until:
            try:
                _, self.last_kind, _, count, first = struct.unpack_from("<4sBBHq", self.link.recv(2000))
            except BlockingIOError:
                return
            self.sent = first + count if self.last_kind == 0 else self.sent


@contextmanager
def child(source, rest, out):
    """`rtkf run` in a process of its own, and its receiver."""
    receiver = Receiver(out)
    command = [sys.executable, "-m", "rtkf", *receiver.command(source, rest, out)]
    with (
        receiver.link,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as process,
    ):
        try:
            yield process, receiver
        finally:
            process.kill()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_drains_closes_and_sets_the_safe_value(cli, name):
    receiver, number = Receiver("run"), getattr(signal, name)

    def interrupt():
        receiver.listen(until=1000)
        os.kill(os.getpid(), number)

    before = signal.signal(number, lambda *_: None)  # the test run itself may be under nohup
    with receiver.link, ThreadPoolExecutor() as pool:
        pool.submit(interrupt)
        result = cli(*receiver.command(f"duration_s = {DEADLINE_S}", THRUST, "run.tdms"))
        receiver.listen()
    signal.signal(number, before)
    recording = read(Path("run.tdms"))
    assert (result.status, result.json["stopped"], "Error" in result.err) == (0, True, False)
    assert len(recording["flags"]) == result.json["samples"] >= receiver.sent
    assert recording.closed_cleanly
    assert receiver.last_kind == 1


SIDE_BY_SIDE = """
import sys, threading, rtkf
run = rtkf.run
for out in sys.argv[1:]:
    threading.Thread(target=run, args=[f"{out}.toml"], kwargs={"out": out}).start()
threading.Event().wait()
"""


def test_runs_that_start_side_by_side_lose_at_most_half_a_second_to_a_kill(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates_hz = {"slow.csv": 10, "slow.tdms": 10, "fast.tdms": 5000}
    receivers = {out: Receiver(out) for out in rates_hz}

    def sent_s(out):
        receivers[out].listen()
        return receivers[out].sent / rates_hz[out]

    with ExitStack() as stack:
        for out, receiver in receivers.items():
            stack.enter_context(receiver.link)
            receiver.command(f"rate_hz = {rates_hz[out]}\nduration_s = 600", plain("thrust"), out)
        process = stack.enter_context(subprocess.Popen([sys.executable, "-c", SIDE_BY_SIDE, *rates_hz]))
        stack.callback(process.kill)
        wait_until(lambda: min(map(sent_s, rates_hz)) >= 0.9)
        process.kill()
        process.wait()
        for out, rate_hz in rates_hz.items():
            assert sent_s(out) - len(read_any(Path(out)).signals[0].values) / rate_hz <= 0.5


@posix
def test_a_file_size_limit_is_outlived_and_leaves_a_readable_file(cli):
    setup = write_setup("rate_hz = 100000\nduration_s = 0.6\ntruth = false", plain("a"))
    with size_limit(800_000):
        result = cli("run", setup, "--out", "run.tdms", "--json", "--no-plot")
    summary, rows = result.json, len(read_any(Path("run.tdms")).signals[0].values)
    assert (result.status, summary["samples"]) == (1, 60_000)
    assert "Recording has STOPPED" in result.err
    assert 0 < rows < 60_000 <= rows + summary["unrecorded_samples"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_a_triggered_run(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    source = "rate_hz = 2000\nlead_s = 0.2\nduration_s = 600"
    with child(source, THRUST + "[trigger]\nlevel = 50\nhold_s = 100", "run.tdms") as (process, receiver):
        receiver.listen(until=1000)
        wait_until(Path("run-001.tdms").exists)
        helpers = [own for own in Path("/proc").glob("[0-9]*") if _state_and_parent(own)[1] == process.pid]
        assert helpers
        os.killpg(process.pid, getattr(signal, name))
        assert process.wait(2 * DEADLINE_S) == (0 if name == "SIGINT" else -signal.SIGKILL)
    wait_until(lambda: all(_state_and_parent(entry)[0] in "ZX" for entry in helpers))
    assert Path("run-001.report.png").exists() == (name == "SIGINT")


def _state_and_parent(entry):
    try:
        state, parent = (entry / "stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "X", 0
    return state, int(parent)


def test_a_terminal_is_told_of_the_wait_before_the_first_sample(cli, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "err", Console(stderr=True, force_terminal=True, width=120))
    result = cli("run", write_setup(), *QUICK, "--json")
    assert "Getting ready" in result.err
    assert result.json["samples"] == 30_000
