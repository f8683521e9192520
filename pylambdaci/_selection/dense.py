"""The exact pass over numbered beta strings: the twin of `couplings` and `judge.visit`."""

from typing import NamedTuple

import numpy as np

from .._determinants import field_energy
from .._runtime import Floats, Ints, inline, kernel
from .excitations import (
    Excitations,
    moved_level,
    rank_of,
    signed,
    spectator_sum,
    unpack,
    write_string,
)
from .judge import COUPLINGS_PER_CALL, target_energy
from .numbered import Numbered
from .origin import Origin
from .weights import AT_ONCE, Rule, Scales, alone, make_scales, weigh

_MOST_CANDIDATES = 1 << 15  # in one call


class DenseWorkspace(NamedTuple):
    running: Floats  # [number]: the sums of one root; zero when not in use, like the next
    is_used: Ints
    used: Ints  # the numbers in use, in order of arrival
    sums: Floats  # [root, place in `used`]
    pair: Ints  # [column, 2]: the orbitals of a pair of one irrep
    field: Floats  # of the target, on beta electrons
    scales: Scales


def dense_bytes(origin: Origin) -> int:
    """What a DenseWorkspace takes for each number."""
    return 13 + 8 * len(origin.energies)


def make_dense_workspace(origin: Origin, numbers: int) -> DenseWorkspace:
    return DenseWorkspace(
        np.zeros(numbers),
        np.zeros(numbers, dtype=np.uint8),
        np.empty(numbers + 1, dtype=np.uint32),
        np.empty((len(origin.energies), numbers)),
        np.column_stack(origin.integrals.blocks()[0][:2]).astype(np.uint16),
        alone(len(origin.orbital_level)),
        make_scales(len(origin.energies), origin.beta.words.shape[1], _MOST_CANDIDATES + AT_ONCE),
    )


@inline
def _add(work: DenseWorkspace, count: np.uint64, number: int, value: float) -> np.uint64:
    work.used[count] = number
    count += np.uint64(work.is_used[number] ^ 1)
    work.is_used[number] = 1
    work.running[number] += value
    return count


@inline
def _add_route(
    origin: Origin,
    lists: Numbered,
    routes: Excitations,
    route: int,
    irrep: int,
    floor: int,
    coefficients: Floats,
    work: DenseWorkspace,
    count: np.uint64,
) -> np.uint64:
    """The couplings to the beta strings at or above the floor. Doubles go below it too."""
    alpha, move, value = routes.source[route], routes.move[route], routes.value[route]
    rank, i, a, beta = rank_of(move), unpack(move, 0), unpack(move, 1), origin.beta
    row, ups = origin.integrals.two_body[origin.integrals.row[i, a] :], origin.alpha.occupied[alpha]
    may_stay, lowest = irrep == origin.row_irrep[alpha], floor - (2 - rank) * origin.largest_rise
    own_part = spectator_sum(origin, 0, i, a, ups) if rank == 1 and may_stay else 0.0
    for ket in range(np.uint64(origin.start[alpha]), np.uint64(origin.start[alpha + 1])):
        if origin.weight[ket] < 0:
            break
        if origin.level[ket] < lowest:
            continue
        string, scale = origin.string[ket], value * coefficients[ket]
        if rank and may_stay and origin.level[ket] >= floor:
            element = 1.0
            if rank == 1:
                element = own_part + spectator_sum(origin, 1, i, a, beta.occupied[string])
            count = _add(work, count, lists.own[string], scale * element)
        singles = lists.singles[lists.single_start[string] : lists.single_start[string + 1]]
        if rank == 1:
            for single in singles:
                if single.level < floor:
                    break
                count = _add(work, count, single.number, scale * single.sign * row[single.column])
        elif rank == 0:
            for single in singles:
                j, b = work.pair[single.column, 0], work.pair[single.column, 1]
                element = spectator_sum(origin, 0, j, b, beta.occupied[string])
                element += spectator_sum(origin, 1, j, b, ups)
                count = _add(work, count, single.number, scale * single.sign * element)
            first, last = lists.double_start[string], lists.double_start[string + 1]
            for entry in range(np.uint64(first), np.uint64(last)):
                element = lists.double_value[entry]
                count = _add(work, count, lists.double_number[entry], scale * element)
    return count


@inline
def _sum_target(
    origin: Origin,
    lists: Numbered,
    routes: Excitations,
    first: int,
    last: int,
    irrep: int,
    floor: int,
    work: DenseWorkspace,
) -> tuple[int, int]:
    """Returns how many of the first sums are the wavefunction's own, and how many there are."""
    alpha, internal, count = routes.source[first], np.uint64(0), np.uint64(0)
    for root in range(len(origin.coefficients)):
        internal = np.uint64(0)
        if routes.move[first] == 0:
            for string in origin.string[origin.start[alpha] : origin.start[alpha + 1]]:
                internal = _add(work, internal, lists.own[string], 0.0)
        count, coefficients, sums = internal, origin.coefficients[root], work.sums[root]
        for route in range(first, last):
            count = _add_route(
                origin, lists, routes, route, irrep, floor, coefficients, work, count
            )
        for place in range(count):
            number = work.used[place]
            sums[place], work.running[number], work.is_used[number] = work.running[number], 0.0, 0
    return signed(internal), signed(count)


@kernel
def visit_dense(
    origin: Origin,
    routes: Excitations,
    start: Ints,
    irrep: int,
    rule: Rule,
    cursor: Ints,
    work: DenseWorkspace,
    lists: Numbered,
) -> int:
    """As `visit`. The cursor holds the target, how many of its sums are judged, and are in all."""
    scales, found, done = work.scales, 0, 0
    while cursor[0] < len(start) - 1 and done < COUPLINGS_PER_CALL:
        first, last = start[cursor[0]], start[cursor[0] + 1]
        alpha, move = routes.source[first], routes.move[first]
        floor = moved_level(origin, origin.alpha, alpha, move)
        if cursor[1] == 0:
            cursor[1], cursor[2] = _sum_target(
                origin, lists, routes, first, last, irrep, floor, work
            )
            done += 4 * cursor[2] + 20
        alpha_energy = target_energy(origin, alpha, move, work.field)
        while cursor[1] < cursor[2]:
            size, numbers = min(AT_ONCE, cursor[2] - cursor[1]), work.used[cursor[1] :]
            for k in range(np.uint64(size)):
                number = numbers[k]
                repulsion = field_energy(lists.occupied[number], work.field)
                scales.energy[k] = alpha_energy + lists.energy[number] + repulsion
                scales.copies[k] = int(lists.level[number] >= floor) + int(
                    lists.level[number] > floor
                )
            for k in scales.chosen[
                : weigh(origin.energies, work.sums, cursor[1], size, rule, scales, found)
            ]:
                write_string(origin.alpha.words[alpha], move, scales.candidates.alpha[found])
                words = origin.beta.words[lists.source[numbers[k]]]
                write_string(words, lists.move[numbers[k]], scales.candidates.beta[found])
                found += 1
            cursor[1] += size
            if found > _MOST_CANDIDATES:
                return found
        cursor[0], cursor[1] = cursor[0] + 1, 0
    return found
