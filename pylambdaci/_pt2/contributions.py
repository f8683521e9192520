"""The deterministic PT2 kernel, which hashes the couplings of one alpha string at a time."""

from typing import NamedTuple

import numpy as np

from .._determinants import coulomb_field
from .._external import (
    AHEAD,
    BUFFER_SIZE,
    FULL,
    RANDOM_BITS,
    Excitations,
    Generators,
    Pending,
    SumTable,
    level_rise,
    make_pending,
    make_table,
    most_excitations,
    moved_energy,
    moved_level,
    padded_zeros,
    sum_couplings,
    unpack,
    write_string,
)
from .._runtime import Floats, Ints, fetch, inline, kernel
from .epstein_nesbet import AT_ONCE, SelectionRule, TermBuffer, add_pt2_terms, make_term_buffer

COUPLINGS_PER_CALL, CANDIDATES_PER_CALL = 5_000_000, 8192


class Workspace(NamedTuple):
    capacity: int  # beta strings that are summed at once
    pending: Pending
    table: SumTable
    field: Floats  # [orbital]: the Coulomb field of the target alpha string
    buffer: TermBuffer


def entry_bytes(psi: Generators) -> int:
    """The memory that a Workspace takes for each entry of its capacity."""
    return 72 + 16 * psi.beta.words.shape[1] + 16 * len(psi.energies)


def make_workspace(psi: Generators, capacity: int, rule: SelectionRule) -> Workspace:
    roots = len(psi.energies)
    pending = BUFFER_SIZE + most_excitations(psi.classes, psi.beta.occupied.shape[1])
    return Workspace(
        capacity,
        make_pending(psi, pending + AHEAD),
        make_table(capacity + pending, roots),
        padded_zeros(len(psi.no_field)),
        make_term_buffer(roots, psi.beta.words.shape[1], CANDIDATES_PER_CALL + capacity, rule),
    )


@inline
def target_energy(psi: Generators, string: int, move: np.uint64, field: Floats) -> float:
    """Return the energy of the target's alpha electrons, and set `field` to their Coulomb field."""
    coulomb = psi.diagonal.coulomb
    coulomb_field(psi.alpha.occupied[string], coulomb, field[: len(coulomb)])
    i, a = coulomb[unpack(move, 0)], coulomb[unpack(move, 1)]
    j, b = coulomb[unpack(move, 2)], coulomb[unpack(move, 3)]
    for p in range(len(coulomb)):
        field[p] += (a[p] - i[p]) + (b[p] - j[p])
    return moved_energy(psi, psi.alpha, string, move, psi.no_field)


@inline
def _add_terms(
    psi: Generators,
    alpha: int,
    alpha_move: np.uint64,
    first: int,
    last: int,
    rule: SelectionRule,
    work: Workspace,
    count: int,
) -> int:
    """Add the terms of the entries first <= e < last. Returns the new number of candidates."""
    table, buffer, field, beta = work.table, work.buffer, work.field, psi.beta
    alpha_energy = target_energy(psi, alpha, alpha_move, field)
    floor = moved_level(psi, psi.alpha, alpha, alpha_move)
    for start in range(first, last, AT_ONCE):
        size, sources, moves = min(AT_ONCE, last - start), table.source[start:], table.move[start:]
        for k in range(np.uint64(size)):
            ahead = psi.kets[sources[k + np.uint64(AHEAD // 2)]].string
            fetch(beta.occupied, ahead * beta.occupied.shape[1])
            fetch(beta.words, ahead * beta.words.shape[1])
            fetch(beta.energy, ahead)
            ket, move = sources[k], moves[k]
            buffer.energy[k] = alpha_energy + moved_energy(
                psi, beta, psi.kets[ket].string, move, field
            )
            buffer.copies[k] = 1 + (psi.kets[ket].level + level_rise(psi, move) > floor)
        chosen = add_pt2_terms(psi.energies, table.sums, start, size, rule, buffer, count)
        for k in buffer.chosen[:chosen]:
            write_string(psi.alpha.words[alpha], alpha_move, buffer.candidates.alpha[count])
            string = psi.kets[sources[k]].string
            write_string(beta.words[string], moves[k], buffer.candidates.beta[count])
            count += 1
    return count


@kernel
def pt2_contributions(
    psi: Generators,
    connections: Excitations,
    start: Ints,
    beta_irrep: int,
    rule: SelectionRule,
    cursor: Ints,
    work: Workspace,
) -> int:
    """Add <I|H|Psi>^2 / (E - E_I) to the totals, for a fraction of a second's worth of targets.

    Target k has the connections start[k] <= r < start[k + 1]. The cursor [3] says where to resume:
    the target, and the random bits and shift of the beta class. A class that overfills the table is
    halved, and the call ends after each such part. Returns the number of candidates written, or
    FULL if no class is small enough.
    """
    count = done = 0
    pending, table, capacity = work.pending, work.table, work.capacity
    while cursor[0] < len(start) - 1 and count < CANDIDATES_PER_CALL and done < COUPLINGS_PER_CALL:
        first, last = start[cursor[0]], start[cursor[0] + 1]
        code, shift = beta_irrep << RANDOM_BITS | cursor[1], cursor[2]
        internal, entries, couplings = sum_couplings(
            psi, connections, first, last, code, shift, rule.epsilon, pending, table, capacity
        )
        done += couplings + 20
        if entries > capacity:
            cursor[2] -= 1
        else:
            work.buffer.totals.couplings[0] += couplings
            if entries > internal:
                alpha, move = connections.source[first], connections.move[first]
                count = _add_terms(psi, alpha, move, internal + 1, entries + 1, rule, work, count)
            cursor[1] += 1 << shift
            if cursor[1] == 1 << RANDOM_BITS:
                cursor[0], cursor[1], cursor[2] = cursor[0] + 1, 0, RANDOM_BITS
        for sums in table.sums:
            for entry in range(np.uint64(entries + 1)):
                sums[entry] = 0.0
        if cursor[2] < 0:
            return FULL
        if shift < RANDOM_BITS and entries <= capacity:
            break
    return count
