"""Every beta string of one irrep that the wavefunction reaches, numbered, and the ways to each.

Where these lists fit, an exact pass walks them and sums into a plain array: no hashing, no signs to
work out, and no excitation tried in vain.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._runtime import Floats, Ints, Threads, Words, even_slices, inline, kernel
from .coupling_table import AHEAD, SumTable, enter_all, make_table
from .excitations import (
    ANY_RISE,
    Excitations,
    Filter,
    empty_excitations,
    list_doubles,
    list_singles,
    moved_energy,
    moved_level,
    record,
    unpack,
)
from .generators import Generators
from .string_classes import RANDOM_BITS, count_excitations, most_excitations

EXCITATION_BYTES, HASHING_BYTES = 16, 48  # the second for each number, while they are dealt
_SINGLE = np.dtype([("number", "u4"), ("column", "u4"), ("level", "i4"), ("sign", "f4")])


class ExcitationTables(NamedTuple):
    """The first fields hold one item for each number. No string has the number 0."""

    source: Ints  # a string of the wavefunction, and the excitation of it that gives this one
    move: Words
    energy: Floats  # of its electrons on their own
    level: Ints
    occupied: Ints  # [number, electron], in any order
    own: Ints  # the number of each string of the wavefunction that has this irrep
    single_start: Ints  # [string + 1]
    singles: Any  # by falling level; `column` is that of the orbital pair in the integrals
    double_start: Ints
    double_number: Ints
    double_value: Floats


def table_bytes(psi: Generators) -> int:
    return 24 + 2 * psi.beta.occupied.shape[1]


def make_tables(
    psi: Generators, irrep: int, room: float, threads: Threads
) -> ExcitationTables | None:
    """There is `room` for so many numbers for each excitation. None if that is too little."""
    beta, num_electrons = psi.beta, psi.beta.occupied.shape[1]
    singles, doubles = count_excitations(beta.occupied, psi.integrals.irreps, irrep)
    each = most_excitations(psi.classes, num_electrons)
    capacity = len(beta.key) + int(min(room, 1) * (singles.sum() + doubles.sum()))
    most = capacity + each
    table = make_table(most, 0)
    tables = ExcitationTables(
        table.source,
        table.move,
        np.empty(most + 1),
        np.empty(most + 1, dtype=np.int32),
        np.empty((most + 1, num_electrons), dtype=np.uint16),
        np.zeros(len(beta.key), dtype=np.uint32),
        np.append(0, np.cumsum(singles)),
        np.empty(singles.sum(), dtype=_SINGLE),
        np.append(0, np.cumsum(doubles)),
        np.empty(doubles.sum(), dtype=np.uint32),
        np.empty(doubles.sum()),
    )
    buffer, bits, count = empty_excitations(each + AHEAD), 0, 0
    for span in even_slices(len(beta.key), 1 + 2_000_000 // each):
        threads.give_up_if_failed()
        bits, count = _tabulate(
            psi, irrep, span.start, span.stop, buffer, table, capacity, bits, count, tables
        )
        if count > capacity:
            return None
    return tables._replace(energy=tables.energy[: count + 1])


@kernel
def _tabulate(
    psi: Generators,
    irrep: int,
    first: int,
    last: int,
    out: Excitations,
    table: SumTable,
    capacity: int,
    bits: int,
    count: int,
    tables: ExcitationTables,
) -> tuple[int, int]:
    """Excite the strings first <= s < last. Returns the new bits and count of the table."""
    beta = psi.beta
    for string in range(first, last):
        if count > capacity:
            break
        change = irrep << RANDOM_BITS ^ int(beta.code[string])
        wanted = Filter(string, string, change, RANDOM_BITS, -ANY_RISE, ANY_RISE, 0.0)
        num_singles = listed = list_singles(psi, beta, wanted, out, 0)
        if change >> RANDOM_BITS == 0:
            listed = list_doubles(psi, beta, wanted, out, listed) + 1
            record(out, listed - 1, beta.key[string], string, np.uint64(0), 1.0)
        known = count
        bits, count = enter_all(table, bits, count, out, listed)
        for number in range(np.uint64(known + 1), np.uint64(count + 1)):
            _describe(psi, string, tables, number)
        _write_singles(psi, string, out, num_singles, tables.singles[tables.single_start[string] :])
        if listed > num_singles:
            tables.own[string], at = out.key[listed - 1], tables.double_start[string] - num_singles
            for index in range(num_singles, listed - 1):
                tables.double_number[at + index] = out.key[index]
                tables.double_value[at + index] = out.value[index]
    return bits, count


@inline
def _describe(psi: Generators, string: int, tables: ExcitationTables, number: int) -> None:
    move, before, after = tables.move[number], psi.beta.occupied[string], tables.occupied[number]
    tables.energy[number] = moved_energy(psi, psi.beta, string, move)
    tables.level[number] = moved_level(psi, psi.beta, string, move)
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    for electron in range(len(before)):
        p = np.uint64(before[electron])
        after[electron] = p ^ (i ^ a) * np.uint64(p == i) ^ (j ^ b) * np.uint64(p == j)


@inline
def _write_singles(psi: Generators, string: int, found: Excitations, count: int, out: Any) -> None:
    """An insertion sort, which is cheap beside listing the string's doubles."""
    for index in range(count):
        move, place = found.move[index], index
        level = moved_level(psi, psi.beta, string, move)
        while place and out[place - 1].level < level:
            out[place] = out[place - 1]
            place -= 1
        single = out[place]
        single.number, single.level, single.sign = found.key[index], level, found.value[index]
        single.column = psi.integrals.column[unpack(move, 0), unpack(move, 1)]
