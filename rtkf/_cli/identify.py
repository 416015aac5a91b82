"""`rtkf identify`: find a stand's modes, and write its model."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtkf._cli import options, terminal
from rtkf._doubt import Doubt
from rtkf._errors import InputError

if TYPE_CHECKING:
    from rtkf._files.record import Pick, ReadOptions, Record
    from rtkf._identify.result import Identification
    from rtkf._model import ChannelModel
    from rtkf._signal import Signal

_KNOWN = "A known input"
_BALANCE = "A balance"
_BURN = "Taps before and after a firing"


def command(
    *,
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A recording; with --coupled, one for each tap.")
    ],
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help="The model file to write, such as stand.toml.")
    ] = None,
    window: Annotated[
        str | None, Option("--window", metavar="A:B", help="Look only between these times, in seconds.")
    ] = None,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the fit and spectrum: .png, .pdf or .svg.")
    ] = None,
    known_input: Annotated[
        str | None,
        Option(
            "--input",
            metavar="COLUMN",
            help="The measured force: a column by name or number from 1, or a file that holds only it.",
            rich_help_panel=_KNOWN,
        ),
    ] = None,
    step: Annotated[
        bool, Option("--step", help="The force is one step, such as a cut wire.", rich_help_panel=_KNOWN)
    ] = False,
    after: Annotated[
        Path | None,
        Option(
            "--after", metavar="FILE", help="The same test with the motor burnt out.", rich_help_panel=_BURN
        ),
    ] = None,
    impulse: Annotated[
        float | None,
        Option("--impulse", metavar="NS", help="The motor's total impulse, in N s.", rich_help_panel=_BURN),
    ] = None,
    coupled: Annotated[
        bool,
        Option(
            "--coupled",
            help="Fit one model to all channels, which share their modes.",
            rich_help_panel=_BALANCE,
        ),
    ] = False,
    loads: Annotated[
        list[str] | None,
        Option(
            "--load",
            metavar="A,B,...",
            help="Each component's load for one unit of a tap's force. Give one for each file. "
            "By default, file i is a tap along component i.",
            rich_help_panel=_BALANCE,
        ),
    ] = None,
    accelerometers: Annotated[
        list[str] | None,
        Option(
            "--accelerometer",
            metavar="COLUMN",
            help="One more reading. Repeatable.",
            rich_help_panel=_BALANCE,
        ),
    ] = None,
    discharge_s: options.Discharge = None,
    reading: options.Reading,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the stand's modes in a firing, a tap or a step, and write them as a model."""
    from rtkf._cli import compiling
    from rtkf._figures.drawing import check_targets
    from rtkf._jobs.identifying import identify_signal, reading_doubts, with_burnout, with_inherited_doubts
    from rtkf._model import Model

    if step and known_input is not None:
        raise InputError("--input and --step both say what the force was. Give only one of them.")
    if (after is None) != (impulse is None) or (impulse is not None and not 0 < impulse < math.inf):
        raise InputError("--after and --impulse go together, and the impulse must be above 0 N s.")
    if not coupled and (len(files) > 1 or loads or accelerometers):
        raise InputError("several files, --load and --accelerometer are for a balance. Add --coupled.")
    if coupled and (after or _input_file(known_input)):
        raise InputError("with --coupled, --input names a column of every file, and --after has no use.")
    file, window_s = files[0], options.parse_window(window)
    if out and plot and out.resolve() == plot.resolve():
        raise InputError(f"--out and --plot both name {out}. Give each its own file.")
    check_targets(plot, out, overwrite, [*files, *filter(None, [after, _input_file(known_input)])])
    if coupled:
        from rtkf._cli.identify_coupled import read_taps, show
        from rtkf._figures.balance_figures import draw_spectra
        from rtkf._jobs.tapping import model_from_taps

        taps = read_taps(files, reading, known_input, loads or [], accelerometers or [])
        with compiling.announced(), terminal.progress("Identifying"):
            whole, fit = model_from_taps(taps, step, len(accelerometers or ()), window_s, discharge_s or ())
        if out is not None:
            whole.save(out, overwrite)
        if plot is not None:
            draw_spectra(plot, fit, whole.names)
        show(files, taps[0].rate_hz, whole, fit, as_json)
        terminal.wrote(out, plot)
        return
    record, force = _read(file, reading, known_input)
    terminal.remark(record.notes)
    # A file that holds only the input is that of the first tap.
    later = after and _read(after, reading, None if _input_file(known_input) else known_input)

    models, results, doubts = [], [], []
    with compiling.announced(), terminal.progress("Identifying") as progress:
        for signal in record.signals:
            try:
                model, found = identify_signal(
                    signal, window_s=window_s, force=force, step=step, discharge_s=discharge_s or ()
                )
            except InputError as error:
                raise InputError(f"{file}, {signal.name!r}: {error}") from None
            model = with_inherited_doubts(model, signal, file.name, window_s)
            if later and impulse:
                model = with_burnout(model, *later, impulse, step)
            models.append(model)
            results.append(found)
            doubts.append((*reading_doubts(signal), *model.stand_doubts))
            progress(len(results) / len(record.signals))
    if out is not None:
        Model(tuple(models)).save(out, overwrite)
    if plot is not None:
        from rtkf._figures.fit_figure import draw

        draw(plot, record, results)
    _print(file, record.rate_hz, models, results, doubts, as_json)
    terminal.wrote(out, plot)


