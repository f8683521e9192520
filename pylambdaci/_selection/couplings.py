"""Summing <I|H|Psi> for the determinants I of one target, over all its routes.

Each lister goes along a row of determinants until a batch is full. It returns the next
determinant, and the new count.
"""

from typing import NamedTuple

import numpy as np

from .._hamiltonian import fetch
from .._runtime import Floats, inline
from .classes import RANDOM_BITS
from .excitations import (
    ANY_RISE,
    Excitations,
    Wanted,
    empty_excitations,
    list_doubles,
    list_mixed,
    list_singles,
    moved_level,
    rank_of,
    record,
    signed,
    spectator_sum,
    unpack,
)
from .heat_bath import WIDTH
from .origin import Origin
from .screened import complete, note_doubles, note_mixed, note_singles, row_elements
from .sums import SumTable, add_all, enter_all
from .weights import alone

FULL = -1
BATCH = 512  # couplings that are listed before they are summed


class Pending(NamedTuple):
    couplings: Excitations
    of_row: Floats  # see `note_singles`, like the next
    of_ket: Floats


class _Route(NamedTuple):
    alpha: int
    move: np.uint64
    value: float
    last: int  # the end of its row
    floor: int  # the level of the target
    code: int  # of the beta class, like the next
    shift: int
    screen: float


def make_pending(origin: Origin, size: int) -> Pending:
    width = WIDTH * origin.bath.singles.spectators.shape[1]
    return Pending(empty_excitations(size), alone(width), alone(width))


@inline
def sum_couplings(
    origin: Origin,
    routes: Excitations,
    first: int,
    last: int,
    code: int,
    shift: int,
    screen: float,
    pending: Pending,
    table: SumTable,
    capacity: int,
) -> tuple[int, int, int]:
    """Sum over the routes first <= r < last, for one class of beta strings.

    Returns how many of the first entries are the wavefunction's own determinants, how many entries
    there are, and the number of couplings. It stops once the entries exceed the capacity.
    """
    floor = moved_level(origin, origin.alpha, routes.source[first], routes.move[first])
    bits = entries = internal = count = total = 0
    out = pending.couplings
    # A route has two legs: on the first the beta string stays, and on the second it moves.
    for leg in range(2 * first, 2 * last):
        at, moves_beta = np.uint64(leg >> 1), leg & 1
        alpha, move = signed(routes.source[at]), routes.move[at]
        ket, end, rank = origin.start[alpha], origin.start[alpha + 1], rank_of(move)
        route = _Route(alpha, move, routes.value[at], end, floor, code, shift, screen)
        if moves_beta:
            _fetch_ahead(origin, routes, leg >> 1)
        while True:
            if not moves_beta:
                before = count
                ket, count = _move_only_alpha(origin, route, ket, out, count)
                internal += (count - before) * (rank == 0)
            elif rank == 1:
                ket, count = _move_both(origin, route, ket, out, count)
            elif rank == 0:
                ket, count = _move_only_beta(origin, route, ket, pending, count)
            else:
                ket = end
            if count >= BATCH or (leg == 2 * last - 1 and ket == end):
                if screen:
                    count = complete(origin, floor, code, shift, out, count)
                bits, entries = enter_all(table, bits, entries, out, count)
                add_all(table, out, count, origin.coefficients)
                total, count = total + count, 0
                if entries > capacity:
                    return internal, entries, total
            if ket == end:
                break
    return internal, entries, total


@inline
def _fetch_ahead(origin: Origin, routes: Excitations, route: int) -> None:
    """Most rows are short, and each lies somewhere else."""
    far, near = min(route + 4, len(routes.move) - 1), min(route + 2, len(routes.move) - 1)
    fetch(origin.start, routes.source[far])
    ket, move = origin.start[routes.source[near]], routes.move[near]
    fetch(origin.weight, ket)
    fetch(origin.string, ket)
    fetch(origin.level, ket)
    fetch(origin.coefficients, ket)
    entry = origin.bath.row[unpack(move, 0), unpack(move, 1)]
    fetch(origin.bath.mixed.value, entry)
    fetch(origin.bath.mixed.pair, entry)


