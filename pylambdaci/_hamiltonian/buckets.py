"""Buckets that bring connected determinants together, at a cost near the number of connections.

The Hamiltonian and the density matrices both walk them.
"""

from typing import NamedTuple

import numpy as np

from .._bits import copy_string, is_occupied, parity
from .._hashing import Table, cleared, empty_table, insert, orbital_keys
from .._jit import inline
from .._space import Rows
from .._strings import Holes
from .._typing import Floats, Ints, Words


class Basis(NamedTuple):
    """Vectors in terms of determinants: C[d] = weight[d] * x[column[d]]."""

    column: Ints
    weight: Floats


class MixedBuckets(NamedTuple):
    """For one alpha string: the determinants of its single excitations, by their beta string."""

    span: Ints  # [beta string, 2]: first and last + 1 of its entries; zero when not in use
    touched: Ints  # the beta strings in use
    column: Ints
    pair: Ints  # the code of the alpha excitation
    factor: Floats  # its sign, times the determinant's weight


def mixed_buckets(rows: Rows) -> MixedBuckets:
    num_strings = len(rows.strings.words)
    size = mixed_capacity(rows)
    return MixedBuckets(
        np.zeros((num_strings, 2), dtype=np.uint32),
        np.empty(num_strings + 1, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size),
    )


def mixed_capacity(rows: Rows) -> int:
    """An alpha string reaches no more than the longest rows, and its own once per electron."""
    lengths = np.sort(np.diff(rows.start))[::-1]
    occupied = rows.spectators.occupied
    num_electrons, num_orbitals = occupied.shape[1], int(occupied.max(initial=0)) + 1
    return int(lengths[: num_electrons * num_orbitals].sum() + num_electrons * lengths[0])


@inline
def fill_mixed(
    rows: Rows,
    holes: Holes,
    basis: Basis,
    pair_codes: Ints,
    alpha: int,
    later_only: bool,
    floor: int,
    buckets: MixedBuckets,
) -> int:
    """Bucket the determinants whose beta string is at least `floor`. Returns the number touched.

    With `later_only` the alpha strings are those after this one. Without it they include this one.
    """
    span, num_touched = buckets.span, 0
    for counting in (True, False):
        for electron in range(holes.group.shape[1]):
            group = holes.group[alpha, electron]
            first = holes.member[alpha, electron] + 1 if later_only else holes.start[group]
            codes = pair_codes[rows.spectators.occupied[alpha, electron]]
            for member in range(first, holes.start[group + 1]):
                other = holes.string[member]
                code, sign = codes[holes.orbital[member]], parity(electron) * holes.sign[member]
                for ket in range(rows.start[other + 1] - 1, rows.start[other] - 1, -1):
                    beta = rows.string[ket]
                    if beta < floor:
                        break
                    entry = span[beta, 1]
                    span[beta, 1] = entry + 1
                    if counting:
                        buckets.touched[num_touched] = beta
                        num_touched += entry == 0
                    else:
                        buckets.column[entry] = basis.column[ket]
                        buckets.pair[entry] = code
                        buckets.factor[entry] = sign * basis.weight[ket]
        if counting:
            total = 0
            for beta in buckets.touched[:num_touched]:
                count = span[beta, 1]
                span[beta, 0] = span[beta, 1] = total
                total += count
    return num_touched


@inline
def empty_mixed(buckets: MixedBuckets, num_touched: int) -> None:
    for beta in buckets.touched[:num_touched]:
        buckets.span[beta, 0] = buckets.span[beta, 1] = 0


class RowBuckets(NamedTuple):
    """The strings of one row, by what is left of them without one electron, or without two.

    Each string has `slots` of these remainders: first those of one electron, then those of two.
    """

    orbital_keys: Words
    table: Table
    fixed: Words  # the orbitals whose electrons stay
    movable: Ints  # the positions of the other electrons in one string
    bucket: Ints  # [string in the row * slots + slot]
    place: Ints  # likewise: its own entry
    start: Ints  # [bucket + 1]
    column: Ints  # [entry], as the rest
    first: Ints  # the orbital emptied
    second: Ints  # the higher orbital emptied, if there are two
    factor: Floats  # the sign of emptying them, times the determinant's weight


def row_capacity(rows: Rows) -> int:
    electrons = rows.strings.occupied.shape[1]
    return int(np.diff(rows.start).max()) * electrons * (electrons + 1) // 2


def row_buckets(rows: Rows) -> RowBuckets:
    size, width = row_capacity(rows), rows.strings.words.shape[1]
    return RowBuckets(
        orbital_keys(64 * width),
        empty_table(size),
        np.empty(width, dtype=np.uint64),
        np.empty(rows.strings.occupied.shape[1], dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size + 2, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size, dtype=np.uint16),
        np.empty(size, dtype=np.uint16),
        np.empty(size),
    )


@inline
def fix_common_orbitals(rows: Rows, spectator: int, fixed: Words) -> None:
    """An orbital that every string of a row fills takes part in no excitation within it."""
    copy_string(rows.strings.words[rows.string[rows.start[spectator]]], fixed)
    for determinant in range(rows.start[spectator], rows.start[spectator + 1]):
        for word in range(len(fixed)):
            fixed[word] &= rows.strings.words[rows.string[determinant], word]


@inline
def _list_movable(occupied: Ints, buckets: RowBuckets) -> int:
    count = 0
    for position in range(len(occupied)):
        buckets.movable[count] = position
        count += not is_occupied(buckets.fixed, occupied[position])
    return count


@inline
def fill_row(rows: Rows, basis: Basis, spectator: int, pairs: bool, buckets: RowBuckets) -> int:
    """Bucket one row; a bucket's entries keep the row's order. Returns the electrons that move.

    Without `pairs`, there are only the slots of one electron.
    """
    first, last = rows.start[spectator], rows.start[spectator + 1]
    movers = _list_movable(rows.strings.occupied[rows.string[first]], buckets)
    table = cleared(buckets.table, (last - first) * movers * (movers + 1) // 2)
    keys, start, num_buckets = buckets.orbital_keys, buckets.start, 0
    start[0] = start[1] = 0
    for counting in (True, False):
        slot = 0
        for determinant in range(first, last):
            string = rows.string[determinant]
            occupied = rows.strings.occupied[string]
            _list_movable(occupied, buckets)
            for distance in range(movers if pairs else 1):
                for lower in range(movers - distance):
                    i, j = buckets.movable[lower], buckets.movable[lower + distance]
                    p, q = occupied[i], occupied[j]
                    if counting:
                        low = rows.strings.keys[string, 0] ^ keys[p, 0]
                        high = rows.strings.keys[string, 1] ^ keys[p, 1]
                        if distance:
                            low, high = low ^ keys[q, 0], high ^ keys[q, 1]
                        start[num_buckets + 2] = 0
                        bucket = insert(table, low, high, num_buckets)
                        num_buckets += bucket == num_buckets
                        buckets.bucket[slot] = bucket
                        start[bucket + 2] += 1
                    else:
                        entry = start[buckets.bucket[slot] + 1]
                        start[buckets.bucket[slot] + 1] = entry + 1
                        buckets.place[slot] = entry
                        buckets.column[entry] = basis.column[determinant]
                        buckets.first[entry], buckets.second[entry] = p, q
                        sign = parity(int(i) + int(j) if distance else int(i))
                        buckets.factor[entry] = sign * basis.weight[determinant]
                    slot += 1
        if counting:
            for bucket in range(num_buckets):
                start[bucket + 2] += start[bucket + 1]
    return movers
