"""The innermost loop of the live filter, as LLVM vector code made for one shape of filter.

Each section is a biquad in direct form I:

    y = b0·x + b1·x[−1] + b2·x[−2] − a1·y[−1] − a2·y[−2]

Several channels lie side by side in the lanes of a vector, with the sections unrolled and their state in
registers. A single channel has its sections in the lanes instead, each a few samples behind the one before.
LLVM maps the vectors to what the processor has: AVX-512, AVX2, SSE2 or NEON.

These loops look at no value. A NaN or infinity always ends up in the state, so one look at the state after
the loop finds it. The state is then thrown away, and a careful loop with the same arithmetic starts over.

The *bank* is a table `(ROWS, sections + 1, channels)`. Its first rows are b0, b1, b2, −a1 and −a2. Two rows
of state follow: the values [−1] and [−2] of the input and of each section's output. A channel whose state is
not finite has not started. The last rows are b0, b1 and b2 for the loaded stand, then their change in a burn.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import pairwise, product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtkf._filter.lanes import LANES, Lanes, native_lanes, pointers
from rtkf._jit import compiled_address

B0, B1, B2, A1, A2, STATE, LOADED, CHANGE, ROWS = 0, 1, 2, 3, 4, 5, 7, 10, 13

# Subnormal numbers can slow a processor a hundredfold. An offset in each section keeps a decaying state
# above them, and rounding against a larger number takes it off the output again, leaving an exact 0.
_OFFSET = 1e-170
_ROUNDING = 1e-120

_SKEW = 4  # samples between sections in neighbouring lanes: time enough for a value to cross to the next lane
_MOST_UNROLLED = 5  # sections
_INDEX = ir.IntType(64)


@cache
def sections_loop(sections: int, channels: int, monic: bool) -> int:
    """Compile the loop for one shape of bank, and return its address.

    It takes the addresses of the readings, the estimates and the bank, and a count of samples above 0.
    It returns how many readings were invalid. Nothing is checked. The bank is `monic` if b0 is 1 in all but
    the last section, which saves a multiplication in each and changes no bit.
    """

    def loop(source: int, target: int, bank: int, samples: int) -> int:
        return _run(sections, channels, monic, source, target, bank, samples)

    loop.__qualname__ = (
        f"loop_{sections}x{channels}_{monic}"  # a cache file that no other shape can overwrite
    )
    return compiled_address(loop, types.intp(*[types.intp] * 4))


def _generate(
    _typing: Any, sections: Any, channels: Any, monic: Any, source: Any, target: Any, bank: Any, samples: Any
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _signature: Any, arguments: list[Any]) -> Any:
        shape, width = (
            (sections.literal_value, channels.literal_value, monic.literal_value),
            native_lanes(context),
        )
        invalid = cgutils.alloca_once_value(builder, _INDEX(0))

        def emit(first: Any, count: int) -> None:
            tables = pointers(builder, arguments[3:6])
            _Group(Lanes(builder, count), *shape, tables, first, arguments[6]).emit(invalid)

        groups, rest = divmod(channels.literal_value, width)
        if groups:
            with cgutils.for_range(builder, _INDEX(groups)) as loop:
                emit(builder.mul(loop.index, _INDEX(width)), width)
        if rest:
            emit(_INDEX(groups * width), rest)
        return builder.load(invalid)

    return types.intp(sections, channels, monic, *[types.intp] * 4), generate


_run: Callable[..., int] = intrinsic(prefer_literal=True)(_generate)


class _Group:
    """Writes the code for as many neighbouring channels as fit in a register."""

    def __init__(
        self,
        lanes: Lanes,
        sections: int,
        channels: int,
        monic: bool,
        tables: list[Any],
        first: Any,
        samples: Any,
    ) -> None:
        self.lanes, self.builder, self.samples = lanes, lanes.builder, samples
        self.sections, self.signals, self.channels = sections, sections + 1, channels
        self.stride, self.monic = _INDEX(channels), monic
        self.source, self.target, self.bank = (self.builder.gep(table, [first]) for table in tables)
        # A group prefetches an unbroken share of the next tile: its own columns would crowd a few cache sets.
        share = self.builder.mul(self.builder.add(self.stride, first), samples)
        self.ahead = [self.builder.gep(table, [share]) for table in tables[:2]]
        self.state = self.builder.gep(self.bank, [_INDEX(STATE * self.signals * channels)])

    def emit(self, invalid: Any) -> None:
        """Filter the samples, and add the invalid readings to this count."""
        finite, keep_state = self._sections_in_lanes() if self.channels == 1 else self._channels_in_lanes()
        with self.builder.if_else(finite) as (then, otherwise):
            with then:
                keep_state()
            with otherwise:
                self._carefully(invalid)

    def _channels_in_lanes(self) -> tuple[Any, Callable[[], None]]:
        lanes, builder = self.lanes, self.builder
        # AVX2 has too few registers for the weights, and LLVM would spill them across cache lines.
        held = None if lanes.type.count == 4 and self.channels % 4 == 0 else self._weights()
        state = [cgutils.alloca_once_value(builder, value) for value in self._load_state()]

        def step(k: Any) -> None:
            reading = lanes.load(self.source, k, self.stride)
            now = self._advanced(held or self._weights(), reading, [builder.load(slot) for slot in state])
            for slot, value in zip(state, now, strict=True):
                builder.store(value, slot)
            lanes.store(_rounded(lanes, now[self.sections]), self.target, k, self.stride)

        # Four samples at a time save moving the state from register to register, if it fits in them at all.
        whole = _INDEX(0)
        if self.sections <= _MOST_UNROLLED:
            whole = builder.and_(self.samples, _INDEX(-4))
            with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(4)) as (first, _):
                for table, k in product(self.ahead, range(0, 4, LANES // lanes.type.count)):
                    lanes.prefetch(table, builder.add(first, _INDEX(k)), _INDEX(lanes.type.count))
                for k in range(4):
                    step(builder.add(first, _INDEX(k)))
        with cgutils.for_range(builder, self.samples, whole) as loop:
            step(loop.index)
        now = [builder.load(slot) for slot in state]
        return lanes.all(lanes.is_finite(now[self.sections])), lambda: self._store_state(now)

    def _sections_in_lanes(self) -> tuple[Any, Callable[[], None]]:
        """At step k, lane j filters sample k − j·_SKEW. A lane with no such sample keeps its state."""
        builder, count, samples, one = self.builder, self.sections, self.samples, _INDEX(1)
        lanes, last = Lanes(builder, count), _INDEX(_SKEW * (count - 1))
        weights = [lanes.load(self.bank, term * self.signals, one) for term in range(STATE)]
        places = 0, self.signals, 1, self.signals + 1  # of x[−1], x[−2], y[−1] and y[−2]
        state = [cgutils.alloca_once_value(builder, lanes.load(self.state, place, one)) for place in places]
        crossing = [cgutils.alloca_once_value(builder, lanes.constant(0.0)) for _ in range(_SKEW)]
        behind = ir.Constant(lanes.type, [float(_SKEW * lane) for lane in range(count)])

        def least(first: Any, second: Any) -> Any:
            return builder.select(builder.icmp_signed("<", first, second), first, second)

        def step(k: Any, ragged: bool) -> None:
            x1, x2, y1, y2 = past = [builder.load(slot) for slot in state]
            under_way = [builder.load(slot) for slot in crossing]
            reading = builder.load(
                builder.gep(self.source, [least(k, builder.sub(samples, one)) if ragged else k])
            )
            x = lanes.pick(lanes.repeat(reading), under_way[-1], [0, *range(count, 2 * count - 1)])
            y = self._biquad(lanes, weights, x, (x1, x2), (y1, y2))
            now, done = [x, x1, y, y1], builder.sub(k, last)
            if ragged:
                at, end = (lanes.repeat(builder.sitofp(number, ir.DoubleType())) for number in (k, samples))
                begun = builder.fcmp_ordered(">=", at, behind)
                busy = builder.and_(begun, builder.fcmp_ordered("<", at, builder.fadd(end, behind)))
                now = [builder.select(busy, new, old) for new, old in zip(now, past, strict=True)]
                done = builder.sub(k, least(k, last))  # what comes too early is overwritten
            for slot, value in zip(state + crossing, [*now, y, *under_way[:-1]], strict=True):
                builder.store(value, slot)
            self.lanes.store(_rounded(self.lanes, lanes.pick(y, y, [count - 1])), self.target, done, one)

        edges = _INDEX(0), least(last, samples), samples, builder.add(samples, last)
        for (start, stop), ragged in zip(pairwise(edges), (True, False, True), strict=True):
            with cgutils.for_range(builder, stop, start) as loop:
                step(loop.index, ragged)
        now = [builder.load(slot) for slot in state]

        def keep() -> None:
            for place, value in zip(places, now, strict=True):
                lanes.store(value, self.state, place, one)

        return lanes.all(lanes.is_finite(now[2])), keep

    def _carefully(self, invalid: Any) -> None:
        """Settle the channels that have not started, and predict without an update at an invalid reading.

        That leaves the force as it was, so the filter is fed the reading that has this effect.
        """
        lanes, builder = self.lanes, self.builder
        with cgutils.for_range(builder, self.samples) as loop:
            weights, past = self._weights(), self._load_state()
            reading, latest = lanes.load(self.source, loop.index, self.stride), past[self.sections]
            excess = builder.fsub(self._advanced(weights, past[0], past)[self.sections], latest)
            guess = builder.fsub(
                past[0], builder.fdiv(excess, reduce(builder.fmul, [own[B0] for own in weights]))
            )
            started, valid = lanes.is_finite(latest), lanes.is_finite(reading)
            steady = [reading]
            for own in weights:
                above, below = (
                    [own[term] for term in terms if own[term]] for terms in ((B0, B1, B2), (A1, A2))
                )
                gain = builder.fdiv(
                    reduce(builder.fadd, above), reduce(builder.fsub, below, lanes.constant(1.0))
                )
                steady.append(builder.fmul(steady[-1], gain))
            settled = [builder.select(started, *values) for values in zip(past, 2 * steady, strict=True)]
            now = self._advanced(weights, builder.select(valid, reading, guess), settled)
            self._store_state(now)
            valid = builder.and_(valid, lanes.is_finite(now[self.sections]))
            estimate = builder.select(valid, _rounded(lanes, now[self.sections]), lanes.constant(math.nan))
            lanes.store(estimate, self.target, loop.index, self.stride)
            builder.store(builder.add(builder.load(invalid), lanes.count(builder.not_(valid))), invalid)

    def _advanced(self, weights: list[list[Any]], reading: Any, past: list[Any]) -> list[Any]:
        """The state after one more sample."""
        now = [reading]
        for k, own in enumerate(weights):
            now.append(
                self._biquad(self.lanes, own, now[-1], past[k :: self.signals], past[k + 1 :: self.signals])
            )
        return now + past[: self.signals]

    def _biquad(self, lanes: Lanes, weights: list[Any], x: Any, xs: Sequence[Any], ys: Sequence[Any]) -> Any:
        """The value that is ready last is added last: y[−1] for a single channel, and otherwise x."""
        values = {B0: x, B1: xs[0], B2: xs[1], A1: ys[0], A2: ys[1]}
        y = lanes.constant(_OFFSET)
        for term in (B2, B1, B0, A2, A1) if self.channels == 1 else (B2, A2, B1, A1, B0):
            if weights[term] is not None:
                y = lanes.multiply_add(weights[term], values[term], y)
        return y

    def _weights(self) -> list[list[Any]]:
        weights = [
            [self.lanes.load(self.bank, term * self.signals + k, self.stride) for term in range(STATE)]
            for k in range(self.sections)
        ]
        weights[-1][B1] = weights[-1][B2] = weights[-1][A2] = None  # the last section is a lone pole
        for own in weights[:-1] if self.monic else ():
            own[B0] = self.lanes.constant(1.0)
        return weights

    def _load_state(self) -> list[Any]:
        return [self.lanes.load(self.state, place, self.stride) for place in range(2 * self.signals)]

    def _store_state(self, values: list[Any]) -> None:
        for place, value in enumerate(values):
            self.lanes.store(value, self.state, place, self.stride)


def _rounded(lanes: Lanes, values: Any) -> Any:
    rounding = lanes.constant(_ROUNDING)
    return lanes.builder.fsub(lanes.builder.fadd(values, rounding), rounding)
