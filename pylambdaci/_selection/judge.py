"""Weighing external determinants, one alpha string after another, by Epstein-Nesbet theory."""

from typing import Any, NamedTuple

import numpy as np

from .._determinants import coulomb_field, field_energy
from .._hamiltonian import fetch
from .._runtime import Floats, Ints, Words, inline, kernel
from .classes import RANDOM_BITS, most_excitations
from .couplings import BATCH, INTERNAL, sum_couplings, target_level
from .excitations import Excitations, empty_excitations, signed, unpack, write_string
from .origin import Origin, Side
from .sums import AHEAD, FULL, SumTable, make_table

VANISHING_DENOMINATOR = 1e-8  # Eh
ALWAYS = 1e300  # the importance of a determinant whose denominator vanishes
# Importances are binned by the leading bits of their float: 16 bins for each factor of two.
BIN_SHIFT = 48
NUM_BINS = 1 << (63 - BIN_SHIFT)
BIN_EDGES = (np.arange(NUM_BINS, dtype=np.uint64) << np.uint64(BIN_SHIFT)).view(np.float64)
COUPLINGS_PER_CALL = 5_000_000


class Rule(NamedTuple):
    by_energy: bool  # the importance is |e(2)|; otherwise it is |C(1)|^2
    threshold: float
    screen: float = 0.0  # couplings |H c| below this are left out


class Candidates(NamedTuple):
    """The determinants whose importance reaches the threshold."""

    alpha: Words
    beta: Words
    copies: Ints  # 2 if it speaks for its mirror image too
    importance: Floats
    energy: Floats  # [determinant, root], to second order


class Totals(NamedTuple):
    discarded_energy: Floats  # [root], of the determinants below the threshold
    discarded_importance: Floats  # one number
    energy: Floats  # [root], of all external determinants, like what follows
    norm: Floats  # [root]: the squared length of the first-order wavefunction
    couplings: Ints  # one number
    bin_counts: Ints
    bin_sums: Floats


class Fields(NamedTuple):
    """What the electrons of a string do to the orbitals, for the strings last used."""

    string: Ints  # [place]; a string's place is the low bits of its index
    energy: Floats
    same_spin: Floats  # [place, orbital]: h_pp + sum_k (J - K)_pk
    other_spin: Floats  # [place, orbital]: sum_k J_pk


class Workspace(NamedTuple):
    pending: Excitations
    table: SumTable
    alpha_fields: Fields
    beta_fields: Fields
    field: Floats  # of the target, on beta electrons
    candidates: Candidates
    totals: Totals


def entry_bytes(origin: Origin) -> int:
    """What a Workspace takes for each entry of its capacity."""
    return 80 + 32 * origin.beta.words.shape[1] + 56 * len(origin.energies) + 32


