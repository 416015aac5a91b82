"""Feeding the monitor. Whatever it does, even freezing or raising, costs no sample."""

import threading
from collections.abc import Sequence

import numpy as np

from rtkf._chain.chain import Chain
from rtkf._chain.journal import Journal, describe_failure
from rtkf._chain.planes import Rows
from rtkf._lull import until_lull
from rtkf._stream.monitor import Command, Monitor, Status
from rtkf._stream.ring import Ring

_BUFFER_S = 0.5
_POLL_S = 0.015
_PATIENCE_S = 1.0


class View:
    """A small ring of its own, and the thread that shows it. Rows that find it full are skipped."""

    def __init__(self, monitor: Monitor | None, chain: Chain, rate_hz: float, journal: Journal) -> None:
        self._monitor, self._chain, self._journal = monitor, chain, journal
        self._working = False
        count = len(chain.filter.designs)
        size = max(round(_BUFFER_S * rate_hz), 2 * chain.largest_block) if monitor else 1
        self._ring = Ring(Rows.allocate(size, reading=count, estimate=count))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="view", daemon=True)

    def open(self, status: Status) -> None:
        """Open the monitor, before the source starts."""
        if self._monitor:
            self._working = True
            try:
                self._monitor.open(status)
            except Exception as error:
                self._give_up(error)
            self._thread.start()

    def offer(self, first: int, rows: Rows) -> None:
        """Copy in as many of the rows as fit. The acquisition thread calls this."""
        done = 0
        while self._working and done < rows.size and (room := self._ring.reserve(rows.size - done)).size:
            part = slice(done, done + room.size)
            self._chain.zeroing.rebase(self._chain.reading(rows)[part], room.reading)
            np.copyto(room.estimate, rows.estimate[part])
            self._ring.commit(first + done, room.size)
            done += room.size

    def update(self, status: Status) -> Sequence[Command]:
        """Give the monitor the status, and return the operator's commands."""
        if self._monitor and self._working:
            try:
                return self._monitor.update(status)
            except Exception as error:
                self._give_up(error)
        return ()

    def close(self) -> None:
        """Show the last rows. Closing the monitor is left to whoever made it."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(_PATIENCE_S)

    def _serve(self) -> None:
        assert self._monitor
        closing = False
        try:
            while self._working and not closing:
                closing = self._closing.wait(until_lull(_POLL_S))
                while unread := self._ring.peek(self._ring.capacity):
                    first, rows = unread
                    self._monitor.show(first, rows.reading, rows.estimate)
                    self._ring.release(rows.size)
        except Exception as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._working = False
        self._journal.warn(
            "run.display", f"{describe_failure('The display', error)}. The run went on without it."
        )
