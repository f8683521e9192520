"""Prefetching from memory, for kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _asking_for(array: Any, locality: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, locality, 1))])  # to read data

    return types.void(array, types.intp), emit


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index): ask for an item that will be read once. Any index is safe."""
    return _asking_for(array, 0)


def _fetch(_: Any, array: Any, index: Any) -> Any:
    """fetch(array, index): the same, for an item that is to stay in the cache."""
    return _asking_for(array, 3)


prefetch, fetch = map(intrinsic, (_prefetch, _fetch))
