"""The window of a run: the operator's buttons and keys, and what its end and closing it mean."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QApplication

from rtkf._display.link import Saved
from rtkf._display.watch import UNRECORDED, Watch
from rtkf._display.window import theme
from rtkf._display.window.base_window import BaseWindow, Keys
from rtkf._display.window.dialogs import NoteForm, Question
from rtkf._display.window.health import HealthStrip, News, listed, show_state
from rtkf._display.window.report_panel import ReportPanel
from rtkf._display.window.response_control import ResponseControl
from rtkf._display.window.save_control import SaveControl
from rtkf._display.window.tap import TapTest
from rtkf._stream.monitor import Arm, Command, Note, SetRecording, Stop, TakeZero

_TOUCHES = (QEvent.Type.MouseButtonPress, QEvent.Type.Wheel, QEvent.Type.ShortcutOverride)


class RunWindow(BaseWindow):
    """Shows a watch, and hands the operator's commands and requests to `send`."""

    def __init__(self, watch: Watch, send: Callable[[object], None]) -> None:
        super().__init__(watch)
        self._watch, self._send = watch, send
        self._close_at = math.inf
        self._may_close = False
        self.badge = theme.Caption(18, bold=True, align=Qt.AlignmentFlag.AlignCenter)
        self.badge.setFixedWidth(270)
        self.health, self.news, self.report = HealthStrip(), News(), ReportPanel()
        self.response = ResponseControl(watch, self._command)
        self.saving = SaveControl(watch, self.traces.timebase, send)
        self.tap = TapTest(self, self.traces, self.response.retune)
        answers = {"Stop the run": self._stop_and_close, "Go on without the window": self._close_now}
        self.question = Question(self, "Close the window", answers)
        self.unsaved = Question(
            self, "Close the window", {"Save": self.saving.ask, "Discard it": self._discard}
        )
        self.zero_question = Question(self, "Zero under load", {"Zero anyway": self._zero_anyway})
        self.note_form = NoteForm(self, self._note)
        actions: dict[str, tuple[str, Callable[[], object], str]] = {
            "zero": ("Zero", self._zero, "Take the present load as zero (Z)"),
            "arm": (
                "Disarm",
                lambda: self._arm(not self._armed),
                "Wait for the trigger (A); disarm (Shift+A)",
            ),
            "record": ("End file", self._toggle_record, "Start a file (R); end it (Shift+R)"),
            "stop": ("Stop", lambda: self._command(Stop()), "End the run (Ctrl+Q)"),
            "note": ("Note…", self._ask_for_note, "Put a note in the recording (N), or just a marker (M)"),
            "save": ("Save", self.saving.ask, "Save what the window holds, at full rate (Ctrl+S)"),
            "pause": ("Resume", self._toggle_pause, "Hold the picture; the run goes on (Space)"),
            "clear": ("Clear", watch.restart, "Restart peak and impulse, and dismiss the alarms (C)"),
            "tap": ("Tap test", self.tap.start, "Find the modes from what is in view (T)"),
        }
        buttons = self.buttons = {name: theme.button(*action) for name, action in actions.items()}
        buttons["keys"] = self.bind(self._keys())
        top = ["zero", "arm", "record", "stop", "", "note", "save", "", "pause", "clear", "keys"]
        self.lay_out(
            [self.badge, self.title, *map(buttons.get, top)], [self.response, buttons["tap"]], [self.health]
        )
        for name in ("arm", "record", "pause"):  # made with the longer of their two words
            buttons[name].ensurePolished()
            buttons[name].setFixedWidth(buttons[name].sizeHint().width())
        self.refresh_numbers()

    def _keys(self) -> Keys:
        """No single stray key ends a recording, disarms, or zeroes under load."""
        return {
            "Zero; even under load": {"Z": self._zero, "Shift+Z": self._zero_anyway},
            "Arm, disarm": {"A": lambda: self._arm(True), "Shift+A": lambda: self._arm(False)},
            "Record, end the file": {"R": lambda: self._record(True), "Shift+R": lambda: self._record(False)},
            "Stop the run": {"Ctrl+Q": lambda: self.close() if self._watch.ended else self._command(Stop())},
            "Marker, note": {"M": lambda: self._note(self._watch.history.end, ""), "N": self._ask_for_note},
            "Save what the window holds": {"Ctrl+S": self.saving.ask},
            "Clear peak, impulse and alarms": {"C": self._watch.restart},
            "Shorter, longer response": {
                "[": lambda: self.response.step(-1),
                "]": lambda: self.response.step(1),
            },
            "Tap test": {"T": self.tap.start},
            "Pause, resume": {"Space": self._toggle_pause},
        }

    def refresh(self) -> None:
        """Take the new samples and draw a frame."""
        self._watch.advance()
        self.saving.follow_pause()
        super().refresh()
        if time.monotonic() > self._close_at:
            self.close()

    def refresh_numbers(self) -> None:
        super().refresh_numbers()
        watch, status, buttons = self._watch, self._watch.status, self.buttons
        show_state(self.badge, watch)
        if math.isfinite(self._close_at):
            self.title.put(
                f"Closes in {self._close_at - time.monotonic():.0f} s unless clicked", theme.CAUTION
            )
        else:
            self.title.put(status.title, theme.MUTED)
        self.cards.follow(watch, self.traces.chosen)
        self.response.refresh(self.traces.chosen)
        self.doubts.refresh(listed(watch))
        self.news.show(self.banner, watch, self.saving.can_rescue)
        self.health.refresh(watch)
        buttons["arm"].setText("Disarm" if self._armed else "Arm")
        buttons["record"].setText("End file" if status.state == "recording" else "Record")
        buttons["pause"].setText("Resume" if self.traces.held else "Pause")
        buttons["arm"].setEnabled(status.has_trigger and not watch.ended)
        theme.urge(buttons["save"], bool(watch.alarms(*UNRECORDED)) and self.saving.can_rescue())

    def end(self, linger_s: float) -> None:
        """The run is over: hold its picture, and close after this long unless the operator is at work."""
        watch, first_word = self._watch, not self._may_close
        watch.ended = self._may_close = True
        watch.advance()
        self.traces.timebase.hold_end()
        for dialog in (self.question, self.zero_question, self.note_form):
            dialog.hide()
        for name in ("zero", "record", "stop", "note", "pause"):
            self.buttons[name].setEnabled(False)
        self.response.setEnabled(False)
        recording = watch.status.file if watch.status.file_bytes else self.saving.path
        if first_word and recording:
            self._show_figures(recording)
        if math.isfinite(linger_s) and not (self.tap.isVisible() or self.tap.balance.isVisible()):
            self._close_at = time.monotonic() + linger_s
            if application := QApplication.instance():
                application.installEventFilter(self)
        self.refresh_numbers()

    def saved(self, answer: Saved) -> None:
        """Take the run's answer to Save."""
        self.news.tell(self.saving.settle(answer), theme.ALARM if answer.failure else "")
        if answer.path and self._watch.ended:
            self._show_figures(answer.path)

    def _show_figures(self, recording: Path) -> None:
        self.report.start(recording, self._watch.status)
        if self.side.indexOf(self.report) < 0:
            self.side.addTab(self.report, "Figures")
        self.side.setCurrentWidget(self.report)

    @property
    def _armed(self) -> bool:
        return self._watch.status.armed or self._watch.status.state == "armed"

    def _command(self, command: Command) -> None:
        if not self._watch.ended:
            self._send(command)

    def _zero(self) -> None:
        """A zero under load would be wrong for the rest of the run."""
        if not self._watch.ended and (load := self._watch.load()):
            advice = "Wait for rest, unless this load is a tare to be taken off."
            self.zero_question.say(f"{load}, so it was not zeroed. {advice}")
        else:
            self._zero_anyway()

    def _zero_anyway(self) -> None:
        self.zero_question.hide()
        self._command(TakeZero())

    def _arm(self, on: bool) -> None:
        if self._watch.status.has_trigger:
            self._command(Arm(on))

    def _record(self, on: bool) -> None:
        if on != (self._watch.status.state == "recording"):
            self._command(SetRecording(on))

    def _toggle_record(self) -> None:
        self._record(self._watch.status.state != "recording")

    def _toggle_pause(self) -> None:
        timebase = self.traces.timebase
        if timebase.paused:
            timebase.resume()
        else:
            timebase.pause()

    def _ask_for_note(self) -> None:
        if not self._watch.ended:
            self.note_form.ask(self._watch.history.end, self._watch.status)

    def _note(self, index: int, text: str) -> None:
        if not self._watch.ended:
            self._watch.markers.append(note := Note(index, text or f"marker {len(self._watch.markers) + 1}"))
            self._send(note)

    def _stop_and_close(self) -> None:
        self._command(Stop())
        self._close_now()

    def _close_now(self) -> None:
        self._may_close = True
        self.close()

    def _discard(self) -> None:
        self._watch.restart()
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        event.ignore()
        if self.saving.can_rescue():
            self._close_at, self._may_close = math.inf, self._watch.ended
            self.unsaved.say(
                "The window holds an event that is NOT recorded. It is lost if the window closes."
            )
        elif self._may_close:
            event.accept()
            super().closeEvent(event)
        else:
            self._ask_about_the_run()

    def _ask_about_the_run(self) -> None:
        """Closing the window must neither end a run nor leave one going by surprise."""
        status = self._watch.status
        stake = {
            "idle": "The run is still going, and is not recording.",
            "armed": "The run is armed, and waits for its trigger.",
            "recording": f"The run is recording to {status.file}. Stopping keeps all that it holds.",
        }[status.state]
        self.question.say(
            f"{stake}\n\nWithout the window, its status is in the terminal, where Ctrl-C stops it."
        )

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in _TOUCHES and (application := QApplication.instance()):
            self._close_at = math.inf
            application.removeEventFilter(self)
        return False
