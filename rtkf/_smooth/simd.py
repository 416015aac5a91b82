"""Eight neighbouring numbers of a row as one value, for compiled code. It has +, − and ×."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rtkf._filter.lanes import LANES, Lanes
from rtkf._types import Floats

_Typed = tuple[Any, Callable[..., Any]]


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector("rtkf_vector")
register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.DoubleType(), LANES))
)


def _place(context: Any, builder: Any, table: Any, values: list[Any]) -> tuple[Any, Any, Any]:
    """The place of an entry in a C-contiguous table, as `Lanes` takes it."""
    array = context.make_array(table)(context, builder, values[0])
    return builder.gep(array.data, [values[2]]), values[1], builder.extract_value(array.shape, 1)


def _load(_typing: Any, table: Any, row: Any, column: Any) -> _Typed:
    def generate(context: Any, builder: Any, _signature: Any, values: list[Any]) -> Any:
        return Lanes(builder, LANES).load(*_place(context, builder, table, values))

    return _VECTOR(table, types.intp, types.intp), generate


def _store(_typing: Any, table: Any, row: Any, column: Any, vector: Any) -> _Typed:
    def generate(context: Any, builder: Any, _signature: Any, values: list[Any]) -> Any:
        Lanes(builder, LANES).store(values[3], *_place(context, builder, table, values))
        return context.get_dummy_value()

    return types.none(table, types.intp, types.intp, vector), generate


def _zeros(_typing: Any) -> _Typed:
    return _VECTOR(), lambda _context, builder, _signature, _values: Lanes(builder, LANES).constant(0.0)


def _swapped(_typing: Any, vector: Any) -> _Typed:
    """Each pair of neighbours, the other way round."""

    def generate(_context: Any, builder: Any, _signature: Any, values: list[Any]) -> Any:
        return Lanes(builder, LANES).pick(values[0], values[0], [lane ^ 1 for lane in range(LANES)])

    return vector(vector), generate


def _total(_typing: Any, vector: Any) -> _Typed:
    def generate(_context: Any, builder: Any, _signature: Any, values: list[Any]) -> Any:
        sums, lanes = values[0], Lanes(builder, LANES)
        while half := sums.type.count // 2:
            sums = builder.fadd(*(lanes.pick(sums, sums, list(range(k, k + half))) for k in (0, half)))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(vector), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def generate(_context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        left = values[0] if signature.args[0] == _VECTOR else Lanes(builder, LANES).repeat(values[0])
        return getattr(builder, instruction)(left, values[1], flags=["contract"])

    type_callable(operation)(lambda _context: lambda _left, right: _VECTOR if right == _VECTOR else None)
    for left in _Vector, types.Float:
        lower_builtin(operation, left, _Vector)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

load: Callable[[Floats, int, int], Any] = intrinsic(_load)
store: Callable[[Floats, int, int, Any], None] = intrinsic(_store)
zeros: Callable[[], Any] = intrinsic(_zeros)
swapped: Callable[[Any], Any] = intrinsic(_swapped)
total: Callable[[Any], float] = intrinsic(_total)
