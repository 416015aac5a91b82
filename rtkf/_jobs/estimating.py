"""The one chain from a record to its force: calibrate, screen, identify, zero, filter.

`filter`, `report` and `rtkf.estimate` all come here. The live methods then go through the run's own `Chain`.
"""

from collections.abc import Iterator
from dataclasses import replace

from rtkf._chain.carrying import crosstalk_doubts
from rtkf._doubt import Doubt, distinct, resolved
from rtkf._files.record import Record, RecordStream
from rtkf._jobs import together, zeros
from rtkf._jobs.choosing import Chosen, Method, StandOptions, choose_model
from rtkf._jobs.identifying import identify_signal
from rtkf._jobs.live_pass import LivePass
from rtkf._jobs.outcome import Outcome, described, peak_of
from rtkf._jobs.smoothing import smoothed
from rtkf._jobs.survey import Survey, survey
from rtkf._model import ChannelModel
from rtkf._numbers import quantity
from rtkf._recalibration import mixed_doubts
from rtkf._signal import Faults, Signal, Zero
from rtkf._types import Progress, no_progress


class Estimation:
    """Construction settles each signal's calibration, model and zeros. `pieces` then estimates.

    Attributes:
        head: The record as a recording of the result describes it.
        outcomes: One for each signal. Peaks and doubts are complete once `pieces` has ended.
    """

    def __init__(
        self, source: RecordStream, given: StandOptions, method: Method, progress: Progress = no_progress
    ) -> None:
        source = together.with_sums(source, given, method)
        self._source, self._given, self._method = source, given, method
        chosen = [choose_model(source.head, signal, given, method) for signal in source.head.signals]
        chosen = together.whole_balances(chosen, source.head.path, given.model)
        self._calibrator, why_not = together.recalibrator(source.head, chosen, given)
        self.head = self._calibrator.head
        pieces = map(self._calibrator.apply, source.pieces())
        if method.causal:
            surveys = survey(self.head, pieces, source.samples)
        else:
            surveys = list(map(Survey.whole, next(pieces).signals))
        self.outcomes: list[Outcome] = []
        for one, own, old in zip(chosen, surveys, source.head.signals, strict=True):
            self.outcomes.append(self._prepare(one, own))
            if not self.head.crosstalk:
                new = own.start.calibration
                self.outcomes[-1].remarks.doubts += mixed_doubts(old.name, old.calibration, new)
            if why_not:
                message = f"The set-up's cross-talk matrix was not applied, as {why_not}."
                self.outcomes[-1].remarks.doubts += (Doubt("calibration.unused", message),)
            progress(len(self.outcomes) / len(chosen))
        self._live = LivePass(self.head, method, self.outcomes, source.head) if method.causal else None
        self.head = described(self.head, source.head, self.outcomes, method)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Those of every channel."""
        return distinct(doubt for outcome in self.outcomes for doubt in outcome.doubts)

    def pieces(self, progress: Progress) -> Iterator[Record]:
        """The record with its estimates and flags, in the source's pieces."""
        done, tallies = 0, [Faults(name) for name in self.head.names]
        for signals in self._estimated(progress):
            for signal, outcome, faults in zip(signals, self.outcomes, tallies, strict=True):
                assert signal.estimate is not None
                assert signal.recorded_flags is not None
                outcome.raw_peak = peak_of(signal.values, outcome.raw_peak)
                outcome.peak = peak_of(signal.estimate, outcome.peak)
                faults.count(signal.recorded_flags, signal.start_s, signal.rate_hz)
            yield replace(self.head, signals=signals)
            done += len(signals[0].values)
            progress(done / (self._source.samples or 1))
        clipped = [
            k for k, own in enumerate(tallies) if any(d.code == "reading.clipped" for d in own.doubts())
        ]
        coupled = self._live.chain.drops_clipped if self._live else [False] * len(tallies)
        spread = crosstalk_doubts(self.head.names, self.head.crosstalk, clipped, coupled)
        for outcome, faults in zip(self.outcomes, tallies, strict=True):
            outcome.remarks.doubts += tuple(doubt for doubt in spread if doubt.channel == outcome.model.name)
            # The reader of another program's file has said already what is missing, and why.
            said = any(doubt.subject == "file" for doubt in outcome.doubts) and not self._source.head.header
            outcome.remarks.doubts += tuple(
                d for d in faults.doubts() if d.code != "reading.lost" or not said
            )

    def whole(self, progress: Progress) -> Record:
        """The result for a source that is one piece, with all its doubts."""
        (record,) = self.pieces(progress)
        pairs = zip(record.signals, self.outcomes, strict=True)
        return replace(record, signals=tuple(replace(signal, doubts=own.doubts) for signal, own in pairs))

    def _estimated(self, progress: Progress) -> Iterator[tuple[Signal, ...]]:
        if self._live:
            yield from self._live.signals(map(self._calibrator.apply, self._source.pieces()))
        else:
            yield smoothed(self.head, self._method, self.outcomes, progress)

    def _prepare(self, chosen: Chosen, survey: Survey) -> Outcome:
        model, found, signal, method = chosen.model, None, survey.start, self._method
        redone = () if chosen.modes_from == "recording" else ("model", "estimate")
        remarks = zeros.Remarks(signal.name, signal.unit, (*resolved(signal.doubts, *redone), *chosen.doubts))
        if chosen.modes_from == "signal":
            blind, found = identify_signal(survey.liveliest)
            model = ChannelModel.model_validate(blind.stated() | model.stated())
        elif chosen.modes_from == "recording":
            remarks.notes.append("Used the live run's own modes and tunings. Give --model for others.")
        remarks.doubts += model.stand_doubts
        # A model's response_ms is a live tuning, which the adaptive smoother does not need.
        inherited = None if method.name == "adaptive" else model.response_ms
        lag_ms = model.lag_ms if method.lag_ms is None else method.lag_ms
        calibration = {key: getattr(signal.calibration, key) for key in ("scale", "offset", "gain")}
        tuning = {"response_ms": inherited if method.response_ms is None else method.response_ms}
        tuning["lag_ms"] = lag_ms if method.name == "live" else 0.0
        model = model.model_copy(update={"unit": signal.unit, **calibration, **tuning})
        if not (model.modes or model.balance or model.adds_estimates) and not (
            method.name == "live" and any(tuning.values())
        ):
            why = "No ringing was found" if found else "The model has no modes"
            remarks.notes.append(f"{why}, so the signal was left unfiltered.")
        return Outcome(survey, model, found, remarks, self._zeros(model, survey, remarks))

    def _zeros(self, model: ChannelModel, survey: Survey, remarks: zeros.Remarks) -> tuple[Zero, ...]:
        """The lead-in if it is asked for, and otherwise the recording's sound zeros.

        A discharge needs a zero from the start. The lead-in is the best one, but a live run's is repeatable,
        unless it lies before the file: the run has followed the offset since.
        """
        signal, method = survey.start, self._method
        taken = signal.zeros
        if not taken and self._given.model and (zero_s := self._given.model.calibration.zero_s):
            taken = zeros.first_seconds_zero(signal, zero_s, remarks)
        wanted = method.zero or (model.discharge_s and not (method.causal and taken and taken[0].start == 0))
        if wanted and (quiet := zeros.lead_in_zero(signal, remarks)):
            return quiet
        sound = zeros.sound_zeros(taken, survey, remarks)
        if kept := [quantity(zero.level, signal.unit) for zero in sound if zero in signal.zeros]:
            remarks.notes.append(f"Kept the recording's zero, {', then '.join(kept)}.")
        if wanted and not sound:
            ramp = ", and any offset grows into a ramp as the discharge is undone" * bool(model.discharge_s)
            remarks.doubt("zero.no_lead_in", f"The record has no quiet lead-in, so it was not zeroed{ramp}.")
            return (Zero(0, 0, 0.0),)
        return sound
