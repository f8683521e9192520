"""The Hamiltonian as an operator on vectors."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import Floats, Ints, MatrixPlanned, Runtime, balanced_slices, even_slices, spans
from .buckets import MixedBuckets, mixed_buckets, mixed_capacity
from .elements import Matrix
from .product import VECTORS_PER_PASS, make_pairs, multiply, spread
from .spin_cases import SpinCase, plain_basis, spin_cases, spin_flip_basis

ELEMENT_BYTES = 12
_COUNTING_ROWS = 16_384


class _Block(NamedTuple):
    case: SpinCase
    span: slice
    size: int  # its elements, zeros included


def largest_block(free_bytes: int, threads: int) -> int:
    """The most elements in a block, such that one for each thread takes 1/16 of the memory."""
    affordable = free_bytes // (16 * ELEMENT_BYTES * threads)
    return min(max(affordable, TUNING.min_hamiltonian_block), TUNING.max_hamiltonian_block)


def workspace_bytes(space: Space, block: int, threads: int) -> int:
    """The memory that the threads need to write blocks of elements, kept or not."""
    buckets = 16 * mixed_capacity(space.rows) + 12 * len(space.beta.words)
    return threads * (ELEMENT_BYTES * block + buckets)


class Hamiltonian:
    """H - E_0 in an orthonormal basis, where E_0 is the lowest determinant energy.

    Construction only counts the elements. `store` then builds as many as fit.

    Args:
        spin_flip: Keep to the combinations that are even under exchanging alpha and beta.
        smoothing: (Lambda_0, Lambda), to damp each off-diagonal element by f(E_I) f(E_J).
    """

    def __init__(
        self,
        space: Space,
        integrals: PackedIntegrals,
        runtime: Runtime,
        *,
        spin_flip: bool,
        smoothing: tuple[float, float] | None = None,
    ) -> None:
        self._space, self._integrals = space, integrals
        self._runtime, self._spin_flip = runtime, spin_flip
        energies = space.energies(integrals.diagonal())
        self.lowest_energy = runtime.ranks.agree(float(energies.min()))
        if spin_flip:
            self._basis, representatives = spin_flip_basis(space)
            energies = energies.take(representatives)
        else:
            self._basis = plain_basis(len(space))
        self._energies: Floats = energies - self.lowest_energy
        self.diagonal = self._energies
        self.dimension = len(self.diagonal)
        self._damping = None if smoothing is None else smootherstep(self.diagonal, *smoothing)
        self._cases = spin_cases(space, self._basis, integrals, spin_flip)
        self._capacity = mixed_capacity(space.rows)
        self._blocks = runtime.ranks.share(self._plan_blocks())
        self._stored: list[Matrix] = []  # the first blocks
        self._planned = False

    @property
    def workspace_bytes(self) -> int:
        largest = max((block.size for block in self._blocks), default=0)
        return workspace_bytes(self._space, largest, self._runtime.threads.count)

    @property
    def stored_bytes(self) -> int:
        return sum(array.nbytes for matrix in self._stored for array in matrix)

    def store(self, limit: int) -> MatrixPlanned | None:
        """Keep blocks up to `limit` bytes; the others are rebuilt at every product.

        Returns None if the blocks already kept can stay.
        """
        blocks, ranks = self._blocks, self._runtime.ranks
        if self._planned and all(ranks.gather(self.stored_bytes <= limit)):
            return None
        self._stored, self._planned = [], True
        needed = [ELEMENT_BYTES * size + 4 * (span.stop - span.start) for _, span, size in blocks]
        count = int(np.searchsorted(np.cumsum(needed), limit, side="right"))
        # One allocation gets huge pages from the system. Pages left unwritten take no memory.
        edges = np.cumsum([0] + [block.size for block in blocks[:count]])
        columns, values = np.empty(edges[-1], dtype=np.uint32), np.empty(edges[-1])

        def build(index: int, buckets: MixedBuckets) -> Matrix:
            room = slice(edges[index], edges[index + 1])
            return _written(blocks[index], columns[room], values[room], buckets)

        self._stored, _ = self._runtime.threads.run(
            build, range(count), scratch=self._buckets, label="Building H"
        )
        return MatrixPlanned(
            len(self._space),
            self.dimension,
            tuple(ranks.gather(sum(block.size for block in blocks))),
            sum(ranks.gather(sum(block.size for block in blocks[:count]))),
            sum(ranks.gather(self.stored_bytes)),
        )

    def apply(self, vectors: Floats, out: Floats) -> None:
        """out[k] = (H - E_0) vectors[k]."""
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            self._apply_batch(vectors[batch], out[batch])

    def times(self, vectors: Floats) -> Floats:
        """`apply` into a new array, for one vector or for several as [k, dimension]."""
        images = np.empty(vectors.shape)
        self.apply(np.ascontiguousarray(np.atleast_2d(vectors)), np.atleast_2d(images))
        return images

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        """About `size` basis vectors of lowest energy, and the dense matrix between them."""
        keep = np.zeros(self.dimension, dtype=bool)
        keep[np.argpartition(self.diagonal, size - 1)[:size]] = True
        if not self._spin_flip:
            keep = self._space.with_spin_flip_partners(keep)
        chosen, inner = np.flatnonzero(keep), self
        size = len(chosen)
        if size < self.dimension or self._runtime.ranks.size > 1:
            space = self._space.subset(keep.take(self._basis.column))
            alone = Runtime(self._runtime.threads, self._runtime.memory)
            inner = Hamiltonian(space, self._integrals, alone, spin_flip=self._spin_flip)
        dense, buckets = np.zeros(size * size), inner._buckets()
        for block in inner._blocks:
            matrix = _written(block, *_room(block.size), buckets)
            rows = np.repeat(matrix.row.astype(np.int64), np.diff(matrix.start))
            dense += np.bincount(rows * size + matrix.column, matrix.value, size * size)
        dense = dense.reshape(size, size) + dense.reshape(size, size).T
        if self._damping is not None:
            dense *= np.outer(self._damping[chosen], self._damping[chosen])
        return chosen, dense + np.diag(self.diagonal[chosen])

    def expand(self, vectors: Floats) -> Floats:
        """Coefficients of the determinants, from coefficients in the basis."""
        return vectors.take(self._basis.column, axis=1) * self._basis.weight

    def contract(self, vectors: Floats) -> Floats:
        """The transpose of `expand`."""
        column, weight = self._basis
        return np.array([np.bincount(column, weight * vector) for vector in vectors])

    def _buckets(self) -> MixedBuckets:
        return mixed_buckets(self._space.rows, self._capacity)

    def _plan_blocks(self) -> list[_Block]:
        """Count the elements of each row, and cut the cases into blocks of about equal size."""
        threads, ranks = self._runtime.threads, self._runtime.ranks
        counts = np.zeros((len(self._cases), len(self._space) + 1), dtype=np.uint32)

        def count(task: tuple[int, slice], buckets: MixedBuckets) -> None:
            index, span = task
            target = Matrix(counts[index, :0], counts[index, span.start :], *_room(0))
            self._cases[index].write(span, target, buckets, counting=True)

        pieces = even_slices(len(self._space), _COUNTING_ROWS)
        tasks = [(index, span) for index in range(len(self._cases)) for span in pieces]
        threads.run(count, ranks.share(tasks), scratch=self._buckets, label="Counting H")
        ranks.sum_in_place(counts)

        tasks_wanted = 16 * threads.count * ranks.size
        size = int(counts.sum(dtype=np.int64)) // tasks_wanted
        size = max(size, TUNING.min_hamiltonian_block if ranks.size == 1 else 1)
        size = ranks.agree(min(size, largest_block(self._runtime.free_bytes, threads.count)))
        blocks = [
            _Block(case, span, int(row_counts[span].sum(dtype=np.int64)))
            for case, row_counts in zip(self._cases, counts[:, 1:])
            for span in balanced_slices(row_counts, size)
        ]
        return [block for block in blocks if block.size]

    def _apply_batch(self, vectors: Floats, out: Floats) -> None:
        threads, damping = self._runtime.threads, self._damping
        factors = np.empty(0) if damping is None else damping
        direct = self._blocks[len(self._stored) :]
        largest = max((block.size for block in direct), default=0)

        def scratch() -> tuple[Floats, tuple[Ints, Floats], MixedBuckets]:
            pairs = make_pairs(len(self._energies), len(vectors))
            spread(vectors, factors, pairs)
            return pairs, _room(largest), self._buckets()

        def product(
            task: Matrix | _Block, own: tuple[Floats, tuple[Ints, Floats], MixedBuckets]
        ) -> None:
            pairs, room, buckets = own
            multiply(task if isinstance(task, Matrix) else _written(task, *room, buckets), pairs)

        tasks: list[Matrix | _Block] = [*direct, *self._stored]
        _, owns = threads.run(product, tasks, scratch=scratch, label="Applying H")
        sums = [pairs[:, 1, : len(vectors)].T for pairs, _, _ in owns]
        is_first = self._runtime.ranks.rank == 0

        def finish(span: slice) -> None:
            total = functools.reduce(np.add, (part[:, span] for part in sums))
            out[:, span] = total if damping is None else total * damping[span]
            if is_first:
                out[:, span] += self._energies[span] * vectors[:, span]

        threads.map(finish, spans(len(self._energies)))
        self._runtime.ranks.sum_in_place(out)


def smootherstep(energies: Floats, start: float, stop: float) -> Floats:
    """The paper's f: 1 below `start`, 0 above `stop`, with two continuous derivatives."""
    t = np.clip((stop - energies) / (stop - start), 0.0, 1.0)
    return t**3 * (10 - 15 * t + 6 * t**2)


def _room(size: int) -> tuple[Ints, Floats]:
    return np.empty(size, dtype=np.uint32), np.empty(size)


def _written(block: _Block, columns: Ints, values: Floats, buckets: MixedBuckets) -> Matrix:
    rows = block.case.basis.column[block.span]
    start = np.zeros(len(rows) + 1, dtype=np.uint32)
    block.case.write(block.span, Matrix(rows, start, columns, values), buckets, counting=False)
    return Matrix(rows, start, columns[: start[-1]], values[: start[-1]])
