"""Records that many tasks list in any order, and that are then read one partition at a time.

Each task sorts a cached piece of records by partition, and copies it to a place of its own in one
long array. So threads share no cache line, and the memory does not grow with their number. Under
MPI, each rank is sent the records of its own partitions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Ints
from .jit import inline, kernel
from .locks import fetch_add
from .loops import in_parallel
from .mapped import sparingly_used
from .prefetch import fetch
from .runtime import Runtime
from .threads import tapered

_Scratch = TypeVar("_Scratch")
_ROUNDS = 32  # of sending, so that the copies on their way are a small part of all records
_TASKS_PER_THREAD = 4
_RECORDS, _PIECES, _FAILURES = range(3)


class Sink(NamedTuple):
    """Room for `Partitions`, into which the kernels of all threads call `store_piece`."""

    records: NDArray[Any]
    base: Ints
    edges: Ints
    used: Ints  # how many records and pieces there are, and how many could not be stored


class Partitions(NamedTuple):
    """Partition p of a piece is records[base[piece] :][edges[piece, p] : edges[piece, p + 1]]."""

    records: NDArray[Any]
    base: Ints
    edges: Ints

    def sizes(self) -> Ints:
        """The number of records in each partition."""
        return np.asarray(np.diff(self.edges.sum(axis=0, dtype=np.int64)), dtype=np.int64)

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
    return max(16 * num_partitions, 16_384)


def enough_tasks(runtime: Runtime) -> int:
    """So many tasks keep every thread busy, in each round of sending too."""
    ranks = runtime.ranks
    return (
        _TASKS_PER_THREAD
        * sum(ranks.gather(runtime.threads.count))
        * (_ROUNDS if ranks.size > 1 else 2)
    )


def partitioned(
    work: Callable[[slice, _Scratch, Sink], None],
    tasks: Sequence[slice],
    *,
    scratch: Callable[[], _Scratch],
    kind: np.dtype[Any],
    each: int,
    capacity: int,
    runtime: Runtime,
    label: str,
) -> Partitions | None:
    """This rank's partitions of the records that the tasks of all ranks store.

    Rank r owns `each` partitions from r * each on, and numbers them from 0. The result is None on
    all ranks if one would have more than `capacity` records, or if a task calls `give_up`.
    """
    ranks, records = runtime.ranks, np.empty(capacity, dtype=kind)

    def listed(own: Sequence[slice], room: NDArray[Any]) -> Partitions | None:
        return _listed(work, own, scratch, room, each * ranks.size, runtime, label)

    if ranks.size == 1:
        return listed(tasks, records)
    rounds = max(min(_ROUNDS * len(tasks) // enough_tasks(runtime), _ROUNDS), 1)
    room, tables, used = np.empty(capacity, dtype=kind), [], 0  # only its start is written
    for turn in range(rounds):
        found = listed(ranks.share(tasks)[turn::rounds], room)
        if not all(ranks.gather(found is not None)):
            return None
        assert found is not None
        if (edges := _exchanged(found, each, runtime, records[used:])) is None:
            return None
        used += int(edges[:, -1].sum())
        tables.append(edges)
    edges = np.concatenate(tables)
    return Partitions(records, np.cumsum(edges[:, -1], dtype=np.int64) - edges[:, -1], edges)


def _listed(
    work: Callable[[slice, _Scratch, Sink], None],
    tasks: Sequence[slice],
    scratch: Callable[[], _Scratch],
    room: NDArray[Any],
    count: int,
    runtime: Runtime,
    label: str,
) -> Partitions | None:
    tasks = tapered(list(tasks), runtime.threads.count)
    # Of two pieces in a row, one is at least half full.
    most = 4 * len(room) // piece_size(count) + 2 * len(tasks)
    edges, used = sparingly_used((most, count + 1), np.uint32), np.zeros(3, dtype=np.int64)
    sink = Sink(room, np.empty(most, dtype=np.int64), edges, used)

    def run(task: slice, own: _Scratch) -> None:
        if not used[_FAILURES]:
            work(task, own, sink)

    runtime.threads.run(run, tasks, scratch=scratch, label=label)
    pieces = slice(used[_PIECES])
    return None if used[_FAILURES] else Partitions(room, sink.base[pieces], edges[pieces])


def _exchanged(found: Partitions, each: int, runtime: Runtime, out: NDArray[Any]) -> Ints | None:
    """Receive the records of this rank's partitions from all ranks, and return their edges.

    The result is None on all ranks if `out` is too short on one.
    """
    ranks = runtime.ranks
    counts = found.sizes().reshape(ranks.size, each).sum(axis=1)
    totals = np.sum(ranks.gather(counts), axis=0)
    if (totals > ranks.gather(len(out))).any():
        return None
    going, ends = np.empty(counts.sum(), dtype=found.records.dtype), np.cumsum(counts)

    def pack(rank: int) -> Ints:
        read_partitions(found, rank * each, (rank + 1) * each, going[ends[rank] - counts[rank] :])
        edges = found.edges[:, rank * each : (rank + 1) * each + 1]
        return np.asarray(edges - edges[:, :1])

    edges = np.concatenate(in_parallel(pack, list(range(ranks.size))))
    pieces = np.full(ranks.size, len(found.base))
    ranks.exchange(going, counts, out)
    return ranks.exchange(edges, pieces)


@inline
def give_up(sink: Sink) -> None:
    fetch_add(sink.used, _FAILURES, 1)


@inline
def store_piece(sink: Sink, records: NDArray[Any], partition: Ints) -> bool:
    """Store records [n], which belong to partition [n]. Returns whether there was room."""
    base, piece = fetch_add(sink.used, _RECORDS, len(records)), fetch_add(sink.used, _PIECES, 1)
    if base + len(records) > len(sink.records) or piece >= len(sink.base):
        give_up(sink)
        return False
    sink.base[piece] = base
    _sort_piece(records, partition, sink.edges[piece], sink.records[base:])
    return True


@inline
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
