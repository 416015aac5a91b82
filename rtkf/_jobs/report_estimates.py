"""The estimate that a report rests on: making a new one where need be, and looking for ringing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtkf._doubt import Doubt
from rtkf._figures.drawing import trace
from rtkf._files.record import Record, RecordStream
from rtkf._jobs.choosing import Method, StandOptions
from rtkf._jobs.survey import Survey
from rtkf._jobs.zeros import UNDONE, Remarks, sound_zeros
from rtkf._numbers import quantity
from rtkf._quiet import lead_in
from rtkf._report.content import Plot
from rtkf._ringing import ringing_left
from rtkf._signal import FAULT_CODES, Signal
from rtkf._types import Progress

_NOTICEABLE_RINGING = 0.02  # of the reading's range


def estimated(record: Record, stand: StandOptions, progress: Progress) -> tuple[Record, dict[str, str]]:
    """The record with a new estimate if a stand is given or a zero must be undone, and words for that."""
    method = Method()
    if stand == StandOptions():
        if not (
            record.header and record.header.method == "live" and any(map(_has_suspect_zero, record.signals))
        ):
            return record, {}
        stand, method = StandOptions(as_recorded=True), Method("live")
    from rtkf._jobs.estimating import Estimation  # loads the filters, which most reports are spared

    estimation = Estimation(RecordStream.of(record), stand, method)
    record, sources, notes = estimation.whole(progress), {}, list(estimation.head.notes)
    for outcome in estimation.outcomes:
        model = outcome.model
        parts = [
            *map(str, model.stand),
            *(f"a discharge time of {time_s:g} s" for time_s in model.discharge_s),
        ]
        kind = "an adaptive estimate" if method.name == "adaptive" else "the live estimate, made again"
        sources[model.name] = f"{kind}, for {', '.join(parts) or 'a stand with no modes'}"
        if model.adds_estimates:
            sources[model.name] = f"the weighted sum of the estimates of {', '.join(model.sum or ())}"
        notes += [note for note in outcome.remarks.notes if note.endswith(UNDONE)]
    signals = (
        replace(own, doubts=tuple(doubt for doubt in own.doubts if doubt.code not in FAULT_CODES))
        for own in record.signals
    )
    return replace(record, signals=tuple(signals), notes=tuple(notes)), sources


def _has_suspect_zero(signal: Signal) -> bool:
    remarks = Remarks(signal.name, signal.unit, signal.doubts)
    sound = signal.zeros and sound_zeros(signal.zeros, Survey.whole(signal), remarks)
    return sound != signal.zeros or remarks.doubts != signal.doubts


def ringing_in_estimate(record: Record, signal: Signal) -> tuple[Doubt, ...]:
    """Look for what a live run had no time to see, under the modes in force at the sharpest change."""
    model, live = record.recorded_model(signal.name), record.header and record.header.method == "live"
    known = any(doubt.code == "estimate.ringing" for doubt in signal.doubts)
    if model is None or signal.estimate is None or not live or known:
        return ()
    edge = np.nan_to_num(np.abs(np.diff(signal.screened, append=np.nan))).argmax()
    retuned = [own.modes for own in record.retunings if own.channel == signal.name and own.start <= edge]
    return ringing_left(signal, signal.estimate, retuned[-1] if retuned else model.stand.modes)


def ringing_in_reading(plot: Plot) -> Iterator[Doubt]:
    """The doubt, if no modes were taken out of the event, and it rings enough to spoil its figures."""
    channel = plot.channel
    if not channel.may_ring:
        return
    from scipy.signal import find_peaks

    noticeable = _NOTICEABLE_RINGING * float(np.ptp(channel.best[plot.view]))
    quiet, outline = lead_in(channel.best), trace(channel.best[plot.view], channel.rate_hz)[1]
    if len(find_peaks(outline, prominence=max(noticeable, 10 * quiet.noise_sd if quiet else 0.0))[0]) < 3:
        return
    from rtkf._jobs.identifying import identify_signal  # loads the filters, which a smooth curve is spared

    found = identify_signal(channel.signal.part(plot.view))[1]
    swing = max((np.abs(window.fitted - window.smooth).max() for window in found.windows), default=0.0)
    if found.modes and swing > noticeable:
        frequencies = ", ".join(quantity(mode.frequency_hz) for mode in found.modes)
        message = (
            f"{channel.name} rings at {frequencies} Hz, which distorts its peak. "
            "Remove that with `rtkf filter`, and report on the result."
        )
        yield Doubt("report.ringing", message, channel.name)
