"""The one Numba decorator of the project."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_FLAGS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, but inf and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # Without Numba's runtime, slices and calls cost no atomic reference counts. The price is that
    # a kernel cannot allocate: its caller hands it every buffer, which also keeps memory countable.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, and keep the machine code on disk."""
    try:
        return cast(_Function, numba.njit(cache=True, **_FLAGS)(function))
    except RuntimeError:  # Numba found no folder that it may write to
        return cast(_Function, numba.njit(**_FLAGS)(function))


def inline(function: _Function) -> _Function:
    """Mark a helper that only kernels call, and that melts into them."""
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function)
    return cast(_Function, compiled)
