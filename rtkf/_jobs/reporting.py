"""From a record to its report: what `rtkf report`, `rtkf.report` and a triggered run all do."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtkf._atomic import replacing
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._files.read import offers, read
from rtkf._files.record import Motor, ReadOptions, Record, RecordStream
from rtkf._jobs import report_signals
from rtkf._jobs.choosing import Method, StandOptions, change_by_scale
from rtkf._jobs.loading import read_options, with_partners
from rtkf._jobs.report_estimates import estimated, ringing_in_estimate, ringing_in_reading
from rtkf._jobs.report_signals import with_pressure_scale
from rtkf._report.about import About
from rtkf._report.content import Report
from rtkf._report.curves import Curves, prepare
from rtkf._report.eng import format_eng
from rtkf._report.firing_report import Firing
from rtkf._report.page import write_page
from rtkf._report.report_options import ReportOptions
from rtkf._report.tunnel_report import tunnel_report
from rtkf._types import Progress, no_progress
from rtkf._units import spelling

if TYPE_CHECKING:
    from rtkf._jobs.notebook import ModelLike, Samples


def report(
    source: "str | Path | Samples",
    model: "ModelLike | None" = None,
    *,
    tunnel: bool = False,
    window_s: tuple[float, float] | None = None,
    baseline: float | None = None,
    vertical: bool = False,
    scale: float | None = None,
    event: int | None = None,
    pressure: str | None = None,
    throat_mm: float | None = None,
    ambient_kpa: float | None = None,
    discharge_s: Sequence[float] = (),
    plot: str | Path | None = None,
    eng: str | Path | None = None,
    eng_points: int = 32,
    overwrite: bool = False,
    **more: Any,
) -> Report:
    """The figures of a firing or a wind-tunnel run, as `rtkf report` gives them.

    >>> made = rtkf.report("firing.csv", [rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015)], propellant_kg=0.45)
    >>> made["motor_class"], round(made["peak_n"], -1), made.doubts
    ('J', 1000.0, ())

    Args:
        source: A file, a `Record`, a `Signal`, or an array with its `rate_hz` and `unit`.
        model: The stand, as `estimate` takes it, to filter the reading first.
        more: The options of `read`, and for the motor `propellant_kg`, `loaded_kg`, `diameter_mm`,
            `length_mm`, `delays`, `maker` and `motor_name`. The other arguments are the command's options.
    """
    keys = [key for key in vars(Motor("")) if key in more]
    if more.get("delays") is not None:
        more["delays"] = "-".join(map(str, np.atleast_1d(more["delays"])))
    motor = Motor(more.pop("motor_name", ""), **{key: more.pop(key) for key in keys})
    reading = read_options(**more)
    options = ReportOptions(
        tunnel=tunnel,
        window_s=window_s,
        baseline=baseline,
        vertical=vertical,
        scale=scale,
        motor=motor,
        event=event,
        pressure=pressure,
        throat_mm=throat_mm,
        ambient_kpa=ambient_kpa,
        plot=Path(plot) if plot else None,
        eng=Path(eng) if eng else None,
        eng_points=eng_points,
    )
    options.check(overwrite, [Path(own) for own in (source, model) if isinstance(own, str | Path)])
    stand = StandOptions()
    if model is not None or discharge_s or not isinstance(source, str | Path):
        from rtkf._jobs.notebook import as_record, stand_options  # loads the filters

        stand = stand_options(model, discharge_s)
    if isinstance(source, str | Path):
        record, names = read_for_report(Path(source), reading, stand, options.tunnel, no_progress)
    else:
        record, names = _as_asked(as_record(source, reading.rate_hz, unit=reading.unit or ""), reading, stand)
    return make_report(record, names, options, stand, no_progress)


def read_for_report(
    path: Path, reading: ReadOptions, stand: StandOptions, tunnel: bool, progress: Progress
) -> tuple[Record, Sequence[str]]:
    """The record, with the channels that a model ties to the chosen ones, and the names of those chosen."""
    wider = with_partners(path, reading, stand) if reading.columns else reading
    record = read(path, wider, progress, pressures=None if tunnel else stand.pressures)
    if wider == reading:
        return record, record.names if reading.columns else ()
    names = [
        str(key) if key in _sums(stand) else offers(path, replace(reading, columns=(key,)))[0].name
        for key in reading.columns
    ]
    return record, names


def _sums(stand: StandOptions) -> list[str]:
    """The sums that a given model makes, which the record need not hold."""
    return [own.name for own in (stand.model.channels if stand.model else ()) if own.sum]


def _as_asked(record: Record, reading: ReadOptions, stand: StandOptions) -> tuple[Record, Sequence[str]]:
    """Apply the `columns` and the `unit` that a file would have been read with."""
    names = [str(key) if key in _sums(stand) else record[str(key)].name for key in reading.columns]
    if not (unit := reading.unit and spelling(reading.unit)):
        return record, names
    asked = [own for own in record.signals if own.name in names] or record.signals
    if all(own.unit and spelling(own.unit) != unit for own in asked):
        raise InputError(f"{asked[0].name!r} is in {asked[0].unit}, not {unit}. Leave unit out.")
    signals = tuple(replace(own, unit=own.unit or unit) for own in record.signals)
    return replace(record, signals=signals), names


def make_report(
    record: Record, names: Sequence[str], options: ReportOptions, stand: StandOptions, progress: Progress
) -> Report:
    """Make the report, and write the page and the motor file that the options ask for.

    `names` are the signals that the user chose, if any.
    """
    if not options.tunnel and len(names) > 1:
        raise InputError("a firing has one thrust. Give one --column, or add --tunnel.")
    if _sums(stand):
        from rtkf._jobs.together import with_sums  # loads numba

        (record,) = with_sums(RecordStream.of(record), stand, Method()).pieces()
    picked = record.only(names) if names else report_signals.loads_only(record) if options.tunnel else record
    picked, more = (picked, []) if names or options.tunnel else report_signals.thrust_only(record)
    pressure, notes = None, list[str]()
    if not options.tunnel:
        offered = tuple(
            with_pressure_scale(own, record, stand) for own in (*record.signals, *record.pressures)
        )
        pressure, notes = report_signals.chamber_pressure(
            record.path, offered, picked.names[0], options.pressure
        )
    if options.scale:
        if len(picked.names) > 1:
            raise InputError(
                "--scale is for one channel. Choose it with --column, or give each its scale in --model."
            )
        scale = report_signals.scale_of_sum(record, picked.names[0], options.scale)
        options = replace(options, scale=scale)
        if stand.model and not stand.model.channel(picked.names[0]).sum:  # they combine as in `filter`
            stand = replace(stand, scale=scale)
            baseline = options.baseline and options.baseline * change_by_scale(
                record, picked.signals[0], stand
            )
            options = replace(options, scale=None, baseline=baseline)
    others = _partners(picked.names, stand, record)
    record = replace(record.only((*picked.names, *others)), notes=(*picked.notes, *notes))
    record, sources = estimated(record, stand, progress)
    record = replace(record.only(picked.names), pressures=(pressure,) if pressure else ())
    more += [doubt for signal in record.signals for doubt in ringing_in_estimate(record, signal)]
    if options.tunnel:
        made = _tunnel_report(record, options, sources, more)
    else:
        made = _firing_report(record, options, sources, more)
    notes = list(report_signals.cropped(record, options.window_s).notes)
    made = replace(made, notes=[*made.notes, *notes], about=About.of(record))
    if options.plot:
        write_page(made, options.plot)
    return made


def _partners(names: Sequence[str], stand: StandOptions, record: Record) -> Sequence[str]:
    """The channels that a new estimate of these needs, for a matrix, a balance or a sum."""
    model = stand.ties(record.model)
    if model is None:
        return ()
    tied = any(own.balance or own.sum for own in model.channels if stand.model or own.name in names)
    return model.names if tied or (stand.model and model.crosstalk) else ()


def _baseline(options: ReportOptions) -> float | None:
    """It is given as the file reads, which a negative scale reverses."""
    return options.baseline and options.baseline * math.copysign(1, options.scale or 1)


def _tunnel_report(
    record: Record, options: ReportOptions, sources: dict[str, str], more: list[Doubt]
) -> Report:
    def curves(part: Record) -> list[Curves]:
        signals = (report_signals.in_newtons(own, options.scale) for own in part.signals)
        return [prepare(part, own, sources.get(own.name)) for own in signals]

    channels = curves(report_signals.cropped(record, options.window_s))
    uncut = curves(record) if options.window_s else ()
    newtons = report_signals.scaled(record.signals[0], options.scale)[1] or 1.0
    baseline = (given := _baseline(options)) and given * newtons
    made = tunnel_report(record.path, channels, baseline, more, uncut)
    hints = [hint for plot in made.plots for hint in ringing_in_reading(plot)]
    return tunnel_report(record.path, channels, baseline, more + hints, uncut) if hints else made


def _firing_report(
    record: Record, options: ReportOptions, sources: dict[str, str], more: list[Doubt]
) -> Report:
    record = report_signals.cropped(record, options.window_s)
    signal, newtons = report_signals.scaled(record.signals[0], options.scale)
    channel = prepare(record, signal, sources.get(signal.name))
    firing = Firing(record, channel, replace(options, scale=newtons, baseline=_baseline(options)))
    more += ringing_in_reading(firing.plot())
    made = firing.report(more)
    if not options.eng:
        return made
    origin = f"{record.path.name}: {channel.source}"
    text, own = format_eng(
        firing.thrust_n(), record.rate_hz, firing.motor, options.eng_points, origin, made.doubts
    )
    with replacing(options.eng) as temporary:
        temporary.write_text(text, encoding="ascii")
    return replace(made, doubts=(*made.doubts, *own))
