"""Filtering a file into a recording: what `rtkf filter` does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from rtkf._files.read import read, stream
from rtkf._files.record import ReadOptions, Record, RecordStream
from rtkf._jobs.choosing import Method, StandOptions
from rtkf._jobs.estimating import Estimation
from rtkf._jobs.loading import pick_for, with_partners
from rtkf._jobs.report_signals import with_pressure_scale
from rtkf._recording.header import Event
from rtkf._recording.writer import Writer, check_output, open_writer
from rtkf._signal import Signal
from rtkf._types import Progress, no_progress

Stage: TypeAlias = Callable[[str], AbstractContextManager[Progress]]
"""Opens a progress display with this label."""

_LARGEST_READ_WHOLE_BYTES = 1 << 22
_BLOCK = 1 << 16


def filter_into(
    path: Path,
    out: Path,
    reading: ReadOptions,
    stand: StandOptions,
    method: Method,
    overwrite: bool,
    stage: Stage = lambda label: nullcontext(no_progress),
) -> Estimation:
    """Write the raw numbers, the estimate, and all that is known and doubted of them to `out`."""
    inputs = [path, *stand.files]
    check_output(out, overwrite, inputs)
    reading, pick = with_partners(path, reading, stand), pick_for(stand)
    with stage(f"Reading {path.name}") as progress:
        if method.causal and path.is_file() and path.stat().st_size > _LARGEST_READ_WHOLE_BYTES:
            source = stream(path, reading, progress, pick=pick, pressures=stand.pressures)
        else:
            source = RecordStream.of(read(path, reading, progress, pick=pick, pressures=stand.pressures))
    carried: list[Signal] = []  # the pressures of the piece that is being filtered

    def noted() -> Iterator[Record]:
        for piece in source.pieces():
            carried[:] = (with_pressure_scale(own, piece, stand) for own in piece.pressures)
            yield piece

    with stage("Finding the modes") as progress:
        estimation = Estimation(replace(source, pieces=noted), stand, method, progress)
    assert estimation.head.header
    pressures = (with_pressure_scale(own, source.head, stand) for own in source.head.pressures)
    extras = (*estimation.head.header.extras, *((own.name, own.unit) for own in pressures))
    header = replace(estimation.head.header, extras=extras)
    with stage(f"Filtering into {out.name}") as progress:
        pieces = estimation.pieces(progress)
        first = next(pieces)  # a smoother's refusal comes before any file is made
        with open_writer(out, header, overwrite, True, inputs) as writer:
            for event in estimation.head.events:
                writer.log(event)
            for piece in chain([first], pieces):
                _write(writer, piece.signals, carried, [name for name, _ in extras])
            for doubt in estimation.doubts:
                writer.log(Event.of_doubt(header.first_index, doubt))
    return estimation


def _write(writer: Writer, signals: Sequence[Signal], carried: Sequence[Signal], extras: list[str]) -> None:
    planes: tuple[list[Any], ...] = (
        [signal.values if signal.raw is None else signal.raw for signal in signals],
        [signal.estimate for signal in signals],
        [signal.recorded_flags for signal in signals],
        [signal.values for signal in signals],
        [own.sd for own in signals if f"{own.name} sd" in extras] + [own.values for own in carried],
    )
    for first in range(0, len(signals[0].values), _BLOCK):
        parts = ([own[first : first + _BLOCK] for own in plane if own is not None] for plane in planes)
        raw, force, flags, reading, more = (np.column_stack(own or [np.empty(0)]) for own in parts)
        writer.write(raw, force, flags, reading, more)
