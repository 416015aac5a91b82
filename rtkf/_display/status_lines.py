"""The status of a run on standard error."""

import threading
import time
from collections import deque
from contextlib import suppress

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.live import Live
from rich.text import Text

from rtkf._display.feed import Feed
from rtkf._display.watch import Watch
from rtkf._display.wording import failure, figures, printable, state, vitals
from rtkf._lull import give_way
from rtkf._stream.monitor import Status

_HISTORY_BYTES = 32 << 20
_TICK_S = 0.2
_FIRST_LINE_S = 2.0
_LINE_EVERY_S = 10.0
_CLOSE_S = 5.0
_STYLES = {"normal": "", "caution": "bold yellow", "alarm": "bold red"}
_STATES = {"idle": "bold", "armed": "bold yellow", "recording": "bold red"}


class Terminal:
    """Prints warnings and faults once each and, while `in_charge`, the read-outs and health too.

    All printing is done by a thread of its own, because a terminal can block: after Ctrl-S, or on
    Windows while text is selected.
    """

    def __init__(self, feed: Feed, status: Status) -> None:
        self.in_charge = False
        self._feed = feed
        self._status = status
        self._warnings: tuple[str, ...] = ()
        self._notes: tuple[str, ...] = ()
        self._fault: str | None = None
        self._watch: Watch | None = None
        self._lines: deque[Text] = deque(maxlen=1000)
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._line_due = time.monotonic() + _FIRST_LINE_S
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtkf-terminal", daemon=True)
        self.update(status)
        self._thread.start()

    def update(self, status: Status) -> None:
        """Take a status."""
        for warning in status.warnings:
            if warning not in self._warnings:
                self.warn(warning)
        for note in status.notes:
            if note not in self._notes:
                self.say(note)
        self._notes = status.notes
        if status.fault and status.fault != self._fault and not status.ended:  # or else the summary has it
            self._lines.append(Text.assemble(("Error: ", _STYLES["alarm"]), printable(status.fault)))
        if status.reporting and not self._status.reporting:
            self.say("The recordings are closed. Waiting for their reports…")
        self._status, self._warnings, self._fault = status, status.warnings, status.fault

    def say(self, message: str) -> None:
        """Print a line."""
        self._lines.append(Text(printable(message)))

    def warn(self, message: str) -> None:
        """Print a warning."""
        self._lines.append(Text.assemble(("Warning: ", _STYLES["caution"]), printable(message)))

    def close(self) -> None:
        """Print what is left, and take the status off the screen."""
        self._closing.set()
        self._thread.join(_CLOSE_S)

    def _work(self) -> None:
        with suppress(OSError, ValueError):  # standard error was closed; the run goes on without it
            try:
                while not self._closing.wait(_TICK_S):
                    self._tick(last=False)
                self._tick(last=True)
            finally:
                self._live.stop()

    def _tick(self, last: bool) -> None:
        give_way()
        watch = self._follow(last) if self.in_charge else None
        give_way()
        while self._lines:
            self._console.print(self._lines.popleft(), soft_wrap=True)
        if watch is None or last:
            self._live.stop()
        elif self._console.is_terminal and not self._console.is_dumb_terminal:
            self._live.start()
            self._live.update(panel(watch, self._console.height), refresh=True)
        elif time.monotonic() >= self._line_due:
            self._line_due = time.monotonic() + _LINE_EVERY_S
            self._console.print(line(watch), soft_wrap=True)

    def _follow(self, last: bool) -> Watch:
        watch = self._watch = self._watch or Watch(self._feed, self._status, _HISTORY_BYTES)
        watch.ended |= last
        watch.note(self._status)
        watch.advance()
        return watch


def panel(watch: Watch, height: int) -> Text:
    """The state, a row for as many channels as fit, and the health."""
    status = watch.status
    shown = status.channels[: max(1, height - 7)]
    width = min(24, max(cell_len(channel.name) for channel in shown))
    rows = [_heading(watch).append(f"  {printable(status.title)}").append("  Ctrl-C stops", "dim")]
    rows += [_channel(watch, index, width) for index in range(len(shown))]
    if hidden := len(status.channels) - len(shown):
        rows.append(Text(f"and {hidden} more channels", "dim"))
    return Text("\n").join([*rows, _health(status)])


def line(watch: Watch) -> str:
    """The state, the first channel and the health, for a log."""
    first = _channel(watch, 0, cell_len(watch.status.channels[0].name))
    return " | ".join(
        " ".join(part.plain.split()) for part in (_heading(watch), first, _health(watch.status))
    )


def _heading(watch: Watch) -> Text:
    style = _STYLES["caution"] if watch.stale_s else _STATES[watch.status.state]
    return Text.assemble((state(watch), _STYLES["alarm"] if failure(watch) else style))


def _channel(watch: Watch, index: int, width: int) -> Text:
    channel, readouts = watch.status.channels[index], watch.of(index)
    row = Text(set_cell_size(printable(channel.name), width))
    shown = figures(readouts, printable(channel.unit))
    for title, (digits, unit, doubt) in zip(("", "  peak", "  impulse"), shown, strict=True):
        row.append(title, "dim")
        row.append(f" {digits + '?' * bool(doubt):>8} {unit:3}", _STYLES["caution"] if doubt else "bold")
    return row.append(f"  {readouts.peak.doubt or readouts.force.doubt}".rstrip(), _STYLES["caution"])


def _health(status: Status) -> Text:
    entries = (
        Text.assemble((f"{vital.label} ", "dim"), (vital.text, _STYLES[vital.level]))
        for vital in vitals(status)
    )
    return Text("  ").join(entries)
