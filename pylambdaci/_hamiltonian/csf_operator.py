"""The Hamiltonian in the basis of CSFs, in which every root has the wanted spin."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._determinants import CsfBlock, Space
from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Runtime, even_slices
from .operator import Hamiltonian
from .product import VECTORS_PER_PASS

_WORTH_THREADS = 50_000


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
    ) -> None:
        super().__init__(space, integrals, runtime, spin_flip=spin_flip)
        self._csf_blocks = [(block, self._basis.column.take(block.determinant)) for block in blocks]
        self.dimension = blocks[-1].functions.stop
        means = [(block, self._energies.take(at).mean(axis=1)) for block, at in self._csf_blocks]
        self.diagonal = np.concatenate([mean.repeat(b.factors[-1].shape[1]) for b, mean in means])

    @property
    def workspace_bytes(self) -> int:
        # The eigensolver has counted the threads' sums only at the length of its own vectors.
        copies = 2 * VECTORS_PER_PASS * (self._runtime.threads.count + 1)
        return super().workspace_bytes + (8 * copies + 12) * len(self._energies)

    def apply(self, vectors: Floats, out: Floats) -> None:
        for batch in even_slices(len(vectors), VECTORS_PER_PASS):
            spread = self._to_columns(vectors[batch])
            images = np.empty_like(spread)
            super().apply(spread, images)
            self._to_csfs(images, out[batch])

    def principal_block(self, size: int) -> tuple[Ints, Floats]:
        chosen = np.sort(np.argsort(self.diagonal, kind="stable")[:size])
        dense = np.empty((size, size))
        for batch in even_slices(size, VECTORS_PER_PASS):
            units = np.zeros((len(chosen[batch]), self.dimension))
            units[np.arange(len(units)), chosen[batch]] = 1.0
            dense[batch] = self.times(units)[:, chosen]
        return chosen, dense

    def expand(self, vectors: Floats) -> Floats:
        return super().expand(self._to_columns(vectors))

    def contract(self, vectors: Floats) -> Floats:
        out = np.empty((len(vectors), self.dimension))
        self._to_csfs(super().contract(vectors), out)
        return out

    def _to_columns(self, vectors: Floats) -> Floats:
        out = np.empty((len(vectors), len(self._energies)))

        def fill(task: tuple[CsfBlock, Ints]) -> None:
            block, columns = task
            for vector, target in zip(vectors, out):
                target.put(columns, block.to_determinants(vector[block.functions]))

        self._each_block(fill)
        return out

    def _to_csfs(self, vectors: Floats, out: Floats) -> None:
        def fill(task: tuple[CsfBlock, Ints]) -> None:
            block, columns = task
            for vector, target in zip(vectors, out):
                target[block.functions] = block.to_csfs(vector.take(columns)).ravel()

        self._each_block(fill)

    def _each_block(self, work: Callable[[tuple[CsfBlock, Ints]], None]) -> None:
        if len(self._energies) > _WORTH_THREADS:
            self._runtime.threads.map(work, self._csf_blocks)
        else:
            for task in self._csf_blocks:
                work(task)
