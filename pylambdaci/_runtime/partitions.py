"""Records that many tasks list in any order, and that are then read one partition at a time.

Each task sorts a cached piece of records by partition, and copies it to a place of its own in one
long array. So threads share no cache line, and the memory does not grow with their number. Under
MPI, each rank is sent the records of its own partitions.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Ints
from .jit import kernel
from .loops import in_parallel
from .prefetch import fetch
from .runtime import Runtime

_Task = TypeVar("_Task")
_Scratch = TypeVar("_Scratch")
Piece = tuple[NDArray[Any], Ints]  # some records, and the partition of each
_ROUNDS = 8  # of sending, so that the copies on their way are a small part of all records


class Partitions(NamedTuple):
    """Partition p of a piece is records[base[piece] :][edges[piece, p] : edges[piece, p + 1]]."""

    records: NDArray[Any]
    base: Ints
    edges: Ints

    def sizes(self) -> Ints:
        """The number of records in each partition."""
        return np.diff(self.edges.sum(axis=0, dtype=np.int64))

    def reader(self) -> Callable[[int], NDArray[Any]]:
        """A function that returns a copy of the records of one partition."""
        sizes = self.sizes()

        def read(partition: int) -> NDArray[Any]:
            out = np.empty(sizes[partition], dtype=self.records.dtype)
            read_partitions(self, partition, partition + 1, out)
            return out

        return read


def piece_size(num_partitions: int) -> int:
    """So many records are worth sorting at once: each partition then gets several cache lines."""
    return max(16 * num_partitions, 8192)


def partitioned(
    pieces_of: Callable[[_Task, _Scratch], Iterator[Piece | None]],
    tasks: Sequence[_Task],
    *,
    scratch: Callable[[], _Scratch],
    kind: np.dtype[Any],
    each: int,
    capacity: int,
    runtime: Runtime,
    label: str,
) -> Partitions | None:
    """This rank's partitions of the records that the tasks of all ranks yield.

    Rank r owns `each` partitions from r * each on, and numbers them from 0. The result is None on
    all ranks if one would have more than `capacity` records, or if a task yields None.
    """
    ranks, records = runtime.ranks, np.empty(capacity, dtype=kind)

    def listed(own: Sequence[_Task], room: NDArray[Any]) -> Partitions | None:
        return _listed(pieces_of, own, scratch, room, each * ranks.size, runtime, label)

    if ranks.size == 1:
        return listed(tasks, records)
    rounds = min(1 + len(tasks) // (16 * ranks.size), _ROUNDS)
    room, tables, used = np.empty(min(3 * capacity // rounds, capacity), dtype=kind), [], 0
    for turn in range(rounds):
        found = listed(ranks.share(tasks)[turn::rounds], room)
        if not all(ranks.gather(found is not None)):
            return None
        assert found is not None
        coming, edges = _exchanged(found, each, runtime)
        if any(ranks.gather(used + len(coming) > capacity)):
            return None
        records[used : (used := used + len(coming))] = coming
        tables.append(edges)
    edges = np.concatenate(tables)
    return Partitions(records, np.cumsum(edges[:, -1], dtype=np.int64) - edges[:, -1], edges)


def _listed(
    pieces_of: Callable[[_Task, _Scratch], Iterator[Piece | None]],
    tasks: Sequence[_Task],
    scratch: Callable[[], _Scratch],
    room: NDArray[Any],
    count: int,
    runtime: Runtime,
    label: str,
) -> Partitions | None:
    lock, used = threading.Lock(), 0

    def work(task: _Task, own: _Scratch) -> list[tuple[int, Ints]]:
        nonlocal used
        stored: list[tuple[int, Ints]] = []
        for piece in pieces_of(task, own) if used <= len(room) else ():
            runtime.threads.give_up_if_failed()
            with lock:
                base, used = used, used + (len(piece[0]) if piece else len(room) + 1)
            if piece is None or used > len(room):
                break
            stored.append((base, np.empty(count + 1, dtype=np.uint32)))
            _sort_piece(*piece, stored[-1][1], room[base:])
        return stored

    found, _ = runtime.threads.run(work, tasks, scratch=scratch, label=label)
    if used > len(room):
        return None
    pieces = [piece for stored in found for piece in stored]
    edges = np.array([edges for _, edges in pieces], dtype=np.uint32).reshape(-1, count + 1)
    return Partitions(room, np.array([base for base, _ in pieces], dtype=np.int64), edges)


def _exchanged(found: Partitions, each: int, runtime: Runtime) -> tuple[NDArray[Any], Ints]:
    """The records of this rank's partitions from all ranks, and the edges within their pieces."""
    ranks = runtime.ranks
    counts = found.sizes().reshape(ranks.size, each).sum(axis=1)
    going, ends = np.empty(counts.sum(), dtype=found.records.dtype), np.cumsum(counts)

    def pack(rank: int) -> Ints:
        read_partitions(found, rank * each, (rank + 1) * each, going[ends[rank] - counts[rank] :])
        edges = found.edges[:, rank * each : (rank + 1) * each + 1]
        return np.asarray(edges - edges[:, :1])

    edges = np.concatenate(in_parallel(pack, list(range(ranks.size))))
    pieces = np.full(ranks.size, len(found.base))
    return ranks.exchange(going, counts), ranks.exchange(edges, pieces)


@kernel
def _sort_piece(records: NDArray[Any], partition: Ints, edges: Ints, out: NDArray[Any]) -> None:
    """Copy records [n] to `out` by their partition [n], and fill edges [partition + 1]."""
    for place in range(len(edges)):
        edges[place] = 0
    for index, own in enumerate(partition):
        fetch(out, index)  # in order now, rather than at random below
        edges[own] += 1
    for place in range(1, len(edges)):
        edges[place] += edges[place - 1]
    for index in range(len(records) - 1, -1, -1):
        edges[partition[index]] -= 1
        out[edges[partition[index]]] = records[index]


@kernel
def read_partitions(found: Partitions, first: int, last: int, out: NDArray[Any]) -> int:
    """Copy the partitions first <= p < last of each piece to `out`, and return the count."""
    count, (records, base, edges) = 0, found
    for piece in range(len(base)):
        fetch(edges, (piece + 8) * edges.shape[1] + first)
        later = min(piece + 2, len(base) - 1)
        for ahead in range(0, 16, 2):
            fetch(records, base[later] + edges[later, first] + ahead)
        for record in records[base[piece] :][edges[piece, first] : edges[piece, last]]:
            out[np.uint64(count)] = record
            count += 1
    return count
