"""A Numba type for 16 numbers that move together, and the operations on it.

Loops that draw random numbers or reject proposals defeat automatic vectorisation, so the kernels
say what they mean. Each operation is one of LLVM's portable vector instructions, which become
AVX-512, AVX2 or NEON as the processor allows. A scalar beside a vector takes the vector's type.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

_INDEX = ir.IntType(32)


class VectorType(types.Type):
    """`LANES` values of one scalar type. Comparisons give vectors of booleans, called masks."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


#: In annotations, a value of `VectorType`; there are none outside compiled code.
Vector = Any


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        scalar = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(scalar, LANES))


def _constant(scalar: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(scalar, LANES), values)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    """Return ``value`` as a vector, repeating it if it is a scalar."""
    if isinstance(kind, VectorType):
        return value
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(_constant(scalar.type, ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, _constant(_INDEX, None))


def _common(*kinds: Any) -> Any:
    """Return the one vector type among the arguments, if there is exactly one."""
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsic functions on a vector of floats."""
    suffix = "f64" if isinstance(arguments[-1].type.element, ir.DoubleType) else "f32"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{LANES}{suffix}")
    return builder.call(function, arguments)


def _define(operation: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    """Give a binary operator its meaning for vectors."""

    def typer(a: Any, b: Any) -> Any:
        vector = _common(a, b)
        return VectorType(types.boolean) if vector and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (_spread(context, builder, value, kind, vector) for value, kind in pairs)
        return emit(builder, a, b, isinstance(vector.dtype, types.Float))

    type_callable(operation)(lambda context: typer)
    for scalar in (VectorType, types.Number):
        lower_builtin(operation, VectorType, scalar)(lower)
    lower_builtin(operation, types.Number, VectorType)(lower)


def _arithmetic(name: str, on_floats: str | None, on_integers: str | None) -> None:
    def emit(builder: Any, a: Any, b: Any, is_float: bool) -> Any:
        if is_float:
            return getattr(builder, str(on_floats))(a, b, flags=("contract",))
        return getattr(builder, str(on_integers))(a, b)

    _define(getattr(operator, f"__{name}__"), emit)
    _define(getattr(operator, f"__i{name}__"), emit)


def _comparison(operation: Any, symbol: str) -> None:
    _define(operation, lambda builder, a, b, _: builder.fcmp_ordered(symbol, a, b), gives_mask=True)


_arithmetic("add", "fadd", "add")
_arithmetic("sub", "fsub", "sub")
_arithmetic("mul", "fmul", "mul")
_arithmetic("truediv", "fdiv", None)
_arithmetic("and", None, "and_")
_arithmetic("or", None, "or_")
_arithmetic("xor", None, "xor")
_arithmetic("lshift", None, "shl")
_arithmetic("rshift", None, "lshr")
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point at ``array[row, column:]``, the first three arguments, as a vector."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(VectorType(kind.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Read ``array[row, column : column + LANES]``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return VectorType(array.dtype)(array, row, column), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write ``array[row, column : column + LANES]``."""
    vector = VectorType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _spread(context, builder, arguments[3], value, vector)
        builder.store(values, _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, row, column, value), lower


@intrinsic
def like(typing: Any, model: Any, value: Any) -> Any:
    """Convert a scalar, or a vector of numbers, to a vector with the float type of ``model``."""
    vector = VectorType(model.dtype)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(value, VectorType) or value == vector:
            return _spread(context, builder, arguments[1], value, vector)
        if isinstance(value.dtype, types.Integer):
            convert = builder.sitofp
        else:
            convert = builder.fpext if vector.dtype == types.float64 else builder.fptrunc
        return convert(arguments[1], context.get_value_type(vector))

    return vector(model, value), lower


@intrinsic
def is_double(typing: Any, model: Any) -> Any:
    """Whether a vector or array holds float64; the compiler drops the branch not taken."""
    answer = cgutils.true_bit if model.dtype == types.float64 else cgutils.false_bit
    return types.boolean(model), lambda *_: answer


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane."""
    vector = _common(yes, no)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a = _spread(context, builder, arguments[1], yes, vector)
        return builder.select(arguments[0], a, _spread(context, builder, arguments[2], no, vector))

    return vector(mask, yes, no), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether a mask is true anywhere."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def lane_sum(typing: Any, x: Any) -> Any:
    """Add up the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, half = arguments[0], LANES // 2
        while half:
            partners = _constant(_INDEX, [lane ^ half for lane in range(LANES)])
            total, half = (
                builder.fadd(total, builder.shuffle_vector(total, total, partners)),
                half // 2,
            )
        return builder.extract_element(total, _INDEX(0))

    return x.dtype(x), lower


def _unary(name: str) -> Any:
    def define(typing: Any, x: Any) -> Any:
        return x(x), lambda context, builder, _, args: _call(builder, name, args[0].type, args[0])

    return intrinsic(define)


sqrt, floor, absolute = _unary("llvm.sqrt"), _unary("llvm.floor"), _unary("llvm.fabs")


def _layout(x: VectorType) -> tuple[Any, int, int]:
    """Return the integer type as wide as the floats, their mantissa bits and exponent bias."""
    return (ir.IntType(64), 52, 1023) if x.dtype == types.float64 else (ir.IntType(32), 23, 127)


@intrinsic
def exponent(typing: Any, x: Any) -> Any:
    """Return floor(log2(x)) for positive, normal x."""
    integer, mantissa, bias = _layout(x)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.VectorType(integer, LANES))
        biased = builder.lshr(bits, _constant(integer, [mantissa] * LANES))
        power = builder.sub(biased, _constant(integer, [bias] * LANES))
        return builder.sitofp(builder.trunc(power, ir.VectorType(_INDEX, LANES)), arguments[0].type)

    return x(x), lower


@intrinsic
def power_of_two(typing: Any, n: Any) -> Any:
    """Return 2 ** n for whole n within the range of normal floats."""
    integer, mantissa, bias = _layout(n)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding 2 ** mantissa leaves the whole number in the lowest bits.
        shifted = builder.fadd(
            arguments[0], _constant(arguments[0].type.element, [2.0**mantissa + bias] * LANES)
        )
        bits = builder.bitcast(shifted, ir.VectorType(integer, LANES))
        bits = builder.shl(bits, _constant(integer, [mantissa] * LANES))
        return builder.bitcast(bits, arguments[0].type)

    return n(n), lower


@intrinsic
def transpose(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Transpose, in place, the `LANES` x `LANES` block whose corner is ``array[row, column]``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, top, left = arguments
        addresses = [
            _address(context, builder, signature, (data, builder.add(top, top.type(i)), left))
            for i in range(LANES)
        ]
        rows = [builder.load(address, align=4) for address in addresses]
        for bit in (1 << power for power in range(LANES.bit_length() - 1)):
            # Swap the off-diagonal squares of this size. Only the largest cross registers.
            upper = [j + (LANES - bit) * (j & bit > 0) for j in range(LANES)]
            orders = _constant(_INDEX, upper), _constant(_INDEX, [j + bit for j in upper])
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], orders[i & bit > 0])
                for i in range(LANES)
            ]
        for values, address in zip(rows, addresses, strict=True):
            builder.store(values, address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), lower
