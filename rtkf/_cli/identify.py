"""`rtkf identify`: find a stand's modes, and write its model."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtkf._cli import options, terminal
from rtkf._cli.options import general
from rtkf._errors import InputError, concerning

if TYPE_CHECKING:
    from rtkf._coupled.taps import Tap
    from rtkf._files.record import ReadOptions, Record
    from rtkf._signal import Signal

_of_input = options.panel("A known input")
_of_balance = options.panel("A balance")
_of_burn = options.panel("Taps before and after a firing")


def command(
    *,
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A recording; with --coupled, one for each tap.")
    ],
    out: Path | None = general("--out FILE", "The model file to write, such as stand.toml."),
    window: str | None = general("--window A:B", "Look only between these times, in seconds."),
    plot: Path | None = general("--plot FILE", "Draw the fit and spectrum: .png, .pdf or .svg."),
    known_input: str | None = _of_input(
        "--input COLUMN",
        "The measured force: a column by name or number from 1, or a file that holds only it.",
    ),
    step: bool = _of_input("--step", "The force is one step, such as a cut wire."),
    after: Path | None = _of_burn("--after FILE", "The same test with the motor burnt out."),
    impulse: float | None = _of_burn("--impulse NS", "The motor's total impulse, in N s."),
    coupled: bool = _of_balance("--coupled", "Fit one model to all channels, which share their modes."),
    loads: list[str] | None = _of_balance(
        "--load A,B,...",
        "Each component's load for one unit of a tap's force. Give one for each file. "
        "By default, file i is a tap along component i.",
    ),
    accelerometers: list[str] | None = _of_balance("--accelerometer COLUMN", "One more reading. Repeatable."),
    discharge_s: list[float] | None = options.DISCHARGE,
    reading: options.Reading,
    as_json: bool = options.JSON,
    overwrite: bool = options.OVERWRITE,
) -> None:
    """Find the stand's modes in a firing, a tap or a step, and write them as a model."""
    from rtkf._cli import compiling, model_text
    from rtkf._figures.drawing import check_targets
    from rtkf._jobs.identifying import as_recorded, identify_signal, reading_doubts, with_burnout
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
    if out and _is_setup(out):
        raise InputError(f"{out} is a set-up, which a model would wipe out. Choose another name.")
    if coupled:
        from rtkf._figures.balance_figures import draw_spectra
        from rtkf._jobs.tapping import model_from_taps

        taps = _read_taps(files, reading, known_input, loads or [], accelerometers or [])
        with compiling.announced(), terminal.progress("Identifying"):
            whole, fit = model_from_taps(taps, step, len(accelerometers or ()), window_s, discharge_s or ())
        if out is not None:
            whole.save(out, overwrite)
        if plot is not None:
            draw_spectra(plot, fit, whole.names)
        model_text.show_balance(files, taps[0].rate_hz, whole, fit, as_json)
        terminal.wrote(out, plot)
        return
    record, force = _read(file, reading, known_input)
    terminal.remark(record.notes)
    # A file that holds only the input is that of the first tap.
    later = after and _read(after, reading, None if _input_file(known_input) else known_input)

    models, results, doubts = [], [], []
    with compiling.announced(), terminal.progress("Identifying") as progress:
        for signal in record.signals:
            with concerning(f"{file}, {signal.name!r}"):
                model, found = identify_signal(signal, window_s, force, step, discharge_s or (), file.name)
            if later and impulse:
                model = with_burnout(model, *later, impulse, step)
            model = as_recorded(model, record)
            models.append(model)
            results.append(found)
            doubts.append((*reading_doubts(signal), *model.stand_doubts))
            progress(len(results) / len(record.signals))
    if out is not None:
        Model(tuple(models)).save(out, overwrite)
    if plot is not None:
        from rtkf._figures.fit_figure import draw

        draw(plot, record, results)
    model_text.show_channels(file, record.rate_hz, models, results, doubts, as_json)
    terminal.wrote(out, plot)


def _is_setup(path: Path) -> bool:
    from rtkf._settings import load_toml

    try:
        return path.is_file() and "source" in load_toml(path)
    except InputError:
        return False


def _input_file(known_input: str | None) -> Path | None:
    """A column's name may hold anything, so only what names an existing file is taken for one."""
    try:
        return path if known_input and (path := Path(known_input)).suffix and path.is_file() else None
    except (OSError, ValueError):
        return None


def _read(file: Path, reading: "ReadOptions", known_input: str | None) -> "tuple[Record, Signal | None]":
    """The record without its input, and the input."""
    record = terminal.read(file, reading, "force" if known_input else "load")
    if known_input is None:
        return record, None
    if (path := _input_file(known_input)) is not None:
        other = terminal.read(path, replace(reading, columns=(), unit=None), "one")
        _check_clocks(record, other)
        return record, other.signals[0]
    (force,) = terminal.read(file, replace(reading, columns=(known_input,), unit=None)).signals
    if not reading.columns and [signal.name for signal in record.signals] == [force.name]:
        record = terminal.read(file, reading)  # the input is the only column with a unit of force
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


def _read_taps(
    files: list[Path], reading: "ReadOptions", force: str | None, loads: list[str], accelerometers: list[str]
) -> "list[Tap]":
    """Read each file's components, accelerometers and force."""
    from rtkf._jobs.tapping import taps_in

    vectors = list(map(_parse_load, loads))
    extras = (*accelerometers, *([] if force is None else [force]))
    records = []
    for path in files:
        record = terminal.read(path, reading)
        more = terminal.read(path, replace(reading, columns=extras, unit=None)).signals if extras else ()
        if len(more) < len(extras):
            raise InputError("--input and --accelerometer name one column twice. Give each its own.")
        names = [signal.name for signal in more]
        records.append(record.only([name for name in record.names if name not in names]).extended(more))
    terminal.remark(records[0].notes)
    hammer = None if force is None else names.pop()
    return taps_in(records, hammer, vectors, records[0].names if reading.columns else (), names)


def _parse_load(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--load {text!r} is not a list of numbers. Write --load 0,1,0.25, say.") from None
