"""Kernels whose loop is divided among threads without the GIL, as by OpenMP's `parallel for`.

A task in Python costs each thread a turn at the GIL, so 32 threads need a millisecond for even
the shortest loop. Here the threads wait inside a kernel, and are handed the address of the work.
Numba's own `prange` cannot do this: its threads are fixed at import, and they spin when idle.
"""

from collections.abc import Callable
from typing import Any, Concatenate, NamedTuple, ParamSpec, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import Ints
from .jit import inline, kernel
from .locks import fetch_add, pause, replace_if

_Arguments = ParamSpec("_Arguments")
# The places in `Loop.state`. The counters that all threads change have cache lines of their own.
_ENTRY, _ARGUMENTS, _LENGTH, _SIZE, _THREADS, _FAILURES, _DISMISSED = range(7)
_NEXT, _WOKEN, _ACTIVE, FIRST_LOCK = 16, 32, 33, 48
# From FIRST_LOCK on, each thread has the lock on which it sleeps, and whether that is released.


class Span(NamedTuple):
    """The part first <= i < last of a loop, and the number of the thread that runs it."""

    first: int
    last: int
    thread: int


class Loop(NamedTuple):
    """range(length), cut into spans of `size` for so many threads. `over` makes one."""

    length: int
    size: int
    threads: int
    state: Ints  # shared with the sleeping threads


def parallel(
    function: Callable[Concatenate[Span, _Arguments], None],
) -> Callable[Concatenate[Loop, _Arguments], None]:
    """Make a kernel that is called with a Loop, and that calls `function` for each of its spans."""
    addresses = _addresses(inline(function))

    def run(loop: Loop, *arguments: Any) -> None:
        state = loop.state
        state[_ENTRY], state[_ARGUMENTS] = addresses(arguments)
        state[_LENGTH], state[_SIZE], state[_THREADS] = loop.length, loop.size, loop.threads
        state[_NEXT] = state[_FAILURES] = 0
        state[_WOKEN] = 1
        _lead(state)
        if state[_FAILURES]:
            raise RuntimeError("A parallel kernel has raised an error.")

    run.__name__, run.__module__ = function.__name__, function.__module__
    run.__qualname__ = f"{function.__qualname__}.run"  # which names the machine code
    return cast(Any, kernel(run))


def _entry_type() -> Any:
    """It takes the address of the arguments and a Span, and returns whether it has failed."""
    return ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)


def _addresses(body: Any) -> Any:
    """An intrinsic that gives the addresses of a C function around `body`, and of its arguments."""

    def typed(typing: Any, arguments: Any) -> Any:
        span = types.NamedUniTuple(types.int64, 3, Span)
        called = typing.resolve_value_type(body).get_call_type(typing, (span, *arguments), {})

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compiled = body.overloads[called.args]
            context.add_linking_libs([compiled.library])
            entry = ir.Function(builder.module, _entry_type(), "entry")
            entry.linkage, inner = "internal", ir.IRBuilder(entry.append_basic_block())
            stored = cgutils.alloca_once_value(builder, values[0])
            given = cgutils.unpack_tuple(
                inner, inner.load(inner.inttoptr(entry.args[0], stored.type))
            )
            status, _ = context.call_conv.call_function(
                inner,
                context.declare_function(builder.module, compiled.fndesc),
                called.return_type,
                called.args,
                [context.make_tuple(inner, span, entry.args[1:]), *given],
            )
            inner.ret(inner.zext(status.is_error, ir.IntType(64)))
            both = [builder.ptrtoint(pointer, ir.IntType(64)) for pointer in (entry, stored)]
            return context.make_tuple(builder, signature.return_type, both)

        return types.UniTuple(types.int64, 2)(arguments), emit

    return intrinsic(typed)


def _call_entry(_: Any, entry: Any, arguments: Any, first: Any, last: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _entry_type().as_pointer()), values[1:])

    return types.int64(*[types.int64] * 5), emit


def _on_lock(name: str, *flags: int) -> Any:
    """An intrinsic that takes the address of one of Python's own locks, which need no GIL."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.inttoptr(values[0], cgutils.voidptr_t), *map(cgutils.int32_t, flags)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)

    return intrinsic(lambda _, address: (types.void(types.int64), emit))


_call = intrinsic(_call_entry)
_acquire, _release = _on_lock("PyThread_acquire_lock", 1), _on_lock("PyThread_release_lock")


@inline
def _wake(state: Ints, thread: int) -> None:
    if replace_if(state, FIRST_LOCK + 2 * thread + 1, 0, 1):
        _release(state[FIRST_LOCK + 2 * thread])


@inline
def _take_spans(state: Ints, thread: int) -> None:
    """Help to wake the others first."""
    while True:
        other = fetch_add(state, _WOKEN, 1)
        if other >= state[_THREADS]:
            break
        _wake(state, other)
    while True:
        first = fetch_add(state, _NEXT, state[_SIZE])
        if first >= state[_LENGTH]:
            break
        last = min(first + state[_SIZE], state[_LENGTH])
        if _call(state[_ENTRY], state[_ARGUMENTS], first, last, thread):
            state[_FAILURES] = 1


@kernel
def _lead(state: Ints) -> None:
    """A loop can be joined while a thread is in it. One that wakes later is not waited for."""
    fetch_add(state, _ACTIVE, 1)
    _take_spans(state, 0)
    fetch_add(state, _ACTIVE, -1)
    attempt = 0
    while fetch_add(state, _ACTIVE, 0):
        pause(attempt)
        attempt += 1


@inline
def _join(state: Ints) -> bool:
    while True:
        active = fetch_add(state, _ACTIVE, 0)
        if not active or replace_if(state, _ACTIVE, active, active + 1):
            return bool(active)


@kernel
def serve(state: Ints, thread: int) -> None:
    """The life of a helping thread, until `dismiss`."""
    while not fetch_add(state, _DISMISSED, 0):
        _acquire(state[FIRST_LOCK + 2 * thread])
        replace_if(state, FIRST_LOCK + 2 * thread + 1, 1, 0)
        if _join(state):
            if thread < state[_THREADS]:
                _take_spans(state, thread)
            fetch_add(state, _ACTIVE, -1)


@kernel
def dismiss(state: Ints, count: int) -> None:
    """End the helpers among so many threads."""
    fetch_add(state, _DISMISSED, 1)
    for thread in range(1, count):
        _wake(state, thread)
