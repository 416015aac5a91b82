"""The thread that empties the ring into files, as the operator and the trigger direct."""

import threading
import time
from datetime import UTC, datetime, timedelta

from rtkf._chain.journal import Journal
from rtkf._chain.planes import Rows
from rtkf._faults import Flag
from rtkf._lull import give_way, until_lull
from rtkf._recording.header import Event
from rtkf._stream.files import Files
from rtkf._stream.past import Past
from rtkf._stream.ring import Ring
from rtkf._stream.trigger import LevelTrigger

_POLL_S = 0.05
_FLUSH_S = 0.15  # with the poll and a source's longest read, under the 0.5 s that a kill may cost
_WRITE_VALUES = 1 << 19
_FILL_VALUES = 1 << 16
_MOST_LOGGED_GAPS = 10_000

# A gap beyond both of these is not filled with NaN, which could fill the disk: a new file follows it.
_LONGEST_GAP_S = 60.0
_LONGEST_GAP_VALUES = 1 << 22


class Recorder:
    """The ring's reader. Commands reach it as journal events, and act at their own sample index.

    Attributes:
        armed: Whether the trigger is armed, at the rows now being written.
        event_start: The index at which the latest triggered event's lead-in starts.
    """

    def __init__(
        self,
        ring: Ring,
        files: Files,
        trigger: LevelTrigger | None,
        armed: bool,
        rate_hz: float,
        journal: Journal,
    ) -> None:
        self.ring, self.armed = ring, armed
        self._files, self._trigger, self._rate_hz, self._journal = files, trigger, rate_hz, journal
        self._on_request = trigger is None  # recording until told to stop, whatever the trigger does
        self.past = Past(trigger.lead_in if trigger else 0)
        self.event_start: int | None = None
        self._index = 0
        self._gaps = 0
        self._end: int | None = None
        self._flushed_at = time.monotonic()
        channels = ring.storage.raw.shape[1]
        self._write_size = max(1, min(_WRITE_VALUES // channels, ring.capacity // 8))
        self._longest_gap = max(_LONGEST_GAP_S * rate_hz, _LONGEST_GAP_VALUES / channels)
        self._missing = ring.storage.like(max(1, _FILL_VALUES // channels))
        self._missing.flags[:] = Flag.LOST
        self._wake = threading.Event()
        self.thread = threading.Thread(target=self._serve, name="recorder", daemon=True)

    @property
    def recording(self) -> bool:
        """Whether samples go to a file, or will once they arrive."""
        return self._files.is_open or (self._on_request and not self._files.failed)

    def set_clock(self, index: int, age_s: float) -> None:
        """Note when the sample before `index` arrived. Call it before the first `commit`."""
        self._files.start_time = datetime.now(UTC) - timedelta(seconds=index / self._rate_hz + age_s)

    def commit(self, first: int, size: int) -> None:
        """Publish reserved rows. The recorder is woken early only when a full write is waiting."""
        self.ring.commit(first, size)
        if self.ring.fill * self.ring.capacity >= self._write_size and not self._wake.is_set():
            self._wake.set()

    def finish(self) -> None:
        """No more rows will come. The thread ends when it has written all and closed the file."""
        self._end = self._journal.index
        self._wake.set()

    def _serve(self) -> None:
        self._journal.attempt("the recorder", self._record)
        self._journal.attempt("the recorder", self._files.close)

    def _record(self) -> None:
        while True:
            self._wake.wait(until_lull(_POLL_S))
            self._wake.clear()
            end = self._end  # read first: every row before it is then in the ring
            backlog_end = self._journal.index
            while self._index < backlog_end and (unread := self.ring.peek(self._write_size)):
                first, rows = unread
                self._fill_gap(first)
                self._take(rows)
                self.ring.release(rows.size)
                self._flush_if_due()
            if end is not None:
                self._fill_gap(end)
                self._follow_events()
                return
            self._follow_events()
            self._flush_if_due()

    def _flush_if_due(self) -> None:
        if time.monotonic() - self._flushed_at >= _FLUSH_S:
            self._flushed_at = time.monotonic()
            give_way()
            self._files.flush()

    def _fill_gap(self, stop: int) -> None:
        """Place the samples that were lost before index `stop`."""
        count = stop - self._index
        if count <= 0:
            return
        self._follow_events()
        self._gaps += 1
        if self._gaps <= _MOST_LOGGED_GAPS:
            self._files.log(Event(self._index, "lost", {"samples": count}))
        else:
            self._journal.warn(
                "run.many_gaps", f"After {_MOST_LOGGED_GAPS} gaps, only the flags column marks further ones."
            )
        if count > self._longest_gap:
            self._journal.warn(
                "run.long_gap",
                f"A gap of {count / self._rate_hz:.6g} s was too long to fill, so it lies between two files.",
            )
            self._files.close()
            self.past.forget()
            if self._trigger:
                self._trigger.forget()
            self._index = stop
        while self._index < stop:
            self._take(self._missing.part(0, stop - self._index))

    def _take(self, rows: Rows) -> None:
        """Deal with the next rows, stopping at each event among them."""
        while rows.size:
            due = self._follow_events()
            done = self._route(rows if due is None else rows.part(0, due - self._index))
            self._index += done
            rows = rows.part(done, rows.size)

    def _follow_events(self) -> int | None:
        """Log and obey the events up to the present row. Return the index of the next, if any."""
        events = self._journal.events
        while events:
            if events[0].index > self._index:
                return events[0].index
            event = events.popleft()
            self._files.log(event)
            if event.kind == "arm":
                self.armed = bool(event.details["on"])
                if self.armed and self._trigger:
                    self._journal.resolve(self._trigger.channel, "run.disarmed")
            elif event.kind == "record":
                self._on_request = bool(event.details["on"])
                if self._on_request:
                    self._files.failed = False
                else:
                    self._files.close()
        return None

    def _route(self, rows: Rows) -> int:
        """Write or pass over rows, as far as the next start or end of an event. Return how many."""
        if self._on_request and not (self._files.is_open or self._files.failed):
            self._files.open(self._index)
        trigger = self._trigger
        if trigger is None:
            self._write(rows)
            return rows.size
        was_in_event = trigger.in_event
        if was_in_event:
            rows = rows.part(0, trigger.rows_before_end(self._index, rows))
        elif self.armed:
            rows = rows.part(0, trigger.rows_before_start(self._index, rows))
        if not was_in_event and (
            missed := trigger.missed(self._index, rows, self.armed, self._files.is_open)
        ):
            self._journal.doubt(missed)
        self._write(rows)
        if trigger.in_event and not was_in_event:
            self._start_event(trigger, self._index + rows.size)
        elif was_in_event and not trigger.in_event and not self._on_request:
            self._files.close()
        return rows.size

    def _write(self, rows: Rows) -> None:
        self._files.write(rows)
        self.past.remember(self._index, rows, recorded=self._files.is_open)

    def _start_event(self, trigger: LevelTrigger, index: int) -> None:
        lead_in = self.past.lead_in()
        self.event_start = lead_in[0][0] if lead_in else index
        if not self._files.is_open:
            self._files.open(self.event_start, triggered=True)
            for _, rows in lead_in:
                self._files.write(rows)
        self._files.log(Event(index, "trigger", {"channel": trigger.channel, "level": trigger.level}))
