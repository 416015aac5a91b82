"""The chain of a set-up, for the stream that its source has opened."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtkf._calibration import Calibration
from rtkf._chain.carrying import Recalibrator
from rtkf._chain.chain import Chain
from rtkf._chain.journal import Journal
from rtkf._doubt import Doubt
from rtkf._errors import RunError
from rtkf._files.record import Record
from rtkf._model import Model
from rtkf._recalibration import is_calibrated_already
from rtkf._signal import Signal, Zero
from rtkf._stream.setup import Setup
from rtkf.driver import Stream


def build_chain(setup: Setup, stream: Stream, journal: Journal) -> Chain:
    """Design and compile, and tell the journal what is in doubt from the start."""
    record = stream_record(stream, setup.names, setup.path)
    journal.rate_hz = stream.rate_hz
    calibrated = Recalibrator(
        record, setup.channels, Model(setup.channels, setup.calibration).crosstalk, False, stream.limits
    )
    zero_s, signals = setup.calibration.zero_s, calibrated.head.signals
    chain = Chain(
        setup.channels,
        calibrated.calibrator,
        journal,
        zero_s=zero_s,
        delay_s=max((stream.delay_s, *stream.delays_s)),
        has_truth=stream.has_truth,
    )
    # `zero_s` replaces a zero on the file's first samples. A triggered file may have too few at rest.
    zeros = [[z for z in own.zeros if not (zero_s and z.start == 0 < z.stop)] for own in signals]
    if rest := _samples_before_trigger(record):
        # A piezoelectric channel's offset has been followed since its zero, so that is taken again.
        for own, channel in zip(zeros, setup.channels, strict=True):
            if channel.discharge_s and own and own[0].start < 0:
                own.append(Zero(0, rest, own[0].level))
    chain.repeat_zeros(zeros)
    chain.repeat_retunings(record.retunings_under(setup.channels))
    for note in calibrated.head.notes[len(record.notes) :]:
        journal.note(note)
    for old, channel in zip(record.signals, setup.channels, strict=True):
        is_export = stream.record and not record.is_from_device(old.name)
        if is_export and is_calibrated_already(channel, old.calibration):
            message = (
                f"The file is in {old.unit} already, and the set-up's scale multiplies it by "
                f'{channel.scale:g}. Delete `scale`, or add raw_unit = "{old.unit}" if it is meant.'
            )
            journal.doubt(Doubt("calibration.twice", message, channel.name))
    for signal, channel in zip(signals, setup.channels, strict=True):
        # The run makes its own estimate, and judges again each zero whose samples it sees.
        rejudged = ("model", "estimate", *["zero"] * all(zero.start >= 0 for zero in signal.zeros))
        for doubt in (
            *(doubt for doubt in signal.doubts if doubt.subject not in rejudged),
            *channel.stand_doubts,
        ):
            span_s = doubt.span_s and (doubt.span_s[0] - record.start_s, doubt.span_s[1] - record.start_s)
            journal.doubt(replace(doubt, span_s=span_s))
    return chain


def _samples_before_trigger(record: Record) -> int:
    """The first half of a triggered recording's lead-in, which the foot of the event does not reach."""
    triggers = (event.index for event in record.events if event.kind == "trigger")
    first = record.header.first_index if record.header else 0
    return max(0, next(triggers, first) - first) // 2


def stream_record(stream: Stream, names: Sequence[str], path: Path) -> Record:
    """What is known of the samples to come. A device gives a unit and a converter's delay at most."""
    count = len(names)
    if any(len(entries) not in (0, count) for entries in (stream.units, stream.limits, stream.delays_s)):
        raise RunError(f"the driver's units, limits or delays are not one for each of the {count} channels.")
    delays_s = stream.delays_s or (0.0,) * count
    shifts = (round((max(delays_s) - delay_s) * stream.rate_hz) for delay_s in delays_s)
    signals = (
        Signal(name, unit, np.empty(0), stream.rate_hz, calibration=Calibration(unit, unit, shift=shift))
        for name, unit, shift in zip(names, stream.units or ("",) * count, shifts, strict=True)
    )
    return stream.record or Record(path, tuple(signals))
