"""The report of a wind-tunnel run: for each channel, its peak against its steady load."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from rtkf import _quiet
from rtkf._doubt import Doubt, distinct
from rtkf._numbers import quantity
from rtkf._report import lasting_load
from rtkf._report.content import FigureTable, Plot, Report, cell, channel_json, with_margins
from rtkf._report.curves import Curves
from rtkf._report.marks import Basis, marked, with_faults
from rtkf._smooth.uncertainty import peak_uncertainty
from rtkf._types import Floats
from rtkf._units import with_unit

_HEADS = ("Channel", "Curve", "Peak", "Steady", "Ratio", "Rise time", "Lost", "Clipped")
_UNSTEADY = 0.2  # standard deviation, of the steady load
_UNSETTLED = 0.05  # change between the halves of the steady stretch, likewise
_SIGNIFICANT_SD = 6.0
_BASES: dict[str, set[Basis]] = {
    "peak": {"peak"},
    "steady": {"level"},
    "ratio": {"peak", "level"},
    "rise_time_s": {"time"},
}


def tunnel_report(
    path: Path,
    channels: Sequence[Curves],
    baseline: float | None = None,
    more: Sequence[Doubt] = (),
    uncut: Sequence[Curves] = (),
) -> Report:
    """Each channel keeps its unit and sign.

    Args:
        baseline: Replaces the zero that each lead-in gives.
        uncut: The channels' whole records, if a window has been cut from them.
    """
    rests = {own.name: (own, _rest(own)) for own in uncut}
    end_s = channels[0].time_s(len(channels[0].reading) - 1)
    earlier = {name: rest for name, (own, rest) in rests.items() if rest and own.time_s(rest.stop) <= end_s}
    runs = [_Run(channel, baseline, more, earlier.get(channel.name)) for channel in channels]
    sources = dict.fromkeys(channel.source for channel in channels)
    notes = [f"Figures are from {' or '.join(sources)}."]
    if baseline is not None:
        notes.append(f"Zeroed on the given baseline, {baseline:g}.")
    else:
        if zeros := [f"{r.channel.name} {quantity(r.zero, r.channel.unit)}" for r in runs if r.zeroed]:
            notes.append(f"Zeroed on the quiet lead-in, which reads: {', '.join(zeros)}.")
        if others := [run.channel.name for run in runs if not run.zeroed]:
            notes.append(f"No quiet lead-in, so not zeroed: {', '.join(others)}.")
    loaded = [run.loading.samples for run in runs if run.loading.lasts] or [runs[0].loading.samples]
    event = slice(min(part.start for part in loaded), max(part.stop for part in loaded))
    view = with_margins(event, len(channels[0].reading))
    return Report(
        path=path,
        kind="tunnel",
        title="Wind-tunnel run",
        summary=f"{path.name}, {channels[0].rate_hz:.6g} samples/s",
        table=FigureTable(_HEADS, [row for run in runs for row in run.rows()]),
        plots=[run.plot(view) for run in runs],
        figures={"channels": [run.as_json() for run in runs]},
        notes=notes + [f"{run.channel.name}: {note}" for run in runs for note in run.notes()],
        doubts=distinct(doubt for run in runs for doubt in run.doubts),
    )


def _rest(channel: Curves) -> _quiet.Quiet | None:
    """The lead-in, if something follows it. A channel that never moves may be under load throughout."""
    best, quiet = channel.best, _quiet.lead_in(channel.best)
    if quiet is None or quiet.stop == len(best):
        return None
    if channel.estimate is None:
        return quiet
    # An estimate may be so smooth that its own wander ends the lead-in, so judge by the reading's noise.
    away, noise_sd = best - quiet.level, channel.signal.noise_sd
    moves = (
        np.abs(away).max() > _SIGNIFICANT_SD * noise_sd or abs(away[len(away) // 2 :].mean()) > noise_sd / 2
    )
    return quiet if moves else None


class _Run:
    """One channel. The reading is measured over the stretch that the estimate shows to be loaded."""

    def __init__(
        self, channel: Curves, baseline: float | None, more: Sequence[Doubt], earlier: _quiet.Quiet | None
    ) -> None:
        """`earlier` is the lead-in of the whole record, which serves a window that has none of its own."""
        self.channel = channel
        lead_in, own = _quiet.lead_in(channel.best), _rest(channel)
        rest = own or earlier
        self.zeroed = rest is not None
        self.zero = baseline if baseline is not None else rest.level if rest else 0.0
        self._reading_zero = channel.reading_zero(self.zero)
        best = channel.best - self.zero
        self.loading = lasting_load.find_loading(best, lead_in)
        self._best = self._of_reading = lasting_load.measure(
            best, self.loading, channel.rate_hz, channel.start_s
        )
        if channel.estimate is not None:
            self._of_reading = lasting_load.measure(
                channel.reading - self._reading_zero, self.loading, channel.rate_hz, channel.start_s
            )
        largest = int(np.abs(best).argmax())
        self._largest = (channel.time_s(largest), float(best[largest]))
        self.doubts = (
            *channel.signal.doubts,
            *channel.signal.fault_doubts(self.loading.samples, "the load"),
            *(doubt for doubt in more if doubt.channel == channel.name),
            *(Doubt(code, message, channel.name) for code, message in self._unsteadiness()),
            *(self._moved(earlier, own) if earlier and baseline is None else ()),
        )
        steady, top = self.loading.steady, round((self._best.peak_time_s - channel.start_s) * channel.rate_hz)
        stretches = {
            "steady": steady,
            "ratio": steady,
            "rise_time_s": slice(self.loading.samples.start, top + 1),
        }
        self._marks = with_faults(marked(self.doubts, _BASES), channel.signal, stretches)
        at_rest = slice(own.start, own.stop) if own and baseline is None else slice(0)
        self._uncertainties = self._half_widths(best, at_rest)

    def _half_widths(self, load: Floats, at_rest: slice) -> dict[str, float | None]:
        """For 95 %, with the zero's and the calibration's. The peak's needs the estimate's `sd`."""
        channel, loading, best = self.channel, self.loading, self._best
        combined = channel.signal.calibration.combined
        zero, steady = (
            lasting_load.COVERAGE_FACTOR * math.sqrt(lasting_load.level_variance(load[part]))
            for part in (at_rest, loading.steady)
        )
        peak = math.nan
        if channel.sd is not None:
            peak = peak_uncertainty(np.sign(best.peak) * load[loading.samples], channel.sd[loading.samples])
        return {
            "peak": combined(math.hypot(peak, zero), best.peak) if math.isfinite(peak) else None,
            "steady": combined(math.hypot(steady, zero), best.steady),
        }

    def notes(self) -> Iterator[str]:
        time_s, largest = self._largest
        if not self.loading.lasts:
            yield "No load lasts, so there is no ratio or rise time."
        elif abs(largest) > abs(self._best.peak):
            yield (
                f"A larger load, {quantity(largest, self.channel.unit)} at {time_s:.6g} s, is not the peak: "
                "it stands apart from the lasting load, or acts against it."
            )

    def _unsteadiness(self) -> Iterator[tuple[str, str]]:
        best = self._best
        if best.ratio is not None and best.steady_sd > _UNSTEADY * abs(best.steady):
            advice = (
                " If the balance rings, run `rtkf filter` first." if self.channel.estimate is None else ""
            )
            message = (
                f"The load is not steady: it varies by {quantity(best.steady_sd, self.channel.unit)} "
                f"(standard deviation), so the peak and the ratio are in doubt.{advice}"
            )
            yield "report.unsteady", message
        elif best.ratio is not None and abs(self._trend()) > _UNSETTLED * abs(best.steady):
            message = (
                f"The load has not settled: it still moves by "
                f"{quantity(self._trend(), self.channel.unit)}. "
                "Record for longer, or choose the stretch with --window A:B."
            )
            yield "report.not_settled", message

    def _moved(self, earlier: _quiet.Quiet, own: _quiet.Quiet | None) -> Iterator[Doubt]:
        """Either lead-in may have been under load."""
        shift, channel = self.zero - (earlier.level if own else 0.0), self.channel
        if abs(shift) > max(_UNSETTLED * abs(self._best.steady), _SIGNIFICANT_SD * earlier.noise_sd):
            size = quantity(shift, channel.unit)
            message = (
                f"The window starts {size} from the first level of the record, "
                "and was zeroed there. If that was a load, start it earlier, or give --baseline."
                if own
                else f"The window was zeroed on the start of the record, which reads {size}. "
                "If that was a load, give --baseline."
            )
            yield Doubt("report.zero_moved", message, channel.name)

    def _trend(self) -> float:
        steady = self.channel.best[self.loading.steady]
        half = len(steady) // 2
        return (
            lasting_load.mean_level(steady[-half:]) - lasting_load.mean_level(steady[:half]) if half else 0.0
        )

    def rows(self) -> Iterator[tuple[str, ...]]:
        channel = self.channel

        def cells(figures: lasting_load.LoadFigures) -> tuple[str, ...]:
            ratio = "-" if figures.ratio is None else f"{figures.ratio:.2f}"
            values = figures.peak, figures.steady, ratio, figures.rise_time_s and 1e3 * figures.rise_time_s
            marks, spreads = (self._marks, self._uncertainties) if figures is self._best else ({}, {})
            return tuple(
                cell(value, unit, spreads.get(key), key in marks)
                for key, value, unit in zip(
                    _BASES, values, (channel.unit, channel.unit, "", "ms"), strict=True
                )
            )

        yield (
            channel.name,
            "reading",
            *cells(self._of_reading),
            str(len(channel.lost)),
            str(len(channel.clipped)),
        )
        if channel.estimate is not None:
            yield "", "estimate", *cells(self._best), "", ""

    def as_json(self) -> dict[str, object]:
        return {
            **channel_json(self.channel, self.loading.samples),
            "unit": self.channel.unit,
            "zero": self.zero,
            **asdict(self._best),
            **{f"{key}_uncertainty": value for key, value in self._uncertainties.items()},
            "marked": self._marks,
            "raw": asdict(self._of_reading),
            "compensated": None if self.channel.estimate is None else asdict(self._best),
        }

    def plot(self, view: slice) -> Plot:
        channel, steady = self.channel, self.loading.steady
        return Plot(
            channel=channel,
            label=with_unit(channel.name, channel.unit),
            view=view,
            reading=channel.reading[view] - self._reading_zero,
            estimate=None if channel.estimate is None else channel.estimate[view] - self.zero,
            peak=(self._best.peak_time_s, self._best.peak),
            level=(
                "Steady load",
                self._best.steady,
                channel.time_s(steady.start),
                channel.time_s(steady.stop - 1),
            ),
            sd=None if channel.sd is None else channel.sd[view],
        )
