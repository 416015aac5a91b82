"""Explicit LLVM vectors, for the loops that numba does not vectorise by itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from rtkf._types import Floats

LANES = 8
BYTES = 8


def aligned(*shape: int, fill: float | None = 0.0) -> Floats:
    """An array that starts on a cache line, so that no vector of it straddles two."""
    room = np.empty(math.prod(shape) + LANES)
    if fill is not None:
        room.fill(fill)
    return room[-room.ctypes.data // BYTES % LANES :][: len(room) - LANES].reshape(shape)


def _address(_typing: Any, array: Any) -> tuple[Any, Callable[..., Any]]:
    """Where an array's first number lies."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: list[Any]) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return types.intp(array), generate


def _call(_typing: Any, function: Any, arguments: Any) -> tuple[Any, Callable[..., Any]]:
    """Call what `compiled_address` made, with a tuple of integers and addresses. It returns an integer."""

    def generate(_context: Any, builder: Any, _signature: Any, values: list[Any]) -> Any:
        kind = ir.FunctionType(cgutils.intp_t, [cgutils.intp_t] * len(arguments))
        return builder.call(
            builder.inttoptr(values[0], kind.as_pointer()), cgutils.unpack_tuple(builder, values[1])
        )

    return types.intp(types.intp, types.UniTuple(types.intp, len(arguments))), generate


def _beyond(_typing: Any, pointer: Any, count: Any) -> tuple[Any, Callable[..., Any]]:
    """The pointer that lies this many numbers further on."""
    return pointer(pointer, count), lambda _context, builder, _signature, values: builder.gep(
        values[0], values[1:]
    )


beyond: Callable[[Any, int], Any] = intrinsic(_beyond)
address: Callable[[NDArray[Any]], int] = intrinsic(_address)
call: Callable[[int, tuple[int, ...]], int] = intrinsic(_call)


def native_lanes(context: Any) -> int:
    """How many float64 fill a vector register of the processor that is being compiled for."""
    *_, features = context.codegen().magic_tuple()
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def pointers(builder: Any, addresses: list[Any]) -> list[Any]:
    """Emit the conversion of addresses to pointers to float64."""
    return [builder.inttoptr(number, ir.DoubleType().as_pointer()) for number in addresses]


class Lanes:
    """Emits arithmetic and memory access for `count` neighbouring float64 values."""

    def __init__(self, builder: Any, count: int) -> None:
        self.builder = builder
        self.type = ir.VectorType(ir.DoubleType(), count)
        signature = ir.FunctionType(self.type, [self.type] * 3)
        self._multiply_add = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.fmuladd.v{count}f64"
        )

    def constant(self, value: float) -> Any:
        return ir.Constant(self.type, [value] * self.type.count)

    def repeat(self, value: Any) -> Any:
        first = self.builder.insert_element(self.constant(0.0), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self.type.count)(None))

    def pick(self, first: Any, second: Any, places: list[int]) -> Any:
        """A vector of the values at these places in the two vectors, laid end to end."""
        return self.builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(places))

    def multiply_add(self, factor: Any, value: Any, addend: Any) -> Any:
        return self.builder.call(self._multiply_add, [factor, value, addend])

    def is_finite(self, values: Any) -> Any:
        return self.builder.fcmp_ordered("ord", self.builder.fsub(values, values), self.constant(0.0))

    def all(self, flags: Any) -> Any:
        bits = ir.IntType(self.type.count)
        return self.builder.icmp_unsigned("==", self.builder.bitcast(flags, bits), bits(-1))

    def count(self, flags: Any) -> Any:
        bits = self.builder.bitcast(flags, ir.IntType(self.type.count))
        return self.builder.ctpop(self.builder.zext(bits, cgutils.intp_t))

    def prefetch(self, table: Any, row: Any, stride: Any) -> None:
        """Ask for a row to be brought into the cache. It need not exist."""
        place, word = (
            self.builder.bitcast(self._address(table, row, stride), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        self.builder.call(function, [place, word(0), word(3), word(1)])

    def load(self, table: Any, row: Any, stride: Any) -> Any:
        return self.builder.load(self._address(table, row, stride), typ=self.type, align=1)

    def store(self, value: Any, table: Any, row: Any, stride: Any) -> None:
        self.builder.store(value, self._address(table, row, stride), align=1)

    def _address(self, table: Any, row: Any, stride: Any) -> Any:
        offset = self.builder.mul(stride.type(row) if isinstance(row, int) else row, stride)
        return self.builder.bitcast(self.builder.gep(table, [offset]), self.type.as_pointer())
