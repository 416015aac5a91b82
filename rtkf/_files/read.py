"""Reading a file of any format onto an even clock: into memory, or as a stream."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._files import own
from rtkf._files.choice import Wanted, choose
from rtkf._files.clocks import Clock, ResampledClock, check_length
from rtkf._files.column_sums import ColumnSums
from rtkf._files.formats import open_table
from rtkf._files.record import Offer, Pick, ReadOptions, Record, RecordStream
from rtkf._files.stamps import Stamps, plausible
from rtkf._files.table import BLOCK_ROWS, Log, counted, quoted
from rtkf._files.timing import find_clock
from rtkf._signal import Signal
from rtkf._types import Floats, Progress
from rtkf._units import newtons_per

_DEFAULTS = ReadOptions()
_OVERLOAD = 9.9e37  # what SCPI instruments write for infinity


def read(
    path: Path | str,
    options: ReadOptions = _DEFAULTS,
    progress: Progress | None = None,
    *,
    pick: Pick = "all",
    pressures: Sequence[str] | None = None,
) -> Record:
    """Read a whole file. Any fault of the file or the options raises InputError.

    Args:
        pressures: If given, the record also gets the signals of these names or in a unit of pressure.
    """
    with naming(path):
        reading = Reading(Path(path), options, progress, pick, pressures)
        stored = _Columns(len(reading.indices))
        reading.survey(reading.indices, stored.append)
        clock = reading.clock()
        check_length(clock.samples, reading.rows, len(reading.indices))
        placed = _placed(stored.arrays(), clock)
    if isinstance(clock, ResampledClock):
        _check_peaks(reading.choice.signals, stored.arrays(), placed, reading.log)
    return reading.record(reading.head(clock), placed, whole=True)


def stream(
    path: Path | str,
    options: ReadOptions = _DEFAULTS,
    progress: Progress | None = None,
    *,
    pick: Pick = "all",
    pressures: Sequence[str] | None = None,
) -> RecordStream:
    """Check a file from end to end in constant memory, and return the means to read it in pieces."""
    with naming(path):
        reading = Reading(Path(path), options, progress, pick, pressures)
        reading.survey(reading.indices, lambda block: None)
        clock = reading.clock()
    head = reading.head(clock)

    def pieces() -> Iterator[Record]:
        first = 0
        with naming(path):
            for block in clock.place(reading.again()):
                yield reading.record(head, block.T, first)
                first += len(block)

    return RecordStream(reading.sums.apply(head, whole=False), clock.samples, pieces)


def offers(path: Path, options: ReadOptions) -> tuple[Offer, ...]:
    """The signals that these options choose, found from the top of the file alone."""
    with naming(path):
        table = open_table(path, options, Log())
        choice = choose(table, options, "all", Log(), own.channels(table))
    return tuple(
        Offer(
            one.name,
            one.index + 1 if one.estimate is None else one.name,
            one.index + 1,
            bool(newtons_per(one.unit)),
        )
        for one in choice.signals + choice.others
    )


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before each error."""
    try:
        yield
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None


