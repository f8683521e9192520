"""Two-electron integrals as three-index factors, from density fitting or Cholesky decomposition."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, even_slices, is_mapped, release_pages
from .packed import PackedIntegrals

BATCH = 2_000_000  # numbers in a temporary array
# For each pair of irreps: [orbital of the first, factor Q of their product, orbital of the second].
Blocks = dict[tuple[int, int], Floats]


def members(irreps: Ints) -> dict[int, Ints]:
    """The orbitals of each irrep that has any."""
    return {int(irrep): np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)}


@dataclasses.dataclass(frozen=True, eq=False)
class Factors:
    """(pq|rs) = sum_Q B[p, Q, q] B[r, Q, s], in blocks by the irreps of p and q."""

    irreps: Ints
    blocks: Blocks

    @functools.cached_property
    def members(self) -> dict[int, Ints]:
        return members(self.irreps)

    @property
    def counts(self) -> dict[int, int]:
        """The number of factors Q of each irrep."""
        return {first ^ second: block.shape[1] for (first, second), block in self.blocks.items()}

    @property
    def nbytes(self) -> int:
        """The memory that these hold. Those in a scratch file hold none."""
        return sum(block.nbytes for block in self.blocks.values() if not is_mapped(block))

    def transformed_bytes(self, width: int) -> int:
        """B[p, Q, i] and B[Q, i, j] for `width` orbitals, with the temporary arrays of one part."""
        counts = self.counts.values()
        kept = 8 * sum(counts) * width * (len(self.irreps) // len(counts) + width)
        return kept + 3 * min(kept, 16 * BATCH)

    def part(self, ranges: Sequence[slice]) -> Factors:
        """A view of some of the factors Q of each irrep."""
        blocks = {(g, h): block[:, ranges[g ^ h]] for (g, h), block in self.blocks.items()}
        return Factors(self.irreps, blocks)

    def parts(self, width: int) -> list[Factors]:
        """Views of a few factors each, which stay small if transformed to `width` orbitals."""
        counts = self.counts.values()
        size = max(1, 2 * BATCH // (width * (len(self.irreps) + len(counts) * width)))
        starts = range(0, max(*counts, 1), size)
        return [self.part([slice(start, start + size)] * NUM_IRREPS) for start in starts]

    def write(
        self,
        first: int,
        second: int,
        values: Floats,
        *,
        orbitals: slice = slice(None),
        factors: slice = slice(None),
    ) -> None:
        """Set B[Q, p, q] and its transpose, for some `factors` Q and `orbitals` p of `first`."""
        self.blocks[first, second][orbitals, factors] = values.transpose(1, 0, 2)
        if first != second:
            self.blocks[second, first][:, factors, orbitals] = values.transpose(2, 0, 1)
        release_pages(self.blocks[first, second])

    def times(self, first: int, second: int, matrix: Floats) -> Floats:
        """sum_q B[p, Q, q] matrix[q, i] as [p, Q, i], for p and q of these irreps."""
        block = self.blocks[first, second]
        out = np.empty((*block.shape[:2], matrix.shape[1]))
        for rows in _row_batches(block):
            np.matmul(block[rows], matrix, out=out[rows])
        return out

    def summed(self, irrep: int, weights: Floats) -> Floats:
        """sum_Q weights[Q] B[p, Q, q], for p and q of one irrep."""
        block = self.blocks[irrep, irrep]
        return np.concatenate([weights @ block[rows] for rows in _row_batches(block)])

    def half_transformed(self, orbitals: Floats, irreps: Ints) -> Blocks:
        """B[p, Q, i] for the columns i of `orbitals`, which have these irreps."""
        parts = {h: orbitals[np.ix_(self.members[h], own)] for h, own in members(irreps).items()}
        return {
            (first, second): self.times(first, second, parts[second])
            for first, second in self.blocks
            if second in parts
        }

    def transformed(self, half: Blocks, orbitals: Floats, irreps: Ints) -> dict[int, Floats]:
        """For each irrep of Q, B[Q, i, j]. `half` is transformed to orbitals of the same irreps."""
        own, size = members(irreps), len(irreps)
        whole: dict[int, Floats] = {}
        for (first, second), block in half.items():
            if first ^ second not in whole:
                whole[first ^ second] = np.zeros((block.shape[1], size, size))
            if first in own:
                left = orbitals[np.ix_(self.members[first], own[first])]
                part = np.tensordot(left, block, axes=(0, 0)).transpose(1, 0, 2)
                whole[first ^ second][:, own[first][:, None], own[second]] = part
        return whole


def _row_batches(block: Floats) -> Iterator[slice]:
    """If the block is in a scratch file, only one batch of it is in memory at a time."""
    for rows in even_slices(len(block), max(1, BATCH // max(block[0].size, 1))):
        yield rows
        release_pages(block)


def empty_factors(
    irreps: Ints, counts: Sequence[int], allocate: Callable[[int], Floats]
) -> Factors:
    """Room for so many factors of each irrep, to be filled through `write`."""
    own = members(irreps)
    shapes = {(g, h): (len(own[g]), counts[g ^ h], len(own[h])) for g in own for h in own}
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    parts = np.split(allocate(sum(sizes)), np.cumsum(sizes))
    return Factors(irreps, {key: part.reshape(shapes[key]) for key, part in zip(shapes, parts)})


def cholesky_factors(integrals: PackedIntegrals, threshold: float) -> Factors:
    """Factors that give every integral to within `threshold`, if these are a repulsion."""
    vectors = [_pivoted_cholesky(block, threshold) for _, _, block in integrals.blocks()]
    own = members(integrals.irreps)
    blocks = {
        (first, second): np.ascontiguousarray(
            vectors[first ^ second][:, integrals.column[np.ix_(p, q)]].transpose(1, 0, 2)
        )
        for first, p in own.items()
        for second, q in own.items()
    }
    return Factors(integrals.irreps, blocks)


def _pivoted_cholesky(matrix: Floats, threshold: float) -> Floats:
    """Rows L with matrix = L.T @ L. Unlike LAPACK's routine, this makes no copy of the matrix."""
    remainder, vectors, count = np.diag(matrix).copy(), np.empty((64, len(matrix))), 0
    while remainder.max(initial=0) > threshold:
        if count == len(vectors):
            vectors = np.concatenate([vectors, np.empty_like(vectors)])
        pivot = int(remainder.argmax())
        row = matrix[pivot] - vectors[:count, pivot] @ vectors[:count]
        vectors[count] = row / np.sqrt(remainder[pivot])
        remainder -= vectors[count] ** 2
        count += 1
    return vectors[:count]
