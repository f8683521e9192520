"""The Hamiltonian in the basis of CSFs, in which every root has the wanted spin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._determinants import CsfBlock, Space
from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Runtime, even_slices, in_parallel, take
from .operator import Hamiltonian
from .product import VECTORS_PER_PASS, Columns, collect, spread

_WORTH_THREADS = 50_000
_Task = TypeVar("_Task")


class CsfHamiltonian(Hamiltonian):
    """H is built between determinants, and the vectors are transformed to and from CSFs.

    Its `diagonal` is approximate: it is the mean energy of the determinants of each CSF.
    """

    def __init__(
        self,
        space: Space,
        integrals: PackedIntegrals,
        runtime: Runtime,
        blocks: list[CsfBlock],
        *,
        spin_flip: bool,
        precision: type = np.float64,
    ) -> None:
        super().__init__(space, integrals, runtime, spin_flip=spin_flip, precision=precision)
        self.dimension = blocks[-1].functions.stop
        self.diagonal = np.empty(self.dimension)

        def with_columns(block: CsfBlock) -> tuple[CsfBlock, Columns]:
            index = self._basis.sides[0].column.take(block.determinant.ravel())
            columns = take(self._columns, index)
            means = columns.energy.reshape(block.determinant.shape).mean(axis=1)
            self.diagonal[block.functions] = means.repeat(block.factors[-1].shape[1])
            return block, columns

        self._blocks = self._each(with_columns, blocks)
        del self._columns

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        chosen = np.sort(np.argsort(self.diagonal, kind="stable")[:size])
        dense = np.empty((size, size))
        for batch in even_slices(size, VECTORS_PER_PASS):
            units = np.zeros((len(chosen[batch]), self.dimension))
            units[np.arange(len(units)), chosen[batch]] = 1.0
            self._apply_own_rows(units, units)
            dense[batch] = units[:, chosen]
        self._runtime.ranks.sum_in_place(dense)
        return chosen, dense

    def expand(self, vectors: Floats) -> Floats:
        out = np.empty((len(vectors), self._basis.dimension))

        def fill(task: tuple[CsfBlock, Columns]) -> None:
            block, columns = task
            for vector, target in zip(vectors, out):
                target.put(columns.index, block.to_determinants(vector[block.functions]))

        self._each(fill, self._blocks)
        return super().expand(out)

    def contract(self, vectors: Floats) -> Floats:
        whole, out = super().contract(vectors), np.empty((len(vectors), self.dimension))
        self._each(
            lambda task: _to_csfs(task[0], whole.take(task[1].index, axis=1), out), self._blocks
        )
        return out

    def _spread(self, vectors: Floats, pairs: Floats) -> None:
        def work(task: tuple[CsfBlock, Columns]) -> None:
            block, columns = task
            parts = [block.to_determinants(vector[block.functions]).ravel() for vector in vectors]
            spread(parts[0][None] if len(parts) == 1 else np.array(parts), 0, columns, pairs)

        self._each(work, self._blocks)

    def _collect(self, pairs: Floats, diagonal: bool, out: Floats) -> None:
        def work(task: tuple[CsfBlock, Columns]) -> None:
            block, columns = task
            parts = np.empty((len(out), len(columns.index)))
            collect(pairs, columns, diagonal, 0, parts)
            _to_csfs(block, parts, out)

        self._each(work, self._blocks)

    def _each(self, work: Callable[[_Task], Any], tasks: list[_Task]) -> list[Any]:
        if self._basis.dimension > _WORTH_THREADS:
            return in_parallel(work, tasks)
        return [work(task) for task in tasks]


def _to_csfs(block: CsfBlock, parts: Floats, out: Floats) -> None:
    for part, target in zip(parts, out):
        target[block.functions] = block.to_csfs(part.reshape(block.determinant.shape)).ravel()
