"""Small matrix products as LLVM vector code, which numba would be slow both to compile and to run.

Matrices are `padded` to rows of one width, and rows are passed by address. Nothing is checked.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtkf._filter.lanes import LANES, Lanes, aligned, pointers
from rtkf._types import Floats

_STRIP = 24  # this much of a row stays in registers: the states and innovations of six components


def width_for(count: int) -> int:
    """The width of a row that holds this many numbers."""
    return math.ceil(count / _STRIP) * _STRIP


def padded(matrix: Floats, width: int, rows: int = 0) -> Floats:
    """A copy that starts on a cache line, filled up with zeros to that width and to an even count of rows."""
    rows = max(rows, len(matrix))
    result = aligned(rows + rows % 2, width)
    result[: len(matrix), : matrix.shape[1]] = matrix
    return result


def _combiner(strip_width: int) -> Callable[[int, int, int, int, int, int], None]:
    """out = addend + Σ weights[i] · rows[i], for an even `count` of rows.

    Even and odd rows have their own sums, so that neither waits for the other.
    """

    def typed(
        _typing: Any, out: Any, addend: Any, weights: Any, rows: Any, count: Any, width: Any
    ) -> tuple[Any, Callable[..., None]]:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: list[Any]) -> None:
            *addresses, count, width = arguments
            out, addend, weights, rows = pointers(builder, addresses)
            lanes, integer, parts = Lanes(builder, LANES), width.type, range(strip_width // LANES)
            step = integer(LANES)
            with cgutils.for_range_slice(builder, integer(0), width, integer(strip_width)) as (left, _):
                strip, starts, results = (builder.gep(pointer, [left]) for pointer in (rows, addend, out))
                even = [cgutils.alloca_once_value(builder, lanes.load(starts, i, step)) for i in parts]
                odd = [cgutils.alloca_once_value(builder, lanes.constant(0.0)) for _ in parts]
                with cgutils.for_range_slice(builder, integer(0), count, integer(2)) as (pair, _):
                    for index, sums in (pair, even), (builder.add(pair, integer(1)), odd):
                        weight = lanes.repeat(builder.load(builder.gep(weights, [index])))
                        row = builder.gep(strip, [builder.mul(index, width)])
                        for i, total in enumerate(sums):
                            builder.store(
                                lanes.multiply_add(lanes.load(row, i, step), weight, builder.load(total)),
                                total,
                            )
                for i in parts:
                    lanes.store(builder.fadd(builder.load(even[i]), builder.load(odd[i])), results, i, step)

        return types.void(*[types.intp] * 6), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


def _mixer(count: int) -> Callable[[int, int, int], None]:
    """rows[i] ← Σ factors[i · count + j] · rows[j], lane by lane, for this many rows."""

    def typed(_typing: Any, rows: Any, factors: Any, width: Any) -> tuple[Any, Callable[..., None]]:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: list[Any]) -> None:
            lanes, width = Lanes(builder, LANES), arguments[2]
            with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (left, _):
                rows, factors = (builder.gep(pointer, [left]) for pointer in pointers(builder, arguments[:2]))
                before = [lanes.load(rows, j, width) for j in range(count)]
                for i in range(count):
                    total = builder.fmul(lanes.load(factors, i * count, width), before[0])
                    for j in range(1, count):
                        total = lanes.multiply_add(
                            lanes.load(factors, i * count + j, width), before[j], total
                        )
                    lanes.store(total, rows, i, width)

        return types.void(*[types.intp] * 3), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


def _add_scaled(_typing: Any, out: Any, weight: Any, row: Any, width: Any) -> tuple[Any, Callable[..., None]]:
    """out += weight · row."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: list[Any]) -> None:
        out, row = pointers(builder, arguments[::2])
        lanes, width = Lanes(builder, LANES), arguments[3]
        weight, one = lanes.repeat(arguments[1]), width.type(1)
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (left, _):
            total = lanes.multiply_add(lanes.load(row, left, one), weight, lanes.load(out, left, one))
            lanes.store(total, out, left, one)

    return types.void(types.intp, types.float64, types.intp, types.intp), generate


combine = _combiner(_STRIP)
combine_narrow = _combiner(LANES)
"""For a width that is a third of a padded one."""
mix_two, mix_three = _mixer(2), _mixer(3)
add_scaled: Callable[[int, float, int, int], None] = intrinsic(_add_scaled)
