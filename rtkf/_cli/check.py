"""`rtkf check`: try a set-up."""

from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from rtkf._cli import live_run, options, terminal
from rtkf._cli.options import general
from rtkf._numbers import quantity
from rtkf._units import with_unit

if TYPE_CHECKING:
    from rtkf._jobs.checking import ChannelCheck, Check


def command(
    name: Annotated[
        str, typer.Argument(metavar="SETUP", help="A set-up file, or the name of a shipped one.")
    ],
    duration_s: float = general("--duration S", "How long to listen.", 1.5),
    wait_s: float = general("--wait S", "How long to wait for the first sample.", 8.0),
    as_json: bool = options.JSON,
) -> None:
    """Try a set-up at rest: true rate, noise, offset, clipping. Records nothing, drives no output."""
    with live_run.getting_ready():
        from rtkf._jobs.checking import check
        from rtkf._stream.setup import load_setup

        setup = load_setup(name)
    with terminal.progress("Compiling, then listening") as progress:
        found = check(setup, duration_s, wait_s, progress)
    for warning in found.warnings:
        if warning not in (found.error or ""):
            terminal.warn(warning)
    if as_json:
        terminal.print_json(asdict(found), found.doubts)
    else:
        _print(found)
    if found.error:
        terminal.fail(found.error)
    if not found.ok:
        raise typer.Exit(1)


def _print(found: "Check") -> None:
    rates = {
        "measured": found.measured_rate_hz,
        "reported": found.rate_hz,
        "in the set-up": found.setup_rate_hz,
    }
    delay_ms = found.converter_delay_ms
    facts = {
        "Source": found.source,
        "Rate": ", ".join(f"{hz:.6g} S/s {kind}" for kind, hz in rates.items() if hz),
        "Samples": f"{found.samples}, {found.lost_samples} lost, {found.bad_lines} bad lines",
        "Converter": f"{delay_ms:.3g} ms of delay" if delay_ms else "no delay reported",
    }
    terminal.print_facts(facts)
    if not found.samples:
        return
    terminal.out.print()
    terminal.print_rows(list(map(_cells, found.channels)), ["Channel"], collapse_padding=True)
    terminal.out.print()
    for modes, sharing in groupby(found.channels, lambda channel: ", ".join(map(str, channel.modes))):
        names = ", ".join(channel.name for channel in sharing)
        terminal.say(f"Modes in use for {names}: {modes or 'none'}")
    if found.advice or found.ok:
        terminal.out.print()
    for advice in found.advice:
        terminal.say(f"- {advice}")
    if found.ok and not found.advice and not found.doubts:
        terminal.out.print("Nothing to correct.")


def _cells(channel: "ChannelCheck") -> dict[str, str]:
    return {
        "Channel": with_unit(channel.name, channel.unit),
        "Offset": quantity(channel.offset),
        "Noise\n(sd)": quantity(channel.noise_sd, digits=3),
        "Estimate\nnoise": quantity(channel.estimate_noise_sd, digits=3),
        "Min": quantity(channel.min),
        "Max": quantity(channel.max),
        "Clipped": str(channel.clipped_samples),
        "Filter\ndelay": quantity(channel.filter_delay_ms, "ms", 3),
        "Total\ndelay": quantity(channel.delay_ms, "ms", 3),
    }
