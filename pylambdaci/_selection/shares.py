"""Kernels that visit the external determinants of one class of alpha strings.

For each alpha string of the class, <I|H|Psi> is summed in a hash table over its beta strings. No
other share reaches those determinants, so they can be judged at once and then forgotten.
"""

from typing import NamedTuple

import numpy as np

from .._determinants import (
    Rows,
    Table,
    cleared,
    coulomb_field,
    empty_table,
    field_energy,
    insert,
    string_energy,
)
from .._hamiltonian import single_element
from .._problem import Diagonal, Packed
from .._runtime import Bools, Floats, Ints, Words, inline, kernel
from .excitations import (
    RANDOM_BITS,
    Classes,
    Excitations,
    empty_excitations,
    excite,
    most_excitations,
    move_bits,
    move_electrons,
    rank_of,
)

VANISHING_DENOMINATOR = 1e-8  # Eh
ALWAYS = 1e300  # the importance of a determinant whose denominator vanishes
# Importances are binned by the leading bits of their float: 16 bins for each factor of two.
BIN_SHIFT = 48
NUM_BINS = 1 << (63 - BIN_SHIFT)
_FULL = -1


class Wave(NamedTuple):
    """The wavefunction whose singles and doubles are visited."""

    rows: Rows
    alpha_code: Ints
    beta_code: Ints
    coefficients: Floats  # [determinant, root]
    excited: Bools  # a determinant that is not excited from still counts as internal
    energies: Floats  # [root], less the constant
    classes: Classes
    integrals: Packed
    diagonal: Diagonal
    same_spin: Floats  # J - K
    excitations_per_string: Ints  # typical numbers, by the rank of the alpha excitation
    most_strings: int  # beta strings that can go with one alpha string, if they are few


class Sums(NamedTuple):
    """One thread's table of beta strings, with the rest of its scratch space."""

    table: Table
    coupling: Floats  # [entry, root]
    source: Ints  # [entry]: a string, and the excitation of it that gives the entry's
    moves: Ints
    excitations: Excitations
    alpha_occupied: Ints
    beta_occupied: Ints
    field: Floats


class Rule(NamedTuple):
    by_energy: bool  # the importance is |e(2)|; otherwise it is |C(1)|^2
    threshold: float


class Candidates(NamedTuple):
    """The determinants whose importance reaches the threshold."""

    alpha: Words
    beta: Words
    importance: Floats
    energy: Floats  # [determinant, root], to second order


class Totals(NamedTuple):
    energy: Floats  # [root], of the determinants below the threshold
    importance: Floats  # one number, likewise
    bin_counts: Ints  # of all external determinants
    bin_sums: Floats


def make_sums(wave: Wave, capacity: int) -> Sums:
    num_alpha, num_beta = (s.occupied.shape[1] for s in (wave.rows.spectators, wave.rows.strings))
    return Sums(
        empty_table(capacity),
        np.empty((capacity + 1, len(wave.energies))),
        np.empty(capacity + 1, dtype=np.uint32),
        np.empty((capacity + 1, 4), dtype=np.uint16),
        empty_excitations(most_excitations(wave.classes, num_beta)),
        np.empty(num_alpha, dtype=np.uint16),
        np.empty(num_beta, dtype=np.uint16),
        np.empty(len(wave.classes.code)),
    )


def make_output(wave: Wave, capacity: int) -> tuple[Candidates, Totals]:
    size, width, roots = 2 * capacity + 1, wave.rows.strings.words.shape[1], len(wave.energies)
    alpha, beta = np.empty((2, size, width), dtype=np.uint64)
    bins = np.zeros(NUM_BINS, dtype=np.int64), np.zeros(NUM_BINS)
    candidates = Candidates(alpha, beta, np.empty(size), np.empty((size, roots)))
    return candidates, Totals(np.zeros(roots), np.zeros(1), *bins)


@kernel
def list_alpha(
    wave: Wave, code: int, shift: int, first: int, reserve: int, out: Excitations
) -> tuple[int, int]:
    """Excite alpha strings into a class while `reserve` places are left. Returns (next, count)."""
    count = 0
    for source in range(first, len(wave.alpha_code)):
        if count + reserve >= len(out.value):
            return source, count
        change = code ^ int(wave.alpha_code[source])
        rank = 1 if change >> RANDOM_BITS else 2
        strings = wave.rows.spectators
        count = excite(
            strings, source, 0, rank, change, shift, wave.classes, wave.integrals, out, count
        )
    return len(wave.alpha_code), count


@inline
def _enter(wave: Wave, sums: Sums, table: Table, count: int, at: int) -> int:
    """The entry for one of the beta excitations at hand. It equals `count` if it is new."""
    found = sums.excitations
    entry = insert(table, found.keys[at, 0], found.keys[at, 1], count)
    if entry == count:
        sums.source[entry] = found.source[at]
        for index in range(4):
            sums.moves[entry, index] = found.moves[at, index]
        for root in range(len(wave.energies)):
            sums.coupling[entry, root] = 0.0
    return entry


