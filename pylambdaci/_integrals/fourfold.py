"""Telling integrals with only 4-fold symmetry from integrals in the wrong order.

The symmetry (pq|rs) = (rs|pq) = (qp|sr) holds in every order of the indices, so integrals in
physicists' order have it too. Only the sizes of the integrals show which order is meant.
"""

from __future__ import annotations

import numpy as np

from .packed import PackedIntegrals, empty_packed

_CLEARLY_LARGER = 1.1


def _pair_sums(packed: PackedIntegrals) -> tuple[float, float]:
    """Over p != q: the sum of |(pp|qq)|, and the larger of those of |(pq|qp)| and |(pq|pq)|."""
    _, _, coulomb, exchange = packed.diagonal()
    hopping = packed.two_body[packed.row + packed.column]
    first, *others = (np.abs(np.triu(each, 1)).sum() for each in (coulomb, exchange, hopping))
    return first, max(others)


def is_clearly_in_chemists_order(packed: PackedIntegrals) -> bool:
    """Whether the largest integrals between two orbitals stand where the Coulomb integrals do."""
    coulomb, others = _pair_sums(packed)
    return bool(coulomb > _CLEARLY_LARGER * others)


def is_likely_in_another_order(packed: PackedIntegrals) -> bool:
    coulomb, others = _pair_sums(packed)
    return bool(others > _CLEARLY_LARGER * coulomb)


def eightfold_if_possible(packed: PackedIntegrals, tolerance: float) -> PackedIntegrals:
    """Store 4-fold integrals with 8-fold symmetry, if they have it within the tolerance."""
    for p, q, block in packed.blocks():
        swapped = packed.column[q, p]
        if any(np.abs(row - row[swapped]).max() > tolerance for row in block):
            return packed
    smaller = empty_packed(packed.irreps, packed.one_body, packed.constant)
    for p, q, block in smaller.blocks():
        for row, start in zip(block, packed.row[p, q]):
            row[:] = packed.two_body[start + packed.column[p, q]]
    return smaller
