"""Every beta string that the wavefunction reaches, with a number, and the excitations to each.

Where these lists fit, an exact pass walks them and sums into a plain array: no hashing, no signs to
work out, and no excitation tried in vain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Strings, distinct, grouped, make_strings
from .._problem import NUM_IRREPS
from .._runtime import Floats, Ints, Threads, Words, concatenate, even_slices, head, kernel
from .classes import RANDOM_BITS, most_excitations
from .excitations import (
    ANY_RISE,
    Excitations,
    Wanted,
    empty_excitations,
    list_doubles,
    list_singles,
    rank_of,
    record,
    unpack,
    write_string,
)
from .origin import Origin

ENTRY_BYTES = 200  # at the peak, with the string that it may reach
DOUBLES, ITSELF = NUM_IRREPS, NUM_IRREPS + 1  # the lists after those of singles, by irrep
LISTS = NUM_IRREPS + 2


class Numbered(NamedTuple):
    """Numbers rise with the irrep and then fall with the level. Each list ascends in them."""

    strings: Strings
    energy: Floats  # of each on its own
    depth: Ints  # minus its level
    irrep_start: Ints
    start: Ints  # [source * LISTS + list + 1], into the entries
    number: Ints  # [entry], within the irrep
    column: Ints  # for a single, that of its orbital pair in the integrals
    value: Floats  # the sign; for a double, times <pq||rs>
    pair: Ints  # [column, 2]: the orbitals of a pair of one irrep


def numbered(origin: Origin, threads: Threads) -> Numbered:
    beta = origin.beta
    each = most_excitations(origin.classes, beta.occupied.shape[1])
    step = 1 + 100_000 // each

    def listed(span: slice, buffer: Excitations) -> Excitations:
        return head(buffer, _list_all(origin, span.start, span.stop, buffer))

    spans = even_slices(len(beta.key), step)
    found = concatenate(
        threads.run(listed, spans, scratch=lambda: empty_excitations(step * each))[0]
    )
    label, first, _ = distinct(np.column_stack([found.key, np.zeros_like(found.key)]))
    words = np.empty((len(first), beta.words.shape[1]), dtype=np.uint64)
    irreps, depth = np.empty(len(first), dtype=np.int64), np.empty(len(first), dtype=np.int64)
    _describe(origin, found, first, words, irreps, depth)

    order = (
        np.argsort(irreps << 48 | depth - depth.min())
        if depth.any()
        else grouped(irreps, NUM_IRREPS)[1]
    )
    number = np.empty(len(order), dtype=np.uint32)
    number[order] = np.arange(len(order), dtype=np.uint32)
    irrep_start = np.searchsorted(irreps.take(order), np.arange(NUM_IRREPS + 1))
    strings = make_strings(words.take(order, axis=0), beta.occupied.shape[1])
    lists = Numbered(
        strings,
        strings.energies(origin.diagonal),
        depth.take(order),
        irrep_start,
        np.zeros(len(beta.key) * LISTS + 1, dtype=np.int64),
        np.empty(len(label), dtype=np.uint32),
        np.empty(len(label), dtype=np.uint32),
        np.empty(len(label)),
        np.column_stack(origin.integrals.blocks()[0][:2]).astype(np.uint16),
    )
    numbers = number.take(label)
    _arrange(origin, found, numbers, grouped(numbers, len(order))[1], lists)
    return lists


@kernel
def _list_all(origin: Origin, first: int, last: int, out: Excitations) -> int:
    count = 0
    for string in range(first, last):
        record(out, count, origin.beta.key[string], string, np.uint64(0), 1.0)
        count += 1
        for irrep in range(NUM_IRREPS):
            wanted = Wanted(
                string, string, irrep << RANDOM_BITS, RANDOM_BITS, -ANY_RISE, ANY_RISE, 0.0
            )
            count = list_singles(origin, origin.beta, wanted, out, count)
            if irrep == 0:
                count = list_doubles(origin, origin.beta, wanted, out, count)
    return count


@kernel
def _describe(
    origin: Origin, found: Excitations, first: Ints, words: Words, irreps: Ints, depth: Ints
) -> None:
    beta, orbital_irreps = origin.beta, origin.integrals.irreps
    for index, entry in enumerate(first):
        source, move = found.source[entry], found.move[entry]
        write_string(beta.words[source], move, words[index])
        irreps[index], depth[index] = beta.code[source] >> RANDOM_BITS, -beta.level[source]
        for place in range(4):
            irreps[index] ^= orbital_irreps[unpack(move, place)]
            depth[index] += origin.orbital_level[unpack(move, place)] * (1 - 2 * (place & 1))


@kernel
def _arrange(
    origin: Origin, found: Excitations, numbers: Ints, order: Ints, lists: Numbered
) -> None:
    """A counting sort of the entries, which come in the `order` of their numbers."""
    irreps, start = origin.integrals.irreps, lists.start
    for entry in range(len(order)):  # the keys have served, and now hold each entry's list
        move = found.move[entry]
        single = irreps[unpack(move, 0)] ^ irreps[unpack(move, 1)]
        found.key[entry] = found.source[entry] * LISTS + (ITSELF, single, DOUBLES)[rank_of(move)]
        start[found.key[entry]] += 1
    for index in range(1, len(start)):
        start[index] += start[index - 1]
    irrep = NUM_IRREPS - 1
    for entry in order[::-1]:
        while numbers[entry] < lists.irrep_start[irrep]:
            irrep -= 1
        start[found.key[entry]] -= 1
        at, move = start[found.key[entry]], found.move[entry]
        lists.number[at], lists.value[at] = (
            numbers[entry] - lists.irrep_start[irrep],
            found.value[entry],
        )
        lists.column[at] = origin.integrals.column[unpack(move, 0), unpack(move, 1)]
