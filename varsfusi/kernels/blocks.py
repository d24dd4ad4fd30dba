"""Small blocks of a matrix product, and the copies that lay complex values out for them.

A product reaches the processor's rate only if its sums stay in vector registers, which the compiler does not find
by itself. So these write LLVM's code directly. A vector has 64 bytes, of float32 or float64 as the arrays have.
Arrays are contiguous and taken flat, and nothing checks an index.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from varsfusi.kernels.compiling import step
from varsfusi.kernels.vectors import LANES

_intrinsic: Callable[[Any], Any] = intrinsic  # a call leaves out the first argument, which type checkers miss
_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
_HAS_AVX512 = "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES)
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_PLACE = types.UniTuple(types.intp, 3)

ROWS, COLUMNS = (12 if _HAS_AVX512 else 6), LANES
"""Of `multiply_narrow`, which suits a matrix of few columns. Its sums fill 12 registers."""
WIDE_ROWS, WIDE_VECTORS = (8, 2) if _HAS_AVX512 else (4, 1)
"""Of `multiply_wide` and `add_wide`, which load less for each product."""
DOUBLES = LANES // 2
"""In a vector."""


class _Memory:
    """Writes the code that reads and writes one array."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any) -> None:
        self.builder, self.data = builder, context.make_array(kind)(context, builder, array).data
        self.vector = ir.VectorType(context.get_data_type(kind.dtype), 32 * LANES // kind.dtype.bitwidth)

    def address(self, kind: Any, at: Any, *steps: tuple[Any, Any]) -> Any:
        """Of a value of that `kind`, at the index `at` plus each step's count times its gap."""
        for count, gap in steps:
            at = self.builder.add(
                at, self.builder.mul(_INDEX(count) if isinstance(count, int) else count, gap)
            )
        return self.builder.bitcast(self.builder.gep(self.data, [at]), kind.as_pointer())

    def load(self, kind: Any, at: Any, *steps: tuple[Any, Any]) -> Any:
        return self.builder.load(self.address(kind, at, *steps), align=4)

    def store(self, value: Any, at: Any, *steps: tuple[Any, Any]) -> None:
        self.builder.store(value, self.address(value.type, at, *steps), align=4)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, len(lanes)), lanes))


