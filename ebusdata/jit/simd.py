"""SIMD vectors of float64 for kernels: load, store, +, *, /, square root and sum.

The simulator's inner loops run over 24 hours or four periods, and numba leaves loops so short all but
unvectorised. These types become LLVM vectors. Their arithmetic is IEEE's, element by element, on any
processor. The package's docstring has the measured gain.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic
"""Callers leave out an intrinsic's first argument, the typing context, which numba's stubs do not know."""


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"simd{width}")
        self.width = width


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, ir.VectorType(ir.DoubleType(), vector_type.width))


def _is_packed(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, values: Any, vector_type: _VectorType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], cgutils.intp_t(vector_type.width))])
    return builder.bitcast(first, context.get_value_type(vector_type).as_pointer())


def _shuffle(builder: Any, vector: Any, indices: Iterable[int]) -> Any:
    mask = [int(index) for index in indices]
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(cgutils.int32_t, len(mask)), mask)
    )


def loader(width: int) -> Any:
    """Makes `load(array, row)`, which is `array.reshape(-1, width)[row]` with no check of bounds."""
    vector_type = _VectorType(width)

    @intrinsic
    def read(_: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, vector_type), align=8)

        return (vector_type(array, types.intp), emit) if _is_packed(array) else None

    return read


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write where a `loader` of the same width would read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, value), align=8)

    return (types.void(array, types.intp, value), emit) if _is_packed(array) else None


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(values[0].type, [values[0].type]), f"llvm.sqrt.v{value.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return value(value), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the elements, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], value.width
        while width > 1:
            part = width // (3 if width % 3 == 0 else 2)
            vector, *others = (
                _shuffle(builder, vector, range(at, at + part)) for at in range(0, width, part)
            )
            for other in others:
                vector = builder.fadd(vector, other)
            width = part
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float64(value), emit


def gatherer(indices: Sequence[int]) -> Any:
    """Makes `gather(vector)`, which is `vector[indices]`."""

    @intrinsic
    def gather(_: Any, value: Any) -> Any:
        return _VectorType(len(indices))(value), lambda _, builder, __, values: _shuffle(
            builder, values[0], indices
        )

    return gather


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    """Arithmetic between vectors, or between a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector_type = left if isinstance(left, _VectorType) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(
                *(_broadcast(builder, value, vector_type) for value in values)
            )

        return vector_type(
            *(vector_type if isinstance(side, _VectorType) else types.float64 for side in (left, right))
        ), emit

    def choose(left: Any, right: Any) -> Any:
        applies = isinstance(left, _VectorType) or isinstance(right, _VectorType)
        return (lambda left, right: apply(left, right)) if applies else None

    for each in operators:
        overload(each, strict=False)(choose)


def _broadcast(builder: Any, value: Any, vector_type: _VectorType) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, 1), None), value, cgutils.int32_t(0)
    )
    return _shuffle(builder, single, [0] * vector_type.width)


_define("fadd", operator.add, operator.iadd)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
