"""Memory that is held only while it is in use: mapped arrays, and what malloc has kept."""

import contextlib
import ctypes
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import Floats

_LEAST_MAPPED = 500_000  # bytes


class _Anonymous(mmap.mmap):
    """A mapping with no file behind it."""


def sparingly_used(shape: int | tuple[int, ...], kind: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros for a buffer that is sized for the worst case. Only what is written takes memory.

    NumPy would ask for huge pages, of which each thread then clears and holds several.
    """
    size = np.dtype(kind).itemsize * int(math.prod(shape) if isinstance(shape, tuple) else shape)
    if size < _LEAST_MAPPED:
        return np.zeros(shape, dtype=kind)
    try:
        pages = _Anonymous(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with contextlib.suppress(AttributeError, OSError):  # only Linux has them
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.ndarray(shape, dtype=kind, buffer=pages)


def return_freed_memory() -> None:
    """Before a large stage. glibc keeps freed arrays of up to 32 MB, for each thread."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def is_mapped(array: Floats) -> bool:
    """Whether it lies in a scratch file."""
    return type(_owner(array)) is mmap.mmap


def release_pages(array: Floats) -> None:
    """Leave the pages of a mapped array to the system's file cache. Its values stay as they are.

    Each page that was used would otherwise count as our memory, also for a batch queue's limit.
    """
    if type(owner := _owner(array)) is mmap.mmap:
        owner.madvise(mmap.MADV_DONTNEED)


def _owner(array: object) -> object:
    while isinstance(array, np.ndarray):
        array = array.base
    return array
