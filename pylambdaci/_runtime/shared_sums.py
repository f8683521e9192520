"""Adding scattered terms to one array from many threads.

The array is dealt into stripes, each with a lock. A thread collects its terms by stripe, and adds
those of one stripe together. So a cache line changes hands seldom, and no thread needs a copy.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .jit import inline, kernel
from .locks import lock, make_locks, unlock
from .loops import over
from .parallel import Span, parallel

_STRIPES = 64
_BATCH = 500  # no power of two, or the stripes' batches would compete for the same cache sets
_RUN_BITS = 5  # a stripe takes runs of 32 numbers
SHARED_SUM_BYTES = 16 * _STRIPES * _BATCH


class SharedSum(NamedTuple):
    """One thread's way to add to `total`. `flush` must follow its last term."""

    total: Floats
    locks: Ints
    pending: Ints  # [stripe]
    position: Ints  # [stripe, term]
    term: Floats


class SharedSums(NamedTuple):
    """The same for all threads: the last three arrays have a further first index."""

    total: Floats
    locks: Ints
    pending: Ints
    position: Ints
    term: Floats

    @classmethod
    def into(cls, total: Floats, threads: int) -> "SharedSums":
        shape, pending = (threads, _STRIPES, _BATCH), np.zeros((threads, _STRIPES), dtype=np.uint64)
        return cls(
            total, make_locks(_STRIPES), pending, np.empty(shape, np.uint64), np.empty(shape)
        )

    def for_new_thread(self) -> SharedSum:
        """For tasks in Python, whose threads have no numbers."""
        return SharedSum(self.total, self.locks, *(own[0] for own in self.into(self.total, 1)[2:]))

    def flush(self) -> None:
        _flush_all(over(len(self.pending), 1 + self.pending.sum() / len(self.pending)), self)


@inline
def sum_of_thread(shared: SharedSums, thread: int) -> SharedSum:
    total, locks, pending, position, term = shared
    return SharedSum(total, locks, pending[thread], position[thread], term[thread])


@inline
def _flush_stripe(shared: SharedSum, stripe: np.uint64) -> None:
    lock(shared.locks, int(np.int64(stripe)))
    for index in range(shared.pending[stripe]):
        shared.total[shared.position[stripe, index]] += shared.term[stripe, index]
    unlock(shared.locks, int(np.int64(stripe)))
    shared.pending[stripe] = 0


@inline
def add_term(shared: SharedSum, position: int, term: float) -> None:
    """total[position] += term, by the next `flush` at the latest."""
    stripe = np.uint64(position >> _RUN_BITS & _STRIPES - 1)
    count = shared.pending[stripe]
    shared.position[stripe, count], shared.term[stripe, count] = position, term
    shared.pending[stripe] = count + np.uint64(1)
    if count == _BATCH - 1:
        _flush_stripe(shared, stripe)


@kernel
def flush(shared: SharedSum) -> None:
    for stripe in range(_STRIPES):
        _flush_stripe(shared, np.uint64(stripe))


@parallel
def _flush_all(span: Span, shared: SharedSums) -> None:
    for thread in range(span.first, span.last):
        flush(sum_of_thread(shared, thread))
