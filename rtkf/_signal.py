"""One channel's samples, with all that is known of them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rtkf._calibration import Calibration
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._faults import Flag, clipping_limits, glitches, mended
from rtkf._noise import noise_sd
from rtkf._types import Flags, Floats, Mask


@dataclass(frozen=True)
class Zero:
    """The reading that was taken as no force, as the mean of the samples from `start` to before `stop`."""

    start: int
    stop: int
    level: float


@dataclass(frozen=True, eq=False)
class Signal:
    """One channel on an even clock: sample k lies at `start_s + k / rate_hz`, and is NaN if missing.

    >>> signal = rtkf.Signal("thrust", "N", np.array([0.0, 5.0, np.nan, 5.0]), rate_hz=2)
    >>> signal.time_s.tolist(), signal.flags.tolist()
    ([0.0, 0.5, 1.0, 1.5], [0, 0, 2, 0])

    Attributes:
        unit: Of `values` and `estimate`.
        values: The reading: calibrated, but not zeroed.
        raw: The source's own numbers, where a calibration has changed them.
        calibration: What made `values` from `raw`.
        zeros: Those that were taken off `estimate`, in order. A sample index may lie before the first.
        recorded_flags: The `Flag` words that were stored with the samples, if any were.
        points_s: The times of the stored points, when they were uneven and have been resampled.
        estimate: The force, if it has been estimated.
        sd: The standard deviation of `estimate`, where its method gives one.
        doubts: All that were raised on the way here, and have not been resolved.
        discharge_s: The time constants with which a piezoelectric sensor's reading droops, where known.
    """

    name: str
    unit: str
    values: Floats = field(repr=False)
    rate_hz: float
    start_s: float = 0.0
    raw: Floats | None = field(default=None, repr=False)
    calibration: Calibration = Calibration()
    zeros: tuple[Zero, ...] = ()
    recorded_flags: Flags | None = field(default=None, repr=False)
    points_s: Floats | None = field(default=None, repr=False)
    estimate: Floats | None = field(default=None, repr=False)
    sd: Floats | None = field(default=None, repr=False)
    doubts: tuple[Doubt, ...] = ()
    discharge_s: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        vars(self)["values"] = np.asarray(self.values, dtype=float)
        if self.calibration == Calibration():
            vars(self)["calibration"] = Calibration(self.unit, self.unit)

    @property
    def time_s(self) -> Floats:
        """The time of each sample."""
        return self.start_s + np.arange(len(self.values)) / self.rate_hz

    @cached_property
    def flags(self) -> Flags:
        """The recorded flags, with the glitches. Clipping is judged by shape only if none was recorded."""
        flags = (
            np.zeros(len(self.values), np.uint8)
            if self.recorded_flags is None
            else self.recorded_flags.copy()
        )
        flags[~np.isfinite(self.values) & (flags == 0)] = Flag.INVALID
        if self.points_s is None:  # a table of points may well have a corner or a level stretch
            wild = glitches(self.values)
            flags[wild] |= np.uint8(Flag.REJECTED)
            if not (flags & Flag.CLIPPED).any():
                low, high = clipping_limits(self.values[~wild] if wild.any() else self.values)
                flags[(self.values == low) | (self.values == high)] |= np.uint8(Flag.CLIPPED)
        return flags

    def flagged(self, flag: Flag) -> Mask:
        """The samples that have this flag."""
        return np.asarray(self.flags & flag != 0)

    @cached_property
    def screened(self) -> Floats:
        """The reading with each glitch replaced from its neighbours. A clipped sample keeps its limit."""
        return mended(self.values, self.flagged(Flag.REJECTED))

    @cached_property
    def noise_sd(self) -> float:
        """The reading's noise."""
        return noise_sd(self.screened)

    def fault_doubts(self, samples: slice = slice(None), during: str = "") -> tuple[Doubt, ...]:
        """The doubts that the flags of these samples raise. `during` names them, as in "the burn"."""
        faults, start_s = Faults(self.name), self.start_s + (samples.start or 0) / self.rate_hz
        known = self._known_flags(samples)
        faults.count(known, start_s, self.rate_hz)
        taken = np.flatnonzero(known != self.flags[samples])
        if not len(taken) or any(doubt.code == "estimate.glitch" for doubt in self.doubts):
            return faults.doubts(during)
        return (*faults.doubts(during), glitch_taken(self.name, start_s + taken[0] / self.rate_hz))

    def _known_flags(self, samples: slice) -> Flags:
        """`flags`, without the glitches that a live estimate could not know of, and took for force."""
        if self.estimate is None or self.recorded_flags is None:
            return self.flags[samples]
        return self.flags[samples] & (self.recorded_flags[samples] | ~np.uint8(Flag.REJECTED))

    def with_reading(self, values: Floats) -> "Signal":
        """The same channel and faults, with a reading that was made from `screened`."""
        signal = replace(self, values=values, recorded_flags=self.flags)
        vars(signal).update(flags=self.flags, screened=values)
        return signal

    def part(self, samples: slice) -> "Signal":
        """Some of the samples, with the faults that the whole record shows in them."""
        first = samples.start or 0
        arrays = {name: getattr(self, name) for name in ("values", "raw", "estimate", "sd")}
        return replace(
            self,
            start_s=self.start_s + first / self.rate_hz,
            zeros=tuple(Zero(zero.start - first, zero.stop - first, zero.level) for zero in self.zeros),
            recorded_flags=self._known_flags(samples),
            **{name: array[samples] for name, array in arrays.items() if array is not None},
        )


