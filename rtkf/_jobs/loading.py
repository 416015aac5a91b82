"""Opening files and models."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtkf._errors import InputError
from rtkf._files.column_sums import ColumnSums
from rtkf._files.read import offers
from rtkf._files.read import read as read_file
from rtkf._files.record import Pick, ReadOptions, Record
from rtkf._jobs.choosing import StandOptions
from rtkf._model import Model, model_in, read_model
from rtkf._recording.provenance import recorded_model
from rtkf._recording.reading import describe
from rtkf._settings import plain, suggest
from rtkf._stream.shipped import find_setup
from rtkf._units import newton_metres_per


def read(
    path: str | Path,
    *,
    columns: Sequence[str | int] | str | int = (),
    time_column: str | int | None = None,
    time_unit: str | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    skip_rows: int | None = None,
) -> Record:
    """Read any file that the commands read, onto an even clock.

    >>> thrust = rtkf.read("firing.csv", columns="thrust")["thrust"]
    >>> thrust.values.shape, thrust.unit, thrust.time_s[-1]
    ((6000,), 'N', 2.9995)

    Args:
        columns: The signals wanted, by name or by number from 1. The default is all.
        time_column: The same, for the time; or `none`, to ignore the file's stamps.
        time_unit: s, ms, us, ns, min, h or d.
        rate_hz: Samples per second, where the file does not say.
        unit: The signals' unit, where the file does not say.
        skip_rows: Lines to ignore at the top.

    Raises:
        InputError: The file cannot be read, or is ambiguous. The message names the option that settles it.
    """
    options = {"time_column": time_column, "time_unit": time_unit, "rate_hz": rate_hz, "unit": unit}
    return read_file(path, read_options(columns, skip_rows=skip_rows, **options))


def read_options(columns: Sequence[str | int] | str | int = (), **options: Any) -> ReadOptions:
    """The options of `read`, gathered."""
    valid = list(vars(ReadOptions()))
    if unknown := [key for key in options if key not in valid]:
        raise InputError(f"unknown option {unknown[0]!r}. {suggest(unknown[0], valid)}")
    keys = [columns] if np.isscalar(columns) else columns
    return ReadOptions(tuple(plain(keys)), **options)


def load_model(path: str | Path | Mapping[str, Any]) -> Model:
    """Open a model file, or the model in a set-up: a file, the name of a shipped one, or a dict.

    >>> rtkf.design(rtkf.load_model("test-stand"), rate_hz=10_000).modes[1].frequency_hz
    210.0
    """
    if isinstance(path, Mapping):
        return model_in(plain(path), "the model", Path())
    return read_model(find_setup(path))


def pick_for(given: StandOptions) -> Pick:
    """Moments are filtered with the forces, unless a scale or a model is given that is for forces only."""
    knows_moments = given.model is None or any(newton_metres_per(own.unit) for own in given.model.channels)
    return "load" if knows_moments and not given.scale else "force"


def with_partners(path: Path, reading: ReadOptions, given: StandOptions) -> ReadOptions:
    """The options that also read what the wanted channels depend on: the rest of a balance, a sum's parts."""
    recorded = None
    with suppress(Exception):  # whatever is wrong with the file, reading it will say
        recorded = recorded_model(own.header, str(path)) if (own := describe(path)) else None
    model = given.ties(recorded)
    if model is None or not any(own.balance or own.sum for own in model.channels):
        return reading
    offered = {offer.name: offer.key for offer in offers(path, replace(reading, columns=(), unit=None))}
    if ColumnSums(reading, lambda: list(offered)).options != reading:
        return reading  # a sum of columns is a channel of its own
    sums = [own.name for own in model.channels if own.sum]
    others = tuple(key for key in reading.columns if key not in sums)
    named = [offer.name for offer in offers(path, replace(reading, columns=others))] if others else []
    wanted = {*named, *reading.columns} if reading.columns else set(model.names)
    for channel in reversed(model.channels):  # sums come last
        if channel.name in wanted:
            wanted |= {*(channel.sum or ()), *(channel.balance.names if channel.balance else ())}
    needed = [offered[name] for name in model.names if name in wanted and name in offered]
    rest = [key for key, name in zip(others, named, strict=False) if name not in model.names]
    return replace(reading, columns=(*needed, *rest))
