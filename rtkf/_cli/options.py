"""The options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rtkf._errors import InputError
from rtkf._mode import Mode

if TYPE_CHECKING:
    from rtkf._files.record import ReadOptions
    from rtkf._jobs.choosing import StandOptions


def panel(title: str | None) -> Callable[..., Any]:
    """The maker of the options that the help lists under this title, or with None among the general ones."""

    def option(usage: str, text: str, default: object = None, **more: Any) -> Any:
        """`usage` is as in "--out FILE". With no second word it is a flag, which is off by default."""
        flag, _, metavar = usage.partition(" ")
        default = default if metavar else False
        return Option(default, flag, metavar=metavar or None, help=text, rich_help_panel=title, **more)

    return option


general, of_stand, _of_reading = panel(None), panel("The stand"), panel("Reading the file")

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A recording, or a file of samples: text, TDMS, Excel, MATLAB and more."),
]
MODES = of_stand("--mode HZ:ZETA", "A mode's frequency and damping ratio, and perhaps :SHARE. Repeatable.")
MODEL = of_stand("--model FILE", "A model file from `rtkf identify`, or a set-up.")
DISCHARGE = of_stand("--discharge-s S", "A piezo sensor's or AC coupling's time constant. Repeatable.")
JSON = general("--json", "Print one JSON object.")
OVERWRITE = general("--overwrite", "Replace existing files.")


def _reading(
    columns: list[str] | None = _of_reading(
        "--column COLUMN", "A signal, by name or number from 1. Repeatable."
    ),
    time_column: str | None = _of_reading(
        "--time-column COLUMN", "The time, by name or number from 1; none ignores it."
    ),
    time_unit: str | None = _of_reading("--time-unit UNIT", "The time's unit: s, ms, us, ns, min, h or d."),
    rate_hz: float | None = _of_reading("--rate HZ", "Samples per second."),
    unit: str | None = _of_reading("--unit UNIT", "The signal's unit, such as N or lbf."),
    skip_rows: int | None = _of_reading("--skip-rows N", "Lines to ignore at the top.", min=0),
) -> "ReadOptions":
    from rtkf._files.record import ReadOptions

    return ReadOptions(tuple(columns or ()), time_column, time_unit, rate_hz, unit, skip_rows)


def _stand(
    modes: list[str] | None = MODES, model: Path | None = MODEL, discharge_s: list[float] | None = DISCHARGE
) -> "StandOptions":
    from rtkf._jobs.choosing import StandOptions
    from rtkf._model import read_model
    from rtkf._stand import Stand

    check_one_stand(modes, model)
    stand = Stand(tuple(map(parse_mode, modes))) if modes else None
    return StandOptions(stand, read_model(model) if model else None, tuple(discharge_s or ()))


Reading = Annotated["ReadOptions", _reading]
GivenStand = Annotated["StandOptions", _stand]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer is to see it, with each group of options spelt out.

    A parameter of the type `Annotated[Result, gather]` is a group. The parameters of `gather` are its
    options, less any whose name the command uses itself, and the command gets what `gather` makes of them.
    """
    own = inspect.signature(command).parameters
    groups, shown = {}, []
    for name, parameter in own.items():
        if callable(gather := getattr(parameter.annotation, "__metadata__", [None])[0]):
            groups[name] = gather, (members := inspect.signature(gather).parameters)
            shown += [one for one in members.values() if one.name not in own]
        else:
            shown.append(parameter)

    def spelt_out(**values: object) -> None:
        for name, (gather, keys) in groups.items():
            values[name] = gather(**{key: None if key in own else values.pop(key) for key in keys})
        command(**values)

    vars(spelt_out)["__signature__"] = inspect.Signature(
        [one.replace(kind=one.KEYWORD_ONLY) for one in shown]
    )
    spelt_out.__annotations__ = {one.name: one.annotation for one in shown}
    spelt_out.__doc__ = command.__doc__
    return spelt_out


def check_one_stand(modes: list[str] | None, model: Path | None) -> None:
    """Refuse two descriptions of the stand."""
    if modes and model:
        raise InputError("--mode and --model both describe the stand. Give only one of them.")


def parse_mode(text: str) -> Mode:
    """Read `HZ:ZETA` or `HZ:ZETA:SHARE`."""
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"--mode {text!r} is not HZ:ZETA. For 62 Hz with 2 % damping, write --mode 62:0.02.")
    return Mode(*numbers)


def parse_window(text: str | None) -> tuple[float, float] | None:
    """Read `A:B`, in seconds. Either may be left out, for the file's start or end."""
    if text is None:
        return None
    try:
        start, end = text.split(":")
        return float(start or "-inf"), float(end or "inf")
    except ValueError:
        raise InputError(f"--window {text!r} is not A:B in seconds. Write --window 0.5:2, say.") from None
