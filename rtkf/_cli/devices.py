"""`rtkf devices`: list the attached hardware."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from rtkf._cli import options, terminal

if TYPE_CHECKING:
    from rtkf.driver import Device


def command(as_json: bool = options.JSON) -> None:
    """List NI devices, serial ports, and whatever other installed drivers find."""
    found, unavailable = _survey()
    if as_json:
        devices = [{"driver": name} | asdict(device) for name, listed in found.items() for device in listed]
        terminal.print_json({"devices": devices, "unavailable": unavailable})
        return
    for name in sorted(found | unavailable):
        if not found.get(name):
            terminal.say(f"{name}: {unavailable.get(name, 'nothing is attached.')}")
            continue
        terminal.out.print(f"{name}:", style="bold")
        for device in found[name]:
            terminal.say(f"  {device.name}  {device.description}")
            for label, channels in (("inputs ", device.inputs), ("outputs", device.outputs)):
                if channels:
                    terminal.say(f"    {label}  {_runs(channels)}")


def _survey() -> tuple[dict[str, list["Device"]], dict[str, str]]:
    """The devices of each driver that deals in hardware, and why the other such drivers cannot look."""
    from rtkf._chain.journal import describe_failure
    from rtkf._stream.drivers import source_class, source_names
    from rtkf.driver import Source

    found, unavailable = {}, {}
    for name in source_names():
        try:
            driver = source_class(name)
            if any("devices" in vars(base) for base in driver.__mro__ if base is not Source):
                found[name] = driver.devices()
        except Exception as error:  # one driver's trouble must not hide another's devices
            unavailable[name] = describe_failure("the driver", error)
    return found, unavailable


def _runs(names: Sequence[str]) -> str:
    """Shorten three or more consecutively numbered names to the first and the last."""

    def family(entry: tuple[int, str]) -> object:
        position, name = entry
        numbered = re.fullmatch(r"(.*?)([0-9]+)", name)
        return (numbered[1], int(numbered[2]) - position) if numbered else position

    runs = ([name for _, name in run] for _, run in itertools.groupby(enumerate(names), family))
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)
