"""Eight floats side by side, as one value that a kernel can treat like a float.

A recursion is written once, for a `Number`. Given floats it evaluates one θ; given lanes, eight.
A comparison of lanes gives a mask, so a branch on a value is written with `where`. LLVM splits
the vector to fit any processor. No operation mixes two lanes, except `anywhere` and `lane_sum`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model, typeof_impl

from .jit import Floats, primitive, summing

WIDTH = 8

# To a type checker, lanes are the float that they stand for.
Number = float
Numbers = Floats
Mask = bool

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class VectorType(types.Type):  # type: ignore[misc, unused-ignore]
    """A plain number, or truth, is spread over the lanes wherever it meets them."""

    plain: Any

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.plain) else None

    def unify(self, _: Any, other: Any) -> Any:
        return self if isinstance(other, self.plain) else None


class LanesType(VectorType):
    plain = types.Float | types.Integer


class MaskType(VectorType):
    plain = types.Boolean


LANES, MASK = LanesType("lanes"), MaskType("mask")


def _represent(kind: type, in_llvm: Any) -> None:
    def construct(model: Any, manager: Any, numba_type: Any) -> None:
        models.PrimitiveModel.__init__(model, manager, numba_type, in_llvm)

    register_model(kind)(type("Model", (models.PrimitiveModel,), {"__init__": construct}))


_represent(LanesType, _VECTOR)
_represent(MaskType, ir.VectorType(ir.IntType(1), WIDTH))


class LaneArray(np.ndarray[Any, Any]):
    """An array of dtype `LANE_DTYPE`, whose items a kernel reads as lanes."""


LANE_DTYPE = np.dtype([("lanes", np.float64, WIDTH)])


@typeof_impl.register(LaneArray)  # type: ignore[untyped-decorator]
def _type_of_array(array: LaneArray, _: Any) -> Any:
    return types.Array(LANES, array.ndim, "C", aligned=False)


@lower_cast(types.Float, LanesType)  # type: ignore[untyped-decorator]
@lower_cast(types.Integer, LanesType)  # type: ignore[untyped-decorator]
@lower_cast(types.Boolean, MaskType)  # type: ignore[untyped-decorator]
def _spread(context: Any, builder: Any, kind: Any, wide: Any, value: Any) -> Any:
    if wide == LANES:
        value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(context.get_value_type(wide)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)([0] * WIDTH))


def _define(function: Any, operands: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Give an operator its meaning where some operand is of the type `operands`."""
    arity = 1 if function is operator.neg else 2

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, _: Any) -> Any:
            suits = all(x == operands or isinstance(x, operands.plain) for x in given)
            return signature(result, *[operands] * arity) if suits and operands in given else None

    infer_global(function)(Template)
    lower_builtin(function, *[operands] * arity)(lambda _, builder, __, xs: emit(builder, *xs))


def _comparison(sign: str) -> Callable[..., Any]:
    if sign == "!=":
        return lambda builder, a, b: builder.fcmp_unordered(sign, a, b)
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), LANES, LANES, getattr(ir.IRBuilder, _instruction))
    _define(getattr(operator, "i" + _name), LANES, LANES, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), LANES, MASK, _comparison(_sign))
_define(operator.neg, LANES, LANES, ir.IRBuilder.fneg)
_define(operator.and_, MASK, MASK, ir.IRBuilder.and_)
_define(operator.or_, MASK, MASK, ir.IRBuilder.or_)


def _widest(*kinds: Any) -> Any:
    return LANES if LANES in kinds or MASK in kinds else types.float64


def _each_lane(builder: Any, x: Any, change: Callable[[Any], Any]) -> Any:
    if x.type != _VECTOR:
        return change(x)
    for i in map(_INT32, range(WIDTH)):
        x = builder.insert_element(x, change(builder.extract_element(x, i)), i)
    return x


def _zero_like(_: Any, numbers: Any) -> Any:
    zero = _VECTOR([0.0] * WIDTH) if numbers.dtype == LANES else _DOUBLE(0.0)
    return numbers.dtype(numbers), lambda *_: zero


@primitive(_zero_like)
def zero_like(numbers: Numbers) -> Number:
    """A sum that began as a plain 0.0 would make Numba compile its callees for floats as well."""
    return 0.0


def _where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    kind = _widest(mask, yes, no)
    return kind(mask, kind, kind), lambda _, builder, __, xs: builder.select(*xs)


@primitive(_where)
def where(mask: Mask, yes: Number, no: Number) -> Number:
    return yes if mask else no


