"""Summing <I|H|Psi> for the determinants I of one alpha string, the target.

A route is an excitation from an alpha string of the wavefunction to the target. No other target
reaches these determinants, so they can be judged at once and then forgotten.
"""

import numpy as np

from .._runtime import Ints, inline, kernel
from .classes import RANDOM_BITS
from .excitations import (
    ANY_RISE,
    Excitations,
    Wanted,
    list_doubles,
    list_large_mixed,
    list_mixed,
    list_singles,
    rank_of,
    record,
    signed,
    spectator_sum,
    unpack,
)
from .origin import Origin
from .sums import FULL, SumTable, add_all

INTERNAL = np.uint64(2**64 - 1)  # the move that marks a determinant of the wavefunction itself
BATCH = 2048  # couplings that are listed before they are summed


@kernel
def list_routes(
    origin: Origin, code: int, shift: int, screen: float, first: int, last: int, out: Excitations
) -> tuple[int, int]:
    """Excite alpha strings into a class until `last` routes are found. Returns (next, count)."""
    alpha, count = origin.alpha, 0
    for string in range(first, len(alpha.key)):
        if count >= last:
            return string, count
        change, weight = code ^ int(alpha.code[string]), origin.weight[origin.start[string]]
        if change >> shift == 0:
            record(out, count, alpha.key[string], string, np.uint64(0), 1.0)
            count += 1
        if weight < 0:
            continue
        size = screen / weight if screen else 0.0
        room = origin.highest_level[string] - alpha.level[string]
        if room >= -2 * origin.largest_rise:
            wanted = Wanted(
                string, string, change, shift, -ANY_RISE, room + origin.largest_rise, size
            )
            count = list_singles(origin, alpha, wanted, out, count)
            if change >> RANDOM_BITS == 0:
                wanted = Wanted(string, string, change, shift, -ANY_RISE, room, size)
                count = list_doubles(origin, alpha, wanted, out, count)
    return len(alpha.key), count


@inline
def target_level(origin: Origin, string: int, move: np.uint64) -> int:
    levels = origin.orbital_level
    rise = levels[unpack(move, 1)] - levels[unpack(move, 0)]
    return int(
        origin.alpha.level[string] + rise + levels[unpack(move, 3)] - levels[unpack(move, 2)]
    )


@inline
def sum_couplings(
    origin: Origin,
    routes: Excitations,
    own: Ints,
    code: int,
    shift: int,
    screen: float,
    pending: Excitations,
    table: SumTable,
) -> tuple[int, int]:
    """Sum over routes[own], for one class of beta strings.

    Returns the number of entries in the table, or FULL, and the number of couplings.
    """
    beta, coefficients = origin.beta, origin.coefficients
    floor = target_level(origin, routes.source[own[0]], routes.move[own[0]])
    salt = beta.key[0] ^ np.uint64(1)  # the key of no string with this many electrons
    bits, entries, count, total = 3, 0, 0, 0
    for index in range(len(own)):  # the wavefunction's own determinants must arrive first
        if routes.move[own[index]] == 0:
            own[0], own[index] = own[index], own[0]
    for turn in range(-int(routes.move[own[0]] == 0), len(own)):
        route = own[max(turn, 0)]
        alpha, move, value = routes.source[route], routes.move[route], routes.value[route]
        rank, i, a = rank_of(move), unpack(move, 0), unpack(move, 1)
        reach = (np.inf, origin.bath.reach[i, a], abs(value))[rank]
        lowest, own_part = floor - (2 - rank) * origin.largest_rise, np.inf
        for ket in range(np.uint64(origin.start[alpha]), np.uint64(origin.start[alpha + 1])):
            string, weight = origin.string[ket], origin.weight[ket]
            size = screen / weight if screen else 0.0
            if turn >= 0 and (weight < 0 or reach < size):
                break
            level = beta.level[string]
            if level < lowest:
                continue
            change = code ^ int(beta.code[string])
            wanted = Wanted(
                signed(ket), signed(string), change, shift, floor - level, ANY_RISE, size
            )
            stays = (change >> shift == 0) & (level >= floor)
            if turn < 0 or rank == 2:
                record(pending, count, beta.key[string], ket, INTERNAL * np.uint64(turn < 0), value)
                count += stays
            elif rank == 1:
                if stays:
                    if own_part == np.inf:
                        own_part = spectator_sum(origin, 0, i, a, origin.alpha.occupied[alpha])
                    element = own_part + spectator_sum(origin, 1, i, a, beta.occupied[string])
                    record(pending, count, beta.key[string], ket, np.uint64(0), value * element)
                    count += abs(element) >= size
                count = _move_both(origin, wanted, i, a, value, pending, count)
            else:
                count = _move_only_beta(origin, wanted, alpha, pending, count)
            if count >= BATCH:
                bits, entries = add_all(table, bits, entries, pending, count, coefficients, salt)
                total, count = total + count, 0
                if entries == FULL:
                    return FULL, total
    return add_all(table, bits, entries, pending, count, coefficients, salt)[1], total + count


@inline
def _move_both(
    origin: Origin, wanted: Wanted, i: int, a: int, sign: float, out: Excitations, count: int
) -> int:
    integrals = origin.integrals
    if wanted.least_size > 0:
        return list_large_mixed(origin, wanted, origin.bath.row[i, a], sign, out, count)
    return list_mixed(origin, wanted, integrals.two_body[integrals.row[i, a] :], sign, out, count)


@inline
def _move_only_beta(
    origin: Origin, wanted: Wanted, alpha: int, out: Excitations, count: int
) -> int:
    same, other = origin.beta.occupied[wanted.string], origin.alpha.occupied[alpha]
    for index in range(count, list_singles(origin, origin.beta, wanted, out, count)):
        move = out.move[index]
        j, b = unpack(move, 0), unpack(move, 1)
        value = spectator_sum(origin, 0, j, b, same) + spectator_sum(origin, 1, j, b, other)
        record(out, count, out.key[index], wanted.source, move, value * out.value[index])
        count += abs(value) >= wanted.least_size
    return list_doubles(origin, origin.beta, wanted, out, count)
