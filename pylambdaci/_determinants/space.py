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
from .._runtime import Bools, Floats, Ints, Words, kernel, take
from .hashing import distinct, grouped
from .strings import Strings, coulomb_field, field_energy, make_strings, words_from_orbitals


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
        edges = np.arange(len(self.alpha.words) + 1, dtype=np.uint32)
        start = np.searchsorted(self.alpha_index, edges)
        return Rows(self.alpha, self.beta, start, self.alpha_index, self.beta_index)

    def transposed(self) -> tuple[Rows, Ints]:
        """Rows with beta strings as spectators, and the determinant at each of their places."""
        start, order = grouped(self.beta_index, len(self.beta.words))
        spectator, string = self.beta_index.take(order), self.alpha_index.take(order)
        return Rows(self.beta, self.alpha, start, spectator, string), order

    def listing(self) -> Listing:
        return Listing(self.alpha.words, self.beta.words, self.alpha_index, self.beta_index)

    def irreps(self, orbital_irreps: Ints) -> Ints:
        """The irrep of each determinant."""
        alpha = self.alpha.irreps(orbital_irreps).take(self.alpha_index)
        return alpha ^ self.beta.irreps(orbital_irreps).take(self.beta_index)

    def irrep(self, orbital_irreps: Ints) -> int:
        """The irrep of a space whose determinants all have the same one."""
        return int(self.irreps(orbital_irreps)[0])

    def is_full_ci(self, orbital_irreps: Ints) -> bool:
        """Whether the space holds every determinant of its irrep."""
        sizes = full_ci_sizes(orbital_irreps, *self.electrons)
        return len(self) == sizes[self.irrep(orbital_irreps)]

    def energies(self, diagonal: Diagonal) -> Floats:
        """The diagonal element E_I = <I|H|I> of each determinant."""
        alpha = self.alpha.energies(diagonal)
        beta = alpha if self.has_spin_flip else self.beta.energies(diagonal)
        energies, field = np.empty(len(self)), np.empty(self.num_orbitals)
        _energies(self.rows, alpha + diagonal.constant, beta, diagonal.coulomb, field, energies)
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
        alpha = _string_positions(self.alpha, listing.alpha).take(listing.alpha_index)
        beta = _string_positions(self.beta, listing.beta).take(listing.beta_index)
        own, wanted = _joined(self.alpha_index, self.beta_index), _joined(alpha, beta)
        positions = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        return np.where(own.take(positions) == wanted, positions, -1)

    def embed(self, listing: Listing, vectors: Floats) -> Floats:
        """Carry vectors over from other determinants. Those that are absent here are dropped."""
        positions = self.locate(listing)
        embedded = np.zeros((len(vectors), len(self)))
        embedded[:, positions[positions >= 0]] = vectors[:, positions >= 0]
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
        left, right = np.split(both, 2)
        first, second = np.concatenate([left, right]), np.concatenate([right, left])
    else:
        alpha, first = _merged(alphas, electrons[0])
        beta, second = _merged(betas, electrons[1])
    # Two counting sorts order the pairs in linear time.
    order = grouped(second, len(beta.words))[1]
    first, second = first.take(order), second.take(order)
    order = grouped(first, len(alpha.words))[1]
    first, second = first.take(order), second.take(order)
    new = np.ones(len(first), dtype=bool)
    new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return Space(num_orbitals, alpha, beta, first[new], second[new])


def _merged(parts: Sequence[tuple[Words, Ints]], num_electrons: int) -> tuple[Strings, Ints]:
    """One table of the strings in use, the most used first, and all the indices into it."""
    words, indices, offset = [], [], 0
    for table, index in parts:
        used, compact = _compacted(index, len(table))
        words.append(table.take(used, axis=0))
        indices.append(compact + np.uint32(offset))
        offset += len(used)
    strings = make_strings(np.concatenate(words), num_electrons)
    labels, first, _ = distinct(strings.keys)
    index = labels.take(np.concatenate(indices))
    # Among strings of like use, lexical order keeps excitations close together in memory.
    use = np.frexp(np.bincount(index, minlength=len(first)))[1] // 2
    order = np.lexsort((*strings.occupied[first].T[::-1], -use))
    rank = np.empty(len(order), dtype=np.uint32)
    rank[order] = np.arange(len(order))
    return take(strings, first[order]), rank.take(index)


def _compacted(index: Ints, count: int) -> tuple[Ints, Ints]:
    """The entries of a table that are in use, and the indices once the others are gone."""
    used = np.zeros(count, dtype=bool)
    used[index] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1).astype(np.uint32).take(index)


def _string_positions(table: Strings, words: Words) -> Ints:
    """Where each string stands in the table; an absent one gets a position past its end."""
    keys = make_strings(words, table.occupied.shape[1]).keys
    return distinct(np.concatenate([table.keys, keys])).labels[len(table.keys) :]


def _joined(alpha_index: Ints, beta_index: Ints) -> Ints:
    return (alpha_index.astype(np.int64) << 32) | beta_index


@kernel
def _energies(
    rows: Rows, alpha: Floats, beta: Floats, coulomb: Floats, field: Floats, out: Floats
) -> None:
    """out[determinant] = alpha[its alpha string] + beta[its beta string] + sum_pq J_pq n_p n_q.

    Here p runs over alpha and q over beta electrons. `field` [orbital] is scratch.
    """
    for spectator in range(len(alpha)):
        coulomb_field(rows.spectators.occupied[spectator], coulomb, field)
        for determinant in range(rows.start[spectator], rows.start[spectator + 1]):
            string = rows.string[determinant]
            repulsion = field_energy(rows.strings.occupied[string], field)
            out[determinant] = alpha[spectator] + beta[string] + repulsion
