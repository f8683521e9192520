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
        product = builder.fmul(spread, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return total(total, types.float64, vector), emit


zeros, load, store, add_scaled = map(intrinsic, (_zeros, _load, _store, _add_scaled))
