"""Vectors for compiled code: a few numbers side by side, on which each operator acts at once.

numba vectorises plain loops by itself, but cannot keep a tile of sums in registers across a loop. With these types a
kernel says so in ordinary Python. LLVM fits any width to any processor, so the numbers do not depend on it.

The functions work only inside compiled code. An `index` counts through a C-ordered array as if it were flat, and is
not checked.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

VECTOR = 8  # numbers in a cache line, and in a vector unless another width is asked for

_CHOSEN = vars(config)["CPU_FEATURES"]  # by NUMBA_CPU_FEATURES or NUMBA_CPU_NAME
_FEATURES = (codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(",")
REGISTER = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2  # numbers in one of this processor's


def aligned_empty(*shape: int, make: Callable[[int], np.ndarray] = np.empty) -> np.ndarray:
    """An array that starts on a cache line, so that vector loads do not straddle two."""
    buffer = make(math.prod(shape) + VECTOR)
    start = -buffer.ctypes.data // 8 % VECTOR
    return buffer[start : start + buffer.size - VECTOR].reshape(shape)


aligned_zeros = partial(aligned_empty, make=np.zeros)


class Vector(types.Type):
    def __init__(self, element: Any, width: int):
        self.element, self.width = element, width
        super().__init__(f"Vector({element}, {width})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector):
        super().__init__(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), kind.width))


def _spread(context: Any, builder: Any, value: Any, kind: Any, to: Vector) -> Any:
    """A vector as it is, or a number in every place of one."""
    if isinstance(kind, Vector):
        return value
    empty, places = context.get_value_type(to)(None), ir.VectorType(cgutils.int32_t, to.width)(None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, to.element), cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, places)


def _define(operators: list[Any], on_floats: str | None, on_integers: str) -> None:
    """Let operators take a vector with a vector or a number. The strings name LLVM's instructions."""

    def result(*kinds: Any) -> Vector | None:
        vectors = {kind for kind in kinds if isinstance(kind, Vector)}
        return vectors.pop() if len(vectors) == 1 else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        left, right = (_spread(context, builder, *each, kind) for each in zip(values, signature.args, strict=True))
        if on_floats and kind.element == types.float64:
            return getattr(builder, on_floats)(left, right, flags=["contract"])
        return getattr(builder, on_integers)(left, right)

    for each in operators:
        type_callable(each)(lambda _: lambda left, right: result(left, right))
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(each, *kinds)(build)


_define([operator.add, operator.iadd], "fadd", "add")
_define([operator.sub, operator.isub], "fsub", "sub")
_define([operator.mul], "fmul", "mul")
_define([operator.and_], None, "and_")
_define([operator.or_], None, "or_")
_define([operator.xor], None, "xor")
_define([operator.lshift], None, "shl")
_define([operator.rshift], None, "lshr")


def _primitive(function: Callable[..., Any]) -> Any:
    """`function` takes the arguments' types, and returns the signature with a function that writes the code."""
    return intrinsic(prefer_literal=True)(function)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, of: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [index]), of.as_pointer())


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=["reassoc"])


@_primitive
def use_widest_registers(_: Any) -> Any:
    """Let the caller's plain loops fill 512-bit registers. On Intel's processors LLVM would stop at 256 bits."""

    def build(_: Any, builder: Any, *__: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` lacks this name

    return types.void(), build


@_primitive
def zeros(_: Any, width: Any) -> Any:
    """A vector of zeros. Its `width` must be a constant."""
    kind = Vector(types.float64, width.literal_value)
    return kind(width), lambda context, *_: context.get_value_type(kind)(None)


@_primitive
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` numbers from `index` on."""
    kind = Vector(array.dtype, width.literal_value)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], context.get_value_type(kind)), align=8
        )

    return kind(array, types.intp, width), build


@_primitive
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `index` on."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], values[2].type), align=8)

    return (types.void(array, types.intp, vector), build) if array.dtype == vector.element else None


@_primitive
def element(_: Any, vector: Any, place: Any) -> Any:
    """One of a vector's numbers."""
    return vector.element(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@_primitive
def pick_pairs(_: Any, table: Any, rows: Any) -> Any:
    """A vector from each of a table's two columns, at a vector of rows. This beats the processor's own gathers."""
    kind = types.UniTuple(Vector(table.dtype, rows.width), 2)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def shuffled(left: Any, right: Any, places: range) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(cgutils.int32_t, len(places))(list(places)))

        starts, pair = builder.add(values[1], values[1]), context.get_value_type(Vector(table.dtype, 2))
        indices = (builder.extract_element(starts, cgutils.int32_t(place)) for place in range(rows.width))
        parts = [builder.load(_address(context, builder, table, values[0], each, pair), align=8) for each in indices]
        while len(parts) > 2:
            neighbours = zip(parts[::2], parts[1::2], strict=True)
            parts = [shuffled(left, right, range(2 * left.type.count)) for left, right in neighbours]
        columns = [shuffled(parts[0], parts[1], range(column, 2 * rows.width, 2)) for column in range(2)]
        return context.make_tuple(builder, kind, columns)

    return kind(table, rows), build


@_primitive
def signed_high_bits(_: Any, bits: Any) -> Any:
    """The 53 highest of 64 bits, as a whole number from -2**52 up to 2**52."""
    kind = Vector(types.float64, bits.width)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.sitofp(builder.ashr(values[0], values[0].type([11] * kind.width)), context.get_value_type(kind))

    return kind(bits), build


@_primitive
def reaching(_: Any, vector: Any, limits: Any) -> Any:
    """A whole number whose bit k is set if the vector's number k is at least its limit in size."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sizes = _call(builder, f"llvm.fabs.v{vector.width}f64", values[0].type, values[0])
        bits = builder.bitcast(builder.fcmp_ordered(">=", sizes, values[1]), ir.IntType(vector.width))
        return builder.zext(bits, cgutils.intp_t)

    return types.intp(vector, limits), build


@_primitive
def where_positive(_: Any, test: Any, vector: Any) -> Any:
    """The vector, or number, where `test` is above 0, and 0 elsewhere."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        nothing, kept = values[0].type(None), _spread(context, builder, values[1], vector, test)
        return builder.select(builder.fcmp_ordered(">", values[0], nothing), kept, nothing)

    return test(test, vector), build


@_primitive
def times_i(_: Any, vector: Any) -> Any:
    """Multiply complex numbers by i. The vector holds their real parts, and then their imaginary parts."""
    half = vector.width // 2

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = ir.VectorType(cgutils.int32_t, 2 * half)([*range(half, 3 * half)])
        return builder.shuffle_vector(builder.fneg(values[0]), values[0], places)

    return vector(vector), build


@_primitive
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's numbers."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        double = ir.DoubleType()
        return _call(builder, f"llvm.vector.reduce.fadd.v{vector.width}f64", double, double(-0.0), values[0])

    return types.float64(vector), build
