"""Vectors for compiled kernels: one number for each of `LANES` chains, which the processor works on at once.

Numba vectorizes only innermost loops, and a kernel's innermost loop is over units, not chains. So this module gives it
LLVM's vector type, with the usual operators. LLVM fits that to whatever processor it finds. In memory, the vectors of
an array lie one after another: lane `l` of vector `v` is element `v * LANES + l`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
# For each set of lanes, as bits: its members, and then zeros.
_MEMBERS = np.array(
    [([lane for lane in range(LANES) if bits >> lane & 1] + [0] * LANES)[:LANES] for bits in range(2**LANES)], np.uint32
)
# For each set of lanes: how many of its members come before each lane.
_RANKS = np.array([[(bits % 2**lane).bit_count() for lane in range(LANES)] for bits in range(2**LANES)], np.uint32)
_INDEX, _FLAGS = ir.IntType(32), ("nnan", "nsz")

# A function that is given the types of its arguments, and gives a signature and a way to build the instructions.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _among(*kinds: Any) -> Lanes | None:
    return next((each for each in kinds if isinstance(each, Lanes)), None)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """A plain number stands for the same in every lane."""
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(lanes)(None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, LANES)(None))


def _define(functions: list[Any], build: Callable[..., Any], result: Lanes | None = None) -> None:
    def typer(left: Any, right: Any) -> Lanes | None:
        return (result or _among(left, right)) if _among(left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes: Any = _among(*signature.args)
        pair = (_as_lanes(context, builder, *each, lanes) for each in zip(values, signature.args, strict=True))
        return build(builder, lanes.dtype, *pair)

    for function in functions:
        type_callable(function)(lambda _: typer)
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(lower)


def _instruction(unsigned: str, signed: str, real: str = "") -> Callable[..., Any]:
    def build(builder: Any, dtype: Any, *operands: Any, **options: Any) -> Any:
        name = real if isinstance(dtype, types.Float) else signed if dtype.signed else unsigned
        return getattr(builder, name)(*operands, **options)

    return build


def _flags(dtype: Any) -> dict[str, Any]:
    return {"flags": _FLAGS} if isinstance(dtype, types.Float) else {}


def _comparison(sign: str) -> Callable[..., Any]:
    compare = _instruction("icmp_unsigned", "icmp_signed", "fcmp_ordered")
    return lambda builder, dtype, *pair: compare(builder, dtype, sign, *pair, **_flags(dtype))


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, dtype, *pair: builder.select(
        _comparison(sign)(builder, dtype, *pair), *pair, **_flags(dtype)
    )


def minimum(left: Any, right: Any) -> Any:
    """In each lane."""


def maximum(left: Any, right: Any) -> Any:
    """In each lane."""


for _name in ("add", "sub", "mul"):
    _define([getattr(operator, _name), getattr(operator, f"i{_name}")], _instruction(_name, _name, f"f{_name}"))
for _name in ("and_", "or_", "xor"):
    _define([getattr(operator, _name)], _instruction(_name, _name))
_define([operator.lshift], _instruction("shl", "shl"))
_define([operator.rshift], _instruction("lshr", "ashr"))
for _function, _sign in {operator.lt: "<", operator.le: "<=", operator.ge: ">="}.items():
    _define([_function], _comparison(_sign), Lanes(types.boolean))
_define([minimum], _choice("<"))
_define([maximum], _choice(">"))


@intrinsic
def every(_: Any, value: Any) -> Any:
    """The value in every lane."""
    lanes = Lanes(types.unliteral(value))
    return lanes(value), lambda context, builder, _, values: _as_lanes(context, builder, values[0], value, lanes)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    lanes = _among(chosen, otherwise) or Lanes(types.float64)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_lanes(context, builder, *each, lanes) for each in pair))

    return lanes(condition, chosen, otherwise), lower


@intrinsic
def whole_part(_: Any, values: Any) -> Any:
    """Of numbers from 0 to 2³¹."""
    lanes = Lanes(types.uint32)
    return lanes(values), lambda context, builder, _, values: builder.fptosi(values[0], context.get_value_type(lanes))


@intrinsic
def as_real(_: Any, values: Any) -> Any:
    """Of signed integers."""
    lanes = Lanes(types.float64)
    return lanes(values), lambda context, builder, _, values: builder.sitofp(values[0], context.get_value_type(lanes))


@intrinsic
def bits(_: Any, condition: Any) -> Any:
    """An integer with a bit for each lane, which is zero if the condition holds in none."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.intp(condition), lower


