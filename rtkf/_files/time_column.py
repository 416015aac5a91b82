"""Which column is the time, from the headings and the first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtkf._errors import InputError
from rtkf._files import labels
from rtkf._files.record import ReadOptions
from rtkf._files.stamps import plausible, typical_step
from rtkf._files.table import Column, Kind, Log, Table, quoted
from rtkf._types import Floats
from rtkf._units import seconds_per, spelling

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Time:
    """Where the rows' times come from.

    Attributes:
        unit: Of the column, as stated by the user or the file; or empty.
        counter: The column counts samples.
        dial: It holds clock times.
        whole: Its first stamps are all whole numbers.
        dial_step_s: The step according to a column of clock times, if there is one besides.
    """

    index: int | None = None
    column: Column | None = None
    unit: str = ""
    counter: bool = False
    dial: bool = False
    whole: bool = False
    dial_step_s: float = 0.0
    declared_hz: float | None = None
    start_s: float = 0.0
    pauses: tuple[tuple[int, int], ...] = ()


class TimeFinder:
    """Finds the columns that are times or counts, and the one that belongs to a signal.

    `given` is the column that the user named as the time, and `signals` are those named as signals.
    """

    def __init__(self, table: Table, options: ReadOptions, given: int | None, signals: set[int]) -> None:
        self._columns = table.columns
        self._options = options
        self._given = given
        self._ignored = given is None and options.time_column is not None
        numeric = [index for index, column in enumerate(table.columns) if column.kind is not Kind.TEXT]
        hinted = [index for index in numeric if self._hinted(index)]
        unnamed = [index for index in numeric if not table.columns[index].label or index == numeric[0]]
        looked_at = sorted({*hinted, *(unnamed if len(numeric) > 1 else ())})
        self._head = dict(zip(looked_at, _first_rows(table, looked_at).T, strict=True))
        self._falling = [index for index in hinted if self._rises(index, 0.25, sign=-1)]
        self.times = [index for index in hinted if index == self._given or self._rises(index, 0.25)]
        guesses = [index for index in looked_at if index not in {*hinted, *signals}]
        if given is not None or any(self._is_proper(index) for index in self.times):
            self.times += [index for index in guesses[:1] if not index and self._counts(index)]
        else:
            self.times += [index for index in guesses if self._looks_like_time(index)][:2]

    def _hinted(self, index: int) -> bool:
        column = self._columns[index]
        named = labels.names_time(column) or labels.names_index(column)
        return named or column.kind is Kind.CLOCK or index == self._given

    def _is_proper(self, index: int) -> bool:
        return self._columns[index].kind is Kind.NUMBER and not labels.names_index(self._columns[index])

    def _steps(self, index: int) -> Floats:
        stamps = self._head[index]
        return np.asarray(np.diff(stamps[np.isfinite(stamps)]))

    def _rises(self, index: int, falls: float, sign: int = 1) -> bool:
        steps = sign * self._steps(index)
        up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
        return bool(up and down <= max(falls * up, up >= 8)) or (sign > 0 and not len(steps))

    def _counts(self, index: int) -> bool:
        steps = self._steps(index)
        return labels.names_index(self._columns[index]) or bool(len(steps) and np.mean(steps == 1) > 0.9)

    def _looks_like_time(self, index: int) -> bool:
        """Whether a column without a telling name rises as only time does, and agrees with any known rate."""
        column, steps = self._columns[index], self._steps(index)
        if column.unit or np.count_nonzero(steps > 0) < max(2 + 6 * bool(index), 0.05 * len(steps)):
            return False
        if not self._rises(index, 0.03) or (column.label and (self.times or self._rate_hz(index))):
            return self._rises(index, 0.03) and self._counts(index)
        if not (rate_hz := self._rate_hz(index)) or self._counts(index):
            return True
        step = typical_step(self._head[index])
        return np.allclose(steps, step) or any(
            0.5 < step * size * rate_hz < 2 for size in TIME_UNITS.values()
        )

    def _rate_hz(self, index: int) -> float | None:
        column = self._columns[index]
        return self._options.rate_hz or (None if column.rate_doubt else column.rate_hz)

    def _index_of(self, signal: int) -> int | None:
        if self._given is not None or self._ignored:
            return self._given
        column = self._columns[signal]
        if column.waveform:
            return None
        times = [index for index in self.times if self._columns[index].group == column.group]
        stems = {re.sub(r"[\W\d]", "", self._columns[index].name) for index in times}
        if len(stems) == 1 and times[0] < signal and self._columns[times[0]].label:  # time, x, time, y
            times = [index for index in times if index < signal and index - 1 not in times][-1:]
        return max(times, key=self._merit, default=None)

    def _merit(self, index: int) -> tuple[bool, ...]:
        """Prefer a time to a count, a fine one to a coarse one, and the device's to the computer's."""
        column, steps = self._columns[index], self._steps(index)
        stated = column.kind is Kind.CLOCK or bool(seconds_per(column.unit))
        timelike = stated or labels.names_time(column) or not self._counts(index)
        fine = bool(len(steps) and np.mean(steps > 0) > 0.9)
        return timelike, fine, column.kind is Kind.NUMBER, stated

    def identity(self, signal: int) -> object:
        """Equal for signals that share their times."""
        index, column = self._index_of(signal), self._columns[signal]
        return (column.rate_hz, column.start_s) if index is None else self._head[index].tobytes()

    def time_of(self, signal: int, log: Log) -> Time:
        index, source = self._index_of(signal), self._columns[signal]
        time = Time(declared_hz=source.rate_hz, start_s=source.start_s, pauses=source.pauses)
        if source.rate_doubt and (self._options.rate_hz or not (index is None or self._counts(index))):
            time = replace(time, declared_hz=None)
        elif source.rate_doubt:
            log.doubt("file.rate", source.rate_doubt)
        if index is None:
            if self._falling and not self._ignored:
                name = quoted(self._columns[self._falling[0]].name)
                raise InputError(f"{name} runs backwards. Sort the rows by it, or give --time-column none.")
            return time
        column, stamps = self._columns[index], self._head[index]
        dial = column.kind is Kind.CLOCK
        unit = "s" if dial else spelling(self._options.time_unit or column.unit)
        if not self._hinted(index):
            log.notes.append(
                f"Column {index + 1} rises steadily, and was taken as the time. See --time-column."
            )
        dials = [other for other in self.times if self._columns[other].kind is Kind.CLOCK]
        return replace(
            time,
            index=index,
            column=column,
            unit=unit,
            counter=not unit and labels.names_index(column),
            dial=dial,
            whole=not np.any(stamps[np.isfinite(stamps)] % 1),
            dial_step_s=typical_step(self._head[dials[0]]) if dials else 0.0,
        )


def _first_rows(table: Table, indices: Sequence[int]) -> Floats:
    blocks = [np.empty((0, len(indices)))]
    for block in table.scan(indices, Log()) if indices else ():
        blocks.append(block)
        if sum(map(len, blocks)) >= 200:
            break
    return plausible(np.concatenate(blocks))