@inline
def _least_size(route: _Route, weight: float) -> float:
    """Of the elements that count."""
    return np.inf if weight < 0 else route.screen / weight if route.screen else 0.0


@inline
def _move_only_alpha(
    origin: Origin, route: _Route, first: int, out: Excitations, count: int
) -> tuple[int, int]:
    """The route that moves nothing lists the wavefunction's own determinants."""
    beta, rank, i, a = (
        origin.beta,
        rank_of(route.move),
        unpack(route.move, 0),
        unpack(route.move, 1),
    )
    if (route.code ^ origin.row_irrep[route.alpha] << RANDOM_BITS) >> RANDOM_BITS:
        return route.last, count
    reach, own_part = (np.inf, origin.bath.reach[i, a], abs(route.value))[rank], 0.0
    if rank == 1:
        own_part = spectator_sum(origin, 0, i, a, origin.alpha.occupied[route.alpha])
    for ket in range(np.uint64(first), np.uint64(route.last)):
        if count >= BATCH:
            return signed(ket), count
        size, string = _least_size(route, origin.weight[ket]), origin.string[ket]
        if reach < size:
            break
        if origin.level[ket] < route.floor:
            continue
        if route.shift < RANDOM_BITS and (route.code ^ beta.code[string]) >> route.shift:
            continue
        element = route.value
        if rank == 1:
            element *= own_part + spectator_sum(origin, 1, i, a, beta.occupied[string])
        record(out, count, beta.key[string], ket, np.uint64(0), element)
        count += (rank == 0) | (abs(element) >= size)
    return route.last, count


@inline
def _wanted(origin: Origin, route: _Route, ket: int) -> Wanted:
    string = signed(origin.string[ket])
    change, rise = route.code ^ int(origin.beta.code[string]), route.floor - origin.level[ket]
    return Wanted(signed(ket), string, change, route.shift, rise, ANY_RISE, 0.0)


@inline
def _move_both(
    origin: Origin, route: _Route, first: int, out: Excitations, count: int
) -> tuple[int, int]:
    i, a, integrals = unpack(route.move, 0), unpack(route.move, 1), origin.integrals
    entry, lowest = np.uint64(origin.bath.row[i, a]), route.floor - origin.largest_rise
    reach = abs(origin.bath.mixed.value[entry]) if route.screen else 0.0
    for ket in range(np.uint64(first), np.uint64(route.last)):
        if count >= BATCH:
            return signed(ket), count
        size = _least_size(route, origin.weight[ket])
        if reach < size:
            break
        if origin.level[ket] < lowest:
            continue
        if route.screen:
            count = note_mixed(origin, ket, entry, size, route.value, out, count)
        else:
            row = integrals.two_body[integrals.row[i, a] :]
            count = list_mixed(origin, _wanted(origin, route, ket), row, route.value, out, count)
    return route.last, count


@inline
def _move_only_beta(
    origin: Origin, route: _Route, first: int, pending: Pending, count: int
) -> tuple[int, int]:
    out, ups, singles = pending.couplings, origin.alpha.occupied[route.alpha], -1
    for ket in range(np.uint64(first), np.uint64(route.last)):
        if count >= BATCH:
            return signed(ket), count
        size = _least_size(route, origin.weight[ket])
        if size == np.inf:
            break
        if origin.level[ket] < route.floor - 2 * origin.largest_rise:
            continue
        if route.screen:
            if singles < 0:
                singles = row_elements(origin.bath.singles, ups, size, pending.of_row)
            while singles and origin.bath.singles.reach[singles - 1] < size:
                singles -= 1
            count = note_singles(
                origin, ket, singles, size, pending.of_row, pending.of_ket, out, count
            )
            count = note_doubles(origin, ket, size, out, count)
            continue
        wanted = _wanted(origin, route, ket)
        same, begin = origin.beta.occupied[wanted.string], count
        count = list_singles(origin, origin.beta, wanted, out, count)
        for index in range(begin, count):
            j, b = unpack(out.move[index], 0), unpack(out.move[index], 1)
            element = spectator_sum(origin, 0, j, b, same) + spectator_sum(origin, 1, j, b, ups)
            out.value[index] *= element
        count = list_doubles(origin, origin.beta, wanted, out, count)
    return route.last, count
