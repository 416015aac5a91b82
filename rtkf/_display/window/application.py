"""Starting Qt, and keeping a window's frames even."""

import gc
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication

if TYPE_CHECKING:
    from rtkf._display.window.base_window import BaseWindow

_FRAME_MS = 28  # leaves room to drop a few frames and still paint 30 a second
_CROWDED_FRAME_MS = 50  # with more than 8 lanes, each too small for the eye to miss the frames
_COLLECT_MS = 1000


def start_qt() -> None:
    """Connect to the display. Qt aborts the process if it cannot."""
    if not QApplication.instance():
        QApplication(["rtkf"])


def frames(window: "BaseWindow", frame: Callable[[], None]) -> None:
    """Call `frame` at the window's pace, for as long as it lives."""
    timer = QTimer(window, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)

    def tick() -> None:
        frame()
        interval_ms = _CROWDED_FRAME_MS if len(window.traces.lanes) > 8 else _FRAME_MS
        if interval_ms != timer.interval():
            timer.setInterval(interval_ms)

    timer.timeout.connect(tick)
    timer.start()


def show_until_closed(window: "BaseWindow") -> None:
    """Run Qt's loop."""
    window.resize(QApplication.primaryScreen().availableSize() * 0.95)
    window.show()
    # Collecting a Qt object in any other thread can crash, so collect only from this one.
    gc.freeze()
    gc.disable()
    collector = QTimer(interval=_COLLECT_MS)
    collector.timeout.connect(_collect)
    collector.start()
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(0.001)  # or a frame queues for long behind a spectrum or a tap test
    QApplication.exec()
    sys.setswitchinterval(usual_s)
    gc.unfreeze()
    gc.enable()


def _collect() -> None:
    """Collect young garbage, and about once a minute all of it, which takes a frame or two."""
    gc.collect(1 if gc.get_count()[2] < 60 else 2)
