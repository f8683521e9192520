"""The few collective operations that divide a run among MPI ranks."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints

_Value = TypeVar("_Value")
# Before version 4, MPI counts in 32 bits, and some libraries count bytes so even in a sum.
_MOST_SUMMED = 2**26  # elements in one message


class Ranks:
    """Wraps an mpi4py communicator. Without one there is a single rank, and nothing is sent.

    Attributes:
        vector_bytes_sent: What `join_shares` and `sum_shares` have had to send from this rank.
    """

    def __init__(self, communicator: Any = None) -> None:
        self.size: int = 1 if communicator is None else communicator.size
        self.rank: int = 0 if communicator is None else communicator.rank
        self._communicator, self.vector_bytes_sent = communicator, 0
        self.before_collective: Callable[[], None] = lambda: None
        if self.size > 1:
            from mpi4py.util import pkl5  # sends objects of any size, and arrays without a copy

            self._communicator = pkl5.Intracomm(communicator)

    def share(self, tasks: Sequence[_Value]) -> Sequence[_Value]:
        """This rank's tasks, by round robin, which evens out costs that drift along the list."""
        return tasks[self.rank :: self.size]

    def share_by_cost(self, costs: Mapping[_Value, int]) -> list[_Value]:
        """This rank's tasks, by falling cost. Each goes to the rank with the least work so far."""
        loads, own = [0] * self.size, []
        for task in sorted(costs, key=lambda task: -costs[task]):
            rank = loads.index(min(loads))
            loads[rank] += costs[task]
            if rank == self.rank:
                own.append(task)
        return own

    def share_of(self, length: int) -> slice:
        """This rank's part of a vector that is divided among all."""
        return slice(length * self.rank // self.size, length * (self.rank + 1) // self.size)

    def join_shares(self, shares: Floats, length: int) -> Floats:
        """Whole vectors [k, length] on every rank, from each rank's `share_of` them."""
        if self.size == 1:
            return shares
        from mpi4py import MPI

        self.before_collective()
        whole = np.empty((len(shares), length))
        whole[:, self.share_of(length)] = shares
        for starts, counts in self._pieces(length):
            for vector in whole:
                self._communicator.Allgatherv(MPI.IN_PLACE, [vector, (counts, starts)])
        self.vector_bytes_sent += shares.nbytes * (self.size - 1)
        return whole

    def sum_shares(self, whole: Floats, out: Floats) -> None:
        """Sum vectors [k, length] over several ranks, and give each its `share_of` the sums."""
        self.before_collective()
        length = whole.shape[1]
        for starts, counts in self._pieces(length):
            first = starts[self.rank] - self.share_of(length).start
            for vector, target in zip(whole, out):
                pieces = [vector[start : start + count] for start, count in zip(starts, counts)]
                sent = vector if sum(counts) == length else np.concatenate(pieces)
                own = target[first : first + counts[self.rank]]
                self._communicator.Reduce_scatter(sent, own, counts)
        self.vector_bytes_sent += whole.nbytes - out.nbytes

    def _pieces(self, length: int) -> list[tuple[list[int], list[int]]]:
        """For each message: where its piece of each rank's share starts, and how long that is."""
        edges, count = length * np.arange(self.size + 1) // self.size, length // _MOST_SUMMED + 1
        cuts = edges[:-1] + np.arange(count + 1)[:, None] * np.diff(edges) // count
        return list(zip(cuts.tolist(), np.diff(cuts, axis=0).tolist()))

    def join_rows(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows of all ranks in one array, on every rank."""
        if self.size == 1:
            return rows
        counts = self.gather(len(rows))
        whole = np.empty((sum(counts), *rows.shape[1:]), dtype=rows.dtype)
        with _row_type(rows) as row:
            self._communicator.Allgatherv(
                [rows.view(np.uint8), len(rows), row], [whole.view(np.uint8), counts, row]
            )
        return whole

    def gather(self, value: _Value) -> list[_Value]:
        """The values of all ranks, on every rank."""
        if self.size == 1:
            return [value]
        self.before_collective()
        return cast(list[_Value], self._communicator.allgather(value))

    def agree(self, value: _Value) -> _Value:
        """Broadcast rank 0's value, so that ranks that round differently decide alike."""
        if self.size == 1:
            return value
        self.before_collective()
        return cast(_Value, self._communicator.bcast(value))

    def begin_maximum(self, array: Ints) -> Any:
        """Start to take the maximum over the ranks, in place. Returns the MPI request."""
        from mpi4py import MPI

        return self._communicator.Iallreduce(MPI.IN_PLACE, array, MPI.MAX)

    def exchange(
        self, rows: NDArray[Any], counts: Ints, room: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Send the first counts[0] rows to rank 0, and so on. Returns all that came, in order.

        They are written to the start of `room`, if that is given.
        """
        self.before_collective()
        coming = np.array(self._communicator.alltoall(counts.tolist()))
        shape = coming.sum(), *rows.shape[1:]
        received = np.empty(shape, dtype=rows.dtype) if room is None else room[: shape[0]]
        with _row_type(rows) as row:
            self._communicator.Alltoallv(
                [rows.view(np.uint8), counts, row], [received.view(np.uint8), coming, row]
            )
        return received

    def sum_in_place(self, array: Floats | Ints) -> None:
        """Replace the array by its sum over the ranks."""
        if self.size > 1:
            from mpi4py import MPI

            assert array.flags.forc, "only a contiguous array has a flat view"
            self.before_collective()
            flat = array.ravel(order="K")
            for start in range(0, len(flat), _MOST_SUMMED):
                self._communicator.Allreduce(MPI.IN_PLACE, flat[start : start + _MOST_SUMMED])


@contextlib.contextmanager
def _row_type(rows: NDArray[Any]) -> Iterator[Any]:
    """An MPI datatype for one row, so that the 32-bit counts are of rows and not of bytes."""
    from mpi4py import MPI

    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()
