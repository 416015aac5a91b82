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

_STAND = "The stand"

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A recording, or a file of samples: text, TDMS, Excel, MATLAB and more."),
]
Modes = Annotated[
    list[str] | None,
    Option(
        "--mode",
        metavar="HZ:ZETA",
        help="A mode's frequency and damping ratio, and perhaps :SHARE. Repeatable.",
        rich_help_panel=_STAND,
    ),
]
Model = Annotated[
    Path | None,
    Option(
        "--model",
        metavar="FILE",
        help="A model file from `rtkf identify`, or a set-up.",
        rich_help_panel=_STAND,
    ),
]
Discharge = Annotated[
    list[float] | None,
    Option(
        "--discharge-s",
        metavar="S",
        help="A piezo sensor's or AC coupling's time constant. Repeatable.",
        rich_help_panel=_STAND,
    ),
]

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing files.")]


def _of_reading(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file", **more)


def _reading(
    columns: Annotated[
        list[str] | None, _of_reading("--column", "COLUMN", "A signal, by name or number from 1. Repeatable.")
    ] = None,
    time_column: Annotated[
        str | None,
        _of_reading("--time-column", "COLUMN", "The time, by name or number from 1; none ignores it."),
    ] = None,
    time_unit: Annotated[
        str | None, _of_reading("--time-unit", "UNIT", "The time's unit: s, ms, us, ns, min, h or d.")
    ] = None,
    rate_hz: Annotated[float | None, _of_reading("--rate", "HZ", "Samples per second.")] = None,
    unit: Annotated[str | None, _of_reading("--unit", "UNIT", "The signal's unit, such as N or lbf.")] = None,
    skip_rows: Annotated[
        int | None, _of_reading("--skip-rows", "N", "Lines to ignore at the top.", min=0)
    ] = None,
) -> "ReadOptions":
    from rtkf._files.record import ReadOptions

    return ReadOptions(tuple(columns or ()), time_column, time_unit, rate_hz, unit, skip_rows)


def _stand(modes: Modes = None, model: Model = None, discharge_s: Discharge = None) -> "StandOptions":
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
    groups: dict[str, tuple[Callable[..., object], list[str]]] = {}
    shown = []
    for name, parameter in own.items():
        if callable(gather := getattr(parameter.annotation, "__metadata__", [None])[0]):
            members = [one for one in inspect.signature(gather).parameters.values() if one.name not in own]
            groups[name] = gather, [one.name for one in members]
            shown += members
        else:
            shown.append(parameter)

    def spelt_out(**values: object) -> None:
        for name, (gather, keys) in groups.items():
            values[name] = gather(**{key: values.pop(key) for key in keys})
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
