"""The filter of a run, and changing its design without a jump."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache

import numpy as np

from rtkf._chain.journal import Journal
from rtkf._chain.planes import Step
from rtkf._errors import InputError, concerning
from rtkf._filter.design import Design, design
from rtkf._filter.live import Filter, unchecked
from rtkf._model import ChannelModel
from rtkf._stand import Stand
from rtkf._types import Floats

_FADE_S = 0.05
_FEWEST_FADE_SAMPLES = 8


def design_channels(channels: Sequence[ChannelModel], rate_hz: float) -> tuple[Design, ...]:
    """Design each channel's filter for the rate that the source reports."""
    design_once = cache(design)
    designs = []
    for channel in channels:
        stand = replace(channel.stand, calibrations=(), doubts=())  # so that like channels share a design
        tuned = next(own for own in channels if own.balance and own.modes) if channel.balance else channel
        with concerning(f"channel {channel.name!r}, sampled at {rate_hz:g} S/s"):
            own = design_once(stand, rate_hz, tuned.response_ms, tuned.lag_ms)
        designs.append(
            own.for_channels(None)[channel.balance.names.index(channel.name) if channel.balance else 0]
        )
    return tuple(designs)


def partners(designs: Sequence[Design], place: int) -> list[int]:
    """The channels that share this one's filter, in the order of its model; or else just this one."""
    stand = designs[place].stand
    shared = [other for other, own in enumerate(designs) if stand.coupling and own.stand == stand]
    return sorted(shared, key=lambda other: designs[other].reading or 0) or [place]


def redesigned(
    designs: Sequence[Design], places: Sequence[int], stand: Stand, response_ms: float | None, lag_ms: float
) -> list[Design]:
    """The designs, with a new one for the channels that are this stand's readings."""
    new = dict(
        zip(places, design(stand, designs[0].rate_hz, response_ms, lag_ms).for_channels(None), strict=True)
    )
    if any(other not in new for place in places for other in partners(designs, place)):
        raise InputError("it is coupled to other channels, which must get their new model along with it.")
    return [new.get(place, own) for place, own in enumerate(designs)]


def settling_samples(live: Filter) -> int:
    """How long a new filter must run to forget its start."""
    return math.ceil(max(own.settling_s * own.rate_hz for own in live.designs))


class SwitchingFilter:
    """A filter that can be replaced while it runs. One thread makes every call.

    The new filter runs beside the old until it has forgotten its start, and then the output fades
    from one to the other. Both pass a steady force unchanged, so nothing jumps.

    Attributes:
        changed_at: The index from which the present designs alone have made the estimate.
    """

    def __init__(self, live: Filter, names: Sequence[str], largest_block: int, journal: Journal) -> None:
        self._live = live
        self._names = names
        self._journal = journal
        self._next: Filter | None = None
        self._waiting: Filter | None = None
        self._rate_hz = live.designs[0].rate_hz
        self._fade = max(_FEWEST_FADE_SAMPLES, round(_FADE_S * self._rate_hz))
        self._fade_from = self.changed_at = 0
        self._settling = 0
        self._beside = np.full((largest_block, live.channels), np.nan)

    @property
    def designs(self) -> tuple[Design, ...]:
        """The designs that make the estimate now."""
        return self._live.designs

    @property
    def coupled(self) -> bool:
        """Whether some channels share a filter."""
        return self._live.coupled

    @property
    def burnt(self) -> Floats:
        """How far a burn has moved each channel's modes, from 0 to 1."""
        return self._live.burnt

    def replace(self, new: Filter, settling: int) -> None:
        """Change to `new`, once it has run for `settling` samples and any fade under way is over."""
        self._waiting, self._settling = new, settling

    def reset(self) -> None:
        """Settle afresh on the next reading."""
        self._live.reset()
        if self._next:
            self._next.reset()

    def process(self, first: int, reading: Floats, out: Floats) -> None:
        """Filter the samples that start at index `first`."""
        self._live.process(reading, out)
        if self._waiting and not (self._next and first > self._fade_from):
            self._next, self._waiting = self._waiting, None
            self._fade_from = first + self._settling
        if self._next:
            self._blend(self._next, first, reading, out)

    def prepared(self, reading: Floats, out: Floats) -> Step | None:
        """`process` as one step, unless the filter is being replaced."""
        return None if self._waiting or self._next else unchecked(self._live, reading, out)

    def _blend(self, new: Filter, first: int, reading: Floats, out: Floats) -> None:
        beside = new.process(reading, self._beside[: len(reading)])
        faded = first + len(reading) - self._fade_from
        if faded > 0:
            weights = np.clip(np.arange(faded - len(reading) + 1, faded + 1) / self._fade, 0, 1)
            out += weights[:, None] * (beside - out)
        if faded < self._fade:
            return
        for name, was, now in zip(self._names, self._live.designs, new.designs, strict=True):
            if now is not was:
                coupling = now.stand.coupling
                self._journal.log_at(
                    self._fade_from + self._fade,
                    "retuned",
                    channel=name,
                    start=self._fade_from,
                    modes=[asdict(mode) for mode in now.stand.modes or now.modes],
                    new_modes=now.modes != was.modes,
                    response_ms=now.response_ms,
                    delay_change_s=(now.delay_ms - was.delay_ms) / 1e3,
                    **({"coupling": asdict(coupling), "reading": now.reading} if coupling else {}),
                )
                if now.modes != was.modes:
                    self._journal.resolve(name, "model", "estimate.ringing")
        self.changed_at = self._fade_from + self._fade
        self._live, self._next = new, None
