"""Vectors of 16 float32 values for Numba, with `+`, `-` and `*`.

LLVM lowers them to whatever the processor has: one register with AVX-512, and two with AVX2. Nothing checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from varsfusi.kernels.compiling import step

_intrinsic: Callable[[Any], Any] = intrinsic  # a call leaves out the first argument, which type checkers miss

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_VECTOR = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments), _FLOATS.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `index` of a contiguous float32 array, taken flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, arguments), align=4)

    return _VECTOR(array, types.intp), generate


@_intrinsic
def load_one(_: Any, array: Any, index: Any) -> Any:
    """The number at `index`, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, arguments)))

    return _VECTOR(array, types.intp), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _vector_address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _VECTOR), generate


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _VECTOR(types.float32), generate


@_intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _VECTOR(_VECTOR, _VECTOR), generate


@_intrinsic
def shifted(_: Any, first: Any, second: Any, offset: Any) -> Any:
    """The vector that starts `offset` lanes into `first`, and goes on in `second`. `offset` is a constant."""
    if not isinstance(offset, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [offset.literal_value + lane for lane in range(LANES)]
        return builder.shuffle_vector(
            *arguments[:2], ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
        )

    return _VECTOR(_VECTOR, _VECTOR, offset), generate


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring the line at `index` into the cache. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(2), number(1)])  # to read, second level, data

    return types.none(array, types.intp), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda first, second: _VECTOR if first == second == _VECTOR else None

    @lower_builtin(operation, _VectorType, _VectorType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@step
def room(count: int, dtype: Any) -> np.ndarray:
    """Zeros that start at a cache line. A vector that lies across two lines takes twice as long to move."""
    values = np.zeros(count + LANES, dtype)
    first = -np.int64(values.ctypes.data) % (4 * LANES) // values.itemsize
    return values[first : first + count]


def empty(*shape: int) -> np.ndarray:
    """A float32 array that starts at a cache line, for use outside of kernels."""
    return torch.empty(shape, dtype=torch.float32, device="cpu").numpy()
