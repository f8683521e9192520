"""The basis in which H is written: determinants, or even combinations of spin-flip partners.

The combinations span the singlets and no triplets, and halve the work. The kernels treat each as
(|ab> + |ba>) / sqrt(2), also where a = b. Those with a = b are then too long by sqrt(2), which
`scales` makes up for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Rows, Space, grouped
from .._runtime import (
    Floats,
    Ints,
    Span,
    Words,
    fetch,
    filled,
    in_spans,
    inline,
    over,
    parallel,
)
from .buckets import BucketSizes, Singles, bucket_sizes, make_singles
from .neighbours import signatures


class Side(NamedTuple):
    """The determinants, with the strings of one spin as spectators."""

    rows: Rows
    signature: Words  # [entry of the rows]
    column: Ints  # [entry of the rows]: the basis vector that it is part of
    entry: Ints  # [basis vector]


class Basis(NamedTuple):
    """With `spin_flip`, the sides differ only in `entry`, where each has one of the partners."""

    sides: tuple[Side, Side]  # the first has alpha spectators, and is in the order of the space
    singles: tuple[Singles, Singles]
    spin_flip: bool
    sizes: BucketSizes

    @property
    def dimension(self) -> int:
        return len(self.sides[0].entry)

    @property
    def longest_row(self) -> int:
        """A bound on the elements of H that a basis vector has with the later ones."""
        return self.sizes.found + sum(int(np.diff(side.rows.start).max()) for side in self.sides)

    def scales(self) -> Floats:
        """The factor by which a coefficient of each normalised basis vector enters the kernels."""
        if not self.spin_flip:
            return np.ones(self.dimension)
        own, partner = self.sides[0].entry, self.sides[1].entry
        scales = np.empty(self.dimension)
        return filled(scales, lambda span: np.where(own[span] == partner[span], 2**0.5, 1.0))

    def expand(self, vectors: Floats) -> Floats:
        """Coefficients of the determinants, from coefficients in the basis."""
        out, vectors = np.empty((len(vectors), len(self.sides[0].column))), _floats(vectors)
        self._copy(out, vectors, to_basis=False)
        return out

    def contract(self, vectors: Floats) -> Floats:
        """The transpose of `expand`."""
        out = np.empty((len(vectors), self.dimension))
        self._copy(_floats(vectors), out, to_basis=True)
        return out

    def _copy(self, expanded: Floats, vectors: Floats, *, to_basis: bool) -> None:
        partners = self.sides[0].entry, self.sides[self.spin_flip].entry
        _copy(over(self.dimension, 1 + len(vectors)), partners, expanded, vectors, to_basis)


def both_singles(space: Space) -> tuple[Singles, Singles]:
    alpha = make_singles(space.alpha)
    return alpha, alpha if space.has_spin_flip else make_singles(space.beta)


def make_basis(space: Space, *, spin_flip: bool) -> Basis:
    singles = both_singles(space)
    sides = _spin_flip_sides(space.rows) if spin_flip else _plain_sides(space)
    return Basis(sides, singles, spin_flip, bucket_sizes(space.rows, singles))


def _plain_sides(space: Space) -> tuple[Side, Side]:
    (rows, order), same = space.transposed(), np.arange(len(space), dtype=np.uint32)
    entry = np.empty_like(order)
    in_spans(lambda span: entry.put(order[span], same[span]), len(order))
    alpha = Side(space.rows, signatures(space.rows), same, same)
    return alpha, Side(rows, signatures(rows), order, entry)


def _spin_flip_sides(rows: Rows) -> tuple[Side, Side]:
    signature, partners = signatures(rows), grouped(rows.string, len(rows.start) - 1)[1]
    column, first = np.empty_like(partners), np.zeros(len(rows.start), dtype=np.int64)
    _count_upper(over(len(first) - 1, 8), rows, first[1:])
    entries = np.empty((2, np.cumsum(first, out=first)[-1]), dtype=np.uint32)
    _pair_partners(over(len(column)), rows, partners, first, column, entries)
    return Side(rows, signature, column, entries[0]), Side(rows, signature, column, entries[1])


def _floats(vectors: Floats) -> Floats:
    return np.require(vectors, np.float64, ["C", "W"])


@inline
def fetch_ahead(basis: Basis, index: int) -> None:
    """Ask for what later basis vectors need of the second side, whose entries are scattered."""
    side, last = basis.sides[1], len(basis.sides[1].entry) - 1
    entry = side.entry[min(index + 2, last)]
    fetch(side.rows.spectator, entry)
    fetch(side.rows.string, entry)
    fetch(side.signature, entry)
    fetch(side.signature, entry + 8)
    fetch(side.column, entry)
    fetch(side.rows.start, side.rows.spectator[side.entry[min(index + 1, last)]] + 1)


@parallel
def _count_upper(span: Span, rows: Rows, counts: Ints) -> None:
    """Count the determinants of each row that have alpha <= beta. They are its last ones."""
    for alpha in range(span.first, span.last):
        strings = rows.string[rows.start[alpha] : rows.start[alpha + 1]]
        counts[alpha] = len(strings) - np.searchsorted(strings, alpha)


@parallel
def _pair_partners(
    span: Span, rows: Rows, partners: Ints, first: Ints, column: Ints, entries: Ints
) -> None:
    """Number the determinants with alpha <= beta, and give their partners the same numbers.

    It fills column [determinant] and entries [2, basis vector]. A row's numbers begin at `first`.
    """
    for own in range(span.first, span.last):
        alpha = rows.spectator[own]
        if alpha <= rows.string[own]:
            number = first[alpha + 1] - (rows.start[alpha + 1] - own)
            column[own] = column[partners[own]] = number
            entries[0, number], entries[1, number] = own, partners[own]


@parallel
def _copy(
    span: Span, partners: tuple[Ints, Ints], expanded: Floats, vectors: Floats, to_basis: bool
) -> None:
    """Fill vectors [root, span] from expanded [root, determinant], or the other way round."""
    for root in range(len(vectors)):
        for index in range(np.uint64(span.first), np.uint64(span.last)):
            own, partner = partners[0][index], partners[1][index]
            if to_basis:
                weight = 0.5 if own == partner else 0.5**0.5
                vectors[root, index] = weight * (expanded[root, own] + expanded[root, partner])
            else:
                weight = 1.0 if own == partner else 0.5**0.5
                expanded[root, own] = expanded[root, partner] = weight * vectors[root, index]
