"""The decorators that compile kernels with Numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .interrupts import ctrl_c_deferred
from .kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_FLAGS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, but inf and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}
# These only make kernels faster, and Numba does not document them.
_PRIVATE_FLAGS = {
    # Without Numba's runtime, slices and calls cost no atomic reference counts. The price is that
    # a kernel cannot allocate: its caller hands it every buffer, which also keeps memory countable.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, and keep the machine code on disk.

    If Numba's internals are not as expected, it is compiled in every run. Numba's public
    `cache=True` is no substitute, because it misses changes outside the function's own file.
    """
    compiled = _compiled(function)
    with contextlib.suppress(AttributeError):
        # Loading and compiling take LLVM's lock, which other threads need for their first calls.
        compiled.compile = ctrl_c_deferred()(compiled.compile)
        cache = KernelCache(compiled)
        compiled._cache.load_overload, compiled._cache.save_overload = cache.load, cache.save
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Mark a helper that only kernels call, and that is inlined into them."""
    return cast(_Function, _compiled(function, forceinline=True, no_cpython_wrapper=True))


def _compiled(function: Callable[..., Any], **private_flags: bool) -> Any:
    compiled = numba.njit(**_FLAGS)(function)
    with contextlib.suppress(AttributeError):
        known = compiled.targetdescr.options  # an unknown flag would fail the compilation
        flags = _PRIVATE_FLAGS | private_flags
        compiled.targetoptions.update({name: flags[name] for name in flags if hasattr(known, name)})
    return compiled
