"""Tables of all single and double excitations of the generators' beta strings into one irrep.

Each string that is reached gets a number. Where the tables fit in memory, unscreened PT2 reads them
and sums into a plain array, with no hashing and no signs to work out.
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

EXCITATION_BYTES, HASHING_BYTES = 16, 48  # the second is for each number, during the build
_SINGLE = np.dtype([("number", "u4"), ("column", "u4"), ("level", "i4"), ("sign", "f4")])


class ExcitationTables(NamedTuple):
    """The strings reached, which are numbered from 1, and the excitations that lead to them."""

    source: Ints  # [number]: a string of the generators that reaches it
    move: Words  # [number]: the excitation that does so
    energy: Floats  # [number]: the energy of its electrons alone
    level: Ints  # [number]
    occupied: Ints  # [number, electron], in any order
    own: Ints  # [string]: the number of the string itself, if it has this irrep
    single_start: Ints  # [string + 1], into `singles`
    singles: Any  # by falling level; `column` is that of the orbital pair in the integrals
    double_start: Ints  # [string + 1], into the next two
    double_number: Ints
    double_value: Floats  # the matrix element, with its sign


def table_bytes(psi: Generators) -> int:
    return 24 + 2 * psi.beta.occupied.shape[1]


def make_tables(
    psi: Generators, irrep: int, room: float, threads: Threads
) -> ExcitationTables | None:
    """Returns None if the strings reached outnumber `room` times the excitations."""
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
    """Fill the tables for the beta strings first <= s < last. Returns the hash's bits and count."""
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
    tables.energy[number] = moved_energy(psi, psi.beta, string, move, psi.no_field)
    tables.level[number] = moved_level(psi, psi.beta, string, move)
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    for electron in range(len(before)):
        p = np.uint64(before[electron])
        after[electron] = p ^ (i ^ a) * np.uint64(p == i) ^ (j ^ b) * np.uint64(p == j)


@inline
def _write_singles(psi: Generators, string: int, found: Excitations, count: int, out: Any) -> None:
    """Store a string's singles by falling level, with an insertion sort."""
    for index in range(count):
        move, place = found.move[index], index
        level = moved_level(psi, psi.beta, string, move)
        while place and out[place - 1].level < level:
            out[place] = out[place - 1]
            place -= 1
        single = out[place]
        single.number, single.level, single.sign = found.key[index], level, found.value[index]
        single.column = psi.integrals.column[unpack(move, 0), unpack(move, 1)]
