"""One signal made ready for a report: its reading, its estimate in step with it, and its faults."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtkf import _quiet
from rtkf._errors import InputError
from rtkf._faults import Flag, bridged
from rtkf._files.record import Record
from rtkf._signal import Signal
from rtkf._types import Floats

_FEWEST_SAMPLES = 4

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Curves:
    """A signal's curves, with straight lines across what is missing.

    Attributes:
        reading: Without its glitches.
        sd: The standard deviation of `estimate`, where it has one.
        source: Says what `best` is, as in "Figures are from ...".
        may_ring: No modes have been taken out of `best`.
        discharge_s: The time constants that `estimate` has undone.
    """

    signal: Signal
    reading: Floats
    estimate: Floats | None
    sd: Floats | None
    source: str
    may_ring: bool = True
    discharge_s: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return self.signal.name

    @property
    def unit(self) -> str:
        return self.signal.unit

    @property
    def rate_hz(self) -> float:
        return self.signal.rate_hz

    @property
    def start_s(self) -> float:
        return self.signal.start_s

    @cached_property
    def lost(self) -> Indices:
        """The samples that never arrived or were not numbers."""
        return np.flatnonzero(~np.isfinite(self.signal.values))

    @cached_property
    def clipped(self) -> Indices:
        return np.flatnonzero(self.signal.flagged(Flag.CLIPPED))

    @property
    def best(self) -> Floats:
        return self.reading if self.estimate is None else self.estimate

    def reading_zero(self, zero: float) -> float:
        """What the reading shows when `best` shows `zero`. An estimate may be zeroed already."""
        quiet = None if self.estimate is None else _quiet.lead_in(self.estimate)
        if quiet is None:
            return zero
        return zero + _quiet.level_and_noise(self.reading[quiet.start : quiet.stop])[0] - quiet.level

    def time_s(self, sample: float) -> float:
        return self.start_s + sample / self.rate_hz

    def span(self, samples: slice) -> str:
        """Such as "0.200 to 0.490 s"."""
        digits = int(np.clip(3 - np.log10((samples.stop - samples.start) / self.rate_hz), 1, 9))
        return f"{self.time_s(samples.start):.{digits}f} to {self.time_s(samples.stop - 1):.{digits}f} s"


def prepare(record: Record, signal: Signal, source: str | None = None) -> Curves:
    """Take a signal of the record. `source` describes an estimate that did not come with the file."""
    if np.count_nonzero(np.isfinite(signal.values)) < _FEWEST_SAMPLES:
        raise InputError(
            f"{record.path}: {signal.name!r} has under {_FEWEST_SAMPLES} readings to report on. "
            "See `rtkf info` for what the file holds."
        )
    reading = bridged(signal.screened)
    if signal.estimate is None or not np.isfinite(signal.estimate).any():
        return Curves(signal, reading, None, None, "the reading")
    estimate, words = _in_step(bridged(signal.estimate), record, signal)
    sd = signal.sd if signal.sd is not None and np.isfinite(signal.sd).any() else None
    model = record.recorded_model(signal.name)
    discharge_s = model.discharge_s if model else signal.discharge_s
    return Curves(
        signal, reading, estimate, sd, source or words, lacks_modes(record, signal.name), discharge_s
    )


def lacks_modes(record: Record, name: str) -> bool:
    """Whether a channel's estimate is known to have been made with no modes, as a first firing's is."""
    model = record.recorded_model(name)
    if model is None or model.modes or any(own.channel == name and own.modes for own in record.retunings):
        return False
    return not model.adds_estimates or any(lacks_modes(record, part) for part in model.sum or ())


def _in_step(estimate: Floats, record: Record, signal: Signal) -> tuple[Floats, str]:
    """A stored estimate moved back by its delay, which each retuning changes, and words for it."""
    header, rate_hz = record.header, signal.rate_hz
    words = f"the file's {header.method + ' ' if header and header.method else ''}estimate"
    delay_s = next(
        (own.delay_s for own in (header.channels if header else ()) if own.name == signal.name), 0.0
    )
    changes = [own for own in record.retunings if own.channel == signal.name and own.start >= 0]
    if not changes and not 0 < round(delay_s * rate_hz) < len(estimate):
        return estimate, words
    first = round((signal.start_s - header.start_s) * rate_hz) if header else 0
    delays = np.full(len(estimate), delay_s * rate_hz)
    for change in changes:
        delays[max(0, change.start - first) :] += change.delay_change_s * rate_hz
    index = np.arange(len(estimate)) + delays.round().astype(int)
    delay, retuned = f"{1e3 * delay_s:.3g} ms", " at first" * bool(changes)
    return estimate.take(index, mode="clip"), f"{words}, moved back by its delay of {delay}{retuned}"


def count_within(indices: Indices, samples: slice) -> int:
    return int(np.searchsorted(indices, samples.stop) - np.searchsorted(indices, samples.start))
