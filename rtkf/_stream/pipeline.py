"""The parts of a run put together around an opened source, and the main thread's share of the work."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from rtkf._chain.journal import Journal
from rtkf._errors import InputError
from rtkf._lull import give_way, until_lull
from rtkf._recording.header import Header, RecordedChannel
from rtkf._stream.acquisition import Acquisition
from rtkf._stream.controls import Controls
from rtkf._stream.files import Files
from rtkf._stream.interpreter import awake, prompt_threads
from rtkf._stream.lookout import Lookout
from rtkf._stream.monitor import ChannelStatus, Excerpt, Monitor, SavingMonitor, Status
from rtkf._stream.outputs import OutputFeed
from rtkf._stream.recorder import Recorder
from rtkf._stream.reports import Reports
from rtkf._stream.ring import Ring
from rtkf._stream.run_summary import ChannelSummary, Summary
from rtkf._stream.setup import Setup
from rtkf._stream.subscription import Subscription
from rtkf._stream.trigger import LevelTrigger
from rtkf._stream.view_feed import View
from rtkf._stream.wiring import build_chain
from rtkf._stream.writeback import Writeback
from rtkf.driver import Source, Stream

_TICK_S = 0.1
_SILENT_SOURCE_S = 5.0
_OUTPUT_BLOCK_S = 0.25  # so that an output which paces itself returns from each write in good time
_RING_VALUES = 1 << 18  # at least this, so that a slow stream can outlast a long stall
_LARGEST_RING_BYTES = 4 << 30


class Pipeline:
    """Construction designs, compiles and allocates. `run` opens the outputs and starts the source."""

    def __init__(
        self,
        setup: Setup,
        source: Source[Any, Any],
        stream: Stream,
        journal: Journal,
        *,
        path: Path,
        overwrite: bool,
        duration_s: float | None,
        fast: bool,
        monitor: Monitor | None,
        subscription: Subscription | None,
    ) -> None:
        self._setup, self._stream, self._journal = setup, stream, journal
        self._subscription, self._monitor = subscription, monitor
        self._fast = fast and stream.can_wait
        rate_hz, trigger = stream.rate_hz, setup.trigger
        self._chain = chain = build_chain(setup, stream, journal)
        self._reports = Reports(trigger.report if trigger else "none", journal)
        self._writeback = Writeback(journal)
        self._files = Files(
            path,
            self._header,
            self._writeback,
            journal,
            overwrite=overwrite,
            numbered=trigger is not None,
            on_event_recorded=self._reports.request,
        )
        self._files.rehearse(chain.allocate(2))
        level = LevelTrigger(trigger, setup.names, rate_hz) if trigger else None
        armed = trigger is not None and trigger.armed
        self._recorder = Recorder(self._ring(), self._files, level, armed, rate_hz, journal)
        replayed = bool(
            stream.record and any(own.calibration.changes_values for own in stream.record.signals)
        )
        self._outputs = [
            OutputFeed(own, number, journal, replayed) for number, own in enumerate(setup.outputs, 1)
        ]
        self._lookout = Lookout(chain, self._recorder.ring, journal)
        self._view = View(monitor, chain, rate_hz, journal)
        block = max(1, round(_OUTPUT_BLOCK_S * rate_hz)) if self._outputs else chain.largest_block
        self.acquisition = Acquisition(
            source,
            chain,
            self._outputs,
            self._recorder,
            [self._view.offer, *([subscription.offer] if subscription else [])],
            journal,
            can_wait=stream.can_wait,
            largest_block=min(block, chain.largest_block),
            limit=None if duration_s is None else max(1, round(duration_s * rate_hz)),
        )
        self._controls = Controls(setup, chain, journal, self.acquisition.requests.append)
        self._stopped = False

    def _ring(self) -> Ring:
        size = round(self._setup.recording.buffer_s * self._stream.rate_hz)
        if "buffer_s" not in self._setup.recording.model_fields_set:
            size = max(size, _RING_VALUES // len(self._setup.channels))
        needed = size * sum(plane.nbytes for plane in self._chain.allocate(1))
        if needed > _LARGEST_RING_BYTES:
            raise InputError(
                f"{self._setup.path}, recording, buffer_s: the buffer would take {needed / 2**30:.1f} GiB, "
                f"and the limit is {_LARGEST_RING_BYTES >> 30}. Lower it."
            )
        return Ring(self._chain.allocate(max(1, size)))

    def run(self) -> None:
        """Run to the end. However that comes, outputs go safe, the ring drains and files close."""
        with ExitStack() as cleanup:
            cleanup.callback(self._controls.close)
            cleanup.callback(self._reports.close)
            self._reports.start()
            cleanup.callback(self._view.close)
            self._view.open(self._status())
            if isinstance(self._monitor, SavingMonitor):
                self._recorder.past.longest = self._monitor.keep(self._excerpt)
            with ExitStack() as live:
                live.callback(self._drain)
                for output in self._outputs:
                    output.open(self._stream.rate_hz, self._setup.names, patient=self._fast)
                    live.callback(output.close)
                if self._subscription:
                    self._subscription.open(self._setup.names, self._units, self._stream.can_wait)
                if not self._fast:
                    live.enter_context(awake())
                live.enter_context(prompt_threads())
                self._acquire()
                self._stopped = self._journal.stopping and self._journal.error is None
            if self._setup.trigger and not (self._files.paths or self._files.saved or self._files.failed):
                self._say_that_nothing_was_recorded()
            self._view.update(self._status(ended=True))
            self._reports.wait()
            self._view.update(self._status(ended=True))

    def _acquire(self) -> None:
        journal, acquisition = self._journal, self.acquisition
        self._writeback.thread.start()
        self._recorder.thread.start()
        acquisition.heard_at = time.perf_counter()
        acquisition.thread.start()
        try:
            while acquisition.thread.is_alive() and not (journal.stopping and self._source_is_stuck()):
                self._lookout.look()
                give_way()
                self._controls.obey(self._view.update(self._status()))
                acquisition.thread.join(until_lull(_TICK_S))
        except BaseException:
            journal.stopping = True
            acquisition.thread.join(_SILENT_SOURCE_S)
            raise
        self._lookout.look(last=True)
        if acquisition.thread.is_alive():
            journal.outlive("The source is stuck and could not be released. Unplug it, and plug it in again.")
        else:
            self._chain.zeroing.finish(journal.index)

    def _excerpt(self) -> Excerpt | None:
        parts = self._recorder.past.worth_saving()
        return self._files.excerpt(parts) if parts else None

    def _say_that_nothing_was_recorded(self) -> None:
        if any(doubt.code == "run.trigger_sign" for doubt in self._journal.doubts):
            self._journal.outlive(
                "Nothing was recorded, though the force passed the level with the other sign."
            )
        else:
            self._journal.warn("run.never_triggered", "The trigger never fired, so nothing was recorded.")

    def _source_is_stuck(self) -> bool:
        return time.perf_counter() - self.acquisition.heard_at > _SILENT_SOURCE_S

    def _drain(self) -> None:
        for stage in (self._recorder, self._writeback):
            stage.finish()
            while stage.thread.is_alive():
                stage.thread.join(_TICK_S)
                self._view.update(self._status())

    def _header(self) -> Header:
        calibrator, names = self._chain.calibrator, self._setup.names
        raw_units = [calibration.raw_unit for calibration in calibrator.calibrations]
        limits = self._stream.limits or (None,) * len(names)
        delays_s = [delay_ms / 1e3 for delay_ms in self._chain.delays_ms()]
        truths = zip((f"{name} true" for name in names), raw_units, strict=True)
        return Header(
            self._stream.rate_hz,
            tuple(
                map(RecordedChannel, names, self._units, raw_units, delays_s, limits, calibrator.calibrations)
            ),
            setup=self._setup.text,
            calibrated=calibrator.changes_values,
            extras=tuple(truths) if self._stream.has_truth else (),
            channel_flags=len(names) > 1,
            crosstalk=calibrator.crosstalk,
            test=self._setup.test.model_dump(exclude_defaults=True),
        )

    @property
    def _units(self) -> tuple[str, ...]:
        return tuple(calibration.unit for calibration in self._chain.calibrator.calibrations)

    @property
    def _measured_rate_hz(self) -> float | None:
        """A source that can wait has no clock of its own to measure."""
        return None if self._stream.can_wait else self.acquisition.arrivals.rate_hz()

    def _status(self, ended: bool = False) -> Status:
        chain, journal, recorder = self._chain, self._journal, self._recorder
        state: Literal["idle", "armed", "recording"] = "idle"
        if not ended and (recorder.recording or recorder.armed):
            state = "recording" if recorder.recording else "armed"
        trigger, names = self._setup.trigger, self._setup.names
        levels = {trigger.channel or names[0]: trigger.level} if trigger else {}
        channels = zip(
            self._setup.names,
            self._units,
            chain.filter.designs,
            chain.delays_ms(),
            chain.calibrator.clipped.tolist(),
            map(levels.get, names),
            chain.filter.burnt.tolist(),
            (design.stand.coupling is not None for design in chain.filter.designs),
            (bool(channel.sum) for channel in self._setup.channels),
            strict=True,
        )
        file, file_bytes = self._files.latest
        return Status(
            title=self._setup.title,
            rate_hz=self._stream.rate_hz,
            channels=tuple(
                ChannelStatus(name, unit, design.modes, design.response_ms, *others)
                for name, unit, design, *others in channels
            ),
            samples=journal.index,
            measured_rate_hz=self._measured_rate_hz,
            buffer_fill=max([recorder.ring.fill, *(output.fill for output in self._outputs)]),
            lost_samples=self.acquisition.lost_samples,
            bad_lines=self.acquisition.bad_lines,
            state=state,
            has_trigger=self._setup.trigger is not None,
            armed=recorder.armed and not ended,
            zeroed_at=chain.zeroing.started_at,
            file=file,
            file_bytes=file_bytes,
            warnings=journal.warnings,
            doubts=journal.standing,
            notes=journal.notes,
            fault=journal.fault,
            error=journal.error,
            event_start=recorder.event_start,
            report=trigger.report if trigger else "none",
            ended=ended,
            zeroing=chain.zeroing.under_way,
            reporting=ended and self._reports.pending,
        )

    def summary(self) -> Summary:
        """What the run did."""
        chain, journal, status = self._chain, self._journal, self._status()
        outputs = tuple(output.summary() for output in self._outputs)
        latencies = [output.latency for output in outputs if output.latency]
        slowest = max(latencies, key=lambda latency: latency.p99_ms, default=None)
        rejected = chain.guard.rejected.tolist() if chain.guard else [0] * len(status.channels)
        counts = zip(status.channels, chain.calibrator.invalid.tolist(), rejected, strict=True)
        return Summary(
            samples=status.samples,
            lost_samples=status.lost_samples,
            unrecorded_samples=self._files.unrecorded_samples,
            bad_lines=status.bad_lines,
            reordered_samples=self.acquisition.reordered_samples,
            rate_hz=status.rate_hz,
            measured_rate_hz=status.measured_rate_hz,
            files=(*self._files.paths, *self._files.saved),
            reports=tuple(self._reports.paths),
            latency=slowest if outputs else self.acquisition.meter.result(),
            channels=tuple(
                ChannelSummary(
                    own.name, own.unit, own.response_ms, own.delay_ms, own.clipped_samples, *others
                )
                for own, *others in counts
            ),
            outputs=outputs,
            warnings=journal.warnings,
            stopped=self._stopped,
            doubts=journal.doubts,
            error="\n".join(filter(None, (journal.error, journal.fault))) or None,
        )
