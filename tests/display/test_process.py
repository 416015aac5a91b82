"""The window's process: nothing that happens to it harms the run, and it never outlives the run."""

import math
import os
import pickle
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import rtkf
from rtkf._display import display, process
from rtkf._display.display import Display
from rtkf._display.link import Ended, Heartbeat, Hold, Leaving, Save, Saved
from rtkf._display.saver import Saver
from rtkf._doubt import Doubt
from rtkf._errors import RunError
from rtkf._stream.monitor import Stop, TakeZero
from rtkf._stream.running import run as run_setup
from tests.display.rig import burn, status_of, wait_until

pytestmark = pytest.mark.usefixtures("qt")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

RUN = """
import sys, time
from rtkf._display.display import Display
from rtkf._stream.monitor import ChannelStatus, Status
monitor = Display(True)
try:
    monitor.open(Status("run", 1000.0, (ChannelStatus("a", "N"),)))
    print(monitor.window.pid, any("PySide6" in name for name in sys.modules), flush=True)
    time.sleep(600)
except KeyboardInterrupt:
    time.sleep(0.2)
    print(monitor.window.gone, repr(monitor.window.complaints()), flush=True)
    time.sleep(600)
"""


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def stopped(pid):
    """The system counts a process as stopped only once every one of its threads is."""
    threads = Path(f"/proc/{pid}/task").glob("*/stat")
    return all(stat.read_text().rpartition(")")[2].split()[0] == "T" for stat in threads)


@pytest.fixture
def monitor():
    with closing(Display(True)) as monitor:
        monitor.open(status_of(rate_hz=2000.0))
        yield monitor


@pytest.fixture
def run():
    """A run in a session of its own, as from a terminal, and its window's process id."""
    with subprocess.Popen(
        [sys.executable, "-c", RUN], stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        pid, has_qt = run.stdout.readline().split()
        assert has_qt == "False"
        yield run, int(pid)
        run.kill()
        if alive(pid):
            os.kill(int(pid), signal.SIGKILL)


def until_said(monitor, capsys, words, status=None):
    said = []

    def heard():
        monitor.update(status or status_of(rate_hz=2000.0))
        said.append(capsys.readouterr().err)
        return words in "".join(said)

    wait_until(heard)


def test_the_window_paints_and_lingers_if_watched_and_then_closes_by_itself(monitor, capsys, monkeypatch):
    monkeypatch.setattr(display, "LINGER_S", 0.1)
    monkeypatch.setattr(process, "FROZEN_S", 60.0)
    monkeypatch.setattr(display, "_attended", lambda: True)
    block = burn(2000)[:, None]
    monitor.show(0, block, block)
    status, window = status_of(rate_hz=2000.0, samples=len(block)), monitor.window
    wait_until(lambda: not monitor.update(status) and window.heartbeat.frames > 0)
    monitor.finish()
    monitor.linger()  # it is on no screen, so this returns
    assert not window.gone
    window.heartbeat = replace(window.heartbeat, on_screen=True)
    monitor.linger()
    assert window.gone
    assert "The window closes in" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("ending", "stopped_from", "attended", "linger_s"),
    [
        ({"error": "unplugged"}, None, False, math.inf),
        ({"doubts": (Doubt("run.disarmed", "Missed."),)}, None, True, math.inf),
        ({}, "window", False, math.inf),
        ({}, "terminal", True, None),
        ({}, None, False, None),
    ],
)
def test_whether_the_window_stays(monkeypatch, ending, stopped_from, attended, linger_s):
    monkeypatch.setattr(display, "_attended", lambda: attended)
    monitor, sent = Display(True), []
    monitor.update(status_of(**ending))
    monitor.window = Mock(gone=False, dismissed=False, frozen=True, asked_to_stop=stopped_from == "window")
    monitor.window.link.send = sent.append
    monitor.linger(interrupted=stopped_from is not None)
    assert sent == ([Ended(linger_s)] if linger_s else [])