def _input_file(known_input: str | None) -> Path | None:
    """A column's name may hold anything, so only what names an existing file is taken for one."""
    try:
        return path if known_input and (path := Path(known_input)).suffix and path.is_file() else None
    except (OSError, ValueError):
        return None


def _read(file: Path, reading: "ReadOptions", known_input: str | None) -> "tuple[Record, Signal | None]":
    """The record without its input, and the input."""
    from rtkf._files.read import read

    def load(path: Path, reading: "ReadOptions", pick: "Pick") -> "Record":
        with terminal.progress(f"Reading {path.name}") as progress:
            return read(path, reading, progress, pick=pick)

    record = load(file, reading, "force")
    if known_input is None:
        return record, None
    if (path := _input_file(known_input)) is not None:
        other = load(path, replace(reading, columns=(), unit=None), "one")
        _check_clocks(record, other)
        return record, other.signals[0]
    (force,) = load(file, replace(reading, columns=(known_input,), unit=None), "all").signals
    if not reading.columns and [signal.name for signal in record.signals] == [force.name]:
        record = load(file, reading, "all")  # the input is the only column with a unit of force
    readings = tuple(signal for signal in record.signals if signal.name != force.name)
    if not readings:
        raise InputError(
            f"{force.name!r} is the input, so no reading is left. Name the reading with --column."
        )
    return replace(record, signals=readings), force


def _check_clocks(record: "Record", other: "Record") -> None:
    counts = [len(each.signals[0].values) for each in (record, other)]
    drift = abs(other.rate_hz / record.rate_hz - 1) * counts[0]
    if counts[0] != counts[1] or drift + abs(other.start_s - record.start_s) * record.rate_hz > 0.1:
        clocks = (
            f"{each.path} has {count} samples at {each.rate_hz:g} Hz from {each.start_s:g} s"
            for each, count in zip((record, other), counts, strict=True)
        )
        raise InputError(f"{', but '.join(clocks)}. The input must share the reading's clock.")


def _print(
    file: Path,
    rate_hz: float,
    models: "list[ChannelModel]",
    results: "list[Identification]",
    doubts: "list[tuple[Doubt, ...]]",
    as_json: bool,
) -> None:
    from rtkf._jobs.model_text import channel_entry, details, modes_table

    every = [doubt for own in doubts for doubt in own]
    if as_json:
        channels = list(map(channel_entry, models, results, doubts))
        terminal.print_json({"file": str(file), "rate_hz": rate_hz, "channels": channels}, every)
    else:
        terminal.out.print(modes_table(models))
        for model, found in zip(models, results, strict=True):
            if found.modes or found.tones_hz or len(models) == 1:
                lines = [f"{model.name}:"] * (len(models) > 1) + details(model, found)
                terminal.out.print("\n" + "\n".join(lines), soft_wrap=True)
    terminal.remark((), every)
