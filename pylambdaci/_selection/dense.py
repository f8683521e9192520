"""The exact pass over numbered beta strings: the twin of `couplings` and `judge.visit`."""

from typing import NamedTuple

import numpy as np

from .._determinants import copy_string, field_energy
from .._runtime import Floats, Ints, inline, kernel
from .classes import RANDOM_BITS
from .couplings import target_level
from .excitations import Excitations, rank_of, spectator_sum, unpack, write_string
from .judge import COUPLINGS_PER_CALL, Rule, Workspace, target_energy, weigh
from .numbered import DOUBLES, ITSELF, LISTS, Numbered
from .origin import Origin


class DenseSums(NamedTuple):
    sums: Floats  # [number, 1 + root], as in a SumTable; column 0 is 1 while the row is in use
    used: Ints  # the numbers in use, in order of arrival


def make_dense_sums(origin: Origin, lists: Numbered) -> DenseSums:
    size = int(np.diff(lists.irrep_start).max())
    return DenseSums(np.zeros((size, 1 + len(origin.energies))), np.empty(size + 1, np.uint32))


@inline
def _add(dense: DenseSums, count: int, number: int, value: float, coefficients: Floats) -> int:
    dense.used[np.uint64(count)], row = number, dense.sums[number]
    count += row[0] == 0
    row[0] = 1.0
    row[1] += value * coefficients[0]
    if len(coefficients) > 1:
        for root in range(1, len(coefficients)):
            row[1 + root] += value * coefficients[root]
    return count


@inline
def _entries(lists: Numbered, string: int, which: int) -> tuple[np.uint64, np.uint64]:
    at = np.uint64(string * LISTS + which)
    return np.uint64(lists.start[at]), np.uint64(lists.start[at + np.uint64(1)])


@inline
def _add_route(
    origin: Origin,
    lists: Numbered,
    routes: Excitations,
    route: int,
    irrep: int,
    limit: int,
    dense: DenseSums,
    count: int,
) -> int:
    """The couplings to the beta strings of this irrep whose number is below the limit."""
    alpha, move, value = routes.source[route], routes.move[route], routes.value[route]
    rank, i, a, beta = rank_of(move), unpack(move, 0), unpack(move, 1), origin.beta
    row, ups = origin.integrals.two_body[origin.integrals.row[i, a] :], origin.alpha.occupied[alpha]
    change = irrep ^ beta.code[origin.string[origin.start[alpha]]] >> RANDOM_BITS
    own_part = spectator_sum(origin, 0, i, a, ups) if rank == 1 and change == 0 else 0.0
    for ket in range(np.uint64(origin.start[alpha]), np.uint64(origin.start[alpha + 1])):
        if origin.weight[ket] < 0:
            break
        string, coefficients = origin.string[ket], origin.coefficients[ket]
        if rank and change == 0:
            number = lists.number[_entries(lists, string, ITSELF)[0]]
            if number < limit:
                element = 1.0
                if rank == 1:
                    element = own_part + spectator_sum(origin, 1, i, a, beta.occupied[string])
                count = _add(dense, count, number, value * element, coefficients)
        if rank == 1:
            for entry in range(*_entries(lists, string, change)):
                if lists.number[entry] >= limit:
                    break
                element = value * lists.value[entry] * row[lists.column[entry]]
                count = _add(dense, count, lists.number[entry], element, coefficients)
        elif rank == 0:
            for entry in range(*_entries(lists, string, 0)):
                if lists.number[entry] >= limit:
                    break
                j, b = lists.pair[lists.column[entry], 0], lists.pair[lists.column[entry], 1]
                element = spectator_sum(origin, 0, j, b, beta.occupied[string])
                element += spectator_sum(origin, 1, j, b, ups)
                count = _add(
                    dense, count, lists.number[entry], lists.value[entry] * element, coefficients
                )
            for entry in range(*_entries(lists, string, DOUBLES)):
                if lists.number[entry] >= limit:
                    break
                count = _add(dense, count, lists.number[entry], lists.value[entry], coefficients)
    return count


@kernel
def visit_dense(
    origin: Origin,
    routes: Excitations,
    start: Ints,
    order: Ints,
    irrep: int,
    rule: Rule,
    cursor: Ints,
    work: Workspace,
    lists: Numbered,
    dense: DenseSums,
) -> int:
    """As `visit`. The cursor holds the target, how many of its sums are judged, and are in all."""
    offset, out = lists.irrep_start[irrep], work.candidates
    depth, found, done = lists.depth[offset : lists.irrep_start[irrep + 1]], 0, 0
    occupied, energies = lists.strings.occupied[offset:], lists.energy[offset:]
    while cursor[0] < len(start) - 1 and done < COUPLINGS_PER_CALL:
        own = order[start[cursor[0]] : start[cursor[0] + 1]]
        alpha, move = routes.source[own[0]], routes.move[own[0]]
        deepest = -target_level(origin, alpha, move)
        limit = twice = len(depth)
        if origin.largest_rise:
            limit = int(np.searchsorted(depth, deepest, side="right"))
            twice = int(np.searchsorted(depth, deepest))
        if cursor[1] == 0:
            count = 0
            for route in own:  # the wavefunction's own determinants arrive first, and are skipped
                source = routes.source[route]
                for ket in range(
                    origin.start[source], origin.start[source + 1] * (routes.move[route] == 0)
                ):
                    number = lists.number[_entries(lists, origin.string[ket], ITSELF)[0]]
                    count = _add(dense, count, number, 0.0, origin.coefficients[ket])
            cursor[1] = count
            for route in own:
                count = _add_route(origin, lists, routes, route, irrep, limit, dense, count)
            for number in dense.used[: cursor[1]]:
                dense.sums[number] = 0.0
            cursor[2], done = count, done + 4 * count + 20
        alpha_energy = target_energy(origin, alpha, move, work) if cursor[1] < cursor[2] else 0.0
        for place in range(np.uint64(cursor[1]), np.uint64(cursor[2])):
            number = dense.used[place]
            energy = alpha_energy + energies[number] + field_energy(occupied[number], work.field)
            copies = 1 + (origin.largest_rise > 0 and number < twice)
            if weigh(origin, dense.sums[number], energy, copies, rule, work, found):
                write_string(origin.alpha.words[alpha], move, out.alpha[found])
                copy_string(lists.strings.words[offset + number], out.beta[found])
                found += 1
                if found == len(out.copies) - 1:
                    cursor[1] = place + np.uint64(1)
                    return found
        cursor[0], cursor[1] = cursor[0] + 1, 0
    return found
