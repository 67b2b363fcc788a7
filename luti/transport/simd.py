"""A value for each hour, or for each period, that a kernel adds, multiplies or divides all at once.

The inner loops run over 24 hours or four periods, and numba leaves loops so short all but unvectorised. These
types become LLVM vectors. Their arithmetic is IEEE's, lane by lane, on any processor.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

from ebusdata.arrays import HOURS
from luti.transport.demand.periods import PERIOD_OF_HOUR, PERIODS

intrinsic: Any = extending.intrinsic
"""Callers leave out an intrinsic's first argument, the typing context, which numba's stubs do not know."""


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


_HOURS, _PERIODS = _Lanes(HOURS), _Lanes(PERIODS)


def _is_packed(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: _Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], cgutils.intp_t(lanes.width))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _pick(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    mask = [int(lane) for lane in lanes]
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(cgutils.int32_t, len(mask)), mask)
    )


def _reader(lanes: _Lanes) -> Any:
    @intrinsic
    def read(_: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, lanes), align=8)

        return (lanes(array, types.intp), emit) if _is_packed(array) else None

    return read


hours = _reader(_HOURS)
"""`hours(array, row)` is `array.reshape(-1, 24)[row]`, with no check of bounds."""
periods = _reader(_PERIODS)
"""`periods(array, row)` is `array.reshape(-1, 4)[row]`, likewise."""


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write where `hours` or `periods` would read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, value), align=8)

    return (types.void(array, types.intp, value), emit) if _is_packed(array) else None


@intrinsic
def fetch(_: Any, array: Any, row: Any) -> Any:
    """Start bringing `hours(array, row)` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.bitcast(_address(context, builder, signature, values, _HOURS), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in (0, 64, 128, 8 * HOURS - 1):
            builder.call(
                prefetch, [builder.gep(first, [cgutils.intp_t(byte)]), *map(cgutils.int32_t, (0, 3, 1))]
            )

    return types.void(array, types.intp), emit


@intrinsic
def root(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(values[0].type, [values[0].type]), f"llvm.sqrt.v{value.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return value(value), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], value.width
        while width > 1:
            part = width // (3 if width % 3 == 0 else 2)
            vector, *others = (_pick(builder, vector, range(at, at + part)) for at in range(0, width, part))
            for other in others:
                vector = builder.fadd(vector, other)
            width = part
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float64(value), emit


@intrinsic
def to_hours(_: Any, value: Any) -> Any:
    """Each hour takes the value of its period."""
    return _HOURS(_PERIODS), lambda _, builder, __, values: _pick(builder, values[0], PERIOD_OF_HOUR)


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    """Arithmetic between lanes, or between lanes and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*(_widen(builder, value, lanes) for value in values))

        return lanes(*(lanes if isinstance(side, _Lanes) else types.float64 for side in (left, right))), emit

    def choose(left: Any, right: Any) -> Any:
        applies = isinstance(left, _Lanes) or isinstance(right, _Lanes)
        return (lambda left, right: apply(left, right)) if applies else None

    for each in operators:
        overload(each, strict=False)(choose)


def _widen(builder: Any, value: Any, lanes: _Lanes) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, 1), None), value, cgutils.int32_t(0)
    )
    return _pick(builder, single, [0] * lanes.width)


_define("fadd", operator.add, operator.iadd)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
