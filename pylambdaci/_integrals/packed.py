"""One- and two-electron integrals in memory, stored in blocks by irrep."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, in_spans

# An integral, or a difference of two, below this counts as zero. A nearly dependent basis magnifies
# rounding: PySCF leaves 1e-7 in a hydrogen chain in aug-cc-pVDZ.
NOISE = 1e-6
SIGNAL = 1e-4  # well above the noise, so that slightly broken symmetry raises no alarm


class Diagonal(NamedTuple):
    """The integrals on which the diagonal elements of the Hamiltonian depend."""

    constant: float
    one_body: Floats  # h_pp
    coulomb: Floats  # J_pq = (pp|qq)
    exchange: Floats  # K_pq = (pq|qp)


class PackedIntegrals(NamedTuple):
    """Integrals blocked by symmetry: (pq|rs) = two_body[row[p, q] + column[r, s]].

    Each irrep has one square, symmetric block over its orbital pairs. The formula holds only
    when pq and rs belong to the same irrep; all other integrals vanish.

    With the 8-fold symmetry of real orbitals, the pairs are those with p >= q. A canonical
    transformation leaves only (pq|rs) = (rs|pq) = (qp|sr), and the blocks are then over ordered
    pairs. So always index them as in (pq|rs) p+ r+ s q, where p and r belong to one determinant and
    q and s to the other.
    """

    constant: float
    one_body: Floats
    two_body: Floats
    row: Ints
    column: Ints
    irreps: Ints

    @property
    def is_fourfold(self) -> bool:
        """Whether (pq|rs) and (qp|rs) are stored apart."""
        return len(self.row) > 1 and bool(self.row[0, 1] != self.row[1, 0])

    def blocks(self) -> list[tuple[Ints, Ints, Floats]]:
        """For each irrep: the orbitals p and q of its pairs, and a writable view of its block."""
        blocks, start = [], 0
        for p, q in orbital_pairs(self.irreps, fourfold=self.is_fourfold):
            stop = start + len(p) ** 2
            blocks.append((p, q, self.two_body[start:stop].reshape(len(p), len(p))))
            start = stop
        return blocks

    def dense(self) -> Floats:
        """(pq|rs) as a new array [p, q, r, s]."""
        dense = np.zeros((len(self.irreps),) * 4)
        for p, q, block in self.blocks():
            orders = [(p, q)] if self.is_fourfold else [(p, q), (q, p)]
            for (first, second), (third, fourth) in itertools.product(orders, orders):
                dense[first[:, None], second[:, None], third, fourth] = block
        return dense

    def diagonal(self) -> Diagonal:
        coulomb = self.two_body[np.diag(self.row)[:, None] + np.diag(self.column)]
        exchange = self.two_body[self.row + self.column.T]
        return Diagonal(self.constant, np.diag(self.one_body).copy(), coulomb, exchange)

    def fock(self, occupation: Floats | Ints) -> Floats:
        """The spin-averaged Fock matrix, F_pq = h_pq + sum_k n_k [(pq|kk) - (pk|kq) / 2]."""
        fock, (p, q) = self.one_body.copy(), np.nonzero(self.irreps[:, None] == self.irreps)
        for k in np.flatnonzero(occupation):
            coulomb = self.two_body[self.row[k, k] + self.column[p, q]]
            exchange = self.two_body[self.row[p, k] + self.column[k, q]]
            fock[p, q] += occupation[k] * (coulomb - exchange / 2)
        return fock

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        """The integrals over some orbitals, given in ascending order."""
        if len(orbitals) == len(self.irreps):
            return self
        one_body = self.one_body[np.ix_(orbitals, orbitals)]
        part = empty_packed(
            self.irreps[orbitals], one_body, self.constant, fourfold=self.is_fourfold
        )
        for (p, q, block), (_, _, whole_block) in zip(part.blocks(), self.blocks()):
            pairs = self.column[orbitals[p], orbitals[q]]
            for position, pair in enumerate(pairs):
                block[position] = whole_block[pair, pairs]
        return part


def orbital_pairs(irreps: Ints, *, fourfold: bool = False) -> list[tuple[Ints, Ints]]:
    """The pairs of each irrep, in the order of the rows of its block: p >= q, unless `fourfold`."""
    return _pairs(tuple(irreps.tolist()), fourfold)


@functools.lru_cache(maxsize=8)
def _pairs(labels: tuple[int, ...], fourfold: bool) -> list[tuple[Ints, Ints]]:
    irreps = np.array(labels, dtype=np.int64)
    p, q = np.tril_indices(len(irreps), len(irreps) if fourfold else 0)
    pair_irreps = irreps[p] ^ irreps[q]
    return [(p[pair_irreps == irrep], q[pair_irreps == irrep]) for irrep in range(NUM_IRREPS)]


def packed_bytes(irreps: Ints, *, fourfold: bool = False) -> int:
    """The bytes that the two-electron integrals take, over orbitals of these irreps."""
    counts = np.bincount(irreps, minlength=NUM_IRREPS).astype(object)
    ordered = [counts @ counts[np.arange(NUM_IRREPS) ^ irrep] for irrep in range(NUM_IRREPS)]
    if fourfold:
        return int(8 * sum(pairs**2 for pairs in ordered))
    ordered[0] += len(irreps)
    return int(8 * sum((pairs // 2) ** 2 for pairs in ordered))


def empty_packed(
    irreps: Ints,
    one_body: Floats,
    constant: float,
    allocate: Callable[[int], Floats] = np.zeros,
    *,
    fourfold: bool = False,
) -> PackedIntegrals:
    """Lay out integrals whose two-electron part is zero, to be filled through `blocks`."""
    row = np.zeros((len(irreps), len(irreps)), dtype=np.int64)
    column = np.zeros_like(row)
    start = 0
    for p, q in orbital_pairs(irreps, fourfold=fourfold):
        position = np.arange(len(p))
        for pair in [(p, q)] if fourfold else [(p, q), (q, p)]:
            column[pair], row[pair] = position, start + position * len(p)
        start += len(p) ** 2
    one_body = np.array(one_body, dtype=np.float64, order="C")
    return PackedIntegrals(
        float(constant), one_body, allocate(start), row, column, irreps.astype(np.int64)
    )


def packed_from_dense(
    irreps: Ints, constant: float, one_body: Floats, two_body: Floats
) -> PackedIntegrals:
    """The Hermitian, totally symmetric part of h[p, q] and (pq|rs), stored with 4-fold symmetry.

    The operator is constant + sum h_pq p+ q + sum (pq|rs) p+ r+ s q / 2, summed over spin.
    """
    one_body = one_body * (irreps[:, None] == irreps)
    packed = empty_packed(irreps, one_body, constant, fourfold=True)
    for p, q, block in packed.blocks():
        block[:] = two_body[p[:, None], q[:, None], p, q]
    symmetrise(packed)
    return packed


def symmetrise(packed: PackedIntegrals) -> None:
    """Average in place over the permutations that leave a real Hermitian operator unchanged."""
    packed.one_body[:] = (packed.one_body + packed.one_body.T) / 2
    for p, q, block in packed.blocks():
        in_spans(functools.partial(_symmetrise_rows, block), len(block), cost=len(block) // 8)
        if packed.is_fourfold:
            block[:] = (block + block[np.ix_(packed.column[q, p], packed.column[q, p])]) / 2


def _symmetrise_rows(block: Floats, rows: slice) -> None:
    """Average these rows, from the diagonal on, with the corresponding columns."""
    mean = (block[rows, rows.start :] + block[rows.start :, rows].T) / 2
    block[rows, rows.start :], block[rows.start :, rows] = mean, mean.T
