"""The life of a run's window, and its traffic with the run."""

import math
import os
import sys
import time

from PySide6.QtWidgets import QApplication

from rtkf._display.feed import Feed
from rtkf._display.history import WINDOW_BYTES
from rtkf._display.link import Ended, Heartbeat, Hello, Leaving, Link, Saved
from rtkf._display.watch import Watch
from rtkf._display.window.application import frames, show_until_closed
from rtkf._display.window.run_window import RunWindow
from rtkf._stream.monitor import Status

_HEARTBEAT_S = 0.25


class Session:
    """Joins a window to the run at the other end of a link."""

    def __init__(self, link: Link, hello: Hello) -> None:
        self._link = link
        self._watch = Watch(Feed(hello.address), hello.status, WINDOW_BYTES)
        self._beat_at = 0.0
        self._on_screen = QApplication.platformName() not in ("offscreen", "minimal")
        self.window = RunWindow(self._watch, link.send)
        frames(self.window, self._frame)

    def _frame(self) -> None:
        """Take the run's news, draw, and give a sign of life."""
        for message in self._link.receive():
            if isinstance(message, Status):
                self._watch.note(message)
                if message.ended:
                    self.window.end(math.inf)
            elif isinstance(message, Ended):
                self.window.end(message.linger_s)
            elif isinstance(message, Saved):
                self.window.saved(message)
        self.window.refresh()
        if time.monotonic() - self._beat_at > _HEARTBEAT_S:
            self._beat_at = time.monotonic()
            self._link.send(Heartbeat(self.window.traces.frames, self._on_screen))


def run(link: Link) -> None:
    """Show the window until it is closed. Qt has been started."""
    session = Session(link, link.wait_for_hello())
    if sys.platform != "win32":
        os.nice(3)  # acquisition comes first
    show_until_closed(session.window)
    link.send(Leaving())
