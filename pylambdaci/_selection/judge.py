"""Visiting one alpha string after another: sum into a hash table, then weigh what is in it."""

from typing import NamedTuple

import numpy as np

from .._determinants import coulomb_field
from .._hamiltonian import fetch
from .._runtime import Floats, Ints, inline, kernel
from .classes import RANDOM_BITS, most_excitations
from .couplings import BATCH, FULL, Pending, make_pending, sum_couplings
from .excitations import Excitations, moved_energy, moved_level, unpack, write_string
from .origin import Origin
from .sums import AHEAD, SumTable, make_table
from .weights import AT_ONCE, Rule, Scales, alone, make_scales, weigh

COUPLINGS_PER_CALL = 5_000_000


class Workspace(NamedTuple):
    capacity: int  # beta strings that are summed at once
    pending: Pending
    table: SumTable
    field: Floats  # of the target, on beta electrons
    scales: Scales


def entry_bytes(origin: Origin) -> int:
    """What a Workspace takes for each entry of its capacity."""
    return 80 + 32 * origin.beta.words.shape[1] + 24 * len(origin.energies)


def make_workspace(origin: Origin, capacity: int) -> Workspace:
    roots = len(origin.energies)
    batch = BATCH + most_excitations(origin.classes, origin.beta.occupied.shape[1])
    return Workspace(
        capacity,
        make_pending(origin, batch + AHEAD),
        make_table(capacity + batch, roots),
        alone(len(origin.orbital_level)),
        make_scales(roots, origin.beta.words.shape[1], 2 * capacity),
    )


@inline
def target_energy(origin: Origin, string: int, move: np.uint64, field: Floats) -> float:
    """That of the alpha electrons alone. Also sets their field on the beta electrons."""
    coulomb = origin.diagonal.coulomb
    coulomb_field(origin.alpha.occupied[string], coulomb, field)
    i, a = coulomb[unpack(move, 0)], coulomb[unpack(move, 1)]
    j, b = coulomb[unpack(move, 2)], coulomb[unpack(move, 3)]
    for p in range(len(field)):
        field[p] += (a[p] - i[p]) + (b[p] - j[p])
    return moved_energy(origin, origin.alpha, string, move)


@inline
def _judge(
    origin: Origin,
    alpha: int,
    alpha_move: np.uint64,
    first: int,
    last: int,
    rule: Rule,
    work: Workspace,
    count: int,
) -> int:
    """Weigh the entries first <= e < last. Returns the new number of candidates."""
    table, scales, field, beta = work.table, work.scales, work.field, origin.beta
    alpha_energy = target_energy(origin, alpha, alpha_move, field)
    floor = moved_level(origin, origin.alpha, alpha, alpha_move)
    for start in range(first, last, AT_ONCE):
        size, sources, moves = min(AT_ONCE, last - start), table.source[start:], table.move[start:]
        for k in range(np.uint64(size)):
            ahead = origin.string[sources[k + np.uint64(AHEAD // 2)]]
            fetch(beta.occupied, ahead * beta.occupied.shape[1])
            fetch(beta.energy, ahead)
            string, move = origin.string[sources[k]], moves[k]
            energy = alpha_energy + moved_energy(origin, beta, string, move)
            for p in beta.occupied[string]:
                energy += field[p]
            energy += field[unpack(move, 1)] - field[unpack(move, 0)]
            scales.energy[k] = energy + field[unpack(move, 3)] - field[unpack(move, 2)]
            scales.copies[k] = 1 + (moved_level(origin, beta, string, move) > floor)
        for k in scales.chosen[
            : weigh(origin.energies, table.sums, start, size, rule, scales, count)
        ]:
            write_string(origin.alpha.words[alpha], alpha_move, scales.candidates.alpha[count])
            string = origin.string[sources[k]]
            write_string(beta.words[string], moves[k], scales.candidates.beta[count])
            count += 1
    return count


@kernel
def visit(
    origin: Origin,
    routes: Excitations,
    start: Ints,
    beta_irrep: int,
    rule: Rule,
    cursor: Ints,
    work: Workspace,
) -> int:
    """Visit targets, each with the routes start[k] <= r < start[k + 1], for a fraction of a second.

    The cursor holds the target, the random bits of the next beta class, and its shift. A class
    that overfills the table is halved. Returns the number of candidates written, or FULL if no
    class is small enough.
    """
    count = done = 0
    while cursor[0] < len(start) - 1 and count < work.capacity and done < COUPLINGS_PER_CALL:
        first, last = start[cursor[0]], start[cursor[0] + 1]
        code, shift = beta_irrep << RANDOM_BITS | cursor[1], cursor[2]
        internal, entries, couplings = sum_couplings(
            origin,
            routes,
            first,
            last,
            code,
            shift,
            rule.screen,
            work.pending,
            work.table,
            work.capacity,
        )
        done += couplings + 20
        if entries > work.capacity:
            cursor[2] -= 1
        else:
            work.scales.totals.couplings[0] += couplings
            if entries > internal:
                alpha, move = routes.source[first], routes.move[first]
                count = _judge(origin, alpha, move, internal + 1, entries + 1, rule, work, count)
            cursor[1] += 1 << shift
            if cursor[1] == 1 << RANDOM_BITS:
                cursor[0], cursor[1], cursor[2] = cursor[0] + 1, 0, RANDOM_BITS
        for sums in work.table.sums:
            for entry in range(np.uint64(entries + 1)):
                sums[entry] = 0.0
        if cursor[2] < 0:
            return FULL
    return count
