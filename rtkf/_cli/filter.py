"""`rtkf filter`: take the stand's ringing out of a recording."""

import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from rtkf._cli import options, terminal
from rtkf._cli.options import general

if TYPE_CHECKING:
    from rtkf._jobs.outcome import Outcome

_of_method = options.panel("The method")


class MethodName(StrEnum):
    adaptive = "adaptive"
    smooth = "smooth"
    live = "live"
    paper = "paper"


def command(
    *,
    file: options.File,
    out: Path = general("--out FILE", "The recording to write: .csv or .tdms.", default=...),
    stand: options.GivenStand,
    scale: float | None = options.of_stand(
        "--scale NUMBER", "Newtons for each raw unit. It corrects a recording's own."
    ),
    method: MethodName = _of_method(
        "--method METHOD",
        "adaptive keeps edges sharp; smooth is linear and fast; live and paper lag behind.",
        MethodName.adaptive,
    ),
    response_ms: float | None = _of_method(
        "--response-ms MS", "For smooth and live: shorter is sharper and noisier."
    ),
    lag_ms: float | None = _of_method("--lag-ms MS", "For live: wait this long for later samples."),
    force_variance: float | None = _of_method("--force-variance NUMBER", "For paper: σf²."),
    noise_variance: float | None = _of_method("--noise-variance NUMBER", "For paper: σx²."),
    zero: bool = general("--zero", "Take the quiet lead-in as no force."),
    remove_drift: bool = general("--remove-drift", "Take out the line through the quiet start and end."),
    reading: options.Reading,
    as_json: bool = options.JSON,
    overwrite: bool = options.OVERWRITE,
) -> None:
    """Take the stand's ringing out of a recording. With no --mode or --model, the modes are found first."""
    from rtkf._cli import compiling
    from rtkf._jobs.choosing import Method
    from rtkf._jobs.filtering import filter_into

    how = Method(method.value, response_ms, lag_ms, force_variance, noise_variance, zero, remove_drift)
    with compiling.announced():
        done = filter_into(file, out, reading, replace(stand, scale=scale), how, overwrite, terminal.progress)

    channels, doubts = done.outcomes, done.doubts
    terminal.remark(done.head.notes)
    if as_json:
        about = {"file": file, "out": out, "method": method, "rate_hz": done.head.rate_hz}
        terminal.print_json(about | {"channels": list(map(_entry, channels))}, doubts)
    else:
        _print(channels, method)
    terminal.remark(_notes(channels), doubts)
    terminal.wrote(out)


def _notes(channels: "list[Outcome]") -> list[str]:
    """Each note once, after the names of the channels that it is about."""
    names: dict[str, list[str]] = {}
    for channel in channels:
        for note in channel.remarks.notes:
            names.setdefault(note, []).append(channel.model.name)
    return [f"{', '.join(about)}: " * (len(channels) > 1) + note for note, about in names.items()]


def _entry(channel: "Outcome") -> dict[str, object]:
    from rtkf._cli.model_text import channel_entry

    return {
        **channel_entry(channel.model, channel.found, channel.doubts),
        "raw_peak": channel.raw_peak,
        "peak": channel.peak,
        "peak_uncertainty": channel.peak_uncertainty,
        "peak_noise_band": channel.noise_band,
        "estimate_delay_ms": channel.delay_ms,
        "left_after": channel.left_after,
    }


def _print(channels: "list[Outcome]", method: MethodName) -> None:
    from rtkf._cli.model_text import modes_table
    from rtkf._numbers import quantity, with_uncertainty
    from rtkf._report.marks import MARK, marked

    terminal.out.print(modes_table(channel.model for channel in channels), "")
    for channel in channels:
        unit = channel.model.unit
        peak = with_uncertainty(channel.peak, channel.peak_uncertainty, unit)
        peak = quantity(channel.peak, unit) + MARK if marked(channel.doubts, {"peak": {"peak"}}) else peak
        delay = f"{channel.delay_ms:.3g} ms behind the force" if channel.delay_ms else "no delay"
        peaks = f"peak {peak} (reading {quantity(channel.raw_peak, unit)})"
        if math.isnan(channel.raw_peak):
            peaks = "no readings"
        terminal.say(f"{channel.model.name}: {peaks}; {method} method, {delay}.")
