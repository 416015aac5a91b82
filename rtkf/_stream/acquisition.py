"""The hot path: one thread reads the source into the ring, filters there, and hands the rows on.

After a wait the processor's caches are cold, and each call then costs microseconds. So whatever need not
come between a block and its output is done after the output, or made ready before the block.
"""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtkf._chain.chain import Chain
from rtkf._chain.journal import Journal
from rtkf._chain.planes import Rows, Step
from rtkf._errors import RunError
from rtkf._lull import expect_block
from rtkf._stream.arrivals import Arrivals
from rtkf._stream.latency import LatencyMeter
from rtkf._stream.outputs import OutputFeed
from rtkf._stream.recorder import Recorder
from rtkf.driver import Block, Source

_LAST_WAIT_S = 2.0  # for room in the ring, once the run is stopped
_RELAXED_FILL = 0.25  # of the ring. Past this, the recorder no longer gives way to the outputs.

# Python's switch interval, in a run with outputs: how long a thread waits before it takes the interpreter
# from another. A block should get it at once, and then keep it until it has been sent.
_SWITCH_WAITING_S, _SWITCH_WORKING_S = 2e-5, 1e-3


class Acquisition:
    """Owns the source from `start` until `thread` ends. It never waits for a disk or a display.

    Attributes:
        limit: The index at which the run ends, if any.
        requests: Jobs from other threads, done between two blocks.
        meter: The time from each block's arrival to its estimate.
    """

    def __init__(
        self,
        source: Source[Any, Any],
        chain: Chain,
        outputs: Sequence[OutputFeed],
        recorder: Recorder,
        viewers: Sequence[Callable[[int, Rows], None]],
        journal: Journal,
        *,
        can_wait: bool,
        largest_block: int,
        limit: int | None,
    ) -> None:
        self._source, self._chain, self._outputs = source, chain, outputs
        self._recorder, self._viewers, self._journal = recorder, viewers, journal
        self._can_wait = can_wait
        self._largest_block = largest_block
        self._spare = chain.allocate(largest_block)
        self._row_shape = self._spare.raw.shape[1:]
        self._latest_size = 0
        self._ready = recorder.ring.reserve(0)  # rows for a block as long as the last
        self._steps: list[Step] | None = None  # and the chain's steps on them
        self._clock_set = False
        self._give_up_at = math.inf
        self.limit = limit
        self.requests: deque[Callable[[], None]] = deque()
        self.meter = LatencyMeter()
        self.lost_samples = 0
        self.bad_lines = 0
        self.reordered_samples = 0
        self.arrivals = Arrivals()
        self.heard_at = time.perf_counter()
        self.thread = threading.Thread(target=self._serve, name="acquisition", daemon=True)

    def _serve(self) -> None:
        self._journal.attempt("the source", self._acquire)
        self._release_outputs()

    def _acquire(self) -> None:
        journal = self._journal
        if not journal.stopping:
            self._source.start()
        while journal.index != self.limit:
            if journal.stopping:
                self._drain()
                break
            if (block := self._source.read()) is None:
                break
            if urgent := self._outputs and not journal.stopping:
                sys.setswitchinterval(_SWITCH_WORKING_S)
            self._take(block)
            self._do_requests()
            self._get_ready()
            if urgent:
                if len(block.samples) and self._recorder.ring.fill < _RELAXED_FILL:
                    expect_block(self.heard_at, len(block.samples) / journal.rate_hz)
                sys.setswitchinterval(_SWITCH_WAITING_S)
        self._do_requests()

    def _drain(self) -> None:
        """Record what the source still holds. The outputs go safe first."""
        self._release_outputs()
        self._do_requests()
        for block in self._source.drain():
            self._take(block)
            if self._journal.index == self.limit:
                break

    def _release_outputs(self) -> None:
        outputs, self._outputs = self._outputs, ()
        for output in outputs:
            output.finish()

    def _do_requests(self) -> None:
        while self.requests:
            self.requests.popleft()()

    def _get_ready(self) -> None:
        """Do ahead all that needs no samples, on the guess that the next block is as long as the last."""
        self._ready = self._recorder.ring.reserve(self._latest_size)
        self._steps = self._chain.prepared(self._ready)

    def _take(self, block: Block) -> None:
        self.heard_at = arrived_at = time.perf_counter()
        journal, samples = self._journal, block.samples
        first, size = int(block.first), len(samples)
        if block.warnings or block.notes:
            journal.hear(block.warnings, block.notes)
        if size and (samples.shape[1:] != self._row_shape or first < journal.index):
            raise self._misfit(block)
        if size and not self._clock_set:
            self._recorder.set_clock(first + size, block.age_s)
            self._clock_set = True
        if self.limit is not None and first + size > self.limit:
            first = min(first, self.limit)
            size = self.limit - first
        if first > journal.index:
            if not size:
                self._send_nothing(first - journal.index, arrived_at)
            self._skip(first - journal.index)
        done = 0
        while done < size and (taken := self._pass_on(block, done, size - done, arrived_at)):
            done += taken

        self.bad_lines += block.bad_lines
        self.reordered_samples += block.reordered
        if size:
            self.arrivals.marks.append((first + len(samples), arrived_at - block.age_s))

    def _misfit(self, block: Block) -> RunError:
        if (shape := block.samples.shape)[1:] != self._row_shape:
            return RunError(
                f"the driver delivered a block of shape {shape}, not (samples, {self._row_shape[0]})."
            )
        return RunError(f"the driver went back from sample {self._journal.index} to {block.first}.")

    def _skip(self, count: int) -> None:
        """Account for samples that the source lost."""
        self._journal.warn(
            "reading.lost", "The source lost samples. They are marked in the recording, as rows of NaN."
        )
        self.lost_samples += count
        self._steps = None
        self._chain.bridge(self._journal.index, count)
        self._journal.index += count

    def _send_nothing(self, count: int, arrived_at: float) -> None:
        """While the source is away, outputs get NaN, or they would hold its last value for ever."""
        rows = self._spare.part(0, count)
        rows.raw[:] = rows.reading[:] = rows.estimate[:] = np.nan
        for output in self._outputs:
            output.offer(self._journal.index, rows, arrived_at, 0.0)

    def _pass_on(self, block: Block, start: int, left: int, arrived_at: float) -> int:
        """Deal with some of the block's `left` samples from `start` on, and return how many."""
        first, rows, size, recorded = self._journal.index, self._ready, left, True
        steps, self._steps = self._steps, None
        if steps and len(rows.raw) == len(block.samples) == left and not block.overloaded:
            rows.raw[...] = block.samples
            for step in steps:
                step()
        else:
            if not self._wait_for_room() and self._can_wait:
                return 0
            rows = self._recorder.ring.reserve(min(left, self._largest_block))
            if not (recorded := rows.size > 0):
                rows = self._spare.part(0, min(left, self._largest_block))
            size = rows.size
            rows.raw[...] = block.samples[start : start + size]
            self._chain.process(first, rows, block.overloaded)
        estimated_at = time.perf_counter()
        for output in self._outputs:
            output.offer(first, rows, arrived_at, block.age_s)

        if rows.truth.size:
            rows.truth[:] = np.nan if block.truth is None else block.truth[start : start + size]
        for offer in self._viewers:
            offer(first, rows)
        if recorded:
            self._recorder.commit(first, size)
        else:
            self.lost_samples += size
            self._journal.warn(
                "reading.lost",
                "The disk fell so far behind that the buffer overflowed and samples were lost. "
                "Record to a faster disk, as .tdms, or raise buffer_s in [recording].",
            )
        self._journal.index = first + size
        self.meter.add(estimated_at - arrived_at)
        self._latest_size = size
        return size

    def _wait_for_room(self) -> bool:
        """Wait while the ring is full, if that costs no later sample. False if it is still full."""
        journal, recorder = self._journal, self._recorder
        while recorder.ring.fill == 1:
            if journal.stopping:
                self._give_up_at = min(self._give_up_at, time.perf_counter() + _LAST_WAIT_S)
                if self._can_wait or self.heard_at > self._give_up_at or not recorder.thread.is_alive():
                    return False
                self._release_outputs()
            elif not self._can_wait:
                return False
            time.sleep(0.001)
            self.heard_at = time.perf_counter()
        self._give_up_at = math.inf
        return True
