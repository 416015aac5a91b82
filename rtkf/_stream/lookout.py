"""Looking, off the hot path, for wrong estimates that no count shows."""

import math
import time

import numpy as np

from rtkf._chain.carrying import crosstalk_doubts
from rtkf._chain.chain import Chain
from rtkf._chain.journal import Journal
from rtkf._faults import Flag
from rtkf._lull import give_way
from rtkf._ringing import RingingWatch
from rtkf._stream.ring import Ring
from rtkf._types import Floats

_TURNS = 5  # in so many calls, every channel is examined for ringing
# Past so many times real time and so many values, only channels that were struck are examined.
_FLOOD_PACE, _FLOOD_VALUES = 4.0, 1 << 19
_TILES = _TILE = 64
_STRUCK = 3.0  # noise alone keeps the ranges of the tiles within about half of this ratio


class Lookout:
    """Raises doubts about the readings and estimates. The main thread calls it, ten times a second."""

    def __init__(self, chain: Chain, ring: Ring, journal: Journal) -> None:
        self._chain, self._ring, self._journal = chain, ring, journal
        self._names = [channel.name for channel in chain.channels]
        self._clipped = np.zeros(len(self._names), np.int64)
        self._watches = [self._watch(channel) for channel in range(len(self._names))]
        self._screened = [0] * len(self._names)  # up to which index clipping has been looked for
        self._turn = 0
        self._started_at = math.inf

    def look(self, last: bool = False) -> None:
        """Examine what has come since the last call. Channels take turns, so that no call is long."""
        chain, journal = self._chain, self._journal
        chain.zeroing.check_discharge()
        for channel, design in enumerate(chain.filter.designs):
            if self._watches[channel].modes != design.modes:
                self._watches[channel] = self._watch(channel)
        before, self._clipped = self._clipped, chain.calibrator.clipped.copy()
        clipped = np.flatnonzero(self._clipped > before).tolist()
        for channel in clipped:
            message = (
                f"{self._names[channel]} clipped, so its estimate is wrong there and just after. "
                "Ringing needs room for twice the force: use a wider range."
            )
            journal.warn("reading.clipped", message, self._names[channel])
        for doubt in crosstalk_doubts(self._names, chain.calibrator.crosstalk, clipped, chain.drops_clipped):
            journal.doubt(doubt)
        for channel in np.flatnonzero(chain.guard.rejected).tolist() if chain.guard else ():
            name = self._names[channel]
            journal.warn(
                "reading.glitch", f"{name} jumped past its spike_limit. The filter skipped that.", name
            )
        self._turn += 1
        first, end = self._ring.recent
        worth_a_look = self._struck(end) if self._is_flooded(end) else [True] * len(self._names)
        struck = self._struck(end) if last and end else [False] * len(self._names)
        for channel in range(len(self._names)):
            if worth_a_look[channel] and (last or channel % _TURNS == self._turn % _TURNS):
                self._look_for_ringing(channel, first, end, everywhere=struck[channel])

    def _is_flooded(self, end: int) -> bool:
        self._started_at = min(self._started_at, now := time.monotonic())
        fast = self._journal.time_s(end) > _FLOOD_PACE * (now - self._started_at)
        return fast and end * len(self._names) > _FLOOD_VALUES

    def _struck(self, end: int) -> list[bool]:
        """Which readings in the ring are far livelier at one time than at another. It takes a millisecond."""
        plane = self._chain.reading(self._ring.storage)[:end]
        tiles = plane[np.linspace(0, len(plane) - 1, _TILES * _TILE).astype(int)].reshape(_TILES, _TILE, -1)
        tiles[np.isinf(tiles)] = np.nan
        ranges = np.fmax.reduce(tiles, axis=1) - np.fmin.reduce(tiles, axis=1)
        return list(np.fmax.reduce(ranges) > _STRUCK * np.fmin.reduce(ranges))

    def _watch(self, channel: int) -> RingingWatch:
        watch = RingingWatch(
            self._names[channel], self._chain.filter.designs[channel].modes, self._journal.rate_hz
        )
        watch.ignore_before(self._chain.filter.changed_at)
        return watch

    def _look_for_ringing(self, channel: int, first: int, end: int, everywhere: bool) -> None:
        watch, ring = self._watches[channel], self._ring
        planes = self._chain.reading(ring.storage), ring.storage.estimate

        def read(start: int, stop: int) -> Floats:
            give_way()
            return np.array([ring.look_back(plane, channel, start, stop) for plane in planes])

        if self._chain.calibrator.clipped[channel]:  # counted before the ring shows it, so ask the flags
            start, self._screened[channel] = max(first, self._screened[channel]), end
            flags = ring.stored(ring.storage.flags, channel, start, end)
            if len(clipped := np.flatnonzero(flags & Flag.CLIPPED)):
                watch.ignore_before(start + int(clipped[-1]) + 1)
        watch.look(read, first, end)
        if everywhere and watch.modes:  # too much work for any look but the last
            watch.look_in_every_octave(list(read(first, end)), first)
        if watch.found:
            self._journal.doubt(watch.found)
