"""Summing <I|H|Psi> = sum_J H_IJ c_J for the determinants I that have one target alpha string.

Each `_move_` function goes along the row of generators J of one string connection until the buffer
is full. It returns the next generator and the new count.
"""

from typing import Any, NamedTuple

import numpy as np

from .._runtime import Floats, fetch, inline
from .coupling_table import SumTable, add_all, enter_all
from .excitations import (
    ANY_RISE,
    Excitations,
    Filter,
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
from .generators import Generators
from .heat_bath import WIDTH
from .screened_excitations import (
    finish_scans,
    keep_class,
    row_elements,
    scan_doubles,
    scan_mixed,
    scan_singles,
)
from .string_classes import RANDOM_BITS

FULL = -1
BUFFER_SIZE = 512  # couplings that are listed before they are summed


class Pending(NamedTuple):
    """The couplings that have been listed but not yet summed, and scratch for `scan_singles`."""

    couplings: Excitations
    of_row: Floats  # [single]: the alpha electrons' part of its element
    of_ket: Floats  # [single]: its whole element


class _Connection(NamedTuple):
    alpha: int
    move: np.uint64
    value: float
    last: int  # the end of its row
    floor: int  # the level of the target, which the beta string must reach
    code: int  # with `shift`, the class of beta strings
    shift: int
    epsilon: float


def padded_zeros(size: int) -> Any:
    """Zeros that share no cache line with another thread's array, as small arrays otherwise do."""
    return np.zeros(size + 32)[16:-16]


def make_pending(psi: Generators, size: int) -> Pending:
    width = WIDTH * psi.bath.singles.spectators.shape[1]
    return Pending(empty_excitations(size), padded_zeros(width), padded_zeros(width))


@inline
def sum_couplings(
    psi: Generators,
    connections: Excitations,
    first: int,
    last: int,
    code: int,
    shift: int,
    epsilon: float,
    pending: Pending,
    table: SumTable,
    capacity: int,
) -> tuple[int, int, int]:
    """Sum over the connections first <= r < last, for one class of beta strings.

    Returns how many of the table's first entries lie inside the variational space, how many entries
    there are, and the number of couplings. It stops once the entries exceed the capacity.
    """
    floor = moved_level(psi, psi.alpha, connections.source[first], connections.move[first])
    bits = entries = internal = count = total = 0
    out = pending.couplings
    # Each connection is taken twice: first the beta string stays, and then it is excited.
    for leg in range(2 * first, 2 * last):
        at, moves_beta = np.uint64(leg >> 1), leg & 1
        alpha, move = signed(connections.source[at]), connections.move[at]
        ket, end, rank = psi.start[alpha], psi.start[alpha + 1], rank_of(move)
        link = _Connection(alpha, move, connections.value[at], end, floor, code, shift, epsilon)
        if moves_beta:
            _fetch_ahead(psi, connections, leg >> 1)
        while True:
            before = count
            if not moves_beta:
                ket, count = _move_only_alpha(psi, link, ket, out, count)
                internal += (count - before) * (rank == 0)
            elif rank == 1:
                ket, count = _move_both(psi, link, ket, out, count)
            elif rank == 0:
                ket, count = _move_only_beta(psi, link, ket, pending, count)
                if epsilon:
                    count = finish_scans(psi, floor, out, before, count)
            else:
                ket = end
            if count >= BUFFER_SIZE or (leg == 2 * last - 1 and ket == end):
                if epsilon and shift < RANDOM_BITS:
                    count = keep_class(psi, code, shift, out, count)
                bits, entries = enter_all(table, bits, entries, out, count)
                add_all(table, out, count, psi.coefficients)
                total, count = total + count, 0
                if entries > capacity:
                    return internal, entries, total
            if ket == end:
                break
    return internal, entries, total


@inline
def _fetch_ahead(psi: Generators, connections: Excitations, link: int) -> None:
    """Prefetch the rows of the next connections, which are short and lie far apart."""
    last, flags = len(connections.move) - 1, psi.beta.flags
    far, middle, near = min(link + 6, last), min(link + 4, last), min(link + 2, last)
    fetch(psi.start, connections.source[np.uint64(far)])
    fetch(psi.row_irrep, connections.source[np.uint64(far)])
    fetch(psi.kets, psi.start[connections.source[np.uint64(middle)]])
    alpha, move = connections.source[np.uint64(near)], connections.move[np.uint64(near)]
    ket = np.uint64(psi.start[alpha])
    fetch(psi.coefficients, ket)
    if rank_of(move) < 2:
        fetch(flags, psi.kets[ket].string * flags.shape[1])
        fetch(psi.alpha.occupied, alpha * psi.alpha.occupied.shape[1])
        entry = psi.bath.row[unpack(move, 0), unpack(move, 1)]
        fetch(psi.bath.mixed.value, entry)
        fetch(psi.bath.mixed.pair, entry)


@inline
def _least_size(link: _Connection, weight: float) -> float:
    """The smallest |H_IJ| that passes the screening, for a generator of this weight."""
    return np.inf if weight < 0 else link.epsilon / weight if link.epsilon else 0.0


@inline
def _move_only_alpha(
    psi: Generators, link: _Connection, first: int, out: Excitations, count: int
) -> tuple[int, int]:
    """List the pure alpha excitations. The identity lists the generators themselves."""
    beta, rank, i, a = (psi.beta, rank_of(link.move), unpack(link.move, 0), unpack(link.move, 1))
    if (link.code ^ psi.row_irrep[link.alpha] << RANDOM_BITS) >> RANDOM_BITS:
        return link.last, count
    bound, own_part = (np.inf, psi.bath.bound[i, a], abs(link.value))[rank], 0.0
    if rank == 1:
        own_part = spectator_sum(psi, 0, i, a, psi.alpha.occupied[link.alpha])
    for ket in range(np.uint64(first), np.uint64(link.last)):
        if count >= BUFFER_SIZE:
            return signed(ket), count
        size, string = _least_size(link, psi.kets[ket].weight), psi.kets[ket].string
        if bound < size:
            break
        if psi.kets[ket].level < link.floor:
            continue
        if link.shift < RANDOM_BITS and (link.code ^ beta.code[string]) >> link.shift:
            continue
        element = link.value
        if rank == 1:
            element *= own_part + spectator_sum(psi, 1, i, a, beta.occupied[string])
        record(out, count, psi.kets[ket].key, ket, np.uint64(0), element)
        count += (rank == 0) | (abs(element) >= size)
    return link.last, count


@inline
def _filter(psi: Generators, link: _Connection, ket: int) -> Filter:
    string = signed(psi.kets[ket].string)
    change, rise = link.code ^ int(psi.beta.code[string]), link.floor - psi.kets[ket].level
    return Filter(signed(ket), string, change, link.shift, rise, ANY_RISE, 0.0)


@inline
def _move_both(
    psi: Generators, link: _Connection, first: int, out: Excitations, count: int
) -> tuple[int, int]:
    """List the doubles that move one electron of each spin."""
    i, a, integrals = unpack(link.move, 0), unpack(link.move, 1), psi.integrals
    entry, lowest = np.uint64(psi.bath.row[i, a]), link.floor - psi.largest_rise
    bound = abs(psi.bath.mixed.value[entry]) if link.epsilon else 0.0
    for ket in range(np.uint64(first), np.uint64(link.last)):
        if count >= BUFFER_SIZE:
            return signed(ket), count
        size = _least_size(link, psi.kets[ket].weight)
        if bound < size:
            break
        if psi.kets[ket].level < lowest:
            continue
        if link.epsilon:
            rise = link.floor - psi.kets[ket].level
            count = scan_mixed(psi, ket, entry, size, rise, link.value < 0, out, count)
        else:
            row = integrals.two_body[integrals.row[i, a] :]
            count = list_mixed(psi, _filter(psi, link, ket), row, link.value, out, count)
    return link.last, count


@inline
def _move_only_beta(
    psi: Generators, link: _Connection, first: int, pending: Pending, count: int
) -> tuple[int, int]:
    """List the pure beta singles and doubles."""
    out, ups, singles = pending.couplings, psi.alpha.occupied[link.alpha], -1
    for ket in range(np.uint64(first), np.uint64(link.last)):
        if count >= BUFFER_SIZE:
            return signed(ket), count
        size = _least_size(link, psi.kets[ket].weight)
        if size == np.inf:
            break
        if psi.kets[ket].level < link.floor - 2 * psi.largest_rise:
            continue
        if link.epsilon:
            if singles < 0:
                singles = row_elements(psi.bath.singles, ups, size, pending.of_row)
            while singles and psi.bath.singles.bound[singles - 1] < size:
                singles -= 1
            count = scan_singles(
                psi, ket, singles, size, pending.of_row, pending.of_ket, out, count
            )
            count = scan_doubles(psi, ket, size, out, count)
            continue
        wanted = _filter(psi, link, ket)
        same, begin = psi.beta.occupied[wanted.string], count
        count = list_singles(psi, psi.beta, wanted, out, count)
        for index in range(begin, count):
            j, b = unpack(out.move[index], 0), unpack(out.move[index], 1)
            element = spectator_sum(psi, 0, j, b, same) + spectator_sum(psi, 1, j, b, ups)
            out.value[index] *= element
        count = list_doubles(psi, psi.beta, wanted, out, count)
    return link.last, count
