"""The deterministic PT2 kernel without screening or hashing, which reads the excitation tables."""

from typing import NamedTuple

import numpy as np

from .._determinants import field_energy
from .._external import (
    Excitations,
    ExcitationTables,
    Generators,
    moved_level,
    padded_zeros,
    rank_of,
    signed,
    spectator_sum,
    unpack,
    write_string,
)
from .._runtime import Floats, Ints, inline, kernel
from .contributions import CANDIDATES_PER_CALL, COUPLINGS_PER_CALL, target_energy
from .epstein_nesbet import AT_ONCE, SelectionRule, TermBuffer, add_pt2_terms, make_term_buffer


class DenseWorkspace(NamedTuple):
    running: Floats  # [number]: <I|H|Psi> of one root; zero when not in use, as is `is_used`
    is_used: Ints
    used: Ints  # the numbers in use, in order of arrival
    sums: Floats  # [root, place in `used`]
    pair: Ints  # [column, 2]: the orbitals of a pair of one irrep
    field: Floats  # [orbital]: the Coulomb field of the target alpha string
    buffer: TermBuffer


def dense_bytes(psi: Generators) -> int:
    """The memory that a DenseWorkspace takes for each numbered string."""
    return 13 + 8 * len(psi.energies)


def make_dense_workspace(psi: Generators, numbers: int, rule: SelectionRule) -> DenseWorkspace:
    return DenseWorkspace(
        np.zeros(numbers),
        np.zeros(numbers, dtype=np.uint8),
        np.empty(numbers + 1, dtype=np.uint32),
        np.empty((len(psi.energies), numbers)),
        np.column_stack(psi.integrals.blocks()[0][:2]).astype(np.uint16),
        padded_zeros(len(psi.no_field)),
        make_term_buffer(
            len(psi.energies), psi.beta.words.shape[1], CANDIDATES_PER_CALL + AT_ONCE, rule
        ),
    )


@inline
def _add(work: DenseWorkspace, count: np.uint64, number: int, value: float) -> np.uint64:
    work.used[count] = number
    count += np.uint64(work.is_used[number] ^ 1)
    work.is_used[number] = 1
    work.running[number] += value
    return count


@inline
def _add_connection(
    psi: Generators,
    tables: ExcitationTables,
    connections: Excitations,
    link: int,
    irrep: int,
    floor: int,
    coefficients: Floats,
    work: DenseWorkspace,
    count: np.uint64,
) -> np.uint64:
    """Add one connection's couplings. Beta strings below the level `floor` may be left out."""
    alpha, move, value = connections.source[link], connections.move[link], connections.value[link]
    rank, i, a, beta = rank_of(move), unpack(move, 0), unpack(move, 1), psi.beta
    row, ups = psi.integrals.two_body[psi.integrals.row[i, a] :], psi.alpha.occupied[alpha]
    may_stay, lowest = irrep == psi.row_irrep[alpha], floor - (2 - rank) * psi.largest_rise
    own_part = spectator_sum(psi, 0, i, a, ups) if rank == 1 and may_stay else 0.0
    for ket in range(np.uint64(psi.start[alpha]), np.uint64(psi.start[alpha + 1])):
        if psi.kets[ket].weight < 0:
            break
        if psi.kets[ket].level < lowest:
            continue
        string, scale = psi.kets[ket].string, value * coefficients[ket]
        if rank and may_stay and psi.kets[ket].level >= floor:
            element = 1.0
            if rank == 1:
                element = own_part + spectator_sum(psi, 1, i, a, beta.occupied[string])
            count = _add(work, count, tables.own[string], scale * element)
        singles = tables.singles[tables.single_start[string] : tables.single_start[string + 1]]
        if rank == 1:
            for single in singles:
                if single.level < floor:
                    break
                count = _add(work, count, single.number, scale * single.sign * row[single.column])
        elif rank == 0:
            for single in singles:
                j, b = work.pair[single.column, 0], work.pair[single.column, 1]
                element = spectator_sum(psi, 0, j, b, beta.occupied[string])
                element += spectator_sum(psi, 1, j, b, ups)
                count = _add(work, count, single.number, scale * single.sign * element)
            first, last = tables.double_start[string], tables.double_start[string + 1]
            for entry in range(np.uint64(first), np.uint64(last)):
                element = tables.double_value[entry]
                count = _add(work, count, tables.double_number[entry], scale * element)
    return count


@inline
def _sum_target(
    psi: Generators,
    tables: ExcitationTables,
    connections: Excitations,
    first: int,
    last: int,
    irrep: int,
    floor: int,
    work: DenseWorkspace,
) -> tuple[int, int]:
    """Sum <I|H|Psi>. Returns how many of the first sums are inside the space, and their total."""
    alpha, internal, count = connections.source[first], np.uint64(0), np.uint64(0)
    for root in range(len(psi.coefficients)):
        internal = np.uint64(0)
        if connections.move[first] == 0:
            for ket in psi.kets[psi.start[alpha] : psi.start[alpha + 1]]:
                internal = _add(work, internal, tables.own[ket.string], 0.0)
        count, coefficients, sums = internal, psi.coefficients[root], work.sums[root]
        for link in range(first, last):
            count = _add_connection(
                psi, tables, connections, link, irrep, floor, coefficients, work, count
            )
        for place in range(count):
            number = work.used[place]
            sums[place], work.running[number], work.is_used[number] = work.running[number], 0.0, 0
    return signed(internal), signed(count)


@kernel
def dense_pt2_contributions(
    psi: Generators,
    connections: Excitations,
    start: Ints,
    irrep: int,
    rule: SelectionRule,
    cursor: Ints,
    work: DenseWorkspace,
    tables: ExcitationTables,
) -> int:
    """Add <I|H|Psi>^2 / (E - E_I) to the totals, as `pt2_contributions` does.

    The cursor [3] holds the target, how many of its sums are done, and how many it has.
    """
    buffer, found, done = work.buffer, 0, 0
    while cursor[0] < len(start) - 1 and done < COUPLINGS_PER_CALL:
        first, last = start[cursor[0]], start[cursor[0] + 1]
        alpha, move = connections.source[first], connections.move[first]
        floor = moved_level(psi, psi.alpha, alpha, move)
        if cursor[1] == 0:
            cursor[1], cursor[2] = _sum_target(
                psi, tables, connections, first, last, irrep, floor, work
            )
            done += 4 * cursor[2] + 20
        alpha_energy = target_energy(psi, alpha, move, work.field)
        while cursor[1] < cursor[2]:
            size, numbers = min(AT_ONCE, cursor[2] - cursor[1]), work.used[cursor[1] :]
            for k in range(np.uint64(size)):
                number = numbers[k]
                repulsion = field_energy(tables.occupied[number], work.field)
                buffer.energy[k] = alpha_energy + tables.energy[number] + repulsion
                level = tables.level[number]
                buffer.copies[k] = int(level >= floor) + int(level > floor)
            chosen = add_pt2_terms(psi.energies, work.sums, cursor[1], size, rule, buffer, found)
            for k in buffer.chosen[:chosen]:
                write_string(psi.alpha.words[alpha], move, buffer.candidates.alpha[found])
                words = psi.beta.words[tables.source[numbers[k]]]
                write_string(words, tables.move[numbers[k]], buffer.candidates.beta[found])
                found += 1
            cursor[1] += size
            if found > CANDIDATES_PER_CALL:
                return found
        cursor[0], cursor[1] = cursor[0] + 1, 0
    return found
