"""Arrays that are mapped from a scratch file, because they do not fit in memory."""

import mmap

import numpy as np

from .arrays import Floats


def is_mapped(array: Floats) -> bool:
    return isinstance(_owner(array), mmap.mmap)


def release_pages(array: Floats) -> None:
    """Leave the pages of a mapped array to the system's file cache. Its values stay as they are.

    Each page that was used would otherwise count as our memory, also for a batch queue's limit.
    """
    if isinstance(owner := _owner(array), mmap.mmap):
        owner.madvise(mmap.MADV_DONTNEED)


def _owner(array: object) -> object:
    while isinstance(array, np.ndarray):
        array = array.base
    return array
