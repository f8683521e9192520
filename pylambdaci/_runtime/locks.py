"""Locks and counters for kernels, by which threads add to one array without a copy for each."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import Ints
from .jit import inline

_SPACING = 16  # locks lie two cache lines apart, since processors fetch lines in pairs
_YIELDS = 200
_SLEEP_MICROSECONDS = 50


def make_locks(count: int) -> Ints:
    return np.zeros(count * _SPACING, dtype=np.int64)


def _atomic(operation: str) -> Any:
    """An intrinsic (array, index, value) that changes an int64 and returns its earlier value."""

    def typed(_: Any, array: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            address = builder.gep(data, [arguments[1]])
            return builder.atomic_rmw(operation, address, arguments[2], "acq_rel")

        return types.int64(array, types.intp, types.int64), emit

    return intrinsic(typed)


def _libc(name: str, *constants: int) -> Any:
    """An intrinsic without arguments, which calls a function of the C library."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(cgutils.int32_t, [cgutils.int32_t] * len(constants))
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [cgutils.int32_t(constant) for constant in constants])

    return intrinsic(lambda _: (types.int32(), emit))


fetch_add, _exchange = _atomic("add"), _atomic("xchg")
_yield_core, _sleep = _libc("sched_yield"), _libc("usleep", _SLEEP_MICROSECONDS)


@inline
def try_lock(locks: Ints, number: int) -> bool:
    return bool(_exchange(locks, number * _SPACING, 1) == 0)


@inline
def unlock(locks: Ints, number: int) -> None:
    _exchange(locks, number * _SPACING, 0)


@inline
def pause(attempt: int) -> None:
    """Wait a moment for a lock. Its holder may need this very core, if there are too few."""
    if attempt < _YIELDS:
        _yield_core()
    else:
        _sleep()


@inline
def lock(locks: Ints, number: int) -> None:
    attempt = 0
    while not try_lock(locks, number):
        pause(attempt)
        attempt += 1
