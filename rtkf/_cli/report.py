"""`rtkf report`: the figures of a firing or a wind-tunnel run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtkf._cli import options, terminal

if TYPE_CHECKING:
    from rtkf._report.content import Report


def _firing(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="A firing", **more)


def _chamber(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="Chamber pressure", **more)


def _header(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="The motor file", **more)


def command(
    *,
    file: options.File,
    tunnel: Annotated[
        bool, Option("--tunnel", help="A wind-tunnel run: peak and steady load of each channel.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Write a one-page figure: .png, .pdf or .svg.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="A:B", help="Use only these seconds, lead-in included.")
    ] = None,
    baseline: Annotated[
        float | None, Option(metavar="NUMBER", help="What no force reads as, if not the quiet lead-in.")
    ] = None,
    event: Annotated[int | None, _firing("Which of the listed events is the burn.", metavar="N")] = None,
    propellant_kg: Annotated[float | None, _firing("For the specific impulse.", metavar="KG")] = None,
    vertical: Annotated[
        bool, Option("--vertical", help="Correct for burnt propellant weight.", rich_help_panel="A firing")
    ] = False,
    scale: Annotated[
        float | None, _firing("Newtons for each raw unit. It corrects a recording's own.", metavar="NUMBER")
    ] = None,
    pressure: Annotated[str | None, _chamber("Its column, if there are several.", metavar="NAME")] = None,
    throat_mm: Annotated[
        float | None, _chamber("The diameter, for c* and the thrust coefficient.", metavar="MM")
    ] = None,
    ambient_kpa: Annotated[
        float | None, _chamber("The air's pressure, if not 101.3 or measured.", metavar="KPA")
    ] = None,
    eng: Annotated[
        Path | None, _header("Write a RASP .eng file, for OpenRocket or RocketPy.", metavar="FILE")
    ] = None,
    eng_points: Annotated[
        int, _header("The most points that it may hold.", metavar="N", min=8, max=2000)
    ] = 32,
    motor_name: Annotated[str | None, _header("By default the designation.", metavar="NAME")] = None,
    diameter_mm: Annotated[float | None, _header("Of the motor.", metavar="MM")] = None,
    length_mm: Annotated[float | None, _header("Of the motor.", metavar="MM")] = None,
    delays: Annotated[str | None, _header("Such as 6-10-14, or P for plugged.", metavar="LIST")] = None,
    loaded_kg: Annotated[float | None, _header("The motor with its propellant.", metavar="KG")] = None,
    maker: Annotated[str | None, _header("Who made the motor.", metavar="NAME")] = None,
    stand: options.GivenStand,
    reading: options.Reading,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Give the figures of a firing or a wind-tunnel run, from any file or recording."""
    from rtkf._cli import compiling
    from rtkf._files.record import Motor
    from rtkf._jobs.reporting import make_report, read_for_report
    from rtkf._report.report_options import ReportOptions

    motor = Motor(motor_name or "", diameter_mm, length_mm, delays, propellant_kg, loaded_kg, maker)
    window_s = options.parse_window(window)
    asked = ReportOptions.among(locals(), motor=motor, window_s=window_s)
    asked.check(overwrite, [file, *([Path(stand.model.origin)] if stand.model else [])])
    with terminal.progress(f"Reading {file.name}") as progress:
        record, names = read_for_report(file, reading, stand, tunnel, progress)
    with compiling.announced(), terminal.progress("Reporting") as progress:
        report = make_report(record, names, asked, stand, progress)
    _print(report, as_json)
    terminal.wrote(eng, plot)


def _print(report: "Report", as_json: bool) -> None:
    from rich.text import Text

    if as_json:
        terminal.print_json(report.as_json(), report.doubts)
    else:
        terminal.out.print(Text(report.title, "bold"), Text(report.summary), sep="\n")
        for label, text in report.about.facts():
            terminal.out.print(Text(f"{label}: {text}"), soft_wrap=True)
        for table in report.tables:  # a narrow terminal may wrap a row, but no number is cut or folded
            heads, *rows = str(table).splitlines()
            terminal.out.print("", Text(heads, "bold"), *rows, sep="\n", soft_wrap=True)
        terminal.out.print()
    terminal.remark(report.notes, report.warnings)
