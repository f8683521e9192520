"""Two-electron integrals as three-index factors, from density fitting or Cholesky decomposition."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from .._runtime import Floats, Ints
from .packed import PackedIntegrals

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
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self.blocks.values())

    def half_transformed(self, orbitals: Floats, irreps: Ints) -> Blocks:
        """B[p, Q, i] for the columns i of `orbitals`, which have these irreps."""
        parts = {h: orbitals[np.ix_(self.members[h], own)] for h, own in members(irreps).items()}
        return {
            (first, second): (block.reshape(-1, block.shape[2]) @ parts[second]).reshape(
                *block.shape[:2], parts[second].shape[1]
            )
            for (first, second), block in self.blocks.items()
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
