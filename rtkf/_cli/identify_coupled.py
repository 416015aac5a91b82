"""`rtkf identify --coupled`: one model for all channels of a balance. It is loaded only for that."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from rtkf._cli import terminal
from rtkf._coupled.find_coupled import CoupledFit
from rtkf._coupled.taps import Tap
from rtkf._errors import InputError
from rtkf._files.read import read
from rtkf._files.record import ReadOptions, Record
from rtkf._jobs.model_text import channel_entry
from rtkf._jobs.tapping import taps_in
from rtkf._model import Model
from rtkf._numbers import plus_minus


def read_taps(
    files: Sequence[Path],
    reading: ReadOptions,
    force: str | None,
    loads: Sequence[str],
    accelerometers: Sequence[str],
) -> list[Tap]:
    """Read each file's components, accelerometers and force."""
    vectors = list(map(_parse_load, loads))
    extras = (*accelerometers, *([] if force is None else [force]))
    records: list[Record] = []
    for path in files:
        with terminal.progress(f"Reading {path.name}") as progress:
            record = read(path, reading, progress)
            more = read(path, replace(reading, columns=extras, unit=None)).signals if extras else ()
        if len(more) < len(extras):
            raise InputError("--input and --accelerometer name one column twice. Give each its own.")
        names = [signal.name for signal in more]
        records.append(record.only([name for name in record.names if name not in names]).extended(more))
    terminal.remark(records[0].notes)
    hammer = None if force is None else names.pop()
    return taps_in(records, hammer, vectors, records[0].names if reading.columns else (), names)


def show(files: Sequence[Path], rate_hz: float, model: Model, found: CoupledFit, as_json: bool) -> None:
    """Print the model, and its doubts."""
    doubts = model.doubts if model.balance else model.channels[0].stand.doubts
    if as_json:
        channels = [
            channel_entry(own, None, own.stand_doubts) | {"explained": explained, "noise_sd": noise_sd}
            for own, explained, noise_sd in zip(model.channels, found.explained, found.noise_sd, strict=True)
        ]
        about = {"file": str(files[0]), "files": list(map(str, files)), "rate_hz": rate_hz}
        balance = model.balance and model.balance.model_dump()
        terminal.print_json(about | {"balance": balance, "gains": found.gains, "channels": channels}, doubts)
    else:
        _print(model, found)
    terminal.remark((), doubts)


def _parse_load(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--load {text!r} is not a list of numbers. Write --load 0,1,0.25, say.") from None


def _print(model: Model, found: CoupledFit) -> None:
    stand = found.stand
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in "Frequency (Hz)", "Damping ratio":
        table.add_column(title, justify="right", no_wrap=True)
    if stand.coupling:
        table.add_column("Share of each component's load", overflow="fold")
    for place, (mode, sd) in enumerate(zip(stand, stand.uncertainties, strict=True)):
        shares = zip(model.names, stand.shapes[:, place], stand.participation[place], strict=False)
        ranked = sorted(((shape * part, name) for name, shape, part in shares), key=lambda own: -abs(own[0]))
        text = ", ".join(
            f"{name} {share:.2f}" for share, name in ranked if abs(share) >= abs(ranked[0][0]) / 10
        )
        cells = (
            plus_minus(mode.frequency_hz, sd.frequency_hz),
            plus_minus(mode.damping_ratio, sd.damping_ratio),
        )
        table.add_row(*cells, *[Text(text)] * bool(stand.coupling))
    percent = min(math.floor(1e4 * min(found.explained)) / 100, 99.99)
    lines = [f"Fit: {percent:g} % or more of each channel."]
    if found.gains:
        gains = ", ".join(f"{name} {gain:.3g}" for name, gain in zip(model.names, found.gains, strict=False))
        lines.append(
            f"Against the input: delay {round(found.delay_ms or 0, 3) + 0:g} ms, and gains of {gains}."
        )
        lines.append("The gains are not applied: the balance keeps its static calibration.")
    lines.append(f"Recommended for live use: response_ms = {model.channels[0].response_ms:g}.")
    terminal.out.print(table)
    terminal.out.print("\n" + "\n".join(lines), soft_wrap=True)
