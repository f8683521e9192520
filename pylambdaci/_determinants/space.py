"""A set of determinants, each a pair of indices into tables of alpha and beta strings."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._integrals import Diagonal
from .._problem import full_ci_sizes
from .._runtime import (
    Bools,
    Floats,
    Ints,
    Span,
    Words,
    filled,
    gathered,
    joined,
    over,
    parallel,
    take,
)
from .configurations import Configurations, configurations_of
from .grouping import counted, grouped, labelled
from .strings import (
    Strings,
    coulomb_field,
    field_energy,
    lexical_order,
    make_strings,
    words_from_orbitals,
)


class Listing(NamedTuple):
    """Determinants in any order, repeats allowed: alpha[alpha_index[i]], beta[beta_index[i]]."""

    alpha: Words
    beta: Words
    alpha_index: Ints
    beta_index: Ints

    @classmethod
    def of_pairs(cls, alpha: Words, beta: Words) -> Listing:
        indices = np.arange(len(alpha), dtype=np.uint32)
        return cls(alpha, beta, indices, indices)


class Rows(NamedTuple):
    """Determinants grouped by their string of one spin, which is the spectator of its row."""

    spectators: Strings
    strings: Strings  # of the other spin
    start: Ints  # [spectator + 1]
    spectator: Ints  # [determinant]
    string: Ints  # [determinant], ascending within a row


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """Determinants sorted by alpha string, then by beta string.

    Strings that occur in many determinants come first. With Ms = 0 a space `has_spin_flip`: both
    spins share one table, and swapping the two strings of a determinant gives another member, its
    spin-flip partner. Only a user's own list can lack that symmetry. It then has two tables, like
    any space of another Ms.
    """

    num_orbitals: int
    alpha: Strings
    beta: Strings
    alpha_index: Ints
    beta_index: Ints

    def __len__(self) -> int:
        return len(self.alpha_index)

    @property
    def electrons(self) -> tuple[int, int]:
        return self.alpha.occupied.shape[1], self.beta.occupied.shape[1]

    @property
    def has_spin_flip(self) -> bool:
        return self.alpha is self.beta

    @property
    def nbytes(self) -> int:
        tables = self.alpha if self.has_spin_flip else self.alpha + self.beta
        return sum(array.nbytes for array in (*tables, self.alpha_index, self.beta_index))

    @functools.cached_property
    def rows(self) -> Rows:
        """The determinants in their own order, with alpha strings as spectators."""
        start = np.empty(len(self.alpha.words) + 1, dtype=np.int64)
        _row_starts(over(len(start), 16), self.alpha_index, start)
        return Rows(self.alpha, self.beta, start, self.alpha_index, self.beta_index)

    @functools.cached_property
    def configurations(self) -> Configurations:
        """Kept, since both the CSFs and the choice of the next space need them."""
        indices = self.alpha_index, self.beta_index
        return configurations_of(self.alpha.words, self.beta.words, indices)

    def transposed(self) -> tuple[Rows, Ints]:
        """Rows with beta strings as spectators, and the determinant at each of their places."""
        start, order = grouped(self.beta_index, len(self.beta.words))
        spectator, string = gathered(self.beta_index, order), gathered(self.alpha_index, order)
        return Rows(self.beta, self.alpha, start, spectator, string), order

    def listing(self) -> Listing:
        return Listing(self.alpha.words, self.beta.words, self.alpha_index, self.beta_index)

    def irreps(self, orbital_irreps: Ints) -> Ints:
        """The irrep of each determinant."""
        alpha = self.alpha.irreps(orbital_irreps).take(self.alpha_index)
        return alpha ^ self.beta.irreps(orbital_irreps).take(self.beta_index)

    def irrep(self, orbital_irreps: Ints) -> int:
        """The irrep of a space whose determinants all have the same one."""
        alpha, beta = self.alpha_index[0], self.beta_index[0]
        occupied = np.append(self.alpha.occupied[alpha], self.beta.occupied[beta])
        return int(np.bitwise_xor.reduce(orbital_irreps[occupied]))

    def is_full_ci(self, orbital_irreps: Ints) -> bool:
        """Whether the space holds every determinant of its irrep."""
        sizes = full_ci_sizes(orbital_irreps, *self.electrons)
        return len(self) == sizes[self.irrep(orbital_irreps)]

    def energies(self, diagonal: Diagonal) -> Floats:
        """The diagonal element E_I = <I|H|I> of each determinant."""
        alpha = self.alpha.energies(diagonal)
        beta = alpha if self.has_spin_flip else self.beta.energies(diagonal)
        rows, alpha, energies = self.rows, alpha + diagonal.constant, np.empty(len(self))
        loop = over(len(self), 4)
        fields = np.empty((loop.threads, self.num_orbitals + 16))  # on cache lines of their own
        _energies(loop, rows, alpha, beta, diagonal.coulomb, fields, energies)
        return energies

    def subset(self, keep: Bools) -> Space:
        """The determinants kept, in the same order. Keep both spin-flip partners, or neither."""
        if keep.all():
            return self
        alpha_used, alpha_index = _compacted(self.alpha_index[keep], len(self.alpha.words))
        beta_used, beta_index = _compacted(self.beta_index[keep], len(self.beta.words))
        alpha = take(self.alpha, alpha_used)
        beta = alpha if self.has_spin_flip else take(self.beta, beta_used)
        return Space(self.num_orbitals, alpha, beta, alpha_index, beta_index)

    def spin_flip_partners(self) -> Ints:
        """The position of each determinant's spin-flip partner, if the space `has_spin_flip`."""
        return grouped(self.beta_index, len(self.beta.words))[1]

    def with_spin_flip_partners(self, keep: Bools) -> Bools:
        """Add the spin-flip partners to a mask, since rounding can separate their energies."""
        return keep | keep.take(self.spin_flip_partners()) if self.has_spin_flip else keep

    def checksum(self) -> str:
        """A digest of the determinants that does not depend on their order."""
        alpha, beta = self.alpha.words[self.alpha_index], self.beta.words[self.beta_index]
        words = np.hstack([alpha, beta]).astype("<u8")
        return hashlib.sha256(words[np.lexsort(words.T)].tobytes()).hexdigest()[:16]

    def union(self, *listings: Listing) -> Space:
        make = make_space if self.has_spin_flip else exact_space
        return make([self.listing(), *listings], self.num_orbitals, self.electrons)

    def occupied_orbitals(self) -> Ints:
        """The orbitals that hold an electron in any determinant."""
        used = np.zeros(self.num_orbitals, dtype=bool)
        used[self.alpha.occupied] = used[self.beta.occupied] = True
        return np.flatnonzero(used)

    def over(self, orbitals: Ints) -> Space:
        """The same determinants in the same order, numbered within some ascending orbitals."""
        if len(orbitals) == self.num_orbitals:
            return self

        def renumbered(strings: Strings) -> Strings:
            occupied = np.searchsorted(orbitals, strings.occupied)
            return make_strings(words_from_orbitals(occupied, len(orbitals)), occupied.shape[1])

        alpha = renumbered(self.alpha)
        beta = alpha if self.has_spin_flip else renumbered(self.beta)
        return Space(len(orbitals), alpha, beta, self.alpha_index, self.beta_index)

    def locate(self, listing: Listing) -> Ints:
        """The position here of each determinant listed, or -1."""
        alpha = _string_positions(self.alpha, listing.alpha)
        is_shared = self.has_spin_flip and listing.alpha is listing.beta
        beta = alpha if is_shared else _string_positions(self.beta, listing.beta)
        ups, downs = (np.require(index, np.uint32, ["C", "W"]) for index in listing[2:])
        positions = np.empty(len(ups), dtype=np.int64)
        _search_rows(over(len(ups), 8), self.rows, (alpha, beta, ups, downs), positions)
        return positions

    def embed(self, listing: Listing, vectors: Floats) -> Floats:
        """Carry vectors over from other determinants. Those that are absent here are dropped."""
        positions, embedded = self.locate(listing), np.zeros((len(vectors), len(self)))
        vectors = np.require(vectors, np.float64, ["C", "W"])
        _carry(over(len(positions), 1 + len(vectors)), positions, vectors, embedded)
        return embedded