@intrinsic
def among(_: Any, chosen: Any) -> Any:
    """The inverse of `bits`."""
    lanes = Lanes(types.boolean)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), context.get_value_type(lanes))

    return lanes(types.intp), lower


@intrinsic
def how_many(_: Any, chosen: Any) -> Any:
    """The number of `bits` that are set."""
    return types.intp(types.intp), lambda context, builder, _, values: builder.ctpop(values[0])


def _address(context: Any, builder: Any, kind: Any, array: Any, element: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [element])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        element = builder.mul(values[1], values[1].type(LANES))
        return builder.load(_address(context, builder, array, values[0], element), align=1)

    return Lanes(array.dtype)(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, vector: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        element = builder.mul(values[1], values[1].type(LANES))
        builder.store(values[2], _address(context, builder, array, values[0], element), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), lower


@intrinsic
def scatter(_: Any, array: Any, elements: Any, lanes: Any) -> Any:
    """Store each lane at its own element."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        for lane in range(LANES):
            element, value = (builder.extract_element(each, _INDEX(lane)) for each in values[1:])
            builder.store(value, builder.gep(data, [builder.zext(element, cgutils.intp_t)]))

    return types.void(array, elements, Lanes(array.dtype)), lower


def _row(context: Any, builder: Any, table: np.ndarray, chosen: Any) -> Any:
    kind = types.Array(types.uint32, 2, "C")
    array, first = context.make_constant_array(builder, kind, table), builder.mul(chosen, cgutils.intp_t(LANES))
    return builder.load(_address(context, builder, kind, array, first), align=1)


@intrinsic
def list_elements(_: Any, listed: Any, count: Any, vector: Any, chosen: Any) -> Any:
    """Append to the `count` that are `listed` those elements of a `vector` whose bits are `chosen`; give the new count.

    It takes no branch, and so overwrites up to `LANES` places after the last.
    """

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array, count, vector, chosen = values
        row, first = _row(context, builder, _MEMBERS, chosen), builder.mul(vector, vector.type(LANES))
        elements = builder.add(row, _as_lanes(context, builder, first, types.intp, Lanes(types.uint32)))
        builder.store(elements, _address(context, builder, listed, array, count), align=1)
        return builder.add(count, builder.ctpop(chosen))

    return types.intp(listed, types.intp, types.intp, types.intp), lower


def _permuted(context: Any, builder: Any, vector: Any, order: Any) -> Any:
    """Of 32-bit integers."""
    if "+avx2" in context.codegen().magic_tuple()[2]:  # LLVM does not find the one instruction by itself
        signature = ir.FunctionType(vector.type, [vector.type, order.type])
        permute = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx2.permd")
        return builder.call(permute, [vector, order])
    permuted = vector
    for lane in map(_INDEX, range(LANES)):
        taken = builder.extract_element(vector, builder.extract_element(order, lane))
        permuted = builder.insert_element(permuted, taken, lane)
    return permuted


@intrinsic
def compress(_: Any, array: Any, element: Any, lanes: Any, chosen: Any) -> Any:
    """Store the `chosen` lanes one after another, from an `element` on. It overwrites `LANES` places in all."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        packed = _permuted(context, builder, values[2], _row(context, builder, _MEMBERS, values[3]))
        builder.store(packed, _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, Lanes(array.dtype), types.intp), lower


@intrinsic
def expand(_: Any, array: Any, element: Any, chosen: Any) -> Any:
    """The inverse of `compress`: deal the values from an `element` on to the `chosen` lanes. The others are junk."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        packed = builder.load(_address(context, builder, array, *values[:2]), align=1)
        return _permuted(context, builder, packed, _row(context, builder, _RANKS, values[2]))

    return Lanes(array.dtype)(array, types.intp, types.intp), lower
