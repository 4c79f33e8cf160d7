"""Several complex numbers in vector registers, as one value in compiled code.

numba vectorises only long, simple loops, and the butterflies of an FFT are neither. LLVM maps
these operations to whatever vector width the processor has. In memory a value is a row of
``LANES`` real parts followed by ``LANES`` imaginary parts.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)
_SIGNS = ir.Constant(_VECTOR, [-1.0] * LANES + [1.0] * LANES)
_FUSE = ("contract",)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(value, value, mask)


def _swap(builder: Any, value: Any) -> Any:
    return _shuffle(builder, value, [*range(LANES, 2 * LANES), *range(LANES)])


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * 2 * LANES)


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    """Row ``index`` of a C-contiguous float64 array shaped (n, 2 * LANES). No bounds are checked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return Lanes()(rows, types.intp), build


@intrinsic
def store(_: Any, rows: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)

    return types.none(rows, types.intp, value), build


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_swap(builder, arguments[0]), _SIGNS, flags=_FUSE)

    return value(value), build


@intrinsic
def _scale(_: Any, value: Any, factor: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = (_spread(builder, builder.extract_value(arguments[1], i)) for i in (0, 1))
        straight = builder.fmul(arguments[0], real, flags=_FUSE)
        crossed = builder.fmul(
            _swap(builder, arguments[0]), builder.fmul(imag, _SIGNS), flags=_FUSE
        )
        return builder.fadd(straight, crossed, flags=_FUSE)

    return value(value, types.complex128), build


def _lane_by_lane(instruction: str) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=_FUSE)

        return left(left, right), build

    return apply


def _define(operation: Any, apply: Any) -> None:
    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def run(left: Any, right: Any) -> Any:
            return apply(left, right)

        return run if isinstance(left, Lanes) else None


_define(operator.add, _lane_by_lane("fadd"))
_define(operator.sub, _lane_by_lane("fsub"))
_define(operator.mul, _scale)  # by one complex number
