"""The Hamiltonian in the basis of CSFs, in which every root has the wanted spin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._determinants import CsfBlock, Space
from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Runtime, even_slices, fetch, in_parallel, kernel
from .operator import Hamiltonian
from .product import VECTORS_PER_PASS, Columns, collect, spread

_WORTH_THREADS = 20_000
_AHEAD = 24  # determinants
_Task = TypeVar("_Task")


class _Block(NamedTuple):
    """Some configurations with equally many unpaired electrons, as the product needs them."""

    csfs: CsfBlock
    column: Ints  # [configuration * arrangement], as is `energy`
    energy: Floats
    scale: float  # of `Basis.scales`, which is the same for all
    coupling: Floats | None  # [spin coupling, arrangement], unless it is too large to be dense

    def columns(self) -> Columns:
        return Columns(self.column, np.full(len(self.column), self.scale), self.energy)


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

        def prepared(csfs: CsfBlock) -> _Block:
            column = self._basis.sides[0].column.take(csfs.determinant.ravel())
            energy, scale = self._columns.energy.take(column), self._columns.scale[column[0]]
            means = energy.reshape(csfs.determinant.shape).mean(axis=1)
            self.diagonal[csfs.functions] = means.repeat(csfs.factors[-1].shape[1])
            coupling = csfs.factors[0].T if len(csfs.factors) == 1 else None
            return _Block(csfs, column, energy, float(scale), coupling)

        self._blocks = self._each(prepared, blocks)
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

        def fill(block: _Block) -> None:
            for vector, target in zip(vectors, out):
                target.put(block.column, block.csfs.to_determinants(vector[block.csfs.functions]))

        self._each(fill, self._blocks)
        return super().expand(out)

    def contract(self, vectors: Floats) -> Floats:
        whole, out = super().contract(vectors), np.empty((len(vectors), self.dimension))
        self._each(
            lambda block: _to_csfs(block.csfs, whole.take(block.column, axis=1), out), self._blocks
        )
        return out

    def _spread(self, vectors: Floats, pairs: Floats) -> None:
        def work(block: _Block) -> None:
            csfs, column, _, scale, coupling = block
            if coupling is None:
                parts = [csfs.to_determinants(vector[csfs.functions]).ravel() for vector in vectors]
                spread(np.array(parts), 0, block.columns(), pairs)
            else:
                first, scratch = csfs.functions.start, np.empty(coupling.shape[1])
                _spread(vectors, first, coupling, scale, csfs.sign, column, scratch, pairs)

        self._each(work, self._blocks)

    def _collect(self, pairs: Floats, diagonal: bool, out: Floats) -> None:
        def work(block: _Block) -> None:
            csfs, column, energy, scale, coupling = block
            if coupling is None:
                parts = np.empty((len(out), len(column)))
                collect(pairs, block.columns(), diagonal, 0, parts)
                _to_csfs(csfs, parts, out)
            else:
                first, scratch = csfs.functions.start, np.empty(coupling.shape[1])
                scales = scale, diagonal / scale
                _collect(pairs, first, coupling, scales, csfs.sign, column, energy, scratch, out)

        self._each(work, self._blocks)

    def _each(self, work: Callable[[_Task], Any], tasks: list[_Task]) -> list[Any]:
        if self._basis.dimension > _WORTH_THREADS:
            return in_parallel(work, tasks)
        return [work(task) for task in tasks]


def _to_csfs(block: CsfBlock, parts: Floats, out: Floats) -> None:
    for part, target in zip(parts, out):
        target[block.functions] = block.to_csfs(part.reshape(block.determinant.shape)).ravel()


@kernel
def _spread(
    vectors: Floats,
    first: int,
    coupling: Floats,
    scale: float,
    sign: Ints,
    column: Ints,
    scratch: Floats,
    pairs: Floats,
) -> None:
    """`spread` for the CSFs from `first` on, with their transformation to determinants."""
    (count, width), last = coupling.shape, len(column) - 1
    for configuration in range(len(sign)):
        for vector in range(pairs.shape[2]):
            for place in range(np.uint64(width)):
                scratch[place] = 0.0
            for function in range(count if vector < len(vectors) else 0):
                own = scale * vectors[vector, np.uint64(first + configuration * count + function)]
                for place in range(np.uint64(width)):
                    scratch[place] += own * coupling[function, place]
            for place in range(width):
                at = configuration * width + place
                fetch(pairs, 2 * pairs.shape[2] * column[np.uint64(min(at + _AHEAD, last))])
                pairs[column[at], 0, vector] = sign[configuration, place] * scratch[place]
                pairs[column[at], 1, vector] = 0.0


@kernel
def _collect(
    pairs: Floats,
    first: int,
    coupling: Floats,
    scales: tuple[float, float],
    sign: Ints,
    column: Ints,
    energy: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Transform scales[0] y + scales[1] energy x to the CSFs from `first` on."""
    (count, width), last = coupling.shape, len(column) - 1
    for configuration in range(len(sign)):
        for vector in range(len(out)):
            for place in range(width):
                at = configuration * width + place
                fetch(pairs, 2 * pairs.shape[2] * column[np.uint64(min(at + _AHEAD, last))])
                x, y = pairs[column[at], 0, vector], pairs[column[at], 1, vector]
                value = scales[0] * y + scales[1] * energy[at] * x
                scratch[place] = sign[configuration, place] * value
            for function in range(count):
                total = 0.0
                for place in range(np.uint64(width)):
                    total += scratch[place] * coupling[function, place]
                out[vector, np.uint64(first + configuration * count + function)] = total
