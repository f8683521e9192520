"""The one Numba decorator of the project, and the cache of what it compiles."""

import contextlib
import functools
import inspect
import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from .interrupts import ctrl_c_deferred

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
    compiled = numba.njit(**_FLAGS)(function)
    # Loading and compiling take LLVM's lock, which every other thread needs for its first calls.
    compiled.compile = ctrl_c_deferred()(compiled.compile)
    with contextlib.suppress(RuntimeError):  # Numba found no folder that it may write to
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Mark a helper that only kernels call, and that melts into them."""
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function)
    return cast(_Function, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Files named after the text that went into them, so that no stale one is ever opened.

    Numba's own cache goes by the date of one file, and misses a change to a helper in another.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = sum(map(_checksum, _source_files(function.__globals__, {__file__})))
        # Releases of Numba that share a folder would otherwise overwrite each other's files.
        name = f"{self._impl.filename_base}-{numba.__version__}-{stamp:x}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all that compiling needs, which takes half a second.
            return self._load_overload(signature, context)
        except Exception:  # a damaged file can fail in any way, and costs only a compilation
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(error.strerror)


def _source_files(namespace: dict[str, Any], found: set[str]) -> set[str]:
    """The file of a module, and those of the compiled functions that it has imported."""
    if namespace["__file__"] not in found:
        found.add(namespace["__file__"])
        for value in namespace.values():
            source = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if inspect.isfunction(source):
                _source_files(source.__globals__, found)
    return found


@functools.cache
def _checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


@functools.cache
def _warn_once(reason: str) -> None:
    logging.getLogger("pylambdaci").warning(
        f"Compiled kernels cannot be kept ({reason}), so each run compiles them again. "
        "Make room, or set NUMBA_CACHE_DIR to another folder."
    )
