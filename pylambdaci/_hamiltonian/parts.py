"""The three parts of the off-diagonal Hamiltonian, each able to write any range of its rows."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._integrals import Packed
from .._space import Rows, Space
from .._strings import Holes, one_electron_holes
from .._typing import Ints
from .buckets import (
    Basis,
    MixedBuckets,
    RowBuckets,
    mixed_buckets,
    mixed_capacity,
    row_buckets,
    row_capacity,
)
from .elements import Matrix, write_mixed, write_same_spin


def plain_basis(size: int) -> Basis:
    return Basis(np.arange(size, dtype=np.uint32), np.ones(size))


def folded_basis(space: Space) -> tuple[Basis, Ints]:
    """The even combinations of mirror images, and the determinant that speaks for each.

    They hold the singlets and no triplets, and halve the work.
    """
    speaks = space.alpha_index <= space.beta_index
    own = (np.cumsum(speaks, dtype=np.uint32) - np.uint32(1)).astype(np.uint32, copy=False)
    column = np.where(speaks, own, own.take(space.mirror_images()))
    weight = np.where(space.alpha_index == space.beta_index, 1.0, 0.5**0.5)
    return Basis(column, weight), np.flatnonzero(speaks)


def both_holes(space: Space) -> tuple[Holes, Holes]:
    alpha = one_electron_holes(space.alpha)
    return alpha, alpha if space.mirrored else one_electron_holes(space.beta)


class Workspace:
    """The buckets of one thread, made when first needed."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._same_spin: dict[int, RowBuckets] = {}

    @functools.cached_property
    def mixed(self) -> MixedBuckets:
        return mixed_buckets(self._parts[0].rows)

    def same_spin(self, rows: Rows) -> RowBuckets:
        if id(rows) not in self._same_spin:
            self._same_spin[id(rows)] = row_buckets(rows)
        return self._same_spin[id(rows)]


class Part(NamedTuple):
    rows: Rows
    basis: Basis  # in the order of the rows
    integrals: Packed
    folded: bool
    holes: tuple[Holes, Holes] | None = None  # only the part that mixes the spins has them

    def write(self, span: slice, matrix: Matrix, workspace: Workspace, *, counting: bool) -> None:
        rows, basis, integrals, folded, holes = self
        task = (span.start, span.stop, counting, matrix)
        if holes is None:
            write_same_spin(rows, basis, integrals, folded, workspace.same_spin(rows), *task)
        else:
            write_mixed(rows, holes, basis, integrals, folded, workspace.mixed, *task)

    def workspace_bytes(self) -> int:
        if self.holes is None:
            return 56 * row_capacity(self.rows)
        return 16 * mixed_capacity(self.rows) + 12 * len(self.rows.strings.words)


def make_parts(space: Space, basis: Basis, integrals: Packed, folded: bool) -> list[Part]:
    parts = [
        Part(space.rows, basis, integrals, folded, both_holes(space)),
        Part(space.rows, basis, integrals, folded),
    ]
    if not folded:
        rows, order = space.transposed()
        reordered = Basis(basis.column.take(order), basis.weight.take(order))
        parts.append(Part(rows, reordered, integrals, folded))
    return parts
