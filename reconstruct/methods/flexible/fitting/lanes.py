"""Eight single-precision numbers as one Numba value: one lane for each chain.

Numba does not vectorise `exp`, nor loops that add into a table at rows read from memory. With
this type the kernel says so itself, and LLVM maps it onto whatever vectors the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8
intrinsic: Any = extending.intrinsic  # it drops a function's first argument, which mypy cannot see
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_FUSED = ("contract",)  # a product and a sum may become one instruction; nothing is reordered
_ROUNDER = 1.5 * 2**23  # adding this rounds to a whole number, which is left in the lowest bits


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number fills every lane."""
    if kind == LANES:
        return value
    number, first = context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
    lanes = builder.insert_element(_FLOATS(None), number, first)
    return builder.shuffle_vector(lanes, lanes, _INTEGERS(None))


def _lanewise(emit: Callable[..., Any]) -> Any:
    """A function of two lanes or numbers, from the instructions that `emit` gives for it."""

    @intrinsic
    def function(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *x) for x in pairs))

        return LANES(first, second), generate

    return function


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    function = _lanewise(lambda b, x, y: getattr(b, instruction)(x, y, flags=_FUSED))

    @overload(symbol)
    def of_lanes(x: Any, y: Any) -> Any:
        def implementation(x: Any, y: Any) -> Any:
            return function(x, y)

        return implementation if LANES in (x, y) else None


def _exp_above(builder: Any, x: Any, floor: Any) -> Any:
    """e^x = 2^k e^r with |r| ≤ ln 2 / 2, where Taylor's series to r⁶ errs by 10⁻⁷."""

    def times_plus(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

    x = builder.select(builder.fcmp_ordered(">", floor, x), floor, x)
    rounded = times_plus(x, _FLOATS(1 / math.log(2)), _FLOATS(_ROUNDER))
    rest = times_plus(builder.fsub(rounded, _FLOATS(_ROUNDER)), _FLOATS(-math.log(2)), x)
    series = _FLOATS(1 / math.factorial(6))
    for power in reversed(range(6)):
        series = times_plus(series, rest, _FLOATS(1 / math.factorial(power)))
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _INTEGERS(127))
    return builder.fmul(series, builder.bitcast(builder.shl(biased, _INTEGERS(23)), _FLOATS))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
# Each gives its second argument if either is NaN.
larger = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
exceeds = _lanewise(lambda b, x, y: b.uitofp(b.fcmp_ordered(">", x, y), _FLOATS))  # 1 or 0
exp_above = _lanewise(_exp_above)  # of the larger of x and a floor, both from −87 to 88


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of a row of a C-ordered float32 array (rows, WIDTH). No bound is checked."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(table.data, [builder.mul(row, cgutils.intp_t(WIDTH))])
    return builder.bitcast(first, _FLOATS.as_pointer())


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=4)

    return LANES(table, row), generate


@intrinsic
def store(_: Any, table: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    return types.void(table, row, lanes), generate