def _block_product(rows: int, vectors: int, adds: bool) -> Any:
    """A function that puts `rows` by `vectors` of `left @ right` into `out`, or `adds` them to it.

    Each array comes with its place: the first index, the gap between rows, and that between columns. The columns
    of `right` and `out` count in vectors. `depth` is the number of `right`'s rows.
    """
    cells = [(row, column) for row in range(rows) for column in range(vectors)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, out = (_Memory(context, builder, signature.args[at], arguments[at]) for at in (0, 2, 4))
        places = {
            memory: cgutils.unpack_tuple(builder, arguments[at])
            for memory, at in ((left, 1), (right, 3), (out, 5))
        }

        def place(memory: _Memory, row: Any, column: Any) -> tuple[Any, ...]:
            first, row_gap, column_gap = places[memory]
            return first, (row, row_gap), (column, column_gap)

        vector = out.vector
        sums = {cell: cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for cell in cells}
        with cgutils.for_range(builder, arguments[6]) as loop:
            line = [right.load(vector, *place(right, loop.index, column)) for column in range(vectors)]
            for row in range(rows):
                factor = left.load(ir.VectorType(vector.element, 1), *place(left, row, loop.index))
                factor = _pick(builder, factor, [0] * vector.count)
                for column in range(vectors):
                    product = builder.fmul(factor, line[column], flags=["contract"])
                    total = builder.fadd(builder.load(sums[row, column]), product, flags=["contract"])
                    builder.store(total, sums[row, column])
        for cell in cells:
            total = builder.load(sums[cell])
            if adds:
                total = builder.fadd(total, out.load(vector, *place(out, *cell)))
            out.store(total, *place(out, *cell))

    def product(
        _: Any, left: Any, left_place: Any, right: Any, right_place: Any, out: Any, out_place: Any, depth: Any
    ) -> Any:
        return types.none(left, _PLACE, right, _PLACE, out, _PLACE, types.intp), generate

    return _intrinsic(product)


multiply_narrow = _block_product(ROWS, 1, adds=False)
multiply_wide = _block_product(WIDE_ROWS, WIDE_VECTORS, adds=False)
add_wide = _block_product(WIDE_ROWS, WIDE_VECTORS, adds=True)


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
    multiply_narrow(left, (left_at, depth, 1), right, (right_at, width, 0), out, (at, width, 0), depth)


@_intrinsic
def sum_squares(_: Any, panel: Any, at: Any, rows: Any, out: Any) -> Any:
    """Of each column of the `rows` from `at`, which are `WIDE_VECTORS` wide."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (_Memory(context, builder, signature.args[at], arguments[at]) for at in (0, 3))
        vector = source.vector
        line = ir.VectorType(vector.element, WIDE_VECTORS * vector.count)
        total = cgutils.alloca_once_value(builder, ir.Constant(line, None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            values = source.load(line, arguments[1], (loop.index, _INDEX(line.count)))
            builder.store(builder.fadd(builder.load(total), builder.fmul(values, values)), total)
        target.store(builder.load(total), _INDEX(0))

    return types.none(panel, types.intp, types.intp, out), generate


def whole_blocks(matrix: np.ndarray) -> np.ndarray:
    """A contiguous copy, with rows of zeros up to a multiple of `WIDE_ROWS`."""
    padded = np.zeros((len(matrix) + -len(matrix) % WIDE_ROWS, matrix.shape[1]), matrix.dtype)
    padded[: len(matrix)] = matrix
    return padded


def _parts(builder: Any, pairs: Any, vector: Any) -> list[Any]:
    """The real and the imaginary parts of complex64 values, as two vectors of that type."""
    parts = [_pick(builder, pairs, list(range(first, 2 * vector.count, 2))) for first in (0, 1)]
    return [part if part.type == vector else builder.fpext(part, vector) for part in parts]


@_intrinsic
def split_pixels(_: Any, iq: Any, at: Any, out: Any, to: Any, gap: Any) -> Any:
    """From `at` of `iq`, a vector of real parts to `to` of `out`, and the imaginary parts a `gap` further."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (_Memory(context, builder, signature.args[at], arguments[at]) for at in (0, 2))
        pairs = source.load(ir.VectorType(ir.FloatType(), 2 * target.vector.count), arguments[1])
        for number, part in enumerate(_parts(builder, pairs, target.vector)):
            target.store(part, arguments[3], (number, arguments[4]))

    return types.none(iq, types.intp, out, types.intp, types.intp), generate


@_intrinsic
def split_frames(_: Any, iq: Any, place: Any, out: Any, to: Any, gap: Any) -> Any:
    """One pixel of `DOUBLES` frames, as three vectors a `gap` apart: real parts, imaginary parts, and their sums.

    `place` is the first index, the gap between frames, and how many frames there are. The last fills the rest.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (_Memory(context, builder, signature.args[at], arguments[at]) for at in (0, 2))
        first, frame_gap, frames = cgutils.unpack_tuple(builder, arguments[1])
        pairs, last = ir.Constant(ir.VectorType(_INDEX, DOUBLES), None), builder.sub(frames, _INDEX(1))
        for lane in range(DOUBLES):
            frame = builder.select(builder.icmp_signed("<", _INDEX(lane), last), _INDEX(lane), last)
            pairs = builder.insert_element(pairs, source.load(_INDEX, first, (frame, frame_gap)), _LANE(lane))
        real, imaginary = _parts(builder, builder.bitcast(pairs, source.vector), target.vector)
        for number, part in enumerate((real, imaginary, builder.fadd(real, imaginary))):
            target.store(part, arguments[3], (number, arguments[4]))

    return types.none(iq, _PLACE, out, types.intp, types.intp), generate
