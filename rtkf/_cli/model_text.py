"""Models as `identify` and `filter` print them: tables, or entries of `--json`."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.table import Column, Table
from rich.text import Text

from rtkf import _doubt
from rtkf._cli import terminal
from rtkf._doubt import Doubt
from rtkf._identify.result import Identification
from rtkf._jobs.identifying import details
from rtkf._model import ChannelModel, Model
from rtkf._numbers import plus_minus

if TYPE_CHECKING:
    from rtkf._coupled.find_coupled import CoupledFit


def channel_entry(
    model: ChannelModel, found: Identification | None, doubts: Sequence[Doubt]
) -> dict[str, object]:
    """One entry of `channels`. Every key is always there, and null when unknown."""
    return {
        **model.model_dump(),
        "explained": found.explained if found else None,
        "windows_s": found.windows_s if found else (),
        "tones_hz": found.tones_hz if found else (),
        "warnings": [doubt.message for doubt in doubts],
        "doubts": _doubt.as_json(doubts),
    }


def modes_table(models: Iterable[ChannelModel]) -> Table:
    """One row for each mode, with standard deviations where they are known."""
    models = list(models)
    with_shares = any(mode.share is not None for model in models for mode in model.modes)
    titles = ("Frequency (Hz)", "Damping ratio", "Share")[: 2 + with_shares]
    table = terminal.ruled_table(Column("Channel", overflow="fold"), *map(_numbers, titles))
    for model in models:
        name = model.name
        if model.balance:
            if name != model.balance.components[0]:
                continue
            name = "balance"
        if not model.modes:
            table.add_row(Text(name), "a sum" if model.adds_estimates else "no ringing")
        for place, mode in enumerate(model.modes):
            cells = [
                plus_minus(mode.frequency_hz, mode.frequency_sd_hz),
                plus_minus(mode.damping_ratio, mode.damping_ratio_sd),
                "in series" if mode.share is None else plus_minus(mode.share, mode.share_sd),
            ]
            if mode.burnt_frequency_hz:
                cells[0] += f", {mode.burnt_frequency_hz:.4g} burnt out"
            table.add_row(Text("" if place else name), *cells[: 2 + with_shares])
    return table


def _numbers(title: str) -> Column:
    return Column(title, justify="right", no_wrap=True)


def show_channels(
    file: Path,
    rate_hz: float,
    models: list[ChannelModel],
    results: list[Identification],
    doubts: list[tuple[Doubt, ...]],
    as_json: bool,
) -> None:
    """Print each channel's model, how well it fits, and its doubts."""
    every = [doubt for own in doubts for doubt in own]
    if as_json:
        channels = list(map(channel_entry, models, results, doubts))
        terminal.print_json({"file": str(file), "rate_hz": rate_hz, "channels": channels}, every)
    else:
        terminal.out.print(modes_table(models))
        for model, found in zip(models, results, strict=True):
            if model.modes or found.tones_hz or len(models) == 1:
                lines = [f"{model.name}:"] * (len(models) > 1) + details(model, found)
                terminal.say("", *lines)
    terminal.remark((), every)


def show_balance(
    files: Sequence[Path], rate_hz: float, model: Model, found: "CoupledFit", as_json: bool
) -> None:
    """Print a balance's model, and its doubts."""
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
        _print_balance(model, found)
    terminal.remark((), doubts)


def _print_balance(model: Model, found: "CoupledFit") -> None:
    """The shared modes with the components that each carries, and how well they fit."""
    stand = found.stand
    table = terminal.ruled_table(_numbers("Frequency (Hz)"), _numbers("Damping ratio"))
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
    terminal.say("", *lines)
