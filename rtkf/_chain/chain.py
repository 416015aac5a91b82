"""Everything that is computed for a sample: flags, alignment, calibration, filter, zero."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rtkf._chain.alignment import DelayLine
from rtkf._chain.calibrator import Calibrator, SpikeGuard
from rtkf._chain.journal import Journal
from rtkf._chain.planes import Rows, Step
from rtkf._chain.summing import Sums
from rtkf._chain.switching import SwitchingFilter, design_channels, redesigned, settling_samples
from rtkf._chain.zeroing import Zeroing
from rtkf._faults import Flag
from rtkf._files.record import Retuning
from rtkf._filter.design import Design
from rtkf._filter.joint.joint_filter import CLIPPED
from rtkf._filter.live import Filter
from rtkf._model import ChannelModel
from rtkf._signal import Zero
from rtkf._stand import Stand
from rtkf._types import Flags, Floats

_BLOCK_VALUES = 1 << 16  # a block's planes stay in the processor's cache from one step to the next
_BRIDGED_VALUES = 1 << 20


class Chain:
    """Fills in rows whose raw plane is set, in place. It is fully compiled on construction.

    A run, a replay, `check` and `filter --method live` all go through it, and so agree.

    Args:
        zero_s: Zero on this many seconds from the start. A channel with `discharge_s` is always zeroed
            there, since its offset would become a ramp.
        delay_s: The converter's.
        designs: In place of those that the channels' models give.

    Attributes:
        largest_block: The most rows that `process` takes at once.
    """

    def __init__(
        self,
        channels: Sequence[ChannelModel],
        calibrator: Calibrator,
        journal: Journal,
        *,
        zero_s: float = 0.0,
        delay_s: float = 0.0,
        has_truth: bool = False,
        designs: Sequence[Design] | None = None,
    ) -> None:
        count, rate_hz = len(channels), journal.rate_hz
        self.channels, self.calibrator = tuple(channels), calibrator
        self.largest_block = max(64, _BLOCK_VALUES // count)
        live = Filter(designs or design_channels(channels, rate_hz))
        self.filter = SwitchingFilter(live, [own.name for own in channels], self.largest_block, journal)
        self.zeroing = Zeroing(channels, rate_hz, zero_s, journal)
        if any(chosen := [bool(zero_s or channel.discharge_s) for channel in channels]):
            self.zeroing.start(0, chosen=np.array(chosen))
        limits = [channel.spike_limit for channel in channels]
        self.guard = SpikeGuard(limits) if any(limits) else None
        self._delays_ms = [channel.delay_ms + 1e3 * delay_s for channel in channels]
        self._sums, self._added = Sums(channels), Sums(channels, of_estimates=True)
        self._has_truth = has_truth
        self._numbers_line, self._flags_line = DelayLine(calibrator.shifts), DelayLine(calibrator.shifts)
        self._due: deque[tuple[int, Callable[[], None]]] = deque()
        self._guarded, self._missing, self._unused = np.full((3, self.largest_block, count), np.nan)
        self._condition(self.allocate(0), ())

    def allocate(self, size: int) -> Rows:
        """Rows with the planes that this run records."""
        count = len(self.channels)
        reading = count if self.calibrator.changes_values else 0
        return Rows.allocate(size, raw=count, reading=reading, estimate=count, truth=count * self._has_truth)

    def delays_ms(self) -> list[float]:
        """How far each estimate now lags the force: filter, lag, stand and converter together."""
        pairs = zip(self.filter.designs, self._delays_ms, strict=True)
        delays_ms = [design.delay_ms + delay_ms for design, delay_ms in pairs]
        for place, terms in self._added.terms.items():
            delays_ms[place] = max(delays_ms[part] for part, _ in terms)
        return delays_ms

    @property
    def drops_clipped(self) -> list[bool]:
        """Whether each channel's clipped samples are kept from the filter, lest they spoil its balance."""
        return [own.stand.coupling is not None for own in self.filter.designs]

    def reading(self, rows: Rows) -> Floats:
        """The calibrated reading, which has no plane of its own when it equals the raw one."""
        return rows.reading if self.calibrator.changes_values else rows.raw

    def repeat_zeros(self, zeros: Sequence[Sequence[Zero]], noise_sd: Floats | None = None) -> None:
        """Take each channel's recorded zeros again, at their own samples.

        One whose stretch is not among the samples to come is taken at its level. A piezoelectric channel
        needs the reading's `noise_sd` for that, and without it is zeroed at the start as usual.
        """
        unfit = [noise_sd is None and bool(channel.discharge_s) for channel in self.channels]
        noise = np.array([own.noise_gain for own in self.filter.designs]) * (
            0.0 if noise_sd is None else noise_sd
        )
        for start, stop in sorted({(zero.start, zero.stop) for own in zeros for zero in own}):
            found = [{(zero.start, zero.stop): zero.level for zero in own} for own in zeros]
            levels = np.array([own.get((start, stop), np.nan) for own in found])
            if 0 <= start < stop:
                self._at(start, partial(self.zeroing.start, start, stop - start, np.isfinite(levels)))
            else:
                levels[unfit] = np.nan
                self._at(max(start, 0), partial(self.zeroing.preset, max(start, 0), levels, noise))

    def repeat_retunings(self, retunings: Sequence[Retuning]) -> None:
        """Change to each recorded tuning again, so that it fades in at its own sample."""
        designs, names = list(self.filter.designs), [channel.name for channel in self.channels]
        for start in sorted({retuning.start for retuning in retunings}):
            now = sorted((own for own in retunings if own.start == start), key=lambda own: own.reading)
            for own in (own for own in now if not own.reading):
                places = [
                    names.index(one.channel) for one in now if one is own or (own.coupling and one.coupling)
                ]
                was = designs[places[0]].stand
                same = (was.modes, was.coupling) == (own.modes, own.coupling)
                stand = was if same else Stand(own.modes, coupling=own.coupling)
                lag_ms = self.channels[places[0]].lag_ms
                designs = redesigned(designs, places, stand, own.response_ms or None, lag_ms)
            new = Filter(designs)
            begin = max(start - settling_samples(new), 0)
            self._at(begin, partial(self.filter.replace, new, start - begin))

    def process(
        self, first: int, rows: Rows, overloaded: tuple[int, ...] = (), marked: Flags | None = None
    ) -> None:
        """Compute the flags, reading and estimate of the samples that start at index `first`.

        `marked` are flags that the samples have already.
        """
        self._estimate(first, self._condition(rows, overloaded, marked), rows.estimate)

    def prepared(self, rows: Rows) -> list[Step] | None:
        """What `process` would do to these rows if they came next, with every choice made beforehand.

        None where that depends on the samples or their index, as during a zero or a change of tuning.
        """
        if self._due or self._sums.terms or self.filter.coupled:
            return None
        steps, reading = self._conditioning(rows)
        filtering = self.filter.prepared(reading, rows.estimate)
        zeroing = self.zeroing.prepared(rows.estimate)
        return None if filtering is None or zeroing is None else [*steps, filtering, *zeroing]

    def bridge(self, first: int, count: int) -> None:
        """Carry the filter over lost samples on its model. After a long gap it starts afresh."""
        self._numbers_line.skip(count, np.nan)
        self._flags_line.skip(count, Flag.INVALID)
        bridged = min(count, _BRIDGED_VALUES // self._missing.shape[1])
        for start in range(0, bridged, self.largest_block):
            size = min(self.largest_block, bridged - start)
            self._estimate(first + start, self._missing[:size], self._unused[:size])
        if bridged < count:
            self.filter.reset()

    def _at(self, index: int, action: Callable[[], None]) -> None:
        self._due = deque(sorted([*self._due, (index, action)], key=lambda entry: entry[0]))

    def _conditioning(self, rows: Rows, overloaded: tuple[int, ...] = ()) -> tuple[list[Step], Floats]:
        """The steps before the filter, and the array in which they leave its input."""
        steps, reading = [self.calibrator.flagging(rows.raw, rows.flags, overloaded)], self.reading(rows)
        if self.calibrator.shifts:
            steps.append(partial(self._align, rows))
        elif self.calibrator.changes_values:
            steps.append(self.calibrator.applying(rows.raw, reading))
        if self.guard:
            steps.append(self.guard.applying(reading, rows.flags, self._guarded[: rows.size]))
            reading = self._guarded[: rows.size]
        return steps, reading

    def _condition(self, rows: Rows, overloaded: tuple[int, ...], marked: Flags | None = None) -> Floats:
        steps, reading = self._conditioning(rows, overloaded)
        for step in steps:
            step()
        if marked is not None:
            rows.flags[:] |= marked
        if (self._sums.terms or self.filter.coupled) and rows.flags.any():
            reading = self._share_clipping(reading, rows.flags)
        return reading

    def _share_clipping(self, reading: Floats, flags: Flags) -> Floats:
        """A sum is clipped where a part is. A balance's filter estimates a clipped sample from the rest."""
        clipped = flags & Flag.CLIPPED != 0
        for place, terms in self._sums.terms.items():
            struck = clipped[:, [part for part, _ in terms]].any(axis=1)
            flags[struck, place] |= np.uint8(Flag.CLIPPED)
            self.calibrator.clipped[place] += np.count_nonzero(struck)
        stand_ins = [CLIPPED if own.modes else np.nan for own in self.filter.designs]
        return np.where(clipped & self.drops_clipped, stand_ins, reading)

    def _align(self, rows: Rows) -> None:
        """Calibrate channels that must first be lined up. Their flags go with the reading."""
        np.copyto(rows.reading, rows.raw)
        self._numbers_line.apply(rows.reading)
        self._flags_line.apply(rows.flags)
        self.calibrator.apply(rows.reading, rows.reading)
        rows.flags[np.isnan(rows.reading) & (rows.flags == 0)] = Flag.INVALID

    def _estimate(self, first: int, reading: Floats, out: Floats) -> None:
        while self._due and (before := self._due[0][0] - first) < len(reading):
            if before > 0:
                self._estimate(first, reading[:before], out[:before])
                first, reading, out = first + before, reading[before:], out[before:]
            self._due.popleft()[1]()
        self.filter.process(first, reading, out)
        if self.filter.coupled and self.zeroing.under_way:
            reading = np.where(reading == CLIPPED, np.nan, reading)
        self.zeroing.apply(first, reading, out)
        self._added.fill(out)
