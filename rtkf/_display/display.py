"""The monitor that a run talks to: it feeds the window, and falls back on the terminal."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from rtkf._display.feed import Feed
from rtkf._display.history import WINDOW_BYTES, capacity_for
from rtkf._display.link import Ended, Saved
from rtkf._display.process import WindowProcess
from rtkf._display.qt_advice import obstacle
from rtkf._display.saver import Saver
from rtkf._display.status_lines import Terminal
from rtkf._display.watch import UNRECORDED
from rtkf._stream.monitor import Command, Excerpt, Status
from rtkf._types import Floats

_WINDOW_FEED_BYTES = 64 << 20
_TERMINAL_FEED_BYTES = 16 << 20
LINGER_S = 30.0


class Display:
    """A `SavingMonitor`. Whatever becomes of the window, the run goes on.

    Nothing starts before `open`, which calls `on_ready` once any window is up and before it prints anything.

    Attributes:
        window: The window's process, from a successful `open` until `close`.
    """

    def __init__(self, plot: bool, on_ready: Callable[[], object] = lambda: None) -> None:
        self.window: WindowProcess | None = None
        self._plot, self._on_ready = plot, on_ready
        self._feed: Feed | None = None
        self._terminal: Terminal | None = None
        self._status = Status("", 1.0, ())
        self._window_gone = False

    def open(self, status: Status) -> None:
        """Open the window, or say why not and use the terminal."""
        self._status = status
        reason = obstacle() if self._plot else None
        plot = self._plot and reason is None
        size = _WINDOW_FEED_BYTES if plot else _TERMINAL_FEED_BYTES
        self._feed = feed = Feed.create(len(status.channels), status.rate_hz, size)
        if plot:
            reason = self._open_window(feed, status)
        self._on_ready()
        self._terminal = terminal = Terminal(feed, status)
        if reason:
            terminal.say(f"No live plot: {reason}. The status is shown here; --no-plot asks for that.")
        if self.window is None and status.has_trigger and not status.armed:
            terminal.warn(
                "NOTHING WILL BE RECORDED: the trigger is not armed, and there is no window to arm it in. "
                "Stop, and set armed = true in [trigger]."
            )
        terminal.in_charge = self.window is None

    def _open_window(self, feed: Feed, status: Status) -> str | None:
        try:
            self.window = WindowProcess(feed.address, status)
        except OSError as error:
            return f"its process cannot be started ({error})"
        if reason := self.window.wait_until_shown():
            self._close_window()
        return reason

    def keep(self, take: Callable[[], Excerpt | None]) -> int:
        """Let the window save the past, and ask the run to keep as much of it as the window does."""
        if (window := self.window) is None:
            return 0

        def answer(saved: Saved) -> None:
            window.link.send(saved)
            if saved.path:
                say = self._terminal.say if self._terminal else partial(print, file=sys.stderr)
                say(f"Saved what the window held as {saved.path}.")

        window.saver, status = Saver(take, answer), self._status
        late = round(status.rate_hz)  # a request reaches the run a moment after the operator made it
        return capacity_for(len(status.channels), status.rate_hz, WINDOW_BYTES) + late

    def show(self, first: int, reading: Floats, estimate: Floats) -> None:
        """Copy a block for the view."""
        if (feed := self._feed) is not None:
            feed.write(first, reading, estimate)

    def update(self, status: Status) -> Sequence[Command]:
        """Pass the status on, and return the operator's commands."""
        window, terminal, self._status = self.window, self._terminal, status
        if terminal is not None:
            terminal.update(status)
        if window is None or terminal is None or self._window_gone:
            return ()
        self._window_gone = window.gone  # read before listening, so that no last word is missed
        commands = window.listen()
        if self._window_gone:
            self._report_exit(window, terminal)
            return commands
        window.link.send(status)
        if (frozen := window.frozen) != terminal.in_charge:
            terminal.in_charge = frozen
            if frozen:
                terminal.warn("the window is not responding. The run goes on, with its status here.")
            else:
                terminal.say("The window is responding again.")
        return commands

    @staticmethod
    def _report_exit(window: WindowProcess, terminal: Terminal) -> None:
        if window.asked_to_stop:
            return
        terminal.in_charge = True
        if window.dismissed:
            terminal.say("The window was closed. The run goes on, with its status here; Ctrl-C stops it.")
        else:
            cause = "".join(f" ({line})" for line in window.complaints().strip().splitlines()[-1:])
            terminal.warn(f"the window ended unexpectedly{cause}. The run goes on, with its status here.")

    def finish(self) -> None:
        """The run is over: clear the terminal status for a summary, and hold the window's picture."""
        terminal, self._terminal = self._terminal, None
        if terminal is not None:
            if self.window is not None:
                self.window.link.send(Ended())
            terminal.close()

    def linger(self, interrupted: bool = False) -> None:
        """Let a person look at the run that has ended. With nobody there, return at once.

        Call it after `finish` and before `close`. After a failure, an unrecorded event or the window's Stop,
        the window stays until it is closed. Otherwise it closes after `LINGER_S` unless touched.

        Args:
            interrupted: The run was stopped. If that was not done in the window, the window goes at once.
        """
        window, status = self.window, self._status
        if (
            window is None
            or window.gone
            or window.dismissed
            or not (window.heartbeat and window.heartbeat.on_screen)
        ):
            return
        missed = _attended() and any(doubt.code in UNRECORDED for doubt in status.doubts)
        stays = window.asked_to_stop or bool(status.error or status.fault) or missed
        if (interrupted and not window.asked_to_stop) or not (stays or _attended()):
            return
        with suppress(KeyboardInterrupt):
            window.link.send(Ended(math.inf if stays else LINGER_S))
            fate = "stays until you close it" if stays else f"closes in {LINGER_S:.0f} s unless you use it"
            print(f"The window {fate}; Ctrl-C closes it now.", file=sys.stderr)
            while not (window.gone or window.frozen):
                time.sleep(0.05)
                window.listen()

    def close(self) -> None:
        """Release everything. It may be called more than once, and without `open`."""
        try:
            self.finish()
        finally:
            self._close_window()
            feed, self._feed = self._feed, None
            if feed is not None:
                feed.close()

    def _close_window(self) -> None:
        window, self.window = self.window, None
        if window is not None:
            window.close()


def _attended() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))
