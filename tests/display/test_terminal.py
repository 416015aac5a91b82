"""The status in the terminal, and the reasons given for having no window."""

import io
import sys
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from rtkf._display import qt_advice
from rtkf._display import status_lines as terminal
from rtkf._display.display import Display
from tests.display.rig import Rig, status_of, wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def no_status_lines(monkeypatch):
    monkeypatch.setattr(terminal, "_FIRST_LINE_S", 1000)


def test_warnings_and_faults_are_printed_once_and_nothing_else_is(capsys):
    status = status_of(warnings=("[red]first",))
    with closing(Display(False)) as monitor:
        monitor.open(status)
        for _ in range(3):
            assert not monitor.update(
                replace(status, warnings=("[red]first", "sec\x1bond"), fault="disk full")
            )
    assert capsys.readouterr() == ("", "Warning: [red]first\nWarning: sec ond\nError: disk full\n")


def test_a_log_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_FIRST_LINE_S", 0)
    monkeypatch.setattr(terminal, "_LINE_EVERY_S", 0)
    seen = []
    with closing(Display(False)) as monitor:
        monitor.open(status_of(state="recording", samples=2000, lost_samples=7))
        monitor.show(0, np.zeros((2000, 1)), np.full((2000, 1), 12.0))
        wait_until(lambda: seen.append(capsys.readouterr().err) or "impulse 24.00" in "".join(seen))
    assert "peak 12.00" in "".join(seen)
    assert "lost 7" in "".join(seen)
    assert "\x1b" not in "".join(seen)


def test_a_terminal_gets_a_live_status_and_its_cursor_back(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setenv("TERM", "xterm")
    with closing(Display(False)) as monitor:
        monitor.open(status_of(["[b]lift", "drag"]))
        monitor.show(0, np.zeros((100, 2)), np.full((100, 2), [3.0, -4.0]))
        wait_until(lambda: "-4.000" in screen.getvalue())
    assert "[b]lift" in screen.getvalue()
    assert screen.getvalue().rfind("\x1b[?25h") > screen.getvalue().rfind("\x1b[?25l")


def test_the_status_fits_a_short_terminal():
    rig = Rig(status_of([f"cell {number}" for number in range(32)]))
    lines = terminal.panel(rig.watch, height=24).plain.splitlines()
    assert len(lines) < 24
    assert lines[-2] == "and 15 more channels"


def test_a_note_is_printed_once_and_is_no_warning(capsys):
    with closing(Display(False)) as monitor:
        monitor.open(status_of())
        for _ in range(2):
            monitor.update(status_of(notes=("Waiting for the trigger.",)))
    said = capsys.readouterr().err
    assert (said.count("Waiting for the trigger."), "Warning" in said) == (1, False)


def test_a_blocked_terminal_does_not_block_the_run(monkeypatch):
    blocked, released = threading.Event(), threading.Event()

    class Blocked(io.StringIO):
        def write(self, text):
            blocked.set()
            released.wait(60)
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", screen := Blocked())
    with closing(Display(False)) as monitor:
        monitor.open(status_of(warnings=("one",)))
        assert blocked.wait(60)
        monitor.update(status_of(warnings=("one", "two")))
        assert screen.getvalue() == ""
        released.set()
    assert screen.getvalue() == "Warning: one\nWarning: two\n"


def reason(capsys):
    with closing(Display(True)) as monitor:
        monitor.open(status_of())
        assert monitor.window is None
        assert not monitor.update(status_of())
    return capsys.readouterr().err


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setattr(qt_advice, "find_spec", lambda name: None)
    assert "the plot extra is not installed. Add it: pip install" in reason(capsys)


@linux_only
def test_a_missing_display_is_named(qt, capsys, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "No live plot: there is no display" in reason(capsys)


@linux_only
def test_a_qt_that_aborts_is_explained(qt, capsys, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "bogus")
    assert "Qt has no platform 'bogus'. Unset QT_QPA_PLATFORM" in reason(capsys)


def test_a_qt_that_lacks_a_library_is_explained(qt, capsys, monkeypatch, tmp_path):
    error = "libEGL.so.1: cannot open shared object file"
    (tmp_path / "PySide6.py").write_text(f"raise ImportError({error!r})")
    monkeypatch.syspath_prepend(tmp_path)
    said = reason(capsys)
    assert "Qt needs libEGL.so.1" in said
    assert "apt install libegl1" in said
    assert "Traceback" not in said


def test_the_libraries_that_are_really_missing_are_named_whatever_qt_blames(monkeypatch):
    listing = (
        "libxcb-icccm.so.4 => not found\nlibxcb-cursor.so.0 => /lib/a\nlibxkbcommon-x11.so.0 => not found"
    )
    monkeypatch.setattr(qt_advice, "_libraries_needed", lambda: listing)
    said = qt_advice.explain("From 6.5.0, xcb-cursor0 or libxcb-cursor0 is needed to load the Qt xcb plugin.")
    assert said.endswith("apt install libxcb-icccm4 libxkbcommon-x11-0")


def test_closing_needs_no_opening_and_may_be_repeated(capsys):
    monitor = Display(True)
    monitor.close()
    monitor.close()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("armed", [False, True])
def test_a_trigger_that_nobody_can_arm_is_warned_of(capsys, armed):
    with closing(Display(False)) as monitor:
        monitor.open(status_of(has_trigger=True, armed=armed))
    assert ("NOTHING WILL BE RECORDED" in capsys.readouterr().err) != armed


def test_the_wait_for_reports_is_announced_once(capsys):
    with closing(Display(False)) as monitor:
        monitor.open(status_of())
        for _ in range(2):
            monitor.update(status_of(ended=True, reporting=True))
    assert capsys.readouterr().err.count("Waiting for their reports") == 1
