"""`rtkf calibrate`: find a set-up's scale and offset with known loads."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtkf._cli import options, terminal
from rtkf._cli.options import general
from rtkf._errors import InputError
from rtkf._numbers import quantity
from rtkf._units import with_unit

if TYPE_CHECKING:
    from rtkf._jobs.calibrating import StaticCalibration

_of_loads = options.panel("The loads")


def command(
    *,
    given: Annotated[
        Path, Argument(metavar="SETUP", help="The set-up to calibrate; or, with none, a file of weighings.")
    ],
    channel: str | None = general("--channel NAME", "The channel, if there are several."),
    crosstalk: bool = general("--crosstalk", "Calibrate all the channels together, with their matrix."),
    file: Path | None = general("--from FILE", "Take the weighings from this file, not the live source."),
    unit: str | None = general("--unit UNIT", "Of the reading. By default the set-up's, or N."),
    dry_run: bool = general("--dry-run", "Leave the set-up as it is."),
    loads: list[str] | None = _of_loads(
        "--load LOAD", "Such as 2kg, 5lb or drag=20N, in order. No questions are asked."
    ),
    load_uncertainty: float = _of_loads("--load-uncertainty PERCENT", "Of the loads, for 95 %.", 0.1),
    gravity: float | None = _of_loads("--gravity M/S²", "The local gravity, for masses."),
    average_s: float = _of_loads("--average S", "How long to average each.", 2.0),
    wait_s: float = _of_loads("--wait S", "How long to wait for each.", 60.0),
    window: str | None = _of_loads("--window A:B", "Use only these seconds of the file."),
    reading: options.Reading,
    as_json: bool = options.JSON,
) -> None:
    """Calibrate with known weights, and write the result into the set-up. Drives no output."""
    from rtkf._atomic import check_target
    from rtkf._cli.dialogue import Dialogue
    from rtkf._jobs import calibrating, weighing
    from rtkf._stream.setup import load_setup

    if not 0 < average_s <= 600 or not 1.25 * average_s < wait_s <= 3600:
        raise InputError(
            "--average must be above 0 and at most 600 s, and --wait well above it, up to 3600 s."
        )
    is_setup = file is not None or given.suffix.lower() == ".toml" or not (given.suffix or given.exists())
    setup, file = (load_setup(given), file) if is_setup else (None, given)
    names = calibrating.channels_to_calibrate(setup, channel, crosstalk) if setup else ()
    writes = setup is not None and not dry_run
    if writes:
        if not given.is_file():
            raise InputError(
                f"{given} is a shipped set-up. Make your own with `rtkf init`, or add --dry-run."
            )
        check_target(given, overwrite=True)
    if channel and not (setup or reading.columns):
        reading = replace(reading, columns=(channel,))
    if file:
        if not loads:
            raise InputError(f"say which loads {file} holds, in order, as in --load 2kg --load 5kg.")
        record = terminal.read(file, reading, pick="all" if setup or crosstalk else "one")
        names = names or record.names
        signals = calibrating.signals_to_calibrate(record, names, bool(reading.columns))
        record = replace(record, signals=tuple(record[name] for name in signals))
    elif window or reading != type(reading)() or any("@" in load for load in loads or ()):
        raise InputError("times and the options for reading a file need that file. Give it with --from.")
    plan = calibrating.Plan(setup, names, unit, load_uncertainty, gravity)
    known = [plan.load(text) for text in loads or ()]
    plan.matrix(known)  # a wrong unit is refused before any weight is hung
    dialogue = Dialogue(plan, average_s, wait_s)
    if file:
        found = weighing.weighings_in(record, known, average_s, options.parse_window(window))
    else:
        found = dialogue.follow(known) if known else dialogue.lead()
    result = calibrating.StaticCalibration(plan, found)
    if not as_json:
        _print(result)
    terminal.remark(result.notes(), result.doubts)
    writes = writes and not result.refusal and bool(known or dialogue.agrees(f"Write this into {given}?"))
    try:
        if writes:
            result.write(given)
    finally:  # the figures outlive a set-up that cannot be written
        if as_json:
            terminal.print_json(result.as_json(), result.doubts)
    if result.refusal:
        raise InputError(result.refusal)
    if setup:
        terminal.note(f"Wrote {given}." if writes else f"{given} was left as it is.")


def _print(result: "StaticCalibration") -> None:
    weighings, points = result.weighings, []
    decimals = [len(quantity(span, digits=5).partition(".")[2]) for span in abs(result.loads).max(axis=0)]
    for k, (load, level) in enumerate(zip(weighings.loads, weighings.levels, strict=True)):
        cells = [
            f"{line.errors[k]:+z.{own}f}" for line, own in zip(result.lines.values(), decimals, strict=True)
        ]
        heads = [f"{name} error\n({unit})" for name, unit in result.units.items()]
        if len(result.lines) == 1:
            (unit,), (raw_unit,) = result.units.values(), weighings.raw_units
            heads = [f"In {unit}", with_unit("Raw", raw_unit), f"Error ({unit})"]
            cells = [quantity(result.loads[k, 0], digits=5), quantity(level.mean[0], digits=6), *cells]
        points.append({"Load": load.text, **dict(zip(heads, cells, strict=True))})
    terminal.print_rows(points, ["Load"])
    for (name, line), raw_unit in zip(result.lines.items(), weighings.raw_units, strict=True):
        keys, unit, raw_unit = result.keys[name], result.units[name], raw_unit or "count"
        old = result.plan.tables.get(name)
        was = f"; it was {old.scale / old.gain:.7g}" if old and "scale" in old.model_fields_set else ""
        facts = {
            "Channel": name,
            "Slope": f"{1 / line.scale:.6g} {raw_unit} per {unit}",
            "Scale": f"{keys['scale']} {unit} per {raw_unit}{was}",
            "Offset": f"{keys['offset']} {unit}",
            "Non-linearity": _percent(line.non_linearity, " of the range"),
            "Hysteresis": _percent(line.hysteresis, " of the range"),
            "Uncertainty": f"{_percent(line.uncertainty)}, for 95 % (k = {line.coverage_factor:.2f})",
            "Its parts (1σ)": ", ".join(f"{part.name} {_percent(part.sd)}" for part in line.budget),
        }
        terminal.out.print()
        terminal.print_facts(facts)
    if result.crosstalk:
        rows = [
            {"Cross-talk": name}
            | {other: f"{entry:z.5f}" for other, entry in zip(result.lines, row, strict=True)}
            for name, row in zip(result.lines, result.crosstalk, strict=True)
        ]
        terminal.out.print()
        terminal.print_rows(rows, ["Cross-talk"])


def _percent(fraction: float | None, of: str = "") -> str:
    return "not measured" if fraction is None else f"{quantity(round(100 * fraction, 5), '%', 2)}{of}"
