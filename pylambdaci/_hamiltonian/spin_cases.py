"""The off-diagonal Hamiltonian by the spins that move: one of each, beta alone, or alpha alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, Space, one_electron_holes
from .._integrals import PackedIntegrals
from .._runtime import Ints, Words
from .buckets import Basis, MixedBuckets
from .elements import Matrix, write_mixed, write_same_spin
from .neighbours import signatures


def plain_basis(size: int) -> Basis:
    return Basis(np.arange(size, dtype=np.uint32), np.ones(size))


def spin_flip_basis(space: Space) -> tuple[Basis, Ints]:
    """The even combinations of spin-flip partners, and the determinant that represents each.

    They span the singlets and no triplets, and halve the work.
    """
    represents = space.alpha_index <= space.beta_index
    own = (np.cumsum(represents, dtype=np.uint32) - np.uint32(1)).astype(np.uint32, copy=False)
    column = np.where(represents, own, own.take(space.spin_flip_partners()))
    weight = np.where(space.alpha_index == space.beta_index, 1.0, 0.5**0.5)
    return Basis(column, weight), np.flatnonzero(represents)


def both_holes(space: Space) -> tuple[Holes, Holes]:
    alpha = one_electron_holes(space.alpha)
    return alpha, alpha if space.has_spin_flip else one_electron_holes(space.beta)


class MixedCase(NamedTuple):
    rows: Rows
    holes: tuple[Holes, Holes]
    basis: Basis
    integrals: PackedIntegrals
    spin_flip: bool

    def write(self, span: slice, matrix: Matrix, buckets: MixedBuckets, *, counting: bool) -> None:
        write_mixed(*self, buckets, span.start, span.stop, counting, matrix)


class SameSpinCase(NamedTuple):
    rows: Rows
    signature: Words
    basis: Basis  # in the order of the rows
    integrals: PackedIntegrals
    spin_flip: bool

    def write(self, span: slice, matrix: Matrix, _: MixedBuckets, *, counting: bool) -> None:
        write_same_spin(*self, span.start, span.stop, counting, matrix)


SpinCase = MixedCase | SameSpinCase


def spin_cases(
    space: Space, basis: Basis, integrals: PackedIntegrals, spin_flip: bool
) -> list[SpinCase]:
    cases: list[SpinCase] = [
        MixedCase(space.rows, both_holes(space), basis, integrals, spin_flip),
        SameSpinCase(space.rows, signatures(space.rows), basis, integrals, spin_flip),
    ]
    if not spin_flip:
        rows, order = space.transposed()
        reordered = Basis(basis.column.take(order), basis.weight.take(order))
        cases.append(SameSpinCase(rows, signatures(rows), reordered, integrals, spin_flip))
    return cases
