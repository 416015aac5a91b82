"""The report of a firing: the figures of the reading and of the estimate, side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from rtkf._doubt import Doubt, distinct
from rtkf._errors import InputError
from rtkf._files.record import Record
from rtkf._numbers import quantity
from rtkf._report import firing
from rtkf._report.burn_doubts import burn_doubts
from rtkf._report.burn_extent import Burn, Core, find_cores, frame
from rtkf._report.chamber import CHAMBER_KEYS, Chamber
from rtkf._report.content import FigureTable, Plot, Report, cell, channel_json, with_margins
from rtkf._report.curves import Curves, count_within, prepare
from rtkf._report.marks import MARK, Basis, marked, with_faults
from rtkf._report.plausibility import implausible, propellant_doubt
from rtkf._report.report_options import ReportOptions
from rtkf._smooth.uncertainty import impulse_uncertainty, peak_uncertainty
from rtkf._types import Floats
from rtkf._units import STANDARD_GRAVITY, newtons_per

_ROWS: dict[str, tuple[str, str, set[Basis]]] = {  # by JSON key: the title, the unit, and what it rests on
    "peak_n": ("Peak thrust", "N", {"peak"}),
    "total_impulse_ns": ("Total impulse", "N s", {"area"}),
    "burn_time_s": ("Burn time", "s", {"time"}),
    "average_thrust_n": ("Average thrust", "N", {"area"}),
    "initial_thrust_n": ("Initial thrust", "N", {"level"}),
    "specific_impulse_s": ("Specific impulse", "s", {"area", "mass"}),
    "motor_class": ("Class", "", {"area"}),
    "designation": ("Designation", "", {"area"}),
}
_BASES = {key: bases for key, (_, _, bases) in _ROWS.items()}


def _has_area(burn: Burn) -> bool:
    return len(burn.thrust) > 1 and bool(burn.thrust.max() > 0)


class Firing:
    """The burn of one channel, measured on the reading and on the estimate.

    Attributes:
        motor: What the user says of it, and otherwise what its file does.
        newtons: For each unit of the channel, or None if it is not a force.
        burn: That of the estimate if there is one, else that of the reading.
        figures: Likewise, in the channel's unit.
    """

    def __init__(self, record: Record, channel: Curves, options: ReportOptions) -> None:
        if options.throat_mm and not record.pressures:
            raise InputError(
                f"--throat-mm needs the chamber pressure in {record.path}: a column with its unit, as in "
                "`chamber (psi)`. Of several, name one with --pressure."
            )
        self.path, self.channel, self.options = record.path, channel, options
        given = {key: value for key, value in vars(options.motor).items() if value}
        self.motor = replace(record.motor or options.motor, **given)
        self._whole = record.motor is not None  # a motor file's curve is all burn, and zeroed already
        self.newtons = options.scale or newtons_per(channel.unit)
        self._notes = [f"Figures are from {channel.source}."]
        self._doubts: list[Doubt] = []
        self._cores, self._place = self._find_cores()
        self._core = self._cores[self._place]
        self.burn = self._of_reading = self._frame(channel.best, options.baseline)
        if channel.estimate is not None:
            measured = self.burn.lead_in is not None
            self._of_reading = self._frame(
                channel.reading, None if measured else channel.reading_zero(self.burn.zero)
            )
        self._note_zero()
        self._shift = self._weight_shift() if options.vertical else 0.0
        if self._shift:
            self.burn, self._of_reading = (
                firing.without_weight_loss(b, self._shift) for b in (self.burn, self._of_reading)
            )
        self.figures = self._measure(self.burn)
        if self.figures.total_impulse <= 0:
            raise self._no_burn()
        if len(self._core.pulses) > 2:
            self._notes.append(
                f"The burn is made of {len(self._core.pulses)} pulses, which are taken together."
            )
        self._chamber = None
        if record.pressures:
            pressure, known = prepare(record, record.pressures[0]), replace(options, motor=self.motor)
            self._chamber = Chamber(pressure, self.burn, self.figures, self.newtons, known)
            self._notes += self._chamber.notes()

    def thrust_n(self) -> Floats:
        """The burn in newtons, tails included."""
        if not self.newtons:
            raise InputError(f"a motor file needs newtons. {self._unit_advice()}")
        return self.newtons * self.burn.thrust

    def _unit_advice(self) -> str:
        name, unit = self.channel.name, self.channel.unit
        said = f"is in {unit!r}, which is not known as a force" if unit else "has no unit"
        return (
            f"{name!r} {said}. Give its unit with --unit (N, kN, lbf, kgf, gf), "
            "or the newtons for each of its units with --scale."
        )

    def _no_burn(self) -> InputError:
        return InputError(
            f"{self.path}: found no burn in {self.channel.name!r}. Check --column, --window and --baseline, "
            "or add --tunnel for a lasting load."
        )

    def _find_cores(self) -> tuple[list[Core], int]:
        values, asked = self.channel.best, self.options.event
        everything = slice(0, len(values))
        whole = [Core(everything, 1, None, everything)], 0
        cores, likeliest = whole if self._whole else find_cores(values, self.channel.rate_hz)
        if not cores:
            raise self._no_burn()
        if asked is not None and not 1 <= asked <= len(cores):
            listed = "; ".join(f"{k} at {self.channel.span(own.samples)}" for k, own in enumerate(cores, 1))
            raise InputError(f"{self.path} has no event {asked}. Its events are: {listed}.")
        return cores, likeliest if asked is None else asked - 1

    @cached_property
    def _events(self) -> list[firing.BurnFigures | None]:
        """The figures of each event, as its own report would give them. None if it has no area."""
        found: list[firing.BurnFigures | None] = []
        for core in self._cores:
            burn = self.burn if core is self._core else frame(self.channel.best, core, self.options.baseline)
            found.append(self._measure(burn) if _has_area(burn) else None)
        return found

    def _frame(self, values: Floats, zero: float | None) -> Burn:
        burn = frame(values, self._core, zero)
        if not _has_area(burn):
            raise self._no_burn()
        return burn

    def _measure(self, burn: Burn) -> firing.BurnFigures:
        return firing.measure(burn.thrust, self.channel.rate_hz, self.channel.time_s(burn.samples.start))

    def _note_zero(self) -> None:
        burn, zero = self.burn, quantity(self.burn.zero, self.channel.unit)
        if burn.lead_in:
            span = self.channel.span(slice(burn.lead_in.start, burn.lead_in.stop))
            self._notes.append(f"Zeroed on the quiet lead-in, {span}, which reads {zero}.")
        elif self.options.baseline is not None:
            self._notes.append(f"Zeroed on the given baseline, {zero}.")
        else:
            self._notes.append("Not zeroed, as there is no quiet lead-in.")
        if burn.sign < 0:
            message = "The reading falls during the burn, so its sign has been reversed."
            self._doubts.append(Doubt("report.reversed", message, self.channel.name))

    def _weight_shift(self) -> float:
        """How far the burnt propellant moves the zero: down if the nozzle points up, and up if down."""
        measured, mass, unit = self.burn.residual, self.motor.propellant_kg, self.channel.unit
        if mass and self.newtons:
            impulse_ns = self.newtons * self._measure(self.burn).total_impulse
            if doubt := propellant_doubt(impulse_ns, mass):
                raise InputError(f"--vertical takes the propellant's weight off, but {doubt.message}")
            weight = mass * STANDARD_GRAVITY / self.newtons
            shift = weight if measured is not None and measured > weight / 2 else -weight
            origin = f"{mass:g} kg, nozzle {'down' if shift > 0 else 'up'}"
        elif measured is not None:
            shift, origin = measured, "the shift of the zero across the burn"
        else:
            raise InputError(
                f"{self.path}: --vertical needs the burnt weight, and the reading does not settle after the "
                "burn to show it. Give --propellant-kg, and --unit or --scale if the unit is not a force."
            )
        self._notes.append(
            f"Corrected for {quantity(abs(shift), unit)} of burnt propellant weight ({origin})."
        )
        return shift

    def _values(self, figures: firing.BurnFigures, newtons: float | None) -> dict[str, float | str | None]:
        """The figures under their JSON keys. Forces are multiplied by `newtons`, or None without it."""
        peak, impulse, average, initial = (
            newtons and newtons * force
            for force in (figures.peak, figures.total_impulse, figures.average_thrust, figures.initial_thrust)
        )
        rated = impulse if self.newtons and impulse and impulse > 0 else None
        mass = self.motor.propellant_kg
        return {
            "peak_n": peak,
            "total_impulse_ns": impulse,
            "burn_time_s": figures.burn_time_s,
            "average_thrust_n": average,
            "initial_thrust_n": initial,
            "specific_impulse_s": rated / (mass * STANDARD_GRAVITY) if rated and mass else None,
            "motor_class": firing.motor_class(rated) if rated else None,
            "designation": firing.designation(rated, average) if rated and average else None,
            "peak_time_s": figures.peak_time_s,
            "burn_start_s": figures.start_s,
            "burn_end_s": figures.end_s,
        }

    def _uncertainties(self) -> dict[str, float | None]:
        """The 95 % half-widths of peak and impulse, in the channel's unit. The peak's needs an `sd`."""
        channel, burn, figures = self.channel, self.burn, self.figures
        combined = channel.signal.calibration.combined
        rest = slice(burn.lead_in.start, burn.lead_in.stop) if burn.lead_in else None
        impulse = impulse_uncertainty(
            channel.reading,
            channel.estimate,
            channel.sd,
            channel.rate_hz,
            burn.samples,
            rest,
            channel.discharge_s,
        )
        peak = math.nan if channel.sd is None else peak_uncertainty(burn.thrust, channel.sd[burn.samples])
        found = {
            "peak_n": combined(peak, figures.peak),
            "total_impulse_ns": combined(impulse, figures.total_impulse),
        }
        return {
            key: value if math.isfinite(value) and not self._whole else None for key, value in found.items()
        }

    def doubts(self, more: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
        """The signal's own, its faults during the burn, `more`, and those of the burn itself."""
        channel = self.channel
        doubts = [
            *channel.signal.doubts,
            *self._doubts,
            *channel.signal.fault_doubts(self.burn.samples, "the burn"),
            *more,
        ]
        own: list[tuple[str, str]] = []
        if not self._whole:
            own += burn_doubts(
                channel, self._core, self.burn, self._of_reading, self.figures, self.options.vertical
            )
        if len(self._cores) > 1 and self.options.event is None:
            others = [channel.span(core.samples) for core in self._cores if core is not self._core]
            more_of_them = ", and more" * (len(others) > 3)
            message = (
                f"There is another event at {', and at '.join(others[:3])}{more_of_them}. "
                f"Event {self._place + 1}, at {channel.span(self._core.samples)}, is taken as the burn. "
                "Choose with --event N."
            )
            own.append(("report.other_event", message))
        if not self.newtons and not any(doubt.code == "calibration.no_scale" for doubt in doubts):
            own.append(("report.no_unit", f"There are no newtons and no class: {self._unit_advice()}"))
        return distinct([*doubts, *(Doubt(code, message, channel.name) for code, message in own)])

    def _marks(self, doubts: Sequence[Doubt]) -> dict[str, list[str]]:
        channel, figures = self.channel, self.figures
        rise, fall = (
            round((time_s - channel.start_s) * channel.rate_hz) for time_s in (figures.start_s, figures.end_s)
        )
        initial = slice(rise, min(rise + round(firing.INITIAL_S * channel.rate_hz), fall) + 1)
        stretches: dict[str, slice | list[int]] = {"initial_thrust_n": initial, "burn_time_s": [rise, fall]}
        return with_faults(marked(doubts, _BASES), channel.signal, stretches)

    def report(self, more: Sequence[Doubt] = ()) -> Report:
        """`more` are further doubts about the channel."""
        channel, best, newtons = self.channel, self._values(self.figures, self.newtons), self.newtons
        doubts, spreads = self.doubts(more), self._uncertainties()
        chamber = self._chamber
        pressures = chamber.values if chamber else dict.fromkeys(CHAMBER_KEYS)
        doubts += tuple(implausible(self.motor, {**best, **pressures}))
        marks = self._marks(doubts) | (chamber.marks(doubts) if chamber else {})
        peak, impulse = (
            newtons * spread if newtons and spread is not None else None for spread in spreads.values()
        )
        figures = {
            **best,
            **pressures,
            "peak_uncertainty_n": peak,
            "total_impulse_uncertainty_ns": impulse,
            "marked": marks,
            "event": self._place + 1,
            "events": [own and self._values(own, self.newtons) for own in self._events],
            **channel_json(channel, self.burn.samples),
            "raw": self._values(self._measure(self._of_reading), self.newtons),
            "compensated": None if channel.estimate is None else best,
            "in_file_unit": {
                "unit": channel.unit,
                "zero": self.burn.zero,
                "peak": self.figures.peak,
                "total_impulse": self.figures.total_impulse,
                "average_thrust": self.figures.average_thrust,
            },
        }
        named = best["designation"] and f": {best['designation']}{MARK * ('designation' in marks)}"
        title = f"Static firing{named or ''}"
        summary = f"{self.path.name}, {channel.name}, {channel.rate_hz:.6g} samples/s"
        table, doubts = self._table(spreads, marks), (*doubts, *(chamber.doubts if chamber else ()))
        events = self._events_table() if len(self._cores) > 1 else None
        return Report(
            self.path, "firing", title, summary, table, [self.plot()], figures, self._notes, doubts, events
        )

    @property
    def _unit(self) -> str:
        return "N" if self.newtons else self.channel.unit or "units"

    def _table(self, spreads: dict[str, float | None], marks: dict[str, list[str]]) -> FigureTable:
        channel, scale = self.channel, self.newtons or 1.0
        burns = {"Reading": self._of_reading} | ({} if channel.estimate is None else {"Estimate": self.burn})
        *others, best = (self._values(self._measure(burn), scale) for burn in burns.values())
        rows = []
        for key, (title, unit, _) in _ROWS.items():
            if best[key] is not None:
                unit, spread = unit.replace("N", self._unit), scale * (spreads.get(key) or 0)
                cells = (cell(other[key], unit) for other in others)
                rows.append((title, *cells, cell(best[key], unit, spread, key in marks)))
        if self._chamber:
            rows += [(title, *[""] * len(others), text) for title, text in self._chamber.rows(marks)]
        for title, faults in (("Lost samples", channel.lost), ("Clipped samples", channel.clipped)):
            during = f"{count_within(faults, self.burn.samples)} in the burn, {len(faults)} in all"
            rows.append((title, during if len(faults) else "none", *[""] * (len(burns) - 1)))
        return FigureTable(("", *burns), rows, main=(len(burns),))

    def _events_table(self) -> FigureTable:
        scale, rows = self.newtons or 1.0, []
        for k, (core, own) in enumerate(zip(self._cores, self._events, strict=True)):
            peak, impulse = (scale * own.peak, scale * own.total_impulse) if own else (None, None)
            name = (
                f"{k + 1}{', reported' * (core is self._core)}{', reversed' * (core.sign != self._core.sign)}"
            )
            rows.append(
                (
                    name,
                    self.channel.span(core.samples),
                    cell(peak, self._unit),
                    cell(impulse, f"{self._unit} s"),
                )
            )
        return FigureTable(("Event", "Time", "Peak", "Impulse"), rows)

    def plot(self) -> Plot:
        """The burn, with some of the record on either side."""
        channel, figures, scale = self.channel, self.figures, self.newtons or 1.0
        view, chamber = with_margins(self.burn.samples, len(channel.reading)), self._chamber

        def shown(values: Floats, burn: Burn) -> Floats:
            first, stop = min(view.start, burn.samples.start), max(view.stop, burn.samples.stop)
            thrust = burn.sign * (values[first:stop] - burn.zero)
            thrust[burn.samples.start - first : burn.samples.stop - first] = burn.thrust
            thrust[burn.samples.stop - first :] -= self._shift
            return scale * thrust[view.start - first : view.stop - first]

        return Plot(
            channel=channel,
            label=f"Thrust ({self._unit})",
            view=view,
            reading=shown(channel.reading, self._of_reading),
            estimate=None if channel.estimate is None else shown(channel.estimate, self.burn),
            peak=(figures.peak_time_s, scale * figures.peak),
            level=(
                "Average thrust",
                scale * figures.average_thrust,
                figures.start_s,
                figures.end_s,
            ),
            sd=None if channel.sd is None else scale * channel.sd[view],
            pressure=(f"Pressure ({chamber.channel.unit}, gauge)", chamber.gauge(view)) if chamber else None,
            events=tuple(
                (channel.time_s(core.samples.start), channel.time_s(core.samples.stop - 1))
                for core in self._cores
                if len(self._cores) > 1
            ),
        )