def window_slice(window_s: tuple[float, float] | None, signal: Signal) -> slice:
    """The samples between two times on the signal's own axis. Either may be None, for the record's end."""
    rate_hz, start_s, count = signal.rate_hz, signal.start_s, len(signal.values)
    if window_s is None:
        return slice(0, count)
    if np.shape(window_s) != (2,):
        raise InputError(f"the window must be a start and an end in seconds, not {window_s!r}")
    window_s = (
        -math.inf if window_s[0] is None else window_s[0],
        math.inf if window_s[1] is None else window_s[1],
    )
    first, last = ((time_s - start_s) * rate_hz for time_s in window_s)
    if not first < last:
        raise InputError(
            f"the window must end after it starts, not run from {window_s[0]:g} to {window_s[1]:g} s"
        )
    if last < 0 or first > count - 1:
        raise InputError(
            f"the window from {window_s[0]:g} to {window_s[1]:g} s lies outside the record, "
            f"which runs from {start_s:.10g} to {start_s + (count - 1) / rate_hz:.10g} s"
        )
    return slice(math.ceil(max(first, 0) - 1e-6), math.floor(min(last, count - 1) + 1e-6) + 1)


_FAULTS = {
    Flag.LOST | Flag.INVALID: (
        "reading.lost",
        "Samples were lost{}. What the force did meanwhile is unknown.",
    ),
    Flag.CLIPPED: (
        "reading.clipped",
        "The reading was clipped{}. The true force may have been larger there, and the estimate is unsure "
        "just after. Ringing needs room for twice the force: use a wider range.",
    ),
    Flag.REJECTED: (
        "reading.glitch",
        "Glitches were left out{}. The raw column still holds them.",
    ),
}
FAULT_CODES = tuple(code for code, _ in _FAULTS.values())
"""These doubts follow from the flags, so they are raised afresh and never inherited."""


def glitch_taken(name: str, time_s: float) -> Doubt:
    """The doubt about a live estimate that was made with glitches in the reading."""
    message = (
        f"The estimate is wrong at and after glitches, from {time_s:.6g} s. Give the model a "
        "`spike_limit` below their size, or filter with --method adaptive, which leaves them out."
    )
    return Doubt("estimate.glitch", message, name)


class Faults:
    """Counts one channel's flagged samples, block by block, and words them as doubts."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._found: dict[Flag, tuple[int, float, float]] = {}  # the count, the first time and the last

    def count(self, flags: Flags, start_s: float, rate_hz: float) -> None:
        """Take the flags of the samples from `start_s` on."""
        for flag in _FAULTS if flags.any() else ():
            if len(times_s := (start_s + np.flatnonzero(flags & flag) / rate_hz).round(9)):
                count, first_s, _ = self._found.get(flag, (0, float(times_s[0]), 0.0))
                self._found[flag] = count + len(times_s), first_s, float(times_s[-1])

    def doubts(self, during: str = "") -> tuple[Doubt, ...]:
        """One for each kind of fault so far."""
        doubts = []
        for flag, (count, first_s, last_s) in sorted(self._found.items()):
            where = (
                f"{during and ' during '}{during}: {count:,} sample{'s' * (count > 1)}, from {first_s:.6g} s"
            )
            doubts.append(
                Doubt(_FAULTS[flag][0], _FAULTS[flag][1].format(where), self._name, (first_s, last_s))
            )
        return tuple(doubts)
