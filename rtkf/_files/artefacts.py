"""What loggers do to a converter's numbers: a code for no value, a lost sign, and readings repeated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtkf._files.table import Log, Table, quoted
from rtkf._types import Floats

_MISSING_CODE = -9999  # what LabJack's and other loggers write for a skipped scan
_SOON = 6  # rows
_WORDS = (1 << 16, 1 << 24, 1 << 32)


def without_artefacts(table: Table) -> Table:
    """The same table, whose scans mend the first two and name all three."""

    def scan(indices: Sequence[int], log: Log) -> Iterator[Floats]:
        watches = [_Watch(table.columns[index].name) for index in indices]
        for block in table.scan(indices, log):
            for watch, values in zip(watches, block.T, strict=True):
                watch.mend(values)
            yield block
        for watch in watches:
            watch.report(log)

    return replace(table, scan=scan)


class _Watch:
    """Follows one column from block to block."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._coded = False
        self._word = 0  # the count at which the readings wrap, once they have been seen to
        self._lift = 0  # keeps later blocks level with those that were passed before that
        self._last = np.nan
        self._held_changes = self._rows = self._changes = 0

    @np.errstate(invalid="ignore", over="ignore")  # infinities are still among the values
    def mend(self, values: Floats) -> None:
        if not len(values):
            return
        if (coded := values == _MISSING_CODE).any() and not _reaches_code(values[~coded], int(coded.sum())):
            values[coded], self._coded = np.nan, True
        if (
            not self._word
            and not values[0] % 1 > 0
            and (word := _wrapping_word(np.append(self._last, values)))
        ):
            self._word, self._lift = word, word * (self._last >= word / 2)
        self._last = values[-1]
        if self._word:
            values += self._lift - self._word * (values >= self._word / 2)
        self._count_repeats(values)

    def _count_repeats(self, values: Floats) -> None:
        """A coarse converter repeats itself at rest. One polled too often does even as it leaps."""
        same = values[1:] == values[:-1]
        changes = len(same) - int(np.count_nonzero(same))
        self._rows, self._changes = self._rows + len(same), self._changes + changes
        if changes < 0.95 * len(same) and _wavers(steps := np.diff(values)) and len(np.unique(values)) > 20:
            repeats, sizes = np.cumsum(same), np.abs(steps[:-_SOON])
            held = repeats[_SOON:] > repeats[:-_SOON]
            leaps = sizes >= 8 * sizes.min(where=sizes > 0, initial=np.inf)
            if np.count_nonzero(leaps) > 20 and min(held[leaps].mean(), held.mean()) > 0.98:
                self._held_changes += changes

    def report(self, log: Log) -> None:
        name = quoted(self._name)
        if self._coded:
            log.notes.append(f"In {name}, {_MISSING_CODE} was taken as a logger's code for no value.")
        if self._word:
            sentence = (
                f"The counts in {name} jump between 0 and {self._word - 1}, as negative ones do when printed "
                "without their sign. That was undone. Print them as signed integers."
            )
            log.doubt("file.wrapped", sentence, self._name)
        if self._held_changes > 0.25 * self._changes:
            sentence = (
                f"Each reading in {name} is repeated, about {self._rows / self._changes:.2g} times, so "
                "the converter is that much slower than the file's rate. Log each conversion once."
            )
            log.doubt("file.repeats", sentence, self._name)


def _reaches_code(others: Floats, count: int) -> bool:
    """Whether the signal gets there by itself, and no more often than to the values beside it."""
    near = np.count_nonzero(np.abs(others - _MISSING_CODE) < 5)
    return bool(np.any(others < 0.99 * _MISSING_CODE) and count <= 3 * (1 + near))


def _wavers(steps: Floats) -> bool:
    """Whether it often falls as well as rises, as no clock or counter does."""
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(ups, downs) > max(3, 0.1 * (ups + downs)))


def _wrapping_word(values: Floats) -> int:
    """The word whose two's complement these counts are, if they leap from end to end of it; else 0."""
    top = np.fmax.reduce(values)
    word = next((word for word in _WORDS if 0.97 * word < top < word), 0)
    if not word or np.fmin.reduce(values) < 0 or np.any(values % 1 > 0):
        return 0
    steps, signed = np.diff(values), np.diff(values - word * (values >= word / 2))
    leaps = np.count_nonzero(np.abs(steps) > 0.94 * word)
    saturated = word == _WORDS[0] and np.all(values[values >= word / 2] == word - 1)
    return (
        word
        if leaps > np.count_nonzero(np.abs(signed) > word / 2) and _wavers(steps) and not saturated
        else 0
    )