@kernel
def _accumulate(
    wave: Wave, ways: Excitations, code: int, shift: int, capacity: int, sums: Sums
) -> tuple[int, int]:
    """Sum over the `ways` to one alpha string, for one class of beta strings.

    Returns the number of internal entries, which come first, and of all entries or _FULL.
    """
    rows, integrals, found = wave.rows, wave.integrals, sums.excitations
    table, count, internal = cleared(sums.table, capacity), 0, 0
    for listing_internal in (True, False):
        for way in range(len(ways.value)):
            alpha, rank = ways.source[way], rank_of(ways.moves[way])
            if listing_internal and rank > 0:
                continue
            i, a = ways.moves[way, 0], ways.moves[way, 1]
            alpha_occupied = rows.spectators.occupied[alpha]
            mixed = integrals.two_body[integrals.row[i, a] :]
            lowest, highest = (0, 0) if listing_internal else (int(rank == 0), 2 - rank)
            for ket in range(rows.start[alpha], rows.start[alpha + 1]):
                if not (listing_internal or wave.excited[ket]):
                    continue
                beta = int(rows.string[ket])
                beta_occupied, change = (
                    rows.strings.occupied[beta],
                    code ^ int(wave.beta_code[beta]),
                )
                num_found = excite(
                    rows.strings,
                    beta,
                    lowest,
                    highest,
                    change,
                    shift,
                    wave.classes,
                    integrals,
                    found,
                    0,
                )
                for at in range(num_found):
                    entry = _enter(wave, sums, table, count, at)
                    count += entry == count
                    if count >= capacity:
                        return 0, _FULL
                    j, b = found.moves[at, 0], found.moves[at, 1]
                    value = ways.value[way] * found.value[at]
                    if rank == 1 and j != b:
                        value *= mixed[np.uint64(integrals.column[j, b])]
                    elif rank == 1:
                        value *= single_element(integrals, i, a, alpha_occupied, beta_occupied)
                    elif rank == 0 and rank_of(found.moves[at]) == 1:
                        value *= single_element(integrals, j, b, beta_occupied, alpha_occupied)
                    for root in range(len(wave.energies)):
                        sums.coupling[np.uint64(entry), root] += (
                            value * wave.coefficients[ket, root]
                        )
        if listing_internal:
            internal = count
    return internal, count


@kernel
def _judge(
    wave: Wave,
    ways: Excitations,
    first: int,
    last: int,
    rule: Rule,
    sums: Sums,
    out: Candidates,
    totals: Totals,
    count: int,
) -> int:
    """Weigh the external entries by Epstein-Nesbet theory, and append those that matter."""
    alphas, betas, diagonal = wave.rows.spectators, wave.rows.strings, wave.diagonal
    move_electrons(alphas.occupied[ways.source[0]], ways.moves[0], sums.alpha_occupied)
    alpha_energy = string_energy(sums.alpha_occupied, diagonal.one_body, wave.same_spin)
    coulomb_field(sums.alpha_occupied, diagonal.coulomb, sums.field)
    for entry in range(first, last):
        move_electrons(betas.occupied[sums.source[entry]], sums.moves[entry], sums.beta_occupied)
        energy = alpha_energy + field_energy(sums.beta_occupied, sums.field)
        energy += string_energy(sums.beta_occupied, diagonal.one_body, wave.same_spin)
        importance = 0.0
        for root in range(len(wave.energies)):
            coupling, gap = sums.coupling[entry, root], wave.energies[root] - energy
            if abs(gap) < VANISHING_DENOMINATOR:
                # Two degenerate states split by their coupling.
                out.energy[count, root], importance = -abs(coupling), ALWAYS
            else:
                amplitude = coupling / gap
                out.energy[count, root] = amplitude * coupling
                importance = max(
                    importance, abs(amplitude * (coupling if rule.by_energy else amplitude))
                )
        bin_index = np.float64(importance).view(np.uint64) >> np.uint64(BIN_SHIFT)
        totals.bin_counts[bin_index] += 1
        totals.bin_sums[bin_index] += min(importance, 1e100)
        if importance >= rule.threshold:
            move_bits(alphas.words[ways.source[0]], ways.moves[0], out.alpha[count])
            move_bits(betas.words[sums.source[entry]], sums.moves[entry], out.beta[count])
            out.importance[count] = importance
            count += 1
        else:
            for root in range(len(wave.energies)):
                totals.energy[root] += out.energy[count, root]
            totals.importance[0] += importance
    return count


@kernel
def visit(
    wave: Wave,
    ways: Excitations,
    start: Ints,
    beta_irrep: int,
    rule: Rule,
    cursor: Ints,
    sums: Sums,
    out: Candidates,
    totals: Totals,
) -> int:
    """Visit alpha strings, each reached by ways[start[k]:start[k + 1]], for a fraction of a second.

    The cursor holds the alpha string, the random bits of the next beta class, and its shift. A
    class that overfills the table is halved. Returns the number of determinants written, or -1
    if no class is small enough.
    """
    most, count, work = len(sums.source) - 1, 0, 0
    while cursor[0] < len(start) - 1 and count <= most and work < 10_000_000:
        own = slice(start[cursor[0]], start[cursor[0] + 1])
        mine = Excitations(ways.keys[own], ways.source[own], ways.moves[own], ways.value[own])
        expected = 0
        for way in range(len(mine.value)):
            length = wave.rows.start[mine.source[way] + 1] - wave.rows.start[mine.source[way]]
            expected += length * wave.excitations_per_string[rank_of(mine.moves[way])]
        expected >>= RANDOM_BITS - cursor[2]
        work += expected + 20
        capacity = min(expected + 2, wave.most_strings, most)
        code = beta_irrep << RANDOM_BITS | cursor[1]
        internal, entries = _accumulate(wave, mine, code, cursor[2], capacity, sums)
        while entries == _FULL and capacity < most:
            capacity = min(4 * capacity, most)
            internal, entries = _accumulate(wave, mine, code, cursor[2], capacity, sums)
        if entries == _FULL:
            cursor[2] -= 1
            if cursor[2] < 0:
                return -1
            continue
        count = _judge(wave, mine, internal, entries, rule, sums, out, totals, count)
        cursor[1] += 1 << cursor[2]
        if cursor[1] == 1 << RANDOM_BITS:
            cursor[0], cursor[1], cursor[2] = cursor[0] + 1, 0, RANDOM_BITS
    return count
