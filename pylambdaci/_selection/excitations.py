"""The excitations of a string that land in one class of strings.

Each orbital has a code: its irrep, followed by random bits. A string's code is the XOR of its
orbitals' codes, and a class is the strings whose codes begin alike. Classes thus split the external
space into disjoint shares, as finely as needed, and each can be listed without visiting the others.
"""

from typing import NamedTuple

import numpy as np

from .._determinants import (
    Strings,
    count_below,
    grouped,
    hop_sign,
    is_occupied,
    orbital_keys,
    parity,
    toggle,
)
from .._hamiltonian import double_element
from .._problem import NUM_IRREPS, Packed
from .._runtime import Floats, Ints, Words, inline, kernel

RANDOM_BITS = 12


class Classes(NamedTuple):
    code: Ints
    keys: Words
    orbital_start: Ints  # [code + 1], into orbitals
    orbitals: Ints
    pair_start: Ints  # [code + 1], into pairs
    pairs: Ints  # [pair, 2], ascending orbitals


class Excitations(NamedTuple):
    keys: Words  # of the strings reached
    source: Ints
    moves: Ints  # [excitation, 4]: hole, particle, hole, particle; unused ones are 0, 0
    value: Floats  # the sign; for a double, times <pq||rs>


def make_classes(irreps: Ints) -> Classes:
    noise = np.random.default_rng(0).integers(1 << RANDOM_BITS, size=len(irreps))
    code = (irreps << RANDOM_BITS | noise).astype(np.uint16)
    pairs = np.column_stack(np.triu_indices(len(irreps), 1)).astype(np.uint16)
    orbital_start, orbitals = grouped(code, NUM_IRREPS << RANDOM_BITS)
    pair_start, order = grouped(code[pairs[:, 0]] ^ code[pairs[:, 1]], NUM_IRREPS << RANDOM_BITS)
    return Classes(
        code, orbital_keys(len(irreps)), orbital_start, orbitals, pair_start, pairs[order]
    )


def most_excitations(classes: Classes, num_electrons: int) -> int:
    """A bound on the excitations of one string into one class."""
    pairs = int(np.diff(classes.pair_start[:: 1 << RANDOM_BITS]).max())
    return 1 + num_electrons * len(classes.code) + num_electrons * (num_electrons - 1) // 2 * pairs


def empty_excitations(size: int) -> Excitations:
    return Excitations(
        np.empty((size + 1, 2), dtype=np.uint64),
        np.empty(size + 1, dtype=np.uint32),
        np.empty((size + 1, 4), dtype=np.uint16),
        np.empty(size + 1),
    )


@inline
def rank_of(moves: Ints) -> int:
    return int(moves[0] != moves[1]) + int(moves[2] != moves[3])


@inline
def _record(out: Excitations, at: int, source: int, i: int, a: int, j: int, b: int) -> None:
    out.source[at] = source
    out.moves[at, 0], out.moves[at, 1], out.moves[at, 2], out.moves[at, 3] = i, a, j, b


@kernel
def excite(
    strings: Strings,
    source: int,
    lowest_rank: int,
    highest_rank: int,
    change: int,
    shift: int,
    classes: Classes,
    integrals: Packed,
    out: Excitations,
    count: int,
) -> int:
    """Append the excitations that alter the string's code by `change`, ignoring `shift` low bits.

    Rank 0 is the string itself. Doubles must leave the irrep alone. Returns the new count.
    """
    string, occupied, keys = strings.words[source], strings.occupied[source], classes.keys
    low, high = strings.keys[source, 0], strings.keys[source, 1]
    if lowest_rank == 0 and change >> shift == 0:
        _record(out, count, source, 0, 0, 0, 0)
        out.keys[count, 0], out.keys[count, 1], out.value[count] = low, high, 1.0
        count += 1
    for first in range(len(occupied) if highest_rank >= 1 else 0):
        i = occupied[first]
        code = (change ^ int(classes.code[i])) >> shift << shift
        for a in classes.orbitals[
            classes.orbital_start[code] : classes.orbital_start[code + (1 << shift)]
        ]:
            _record(out, count, source, i, a, 0, 0)
            out.keys[count, 0] = low ^ keys[i, 0] ^ keys[a, 0]
            out.keys[count, 1] = high ^ keys[i, 1] ^ keys[a, 1]
            out.value[count] = hop_sign(string, first, i, a)
            count += not is_occupied(string, a)
        for second in range(first if highest_rank == 2 else 0):
            j = occupied[second]  # below i
            code = (change ^ int(classes.code[i] ^ classes.code[j])) >> shift << shift
            for pair in range(classes.pair_start[code], classes.pair_start[code + (1 << shift)]):
                b, a = classes.pairs[pair, 0], classes.pairs[pair, 1]
                _record(out, count, source, i, a, j, b)
                out.keys[count, 0] = low ^ keys[i, 0] ^ keys[j, 0] ^ keys[a, 0] ^ keys[b, 0]
                out.keys[count, 1] = high ^ keys[i, 1] ^ keys[j, 1] ^ keys[a, 1] ^ keys[b, 1]
                passed = count_below(string, a) + count_below(string, b) + first + second + 1
                passed += int(i < a) + int(j < a) + int(i < b) + int(j < b)
                out.value[count] = parity(passed) * double_element(integrals, j, i, b, a)
                count += not (is_occupied(string, a) | is_occupied(string, b))
    return count


@inline
def move_electrons(occupied: Ints, moves: Ints, out: Ints) -> None:
    """The occupied orbitals after an excitation, in no particular order."""
    for position in range(len(occupied)):
        orbital = occupied[position]
        other = moves[3] if orbital == moves[2] else orbital
        out[position] = moves[1] if orbital == moves[0] and moves[0] != moves[1] else other


@inline
def move_bits(string: Words, moves: Ints, out: Words) -> None:
    for word in range(len(string)):
        out[word] = string[word]
    for orbital in moves:
        toggle(out, orbital)
