"""The last step of `live` and `paper`: a record, piece by piece, through the chain of a run."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtkf._calibration import Calibration
from rtkf._chain.calibrator import Calibrator
from rtkf._chain.chain import Chain
from rtkf._chain.journal import Journal
from rtkf._chain.switching import design_channels
from rtkf._faults import Flag, clipping_limits
from rtkf._files.record import Record
from rtkf._filter.design import Design
from rtkf._filter.joint.joint_design import joint_paper_design
from rtkf._filter.live import Filter
from rtkf._filter.paper import paper_design, usual_force_variance
from rtkf._jobs import together, zeros
from rtkf._jobs.choosing import Method
from rtkf._jobs.outcome import Outcome
from rtkf._ringing import ringing_left
from rtkf._signal import Signal, glitch_taken

_ENDING = 1 << 17  # samples in which to look for what is left after the event


class LivePass:
    """Filters as a run would, and enters in each outcome what came of it. `recorded` is the input's head."""

    def __init__(self, head: Record, method: Method, outcomes: Sequence[Outcome], recorded: Record) -> None:
        self.head, self._method, self.outcomes = head, method, outcomes
        self._journal = Journal()
        self.chain = self._build(recorded)

    def _build(self, recorded_head: Record) -> Chain:
        """The chain of a run that gets these readings. Unrecorded clipping is found by its shape."""
        models, limits = [outcome.model for outcome in self.outcomes], []
        shared, live = together.places_in_balance(models), self._method.name == "live"
        designs = design_channels(models, self.head.rate_hz) if live else self._paper_designs(shared)
        starts = [self.outcomes[place].survey.start.screened for place in shared]
        jointly = Filter(designs[shared[0]]).process(np.column_stack(starts)).T if shared else np.empty(0)
        retunings = recorded_head.retunings_under(models) if live else ()
        for place, outcome in enumerate(self.outcomes):
            signal = outcome.survey.liveliest
            recorded = signal.recorded_flags is not None and (signal.recorded_flags & Flag.CLIPPED).any()
            by_shape = not recorded and signal.points_s is None
            limits.append(clipping_limits(signal.screened) if by_shape else (-math.inf, math.inf))
            if not retunings and not any(doubt.code == "estimate.ringing" for doubt in outcome.doubts):
                seen = outcome.survey.start if place in shared else signal
                estimate = (
                    jointly[shared.index(place)]
                    if place in shared
                    else Filter(designs[place]).process(seen.screened)
                )
                outcome.remarks.doubts += ringing_left(seen, estimate, designs[place].modes)
        self._journal.rate_hz = self.head.rate_hz
        chain = Chain(
            models, Calibrator([Calibration()] * len(models), None, limits), self._journal, designs=designs
        )
        for outcome, delay_ms in zip(self.outcomes, chain.delays_ms(), strict=True):
            outcome.delay_ms = delay_ms
        noise_sd = np.array([own.survey.start.noise_sd for own in self.outcomes])
        chain.repeat_zeros([outcome.zeros for outcome in self.outcomes], noise_sd)
        chain.repeat_retunings(retunings)
        return chain

    def _paper_designs(self, shared: Sequence[int]) -> tuple[Design, ...]:
        """The channels at the `shared` places, a balance's, get one design, with the noise of the first."""
        method, designs = self._method, dict[int, Design]()
        for place in (*shared[:1], *(own for own in range(len(self.outcomes)) if own not in shared)):
            outcome, noise, force = self.outcomes[place], method.noise_variance, method.force_variance
            model, signal = outcome.model, outcome.survey.liveliest
            noise = (model.noise_sd or signal.noise_sd or 1.0) ** 2 if noise is None else noise
            force = usual_force_variance(model.stand, noise) if force is None else force
            outcome.remarks.notes.append(
                f"Ran with --force-variance {force:.6g} --noise-variance {noise:.6g}."
            )
            make, places = (joint_paper_design, shared) if place in shared else (paper_design, [place])
            made = make(model.stand, signal.rate_hz, force, noise)
            designs.update(zip(places, made.for_channels(None), strict=True))
        return tuple(designs[place] for place in sorted(designs))

    def signals(self, pieces: Iterable[Record]) -> Iterator[tuple[Signal, ...]]:
        """The signals of each calibrated piece, with their estimates and flags."""
        chain = self.chain
        ending = np.empty((0, len(self.outcomes)))
        taken = [list(own.survey.glitches) for own in self.outcomes]  # until the spike guard rejects them
        for piece in pieces:
            rows = chain.allocate(len(piece.signals[0].values))
            clipped = np.zeros_like(rows.flags)
            for column, flags, signal in zip(rows.raw.T, clipped.T, piece.signals, strict=True):
                column[:] = signal.values
                if chain.filter.coupled and signal.recorded_flags is not None:
                    flags[:] = signal.recorded_flags & Flag.CLIPPED
            for first in range(0, rows.size, chain.largest_block):
                stop = first + chain.largest_block
                chain.process(self._journal.index + first, rows.part(first, stop), marked=clipped[first:stop])
                chain.zeroing.check_discharge()
            for wild, flags in zip(taken, rows.flags.T, strict=True):
                rejected = set((self._journal.index + np.flatnonzero(flags & Flag.REJECTED)).tolist())
                wild[:] = [index for index in wild if index not in rejected]
            self._journal.index += rows.size
            if any(outcome.model.discharge_s for outcome in self.outcomes):
                ending = np.concatenate([ending, rows.estimate])[-_ENDING:]
            for flags, signal in zip(rows.flags.T, piece.signals, strict=True):
                if (recorded := signal.recorded_flags) is not None:
                    flags &= ~np.uint8(Flag.INVALID)  # it is for the raw number, which the chain did not see
                    flags[:] = np.where(
                        recorded & Flag.LOST,
                        recorded,
                        flags | recorded & np.uint8(Flag.CLIPPED | Flag.INVALID),
                    )
            yield tuple(
                replace(signal, estimate=force, sd=None, zeros=outcome.zeros, recorded_flags=flags)
                for signal, outcome, force, flags in zip(
                    piece.signals, self.outcomes, rows.estimate.T, rows.flags.T, strict=True
                )
            )
        for outcome, force, wild in zip(self.outcomes, ending.T, taken, strict=True):
            remarks = outcome.remarks
            if wild:
                remarks.doubts += (
                    glitch_taken(remarks.name, self.head.start_s + wild[0] / self.head.rate_hz),
                )
            remarks.doubts += tuple(
                d for d in self._journal.doubts if d.subject == "estimate" and d.channel == remarks.name
            )
            if outcome.model.discharge_s:
                outcome.left_after = zeros.left_after(force, remarks, outcome.peak)