def make_space(listings: Sequence[Listing], num_orbitals: int, electrons: tuple[int, int]) -> Space:
    """The distinct determinants of some listings, and with Ms = 0 their spin-flip partners."""
    return _sorted(listings, num_orbitals, electrons, has_spin_flip=electrons[0] == electrons[1])


def exact_space(
    listings: Sequence[Listing], num_orbitals: int, electrons: tuple[int, int]
) -> Space:
    """The distinct determinants of some listings, and no others."""
    space = _sorted(listings, num_orbitals, electrons, has_spin_flip=False)
    if electrons[0] != electrons[1] or len(space.alpha.words) != len(space.beta.words):
        return space
    closed = make_space(listings, num_orbitals, electrons)
    return closed if len(closed) == len(space) else space


def _sorted(
    listings: Sequence[Listing],
    num_orbitals: int,
    electrons: tuple[int, int],
    *,
    has_spin_flip: bool,
) -> Space:
    alphas = [(listing.alpha, listing.alpha_index) for listing in listings]
    betas = [(listing.beta, listing.beta_index) for listing in listings]
    if has_spin_flip:
        alpha, both = _merged(alphas + betas, electrons[0])
        beta = alpha
        left, right = both[: len(listings)], both[len(listings) :]
        ups, downs = left + right, right + left
        del both, left, right
    else:
        alpha, ups = _merged(alphas, electrons[0])
        beta, downs = _merged(betas, electrons[1])
    first, second = joined(ups), joined(downs)
    del ups, downs
    # Two counting sorts order the pairs in linear time.
    for by_alpha in (False, True):
        order = grouped(first if by_alpha else second, len((alpha if by_alpha else beta).words))[1]
        first = gathered(first, order)
        second = gathered(second, order)
        del order

    def repeats(span: slice) -> Bools:
        later = slice(span.start + 1, span.stop + 1)
        return np.asarray((first[span] == first[later]) & (second[span] == second[later]))

    is_repeated = np.zeros(len(first), dtype=bool)
    if filled(is_repeated[1:], repeats).any():
        first, second = first[~is_repeated], second[~is_repeated]
    return Space(num_orbitals, alpha, beta, first, second)