def _picking(sign: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        a, b = operands
        return builder.select(builder.fcmp_ordered(sign, b, a), b, a)

    def typed(_: Any, a: Any, b: Any) -> Any:
        kind = _widest(a, b)
        return kind(kind, kind), emit

    return typed


@primitive(_picking(">"))
def larger(a: Number, b: Number) -> Number:
    """Return `a`, if either is NaN."""
    return b if b > a else a


@primitive(_picking("<"))
def smaller(a: Number, b: Number) -> Number:
    """Return `a`, if either is NaN."""
    return b if b < a else a


def _anywhere(_: Any, mask: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        if mask != MASK:
            return operands[0]
        bits = builder.bitcast(operands[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@primitive(_anywhere)
def anywhere(mask: Mask) -> bool:
    """Only to skip work that would change no lane: a result must not depend on its neighbours."""
    return mask


def _is_wanted(context: Any, mask: Any) -> Any:
    if mask == MASK:
        return _anywhere(context, mask)
    return types.boolean(mask), lambda *_: ir.IntType(1)(1)


@primitive(_is_wanted)
def is_wanted(mask: Mask) -> bool:
    """Return `anywhere` for lanes. For floats always true, since a loop without a branch
    vectorises."""
    return True


def _lane_sum(_: Any, x: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        terms = [builder.extract_element(operands[0], _INT32(i)) for i in range(WIDTH)]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[: len(terms) // 2], terms[len(terms) // 2 :]))
        return terms[0]

    return types.float64(LANES), emit


@primitive(_lane_sum)
def lane_sum(x: Number) -> float:
    return x


def _lane_numbers(_: Any) -> Any:
    return LANES(), lambda *_: _VECTOR([float(i) for i in range(WIDTH)])


@primitive(_lane_numbers)
def lane_numbers() -> Number:
    """Return 0, 1, …, 7."""
    return 0.0


def _as_lanes(_: Any, floats: Any, size: Any) -> Any:
    kind = types.Array(LANES, 1, "C", aligned=False)

    def emit(context: Any, builder: Any, __: Any, operands: Any) -> Any:
        given = context.make_array(floats)(context, builder, operands[0])
        view = context.make_array(kind)(context, builder)
        length = builder.udiv(builder.add(operands[1], _INT64(WIDTH - 1)), _INT64(WIDTH))
        data, step = builder.bitcast(given.data, _VECTOR.as_pointer()), LANE_DTYPE.itemsize
        context.populate_array(
            view, data=data, shape=[length], strides=[_INT64(step)], itemsize=step, meminfo=None
        )
        return view._getvalue()

    return kind(floats, types.int64), emit


@primitive(_as_lanes)
def as_lanes(floats: Floats, size: int) -> Numbers:
    """Return the first `size` of a vector, WIDTH at a time. It must have room to round that up."""
    return floats[:size]


def _erfc(_: Any, x: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE])
        function = cgutils.get_or_insert_function(builder.module, kind, "erfc")
        return _each_lane(builder, operands[0], lambda value: builder.call(function, [value]))

    return x(x), emit


@primitive(_erfc)
def erfc(x: Number) -> Number:
    return math.erfc(x)


def _integers(x: Any, value: int) -> Any:
    return ir.VectorType(_INT64, WIDTH)([value] * WIDTH) if x.type == _VECTOR else _INT64(value)


def _on_bits(change: Callable[[Any, Any, Callable[[int], Any]], Any]) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        (x,) = operands
        bits = builder.bitcast(x, _integers(x, 0).type)
        return builder.bitcast(change(builder, bits, lambda value: _integers(x, value)), x.type)

    return lambda _, x: (x(x), emit)


_FRACTION_BITS, _BITS_OF_1, _BITS_OF_2_TO_52 = 52, 1023 << 52, 1075 << 52


@primitive(_on_bits(lambda b, x, n: b.or_(b.and_(x, n(2**_FRACTION_BITS - 1)), n(_BITS_OF_1))))
def mantissa(x: Number) -> Number:
    """Return the mantissa, in [1, 2), of a positive normal number."""
    return 2 * math.frexp(x)[0]


@primitive(_on_bits(lambda b, x, n: b.or_(b.lshr(x, n(_FRACTION_BITS)), n(_BITS_OF_2_TO_52))))
def coded_exponent(x: Number) -> Number:
    """Return 2⁵² + 1023 + the binary exponent of a positive normal number."""
    return 2.0**52 + 1022 + math.frexp(x)[1]


@primitive(_on_bits(lambda b, x, n: b.shl(x, n(_FRACTION_BITS))))
def power_of_two(coded: Number) -> Number:
    """Return the power of 2 whose `coded_exponent` this is."""
    return math.ldexp(1.0, int(coded - 2.0**52 - 1023))


@summing
def dot(a: Numbers, b: Numbers, size: int) -> Number:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total
