"""Short SIMD vectors of doubles for kernels, which Numba does not offer.

LLVM maps them onto whatever registers the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class _SimdVector(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"SimdVector({count})")


@register_model(_SimdVector)
class _SimdVectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _SimdVector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [index], inbounds=True)


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(left, right, mask)


def _fused(builder: Any, total: Any, left: Any, right: Any) -> Any:
    flags = ["contract", "nsz"]
    return builder.fadd(total, builder.fmul(left, right, flags=flags), flags=flags)


def _zeros(_: Any, template: Any) -> Any:
    """zeros(tuple): a vector as long as the tuple."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.get_null_value(context.get_value_type(signature.return_type))

    return _SimdVector(len(template))(template), emit


def _load(_: Any, array: Any, row: Any, like: Any) -> Any:
    """load(array, row, like): one row of a contiguous array that is as wide as `like`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        return builder.load(address, align=8)

    return like(array, row, like), emit


def _store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """store(array, row, vector)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=8)

    return types.void(array, row, vector), emit


def _add_scaled(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """add_scaled(total, factor, vector): total + factor * vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = cgutils.get_null_value(arguments[0].type)
        first = builder.insert_element(zero, arguments[1], ir.IntType(32)(0))
        spread = _shuffled(builder, first, zero, [0] * total.count)
        return _fused(builder, arguments[0], spread, arguments[2])

    return total(total, types.float64, vector), emit


def _add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """add_product(total, left, right): total + left * right, element by element."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, *arguments)

    return total(total, left, right), emit


def _add_where(_: Any, total: Any, bits: Any, vector: Any) -> Any:
    """add_where(total, bits, vector): add the elements for which the lowest bits are set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowest = builder.trunc(arguments[1], ir.IntType(total.count))
        mask = builder.bitcast(lowest, ir.VectorType(ir.IntType(1), total.count))
        return builder.select(mask, builder.fadd(arguments[0], arguments[2]), arguments[0])

    return total(total, types.uint64, vector), emit


def _swapped(_: Any, vector: Any, like: Any) -> Any:
    """swapped(vector, like): exchange each even part that is as wide as `like` with the next."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [index ^ like.count for index in range(vector.count)]
        return _shuffled(builder, arguments[0], arguments[0], order)

    return vector(vector, like), emit


def _total(_: Any, vector: Any) -> Any:
    """total(vector): the sum of its elements, whose number is a power of two."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest, count = arguments[0], vector.count
        while count := count // 2:
            halves = (list(range(first, first + count)) for first in (0, count))
            rest = builder.fadd(*(_shuffled(builder, rest, rest, half) for half in halves))
        return builder.extract_element(rest, ir.IntType(32)(0))

    return types.float64(vector), emit


zeros, load, store, add_scaled = map(intrinsic, (_zeros, _load, _store, _add_scaled))
add_product, add_where = map(intrinsic, (_add_product, _add_where))
swapped, total = map(intrinsic, (_swapped, _total))