def make_workspace(origin: Origin, capacity: int) -> Workspace:
    size, roots = len(origin.orbital_level), len(origin.energies)
    places = 1 << (capacity // size).bit_length()

    def fields() -> Fields:
        return Fields(np.full(places, -1), np.empty(places), *np.empty((2, places, size)))

    alpha, beta = np.empty((2, 2 * capacity, origin.beta.words.shape[1]), dtype=np.uint64)
    copies, importance = np.empty(2 * capacity, dtype=np.uint8), np.empty(2 * capacity)
    sums = _alone(roots), _alone(1), _alone(roots), _alone(roots), _alone(1).view(np.int64)
    return Workspace(
        empty_excitations(
            BATCH + AHEAD + most_excitations(origin.classes, origin.beta.occupied.shape[1])
        ),
        make_table(capacity, roots),
        fields(),
        fields(),
        _alone(size),
        Candidates(alpha, beta, copies, importance, np.empty((2 * capacity, roots))),
        Totals(*sums, np.zeros(NUM_BINS, dtype=np.int64), np.zeros(NUM_BINS)),
    )


def _alone(size: int) -> Any:
    """Zeros that share no cache line with another thread's, as small arrays otherwise do."""
    return np.zeros(size + 32)[16:-16]


@inline
def second_order(coupling: float, gap: float) -> tuple[float, float]:
    """The energy, and the square of the amplitude."""
    if abs(gap) < VANISHING_DENOMINATOR:
        return -abs(coupling), 0.0  # two degenerate states split by their coupling
    amplitude = coupling / gap
    return amplitude * coupling, amplitude * amplitude


@inline
def _place(origin: Origin, side: Side, string: int, fields: Fields) -> np.uint64:
    place = np.uint64(string & (len(fields.string) - 1))
    if fields.string[place] != string:
        fields.string[place], occupied, row = string, side.occupied[string], fields.same_spin[place]
        coulomb_field(occupied, origin.diagonal.coulomb, fields.other_spin[place])
        coulomb_field(occupied, origin.same_spin, row)
        for orbital in range(len(row)):
            row[orbital] += origin.diagonal.one_body[orbital]
        bare = field_energy(occupied, origin.diagonal.one_body)
        fields.energy[place] = (bare + field_energy(occupied, row)) / 2
    return place


@inline
def _rise(move: np.uint64, field: Floats) -> float:
    rise: float = field[unpack(move, 1)] - field[unpack(move, 0)]
    if move >> np.uint64(32):
        rise += field[unpack(move, 3)] - field[unpack(move, 2)]
    return rise


@inline
def _binding(move: np.uint64, same_spin: Floats) -> float:
    """The energy of the holes and particles of one spin among themselves."""
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    energy: float = -same_spin[i, a]
    if move >> np.uint64(32):
        energy += same_spin[i, j] + same_spin[a, b]
        energy -= same_spin[j, b] + same_spin[i, b] + same_spin[j, a]
    return energy


@inline
def target_energy(origin: Origin, string: int, move: np.uint64, work: Workspace) -> float:
    """That of the alpha electrons alone. Also sets the field of the workspace."""
    fields, coulomb = work.alpha_fields, origin.diagonal.coulomb
    place = _place(origin, origin.alpha, string, fields)
    i, a = coulomb[unpack(move, 0)], coulomb[unpack(move, 1)]
    j, b = coulomb[unpack(move, 2)], coulomb[unpack(move, 3)]
    before = fields.other_spin[place]
    for p in range(len(before)):
        work.field[p] = before[p] + (a[p] - i[p]) + (b[p] - j[p])
    change = _rise(move, fields.same_spin[place]) + _binding(move, origin.same_spin)
    return float(fields.energy[place] + change)


@inline
def weigh(
    origin: Origin, sums: Floats, energy: float, copies: int, rule: Rule, work: Workspace, at: int
) -> bool:
    """Count one determinant, and clear its row of sums. True if it is now candidate `at`."""
    out, totals, gap = work.candidates, work.totals, origin.energies[0] - energy
    term, square = second_order(sums[1], gap)
    importance, least_gap = abs(term) if rule.by_energy else square, abs(gap)
    totals.energy[0] += copies * term
    totals.norm[0] += copies * square
    sums[0] = sums[1] = 0.0
    if len(origin.energies) > 1:
        for root in range(1, len(origin.energies)):
            gap = origin.energies[root] - energy
            other, square = second_order(sums[1 + root], gap)
            importance = max(importance, abs(other) if rule.by_energy else square)
            least_gap, out.energy[at, root], sums[1 + root] = min(least_gap, abs(gap)), other, 0.0
            totals.energy[root] += copies * other
            totals.norm[root] += copies * square
    importance = ALWAYS if least_gap < VANISHING_DENOMINATOR else importance
    bin_index = np.float64(importance).view(np.uint64) >> np.uint64(BIN_SHIFT)
    totals.bin_counts[bin_index] += copies
    totals.bin_sums[bin_index] += copies * min(importance, 1e100)
    if importance >= rule.threshold:
        out.copies[at], out.importance[at], out.energy[at, 0] = copies, importance, term
        return True
    totals.discarded_energy[0] += copies * term
    totals.discarded_importance[0] += copies * importance
    if len(origin.energies) > 1:
        for root in range(1, len(origin.energies)):
            totals.discarded_energy[root] += copies * out.energy[at, root]
    return False


@inline
def _judge(
    origin: Origin,
    alpha: int,
    alpha_move: np.uint64,
    entries: int,
    rule: Rule,
    work: Workspace,
    count: int,
) -> int:
    """Empty the table: append the determinants that matter, and add up all."""
    table, out, beta = work.table, work.candidates, origin.beta
    alpha_energy = target_energy(origin, alpha, alpha_move, work)
    floor, levels = target_level(origin, alpha, alpha_move), origin.orbital_level
    latest, place, base, excess = -1, np.uint64(0), 0.0, 0
    for entry in range(np.uint64(entries)):
        slot, move = table.slot[entry], table.move[entry]
        fetch(table.keys, table.slot[entry + np.uint64(AHEAD)] * table.keys.shape[1])
        if move == INTERNAL:
            table.keys[slot] = 0
            continue
        string = origin.string[table.source[entry]]
        if string != latest:
            latest, place = signed(string), _place(origin, beta, string, work.beta_fields)
            base = work.beta_fields.energy[place] + field_energy(beta.occupied[string], work.field)
            base, excess = base + alpha_energy, beta.level[string] - floor
        energy = base + _rise(move, work.beta_fields.same_spin[place]) + _rise(move, work.field)
        energy += _binding(move, origin.same_spin)
        rise = levels[unpack(move, 1)] - levels[unpack(move, 0)]
        copies = 1 + (excess + rise + levels[unpack(move, 3)] - levels[unpack(move, 2)] > 0)
        if weigh(origin, table.sums[slot], energy, copies, rule, work, count):
            write_string(origin.alpha.words[alpha], alpha_move, out.alpha[count])
            write_string(beta.words[string], move, out.beta[count])
            count += 1
    return count


@kernel
def visit(
    origin: Origin,
    routes: Excitations,
    start: Ints,
    order: Ints,
    beta_irrep: int,
    rule: Rule,
    cursor: Ints,
    work: Workspace,
) -> int:
    """Visit targets, each with the routes order[start[k]:start[k + 1]], for a fraction of a second.

    The cursor holds the target, the random bits of the next beta class, and its shift. A class
    that overfills the table is halved. Returns the number of candidates written, or FULL if no
    class is small enough.
    """
    count = done = 0
    while cursor[0] < len(start) - 1 and count < len(work.table.source):
        own, code = order[start[cursor[0]] : start[cursor[0] + 1]], beta_irrep << RANDOM_BITS
        entries, couplings = sum_couplings(
            origin, routes, own, code | cursor[1], cursor[2], rule.screen, work.pending, work.table
        )
        done += couplings + 20
        if entries == FULL:
            cursor[2] -= 1
            if cursor[2] < 0:
                return FULL
        else:
            work.totals.couplings[0] += couplings
            if entries:
                alpha, move = routes.source[own[0]], routes.move[own[0]]
                count = _judge(origin, alpha, move, entries, rule, work, count)
            cursor[1] += 1 << cursor[2]
            if cursor[1] == 1 << RANDOM_BITS:
                cursor[0], cursor[1], cursor[2] = cursor[0] + 1, 0, RANDOM_BITS
        if done > COUPLINGS_PER_CALL:
            break
    return count