def _merged(parts: Sequence[tuple[Words, Ints]], num_electrons: int) -> tuple[Strings, list[Ints]]:
    """One table of the strings in use, the most used first, and each part's indices into it."""
    words = joined([table for table, _ in parts])
    labels, first = labelled(words)
    words, edges = gathered(words, first), np.cumsum([len(table) for table, _ in parts])
    indices = [gathered(own, index) for own, (_, index) in zip(np.split(labels, edges), parts)]
    del labels
    counts = np.sum([counted(index, len(words)) for index in indices], axis=0)
    used = np.flatnonzero(counts)
    # Among strings of like use, lexical order keeps excitations close together in memory.
    order = used[lexical_order(words[used], -(np.frexp(counts[used])[1] // 2))]
    rank = np.empty(len(words), dtype=np.uint32)
    rank[order] = np.arange(len(order))
    return make_strings(words[order], num_electrons), [gathered(rank, own) for own in indices]


def _compacted(index: Ints, count: int) -> tuple[Ints, Ints]:
    """The entries of a table that are in use, and the indices once the others are gone."""
    used = counted(index, count) > 0
    return np.flatnonzero(used), gathered((np.cumsum(used) - 1).astype(np.uint32), index)


def _string_positions(table: Strings, words: Words) -> Ints:
    """Where each string stands in the table; an absent one gets a position past its end."""
    known = len(table.words)
    both = np.zeros((known + len(words), max(table.words.shape[1], words.shape[1])), np.uint64)
    both[:known, : table.words.shape[1]], both[known:, : words.shape[1]] = table.words, words
    return labelled(both)[0][known:]


@parallel
def _search_rows(span: Span, rows: Rows, listed: tuple[Ints, Ints, Ints, Ints], out: Ints) -> None:
    """out[i] = the position of a determinant, by bisection, or -1.

    `listed` is a Listing that has the positions of its strings in place of their words.
    """
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        alpha, beta, out[index] = listed[0][listed[2][index]], listed[1][listed[3][index]], -1
        if alpha < len(rows.start) - 1:
            low = rows.start[alpha]
            size = rows.start[alpha + 1] - low
            while size > 1:
                half = size >> 1
                low += half * (rows.string[np.uint64(low + half)] <= beta)
                size -= half
            if size and rows.string[low] == beta:
                out[index] = low


@parallel
def _carry(span: Span, positions: Ints, vectors: Floats, out: Floats) -> None:
    for root in range(len(vectors)):
        for index in range(np.uint64(span.first), np.uint64(span.last)):
            if positions[index] >= 0:
                out[root, positions[index]] = vectors[root, index]


@parallel
def _row_starts(span: Span, spectator: Ints, start: Ints) -> None:
    for row in range(span.first, span.last):
        start[row] = np.searchsorted(spectator, row)


@parallel
def _energies(
    span: Span,
    rows: Rows,
    alpha: Floats,
    beta: Floats,
    coulomb: Floats,
    fields: Floats,
    out: Floats,
) -> None:
    """out[determinant] = alpha[its alpha string] + beta[its beta string] + sum_pq J_pq n_p n_q.

    Here p runs over alpha and q over beta electrons. `fields` [thread, :] is scratch.
    """
    field = fields[span.thread, : len(coulomb)]
    for index in range(span.first, span.last):
        spectator, string = rows.spectator[index], rows.string[index]
        if index == span.first or spectator != rows.spectator[index - 1]:
            coulomb_field(rows.spectators.occupied[spectator], coulomb, field)
        repulsion = field_energy(rows.strings.occupied[string], field)
        out[index] = alpha[spectator] + beta[string] + repulsion