def test_save_takes_the_past_as_it_was_when_the_picture_was_paused_and_tells_of_a_failure():
    def refuse():
        raise RunError("the disk is full.")

    excerpts, answers = iter([lambda: "then", lambda: "now", refuse, None]), []
    saver = Saver(lambda: next(excerpts), answers.append)
    for request in (Hold(True), Save(False), Save(True), Save(False), Save(False)):
        saver.obey(request)
    saver.close()
    assert answers == [Saved("now"), Saved("then"), Saved(None, "the disk is full."), Saved(None)]


@linux_only
def test_a_frozen_window_blocks_nothing_and_closing_leaves_nothing_of_it(capsys, monkeypatch, request):
    def holdings():
        return len(os.listdir("/proc/self/fd")), Path("/proc/self/maps").read_text().count("rtkf-display")  # noqa: PTH208

    before, monitor = holdings(), request.getfixturevalue("monitor")
    monkeypatch.setattr(process, "FROZEN_S", 0.3)
    monkeypatch.setattr(process, "_EXIT_S", 0.1)
    pid = monitor.window.pid
    os.kill(pid, signal.SIGSTOP)
    block = np.ones((1000, 1))
    for count in range(3000):  # far more than the feed and the pipe hold
        monitor.show(1000 * count, block, block)
        monitor.update(status_of(rate_hz=2000.0, samples=1000 * count))
    until_said(monitor, capsys, "the window is not responding")
    os.kill(pid, signal.SIGCONT)
    until_said(monitor, capsys, "responding again")
    os.kill(pid, signal.SIGSTOP)
    monitor.close()
    assert not Path(f"/proc/{pid}").exists()
    wait_until(lambda: all(now <= then for now, then in zip(holdings(), before, strict=True)))


@linux_only
@pytest.mark.parametrize("frozen", [False, True])
def test_the_window_outlasts_ctrl_c_and_goes_when_the_run_is_killed(run, frozen):
    run, pid = run
    maps = Path(f"/proc/{pid}/maps").read_text()
    assert [name for name in ("/dev/shm", "/scipy/", "/pydantic_core/", "/numba/") if name in maps] == []
    if frozen:
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: stopped(pid))
    else:
        os.killpg(run.pid, signal.SIGINT)
        gone, complaints = run.stdout.readline().split(maxsplit=1)
        assert (gone, "Traceback" in complaints) == ("False", False)
    run.kill()
    wait_until(lambda: not alive(pid))


def test_commands_sent_just_before_the_window_closes_still_arrive(monkeypatch, capsys):
    words = [Heartbeat(1, False), TakeZero(), Stop(), Leaving()]
    code = f"import sys; sys.stdout.buffer.write({b''.join(map(pickle.dumps, words))!r})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    monkeypatch.setattr(process, "_spawn", lambda *_: subprocess.Popen([sys.executable, "-c", code], **pipes))
    monkeypatch.setattr(process.WindowProcess, "wait_until_shown", lambda window: None)
    with closing(Display(True)) as monitor:
        monitor.open(status_of())
        wait_until(lambda: monitor.window.gone)
        assert monitor.update(status_of()) == [TakeZero(), Stop()]
    assert capsys.readouterr().err == ""


@linux_only
def test_a_run_loses_nothing_while_its_window_is_frozen_and_then_killed(tmp_path, capsys):
    class Saboteur(Display):
        def update(self, status):
            if not self.window.gone:
                os.kill(self.window.pid, signal.SIGKILL if status.samples > 2000 else signal.SIGSTOP)
            return super().update(status)

    with closing(Saboteur(True)) as monitor:
        summary = run_setup("demo", out=tmp_path / "run.tdms", duration_s=0.6, monitor=monitor)
        until_said(monitor, capsys, "the window ended unexpectedly")
    assert (summary.ok, summary.samples, summary.lost_samples) == (True, 6000, 0)
    assert np.isfinite(rtkf.read(tmp_path / "run.tdms").signals[0].values).sum() == 6000


def test_a_run_with_the_window_ends_by_itself_and_loses_nothing(cli):
    result = cli("demo", "--duration", 0.2, "--out", "demo.tdms", "--json")
    assert (result.status, result.json["samples"], result.json["lost_samples"]) == (0, 2000, 0)
    assert "unexpectedly" not in result.err
    assert "No live plot" not in result.err
