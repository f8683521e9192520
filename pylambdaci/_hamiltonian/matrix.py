"""This rank's rows of the off-diagonal H: stored as far as memory allows, and else recomputed."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import (
    Floats,
    Ints,
    Runtime,
    even_slices,
    make_locks,
    sparingly_used,
    stop_if_overdue,
    tapered,
)
from .buckets import MixedBuckets, mixed_buckets
from .elements import SparseRows, write_rows
from .pattern import Layout
from .product import RowBuffer, multiply, row_buffer_bytes, row_buffers
from .tiles import MOST_ROWS, Blocks, room_for_elements, sort_into_tiles, tiling

WORKSPACE_SHARE = 0.1  # of the free memory, for the scratch of all threads
_SCRATCH_BYTES = 24  # for each element of a block, as written and as sorted
_USUAL_ROW = 100  # elements
_LEAST_BLOCK = 10_000  # elements, however little memory there is
_ELEMENTS_PER_CALL = 50_000_000  # for each thread, between two chances for a signal to be served


class _Writer(NamedTuple):
    buckets: MixedBuckets
    rows: SparseRows


class _Storage:
    """Hands out room for blocks. Large allocations get huge pages, and unused ones cost nothing."""

    def __init__(self, limit: int, first_size: int, precision: type) -> None:
        self._left, self._next_size, self._precision = limit, first_size, precision
        self._element_bytes = 4 + np.dtype(precision).itemsize
        self._parts: list[tuple[list[tuple[int, int]], list[Ints], Ints, Floats]] = []
        self._used, self._lock = 0, threading.Lock()
        self.is_full = False

    def reserve(self, rows: tuple[int, int], size: int, start: Ints) -> tuple[int, Ints, Floats]:
        """The first element of a new block, and the arrays that hold it. Raises _FullError."""
        with self._lock:
            needed = size * self._element_bytes + 2 * start.nbytes  # `start` is copied at the end
            if needed > self._left:
                self.is_full = True
                raise _FullError
            if not self._parts or self._used + size > len(self._parts[-1][3]):
                room = max(min(self._next_size, self._left // self._element_bytes), size)
                self._parts.append(([], [], *room_for_elements(room, self._precision)))
                self._used, self._next_size = 0, 2 * room
            all_rows, starts, place, value = self._parts[-1]
            all_rows.append(rows)
            starts.append(start)
            self._used, self._left = self._used + size, self._left - needed
            return self._used - size, place, value

    def blocks(self) -> list[Blocks]:
        return [
            Blocks(
                np.array(rows), np.array(starts), place[: starts[-1][-1]], value[: starts[-1][-1]]
            )
            for rows, starts, place, value in self._parts
        ]


class _FullError(Exception):
    """There is no room for another block."""


class OffDiagonal:
    """U, where the off-diagonal H is U + U^T. Its elements are rounded to `precision`.

    Attributes:
        num_elements: Set by `store`. If not all are stored, it is an estimate.
    """

    def __init__(
        self, layout: Layout, integrals: PackedIntegrals, runtime: Runtime, precision: type
    ) -> None:
        self._layout, self._integrals, self._precision = layout, integrals, precision
        self._basis = basis = layout.basis
        self._threads, ranks = runtime.threads, runtime.ranks
        self._spans = row_spans(basis.dimension, runtime)
        layout.make_room(self._spans)
        count = min(self._threads.count, max(len(self._spans), 1))
        self._usual_size = min(_USUAL_ROW, basis.dimension) * basis.dimension // ranks.size
        workspace = int(WORKSPACE_SHARE * runtime.free_bytes)
        size = max(self._usual_size // (16 * count), TUNING.min_hamiltonian_block)
        affordable = max(workspace // (2 * _SCRATCH_BYTES * count), _LEAST_BLOCK)
        self._block_size = min(size, affordable, TUNING.max_hamiltonian_block)
        self._room = self._block_size + basis.longest_row
        each, buffer = (
            basis.sizes.nbytes + _SCRATCH_BYTES * self._room,
            row_buffer_bytes(basis.dimension),
        )
        self._num_writers = min(max(workspace // (each + buffer), 1), count)
        self._num_readers = min(max(workspace // buffer, 1), count)
        self.workspace_bytes = max(self._num_writers * (each + buffer), self._num_readers * buffer)
        self._tiling = tiling(basis.dimension, count)
        self._stored: list[Blocks] = []
        self._unstored, self.num_elements = self._spans, 0
        self._buffers: RowBuffer | None = None

    @property
    def is_stored(self) -> bool:
        return not self._unstored

    @property
    def stored_elements(self) -> int:
        return sum(len(blocks.value) for blocks in self._stored)

    @property
    def stored_bytes(self) -> int:
        return sum(array.nbytes for blocks in self._stored for array in blocks)

    def store(self, limit: int) -> None:
        """Write the elements in one pass, and keep them up to `limit` bytes."""
        self._stored, self._unstored = [], self._spans
        storage = _Storage(limit, self._usual_size, self._precision)
        seen: list[tuple[int, float]] = []  # elements, and the fraction of a span that has them

        def build(span: slice, writer: _Writer) -> slice:
            """Returns the rows for which there was no room."""
            for first, count, size in () if storage.is_full else self._written(span, writer):
                seen.append((size, count / (span.stop - span.start)))
                start = np.zeros(self._tiling.num_tiles + 1, dtype=np.int64)
                try:
                    at, place, value = storage.reserve((first, first + count), size, start)
                except _FullError:
                    return slice(first, span.stop)
                sort_into_tiles(writer.rows, count, self._tiling.shift, at, start, place, value)
                if first + count == span.stop:
                    return slice(0, 0)
            return span

        left, _ = self._threads.run(
            build,
            self._spans,
            scratch=self._writer,
            label="Building H",
            most_threads=self._num_writers,
        )
        self._stored = storage.blocks()
        self._unstored = [span for span in left if span.stop > span.start]
        self.num_elements = self.stored_elements
        if self._unstored:
            elements, spans_seen = np.sum(seen, axis=0)
            self.num_elements = max(int(elements * len(left) / spans_seen), self.num_elements + 1)

    def keep_only_elements(self) -> None:
        """Once all are stored, products need nothing of what has built them."""
        del self._layout, self._basis

    def add_product(self, pairs: Floats) -> None:
        """pairs[:, 1] += (U + U^T) pairs[:, 0]."""
        shift, locks = self._tiling.shift, make_locks(self._tiling.num_tiles)
        if self._stored:
            self._add_stored(pairs, locks)

        def scratch() -> tuple[_Writer, tuple[Ints, Floats], RowBuffer]:
            buffer = row_buffers(pairs, self._tiling, 1)
            return self._writer(), room_for_elements(self._room, self._precision), buffer

        def recompute(span: slice, own: tuple[_Writer, tuple[Ints, Floats], RowBuffer]) -> None:
            for first, count, _ in self._written(span, own[0]):
                start = np.zeros((1, self._tiling.num_tiles + 1), dtype=np.int64)
                sort_into_tiles(own[0].rows, count, shift, 0, start[0], *own[1])
                block = Blocks(np.array([[first, first + count]]), start, *own[1])
                multiply(block, shift, pairs, locks, own[2])

        if self._unstored:
            self._threads.run(
                recompute,
                self._unstored,
                scratch=scratch,
                label="Applying H",
                most_threads=self._num_writers,
            )

    def dense(self) -> Floats:
        """U + U^T, of a small basis on a single rank."""
        size, writer = self._basis.dimension, self._writer()
        dense, (start, column, value) = np.zeros((size, size)), writer.rows
        for first, count, end in self._written(slice(0, size), writer):
            places = np.repeat(np.arange(count) * size, np.diff(start[: count + 1])) + column[:end]
            dense[first : first + count].flat = np.bincount(places, value[:end], count * size)
        return dense + dense.T

    def _add_stored(self, pairs: Floats, locks: Ints) -> None:
        if self._buffers is None or self._buffers.sums.shape[3] != pairs.shape[2]:
            self._buffers = row_buffers(pairs, self._tiling, self._num_readers)
        most = _ELEMENTS_PER_CALL * self._num_readers
        calls = [
            Blocks(rows[part], start[part], place, value)
            for rows, start, place, value in self._stored
            for part in even_slices(len(rows), len(rows) * most // (len(value) + 1) + 1)
        ]
        with self._threads.progress("Applying H", len(calls)) as advance:
            for blocks in calls:
                stop_if_overdue()
                multiply(blocks, self._tiling.shift, pairs, locks, self._buffers)
                advance()

    def _writer(self) -> _Writer:
        start, column = (
            np.empty(MOST_ROWS + 1, dtype=np.int64),
            sparingly_used(self._room, np.uint32),
        )
        rows = SparseRows(start, column, sparingly_used(self._room))
        return _Writer(mixed_buckets(self._basis.sizes), rows)

    def _written(self, span: slice, writer: _Writer) -> Iterator[tuple[int, int, int]]:
        """Write the rows block by block. Yields the first row of each, and the two counts."""
        first, (buckets, rows), pattern = span.start, writer, self._layout.pattern(span)
        while first < span.stop:
            self._threads.give_up_if_failed()
            last = min(span.stop, first + MOST_ROWS)
            count = write_rows(
                self._basis, self._integrals, pattern, buckets, first, last, self._block_size, rows
            )
            yield first, count, int(rows.start[count])
            first += count


def row_spans(dimension: int, runtime: Runtime) -> list[slice]:
    """This rank's rows of U, in tasks of roughly equal work.

    The first rows are the longest, so the tasks grow along the matrix. They are then shuffled, so
    that threads work on different tiles, and so that the first tasks are a fair sample of all.
    """
    ranks = runtime.ranks
    count = min(16 * max(ranks.gather(runtime.threads.count)), dimension // TUNING.min_task_rows)
    count = max(count, 1 if ranks.size == 1 else 32, dimension // (8 * MOST_ROWS * ranks.size))
    edges = (
        (np.linspace(0, 1, count * ranks.size + 1) ** 2 * dimension).round().astype(int).tolist()
    )
    own = ranks.share([slice(*ends) for ends in itertools.pairwise(edges)])
    order = np.argsort((np.arange(1, count + 1) * 0.5 * (5**0.5 - 1)) % 1)
    spans = [own[task] for task in order if own[task].stop > own[task].start]
    return tapered(spans, runtime.threads.count)
