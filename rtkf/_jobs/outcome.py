"""What estimating did to each channel, and the header and events that a recording of it gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtkf._doubt import Doubt, distinct
from rtkf._files.record import Record
from rtkf._identify.result import Identification
from rtkf._jobs.choosing import Method
from rtkf._jobs.survey import Survey
from rtkf._jobs.zeros import Remarks
from rtkf._model import ChannelModel, Model
from rtkf._recording.header import Event, Header, RecordedChannel
from rtkf._signal import Zero
from rtkf._types import Floats


@dataclass
class Outcome:
    """What was done to one channel.

    Attributes:
        survey: What was known of it beforehand.
        model: With the calibration and the tuning that were used.
        found: How it was identified, if it was.
        delay_ms: How far the estimate lags the force.
        noise_band: Twice the estimate's standard deviation at the peak.
        peak_uncertainty: The 95 % half-width of `peak`, with the errors of model and calibration.
        left_after: The force at the end, where a discharge or a drift was undone.
        unexplained: The largest swing of the reading that was smoothed away.
    """

    survey: Survey
    model: ChannelModel
    found: Identification | None
    remarks: Remarks
    zeros: tuple[Zero, ...]
    delay_ms: float = 0.0
    peak: float = math.nan
    raw_peak: float = math.nan
    noise_band: float | None = None
    peak_uncertainty: float | None = None
    left_after: float | None = None
    unexplained: float = 0.0

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Those that it inherited and did not resolve, and its own."""
        return distinct(self.remarks.doubts)


def described(head: Record, old: Record, outcomes: Sequence[Outcome], method: Method) -> Record:
    """The header and events of the result, which let a later step carry on from it. `old` is the input."""
    models, first = [outcome.model for outcome in outcomes], old.header.first_index if old.header else 0
    limits = {channel.name: channel.limits for channel in old.header.channels} if old.header else {}
    events = _events(old, outcomes, first, method)
    channels = (
        RecordedChannel(
            signal.name,
            signal.unit,
            signal.calibration.raw_unit,
            outcome.delay_ms / 1e3,
            limits.get(signal.name),
            signal.calibration,
        )
        for signal, outcome in zip(head.signals, outcomes, strict=True)
    )
    with_sd = [model for model in models if model.modes or model.adds_estimates] * (not method.causal)
    header = Header(
        head.rate_hz,
        tuple(channels),
        head.start_s,
        first,
        old.header.start_time if old.header else None,
        method.name,
        Model(tuple(models)).text(),
        calibrated=any(signal.calibration.changes_values for signal in head.signals),
        extras=tuple((f"{model.name} sd", model.unit) for model in with_sd),
        channel_flags=len(models) > 1,
        crosstalk=head.crosstalk,
        test=old.header.test if old.header else {},
    )
    return replace(head, header=header, events=events, model=Model(tuple(models)))


def _events(old: Record, outcomes: Sequence[Outcome], first: int, method: Method) -> tuple[Event, ...]:
    """The input's, with the zeros and retunings that were used. Those before the file add to the delay."""
    events = [
        event for event in old.events if event.kind not in ("warning", "error", "fault", "zeroed", "retuned")
    ]
    retuned = {
        one.channel for one in old.retunings_under([own.model for own in outcomes]) if method.name == "live"
    }
    events += [
        event
        for event in old.events
        if event.kind == "retuned" and str(event.details.get("channel")) in retuned
    ]
    for outcome in outcomes:
        earlier = (
            one for one in old.retunings if one.channel == outcome.model.name in retuned and one.start < 0
        )
        outcome.delay_ms += 1e3 * sum(one.delay_change_s for one in earlier)
        events += [
            Event(
                first + zero.stop,
                "zeroed",
                {"start": first + zero.start, "zeros": {outcome.model.name: zero.level}},
            )
            for zero in outcome.zeros
        ]
    return tuple(sorted(events, key=lambda event: event.index))


def peak_of(values: Floats, so_far: float) -> float:
    """The value of the largest magnitude, among these and the one so far."""
    extremes = so_far, *(float(reduce(values, initial=np.nan)) for reduce in (np.fmax.reduce, np.fmin.reduce))
    return max((value for value in extremes if not math.isnan(value)), key=abs, default=math.nan)
