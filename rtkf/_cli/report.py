"""`rtkf report`: the figures of a firing or a wind-tunnel run."""

from pathlib import Path

from rich.text import Text

from rtkf._cli import options, terminal
from rtkf._cli.options import general

_of_firing = options.panel("A firing")
_of_chamber = options.panel("Chamber pressure")
_of_motor = options.panel("The motor file")


def command(
    *,
    file: options.File,
    tunnel: bool = general("--tunnel", "A wind-tunnel run: peak and steady load of each channel."),
    plot: Path | None = general("--plot FILE", "Write a one-page figure: .png, .pdf or .svg."),
    window: str | None = general("--window A:B", "Use only these seconds, lead-in included."),
    baseline: float | None = general(
        "--baseline NUMBER", "What no force reads as, if not the quiet lead-in."
    ),
    event: int | None = _of_firing("--event N", "Which of the listed events is the burn."),
    propellant_kg: float | None = _of_firing("--propellant-kg KG", "For the specific impulse."),
    vertical: bool = _of_firing("--vertical", "Correct for burnt propellant weight."),
    scale: float | None = _of_firing(
        "--scale NUMBER", "Newtons for each raw unit. It corrects a recording's own."
    ),
    pressure: str | None = _of_chamber("--pressure NAME", "Its column, if there are several."),
    throat_mm: float | None = _of_chamber(
        "--throat-mm MM", "The diameter, for c* and the thrust coefficient."
    ),
    ambient_kpa: float | None = _of_chamber(
        "--ambient-kpa KPA", "The air's pressure, if not 101.3 or measured."
    ),
    eng: Path | None = _of_motor("--eng FILE", "Write a RASP .eng file, for OpenRocket or RocketPy."),
    eng_points: int = _of_motor("--eng-points N", "The most points that it may hold.", 32, min=8, max=2000),
    motor_name: str | None = _of_motor("--motor-name NAME", "By default the designation."),
    diameter_mm: float | None = _of_motor("--diameter-mm MM", "Of the motor."),
    length_mm: float | None = _of_motor("--length-mm MM", "Of the motor."),
    delays: str | None = _of_motor("--delays LIST", "Such as 6-10-14, or P for plugged."),
    loaded_kg: float | None = _of_motor("--loaded-kg KG", "The motor with its propellant."),
    maker: str | None = _of_motor("--maker NAME", "Who made the motor."),
    stand: options.GivenStand,
    reading: options.Reading,
    as_json: bool = options.JSON,
    overwrite: bool = options.OVERWRITE,
) -> None:
    """Give the figures of a firing or a wind-tunnel run, from any file or recording."""
    from rtkf._cli import compiling
    from rtkf._files.record import Motor
    from rtkf._jobs.reporting import make_report, read_for_report
    from rtkf._report.report_options import ReportOptions

    asked = ReportOptions(
        tunnel=tunnel,
        window_s=options.parse_window(window),
        baseline=baseline,
        vertical=vertical,
        scale=scale,
        motor=Motor(motor_name or "", diameter_mm, length_mm, delays, propellant_kg, loaded_kg, maker),
        event=event,
        pressure=pressure,
        throat_mm=throat_mm,
        ambient_kpa=ambient_kpa,
        plot=plot,
        eng=eng,
        eng_points=eng_points,
    )
    asked.check(overwrite, [file, *stand.files])
    with terminal.progress(f"Reading {file.name}") as progress:
        record, names = read_for_report(file, reading, stand, tunnel, progress)
    with compiling.announced(), terminal.progress("Reporting") as progress:
        report = make_report(record, names, asked, stand, progress)
    if as_json:
        terminal.print_json(report.as_json(), report.doubts)
    else:
        terminal.say(*(Text(line, "bold" * is_heading) for line, is_heading in report.lines()))
    terminal.remark(report.notes, report.warnings)
    terminal.wrote(eng, plot)
