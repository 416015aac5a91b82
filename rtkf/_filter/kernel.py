"""The compiled filter. It allocates nothing, and holds no lock.

Samples are filtered a tile at a time, and a burn is followed between tiles. Tiles are counted from the first
sample of all, so results do not depend on where blocks are cut.

`filter_block` takes only plain arrays, so other compiled code can call it. The loops that differ from filter
to filter are compiled apart, when needed, and it calls them by the addresses in its *plan*.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtkf._filter import burn
from rtkf._filter.design import Design
from rtkf._filter.lanes import BYTES, address, aligned, call
from rtkf._filter.vector import A1, CHANGE, LOADED, ROWS, STATE, sections_loop
from rtkf._jit import compiled
from rtkf._types import Floats

Plan: TypeAlias = NDArray[np.intp]

_LOOP, _FOLLOW, _TILE, _CLOCK = range(4)  # the entries of a plan; the clock counts samples
_TILE_VALUES = 8192  # a tile stays in a near cache. Its length is a power of two, and at most a tick.
_loading = threading.Lock()

OVERLAP = -1
"""Nothing was filtered, because the result would overwrite readings that may be needed twice."""


def pack(designs: Sequence[Design]) -> Floats:
    """The bank, from each channel's design. Every cascade ends in a lone pole."""
    sections = max(len(design.sos) for design in designs)
    bank = aligned(ROWS, sections + 1, len(designs))
    bank[LOADED] = 1.0  # a shorter cascade starts with sections that do nothing
    for channel, design in enumerate(designs):
        sos, own = design.sos.copy(), bank[:, sections - len(design.sos) : sections, channel]
        if design.burnt_sos is None:
            sos[:-1, :3] /= sos[:-1, :1]
        else:
            own[CHANGE:] = (design.burnt_sos - sos).T[:3]
        # The steady gain is made 1 from the rounded coefficients, whose sums are tiny for a slow mode.
        sos[-1, 0] *= math.prod(math.fsum(row[3:]) / math.fsum(row[:3]) for row in sos)
        own[LOADED:CHANGE], own[A1:STATE] = sos.T[:3], -sos.T[4:]
    return bank


def plan_for(bank: Floats, burns: Floats) -> Plan:
    """Compile what this bank needs."""
    plan = np.zeros(_CLOCK + 1, np.intp)
    plan[_TILE] = min(
        2 ** max(5, (_TILE_VALUES // bank.shape[2]).bit_length() - 1), burn.shortest_tick(burns)
    )
    link(plan, bank, burns)
    return plan


def link(plan: Plan, bank: Floats, burns: Floats) -> None:
    """Enter the addresses that the loops have in this process."""
    plan[_LOOP] = sections_loop(bank.shape[1] - 1, bank.shape[2], monic=not len(burns))
    plan[_FOLLOW] = burn.follower() if len(burns) else 0


def forget(bank: Floats, burns: Floats, plan: Plan) -> None:
    """Make every channel settle on its next reading."""
    bank[:A1], bank[STATE:LOADED] = bank[LOADED:CHANGE], math.nan
    burn.forget(burns)
    plan[_CLOCK] = 0


def load() -> Callable[[Floats, Floats, Floats, Floats, Plan], int]:
    """Compile the kernel for one signature only, so that no kind of block compiles it again in mid-run."""
    kernel: Any = filter_block
    with _loading:  # runs may start on several threads at once
        if not kernel.signatures:
            flat, bank, burns = types.float64[::1], types.float64[:, :, ::1], types.float64[:, ::1]
            kernel.compile((flat.copy(readonly=True), flat, bank, burns, types.intp[::1]))
            kernel.disable_compile()
    return filter_block


@compiled
def filter_block(readings: Floats, estimates: Floats, bank: Floats, burns: Floats, plan: Plan) -> int:
    """Filter flat `(samples × channels)` arrays. Return how many readings were invalid, or OVERLAP."""
    source, target, table = address(readings), address(estimates), address(bank)
    size, (_, signals, channels) = BYTES * readings.size, bank.shape
    if -size < source - target < size:
        return OVERLAP
    clock, tile, invalid = plan[_CLOCK], plan[_TILE], 0
    end = plan[_CLOCK] = clock + readings.size // channels
    while clock < end:
        edge = (clock + tile) & -tile
        samples = (edge if edge < end else end) - clock
        invalid += call(plan[_LOOP], (source, target, table, samples))
        source += BYTES * channels * samples
        target += BYTES * channels * samples
        clock += samples
        if plan[_FOLLOW] and clock == edge:
            call(plan[_FOLLOW], (address(burns), burns.shape[0], table, signals - 1, channels, clock))
    return invalid
