"""Force, peak hold and running impulse, each with any reason to doubt it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtkf._display.history import ESTIMATE, History
from rtkf._doubt import Doubt
from rtkf._report.marks import marked
from rtkf._stream.monitor import Status

AVERAGE_S = 0.1
BAD_ZERO = ("zero.unsteady", "zero.no_reading")


@dataclass(frozen=True)
class Readout:
    """A number for the operator, NaN when there is none, and why it may be wrong, if it may."""

    value: float
    doubt: str = ""


@dataclass(frozen=True)
class ChannelReadouts:
    """A mean, the value farthest from zero, and the integral over time."""

    force: Readout
    peak: Readout
    impulse: Readout


def _faults(codes: Iterable[str]) -> str:
    """Doubts' codes as a few words."""
    return ", ".join(code.partition(".")[2].replace("_", " ") for code in codes)


def _lasting_fault(doubts: list[Doubt]) -> str:
    """What makes every number of a channel wrong, as a bad zero or a missing scale does."""
    if any(doubt.code in BAD_ZERO for doubt in doubts):
        return "bad zero"
    return _faults(marked(doubts, {"force": {"level"}}).get("force", ()))


def measure(history: History, channel: int, span: tuple[int, int], doubts: list[Doubt]) -> ChannelReadouts:
    """The read-outs of the estimate from one sample to another, given the doubts about its channel."""
    totals = history.totals(channel, span[0], span[1] + 1)
    ends = sum(history.totals(channel, index, index + 1).sum for index in span)
    if not totals.samples:
        return ChannelReadouts(*[Readout(math.nan)] * 3)
    first_s, last_s = map(history.time_s, span)
    within = (
        one for one in doubts if not one.span_s or (one.span_s[0] <= last_s and first_s <= one.span_s[1])
    )
    codes = marked(within, {"mean": {"area"}, "peak": {"peak"}, "impulse": {"area"}})
    numbers = {
        "mean": totals.sum / totals.samples,
        "peak": max(totals.highest, totals.lowest, key=abs),
        "impulse": (totals.sum - ends / 2) / history.rate_hz,  # by trapezoids
    }

    def reason(key: str) -> str:
        if totals.samples <= span[1] - span[0]:
            return "samples missing"
        return _lasting_fault(doubts) or _faults(codes.get(key, ()))

    return ChannelReadouts(*(Readout(value, reason(key)) for key, value in numbers.items()))


class Readouts:
    """Follows the estimate of every channel. Peak and impulse count from the index `since`."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._clipped_samples = np.zeros(history.channels, np.int64)
        self._clipped_until = np.full(history.channels, -1, np.int64)
        self._rang_until = np.full(history.channels, -1, np.int64)
        self._any_lost = self._zeroing = False
        self._lasting = [""] * history.channels
        self._starts: tuple[int | None, ...] = (None, None)
        self.restart(0)

    def restart(self, since: int) -> None:
        """Count from this index, which may lie a little before or after the history's end."""
        channels = self._history.channels
        self.since = self._next = since
        self._highest = np.full(channels, np.nan)
        self._lowest = np.full(channels, np.nan)
        self._sum = np.zeros(channels)
        self._has_gap = np.zeros(channels, np.bool_)
        self._skipped = False
        self.advance()

    def note(self, status: Status) -> None:
        """Take from the run what the samples do not tell: clipping, losses, and a new zero or event."""
        clipped = np.array([channel.clipped_samples for channel in status.channels])
        self._clipped_until[clipped > self._clipped_samples] = status.samples
        self._clipped_samples, self._any_lost = clipped, status.lost_samples > 0
        self._zeroing = status.zeroing
        self._lasting = [
            _lasting_fault([doubt for doubt in status.doubts if doubt.channel in (None, channel.name)])
            for channel in status.channels
        ]
        before, self._starts = self._starts, (status.zeroed_at, status.event_start)
        if self._starts != before:
            self.restart(max(index or 0 for index in self._starts))

    def clipped_until(self, channel: int) -> int:
        """An index soon after the channel's latest clipped sample, or -1."""
        return int(self._clipped_until[channel])

    def note_ringing(self, channel: int) -> None:
        """The model does not fit this channel so far, so its peak may be an overshoot."""
        self._rang_until[channel] = self._history.end

    def advance(self) -> None:
        """Count the samples that the history has gained."""
        history = self._history
        if history.end <= self._next:
            return
        self._skipped |= self._next < max(history.start, history.skipped_until)
        estimate = history.read(self._next, history.end)[:, ESTIMATE]
        self._next = history.end
        total = estimate.sum(axis=1, dtype=np.float64)
        if (gaps := np.isnan(total)).any():
            self._has_gap |= gaps
            total = np.nansum(estimate, axis=1, dtype=np.float64)
        self._sum += total
        self._highest = np.fmax(self._highest, np.fmax.reduce(estimate, axis=1))
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(estimate, axis=1))

    def of(self, channel: int, stale: str = "") -> ChannelReadouts:
        """One channel's three numbers. `stale` says why samples have stopped coming."""
        highest, lowest = float(self._highest[channel]), float(self._lowest[channel])
        skipped = self._skipped or (self._history.jumped_to > self.since and not self._any_lost)
        reasons = {
            stale: stale,
            "zeroing": self._zeroing,
            self._lasting[channel]: self._lasting[channel],
            "clipped": self._clipped_until[channel] > self.since,
            "view skipped data": skipped,
            "samples missing": self._has_gap[channel] and not skipped,
        }
        doubt = ", ".join(reason for reason, holds in reasons.items() if holds)
        impulse = math.nan if math.isnan(highest) else float(self._sum[channel]) / self._history.rate_hz
        peak = lowest if -lowest > highest else highest
        rang = "ringing" if self._rang_until[channel] > self.since else ""
        return ChannelReadouts(
            self._force(channel, stale), Readout(peak, doubt or rang), Readout(impulse, doubt)
        )

    def _force(self, channel: int, stale: str) -> Readout:
        history = self._history
        if stale:
            return Readout(math.nan, stale)
        start = history.end - math.ceil(AVERAGE_S * history.rate_hz)
        estimate = history.read(start, history.end, channel)[ESTIMATE]
        present = estimate[~np.isnan(estimate)]
        value = float(present.mean(dtype=np.float64)) if len(present) else math.nan
        # Word of clipping comes with the status, some tenths of a second after the samples.
        if self._clipped_until[channel] > max(0, start - 0.3 * history.rate_hz):
            return Readout(value, "clipped")
        if self._zeroing:
            return Readout(value, "zeroing")
        return Readout(value, "samples missing" if len(present) < len(estimate) else self._lasting[channel])