class Reading:
    """The steps that `read`, `stream` and `rtkf info` share: open and choose, `survey`, then `clock`."""

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        progress: Progress | None,
        pick: Pick,
        pressures: Sequence[str] | None = None,
    ) -> None:
        everything = replace(options, columns=(), unit=None)
        self.sums = ColumnSums(options, lambda: [offer.name for offer in offers(path, everything)])
        self.path, options = path, self.sums.options
        self.log = Log(progress=progress) if progress else Log()
        self.table = open_table(path, options, self.log)
        self.choice = choose(self.table, options, pick, self.log, own.channels(self.table), pressures or ())
        self._wanted = (*self.choice.signals, *(self.choice.pressures if pressures is not None else ()))
        self.rows = 0
        self._rate_hz = options.rate_hz
        self._stamps = Stamps()
        self._rows_of: dict[Doubt, tuple[int, int]] = {}  # until the clock turns them into times
        if self.table.recording and not self.table.recording.closed_cleanly:
            self.log.doubt(
                "file.cut_short", "The recording was not closed properly, so its end may be missing."
            )
        self._own = own.OwnRecording(self.table, self.choice.signals) if self.table.recording else None

    @property
    def indices(self) -> list[int]:
        """The columns that the signals are made from, their readings first."""
        readings = [signal.index for signal in self._wanted]
        return list(dict.fromkeys([*readings, *(self._own.indices if self._own else ())]))

    def head(self, clock: Clock) -> Record:
        """The surveyed file, with no samples."""
        points_s = clock.points_s() if isinstance(clock, ResampledClock) else None
        signals = tuple(
            Signal(
                one.name,
                one.unit,
                np.empty(0),
                clock.rate_hz,
                clock.start_s,
                points_s=points_s,
                doubts=tuple(doubt for doubt in self.log.doubts if doubt.channel in (None, one.name)),
            )
            for one in self._wanted
        )
        count, notes = len(self.choice.signals), tuple(self.log.notes)
        head = Record(self.path, signals[:count], notes, motor=self.table.motor, pressures=signals[count:])
        return self._own.described(head) if self._own else head

    def record(self, head: Record, arrays: Iterable[Floats], first: int = 0, whole: bool = False) -> Record:
        """The piece that starts at sample `first`, from the columns at `indices`."""
        columns, count = dict(zip(self.indices, arrays, strict=True)), len(head.signals)
        filled = tuple(
            replace(signal, values=columns[one.index], start_s=head.start_s + first / head.rate_hz)
            for signal, one in zip((*head.signals, *head.pressures), self._wanted, strict=True)
        )
        signals = self._own.filled(filled[:count], columns) if self._own else filled[:count]
        return self.sums.apply(replace(head, signals=signals, pressures=filled[count:]), whole)

    def survey(self, indices: Sequence[int], take: Callable[[Floats], None]) -> None:
        """Pass every row of these columns to `take`, counting the rows and keeping their stamps."""
        missing: dict[int, tuple[int, int, int]] = {}  # by column: the count, the first row and the last
        for times, block in self._scan(indices, self.log):
            if times is not None:
                self._stamps.put(self.rows, plausible(times))
            if (absent := np.isnan(block)).any():
                for index, column in zip(indices, absent.T, strict=True):
                    if len(rows := self.rows + np.flatnonzero(column)):
                        count, first, _ = missing.get(index, (0, int(rows[0]), 0))
                        missing[index] = count + len(rows), first, int(rows[-1])
            take(block)
            self.rows += len(block)
        if not self.rows:
            raise InputError("it holds no rows of numbers.")
        faulty = [signal for signal in self.choice.signals if signal.index in missing and not self._own]
        for signal in faulty[:3]:
            count, first, last = missing[signal.index]
            sentence = counted(f"Rows without a value for {quoted(signal.name)}", count, f"row {first + 1}")
            self.log.doubt("file.missing_values", sentence, signal.name)
            self._rows_of[self.log.doubts[-1]] = first, last
        if faulty[3:]:
            self.log.doubt(
                "file.missing_values", f"Values are also missing from {len(faulty) - 3} more of the signals."
            )

    def clock(self) -> Clock:
        """The clock of the surveyed rows."""
        curve = self.table.motor is not None
        clock = find_clock(self.choice.time, self._stamps, self.rows, self._rate_hz, curve, self.log)
        for doubt, (first, last) in self._rows_of.items():
            timed = replace(doubt, span_s=(clock.time_s(first), clock.time_s(last)))
            self.log.doubts = [timed if one is doubt else one for one in self.log.doubts]
        return clock

    def again(self) -> Iterator[Floats]:
        """The surveyed rows once more, and no others, even if the file has grown."""
        left = self.rows
        for _, block in self._scan(self.indices, Log()):
            yield block[:left]
            left -= len(block)
            if left <= 0:
                return
        raise InputError("it became shorter while it was being read.")

    def _scan(self, indices: Sequence[int], log: Log) -> Iterator[tuple[Floats | None, Floats]]:
        """Stamps and values. A row that has neither is left out, and then shows as a gap in time."""
        time = self.choice.time.index
        for block in self.table.scan(indices if time is None else [*indices, time], log):
            if block.size and not -_OVERLOAD < block.min() <= block.max() < _OVERLOAD:
                finite = np.abs(block) < _OVERLOAD
                block[~finite] = np.nan
                block = block if time is None else block[finite.any(axis=1)]
            if len(block):
                yield (None, block) if time is None else (block[:, -1], block[:, :-1])


class _Columns:
    """Columns of unknown length. They grow in place, so that the numbers are never held twice."""

    def __init__(self, count: int) -> None:
        self._buffers = [bytearray() for _ in range(count)]

    def append(self, block: Floats) -> None:
        for buffer, column in zip(self._buffers, block.T, strict=True):
            buffer += np.ascontiguousarray(column).data

    def arrays(self) -> list[Floats]:
        return [np.frombuffer(buffer) for buffer in self._buffers]


def _placed(stored: list[Floats], clock: Clock) -> list[Floats]:
    if clock.samples == len(stored[0]) and not isinstance(clock, ResampledClock):
        return stored
    placed = _Columns(len(stored))
    parts = (slice(first, first + BLOCK_ROWS) for first in range(0, len(stored[0]), BLOCK_ROWS))
    for block in clock.place(np.column_stack([column[part] for column in stored]) for part in parts):
        placed.append(block)
    return placed.arrays()


def _check_peaks(signals: Sequence[Wanted], stored: list[Floats], placed: list[Floats], log: Log) -> None:
    for signal, *both in zip(signals, stored, placed, strict=False):
        before, after = (float(np.fmax.reduce(np.abs(values))) for values in both)
        if after < 0.995 * before:
            sentence = (
                f"Resampling lowered the peak of {quoted(signal.name)} from {before:.5g} to {after:.5g}. "
                "A higher --rate keeps more of it."
            )
            log.doubt("file.resampled", sentence, signal.name)
