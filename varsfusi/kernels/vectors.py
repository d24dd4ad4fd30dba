"""Vectors of 8 float32 values for Numba, with `+`, `-` and `*`.

A product of matrices reaches the processor's rate only if its sums stay in vector registers, which the compiler
does not find by itself. LLVM lowers these to whatever vectors the processor has. Nothing checks an index.

Numba's cache goes by each kernel's own file. After a change here, touch those too.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from varsfusi.kernels.compiling import step

_intrinsic: Callable[[Any], Any] = intrinsic  # a call leaves out the first argument, which type checkers miss

LANES = 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x8")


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


ROWS, COLUMNS = 6, 2 * LANES
"""The part of a product whose sums fill 12 of a processor's 16 vector registers."""


@step
def multiply_block(
    left: np.ndarray,
    left_at: int,
    right: np.ndarray,
    right_at: int,
    depth: int,
    width: int,
    out: np.ndarray,
    at: int,
) -> None:
    """`ROWS` by `COLUMNS` of `left @ right`. Rows of `left` have `depth` values; those of the others, `width`."""
    a0 = b0 = a1 = b1 = a2 = b2 = a3 = b3 = a4 = b4 = a5 = b5 = splat(0.0)
    for k in range(depth):
        a, b = load(right, right_at + k * width), load(right, right_at + k * width + LANES)
        factor = load_one(left, left_at + k)
        a0, b0 = a0 + factor * a, b0 + factor * b
        factor = load_one(left, left_at + k + depth)
        a1, b1 = a1 + factor * a, b1 + factor * b
        factor = load_one(left, left_at + k + 2 * depth)
        a2, b2 = a2 + factor * a, b2 + factor * b
        factor = load_one(left, left_at + k + 3 * depth)
        a3, b3 = a3 + factor * a, b3 + factor * b
        factor = load_one(left, left_at + k + 4 * depth)
        a4, b4 = a4 + factor * a, b4 + factor * b
        factor = load_one(left, left_at + k + 5 * depth)
        a5, b5 = a5 + factor * a, b5 + factor * b
    for first, second in ((a0, b0), (a1, b1), (a2, b2), (a3, b3), (a4, b4), (a5, b5)):
        store(out, at, first)
        store(out, at + LANES, second)
        at += width
