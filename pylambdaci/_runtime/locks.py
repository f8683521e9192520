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


def _replace(_: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Set an int64 to `new` if it is `old`, and return whether it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]])
        return builder.extract_value(builder.cmpxchg(address, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, types.intp, types.int64, types.int64), emit


def _clear(_: Any, array: Any, index: Any) -> Any:
    """Set an int64 to zero, once all earlier writes can be seen."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        builder.store_atomic(ir.IntType(64)(0), builder.gep(data, [arguments[1]]), "release", 8)

    return types.void(array, types.intp), emit


def _libc(name: str, *constants: int) -> Any:
    """An intrinsic without arguments, which calls a function of the C library."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(cgutils.int32_t, [cgutils.int32_t] * len(constants))
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [cgutils.int32_t(constant) for constant in constants])

    return intrinsic(lambda _: (types.int32(), emit))


fetch_add, _exchange = _atomic("add"), _atomic("xchg")
replace_if, unlock_word = intrinsic(_replace), intrinsic(_clear)
_yield_core, _sleep = _libc("sched_yield"), _libc("usleep", _SLEEP_MICROSECONDS)


@inline
def try_lock(locks: Ints, number: int) -> bool:
    return bool(_exchange(locks, number * _SPACING, 1) == 0)


@inline
def unlock(locks: Ints, number: int) -> None:
    unlock_word(locks, number * _SPACING)


@inline
def pause(attempt: int) -> None:
    """Wait a moment for a lock. Its holder may need this very core, if there are too few."""
    if attempt < _YIELDS:
        _yield_core()
    else:
        _sleep()


@inline
def lock_word(words: Ints, index: int) -> None:
    """Take a lock that lies among the data that it guards. It is free while it is zero."""
    attempt = 0
    while _exchange(words, index, 1):
        pause(attempt)
        attempt += 1


@inline
def lock(locks: Ints, number: int) -> None:
    lock_word(locks, number * _SPACING)
