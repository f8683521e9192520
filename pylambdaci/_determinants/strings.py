"""Tables of occupation strings of one spin."""

from typing import NamedTuple

import numpy as np

from .._integrals import Diagonal
from .._runtime import (
    Bools,
    Floats,
    Ints,
    Span,
    Words,
    inline,
    over,
    parallel,
)
from .bits import copy_string, lowest_bit, toggle
from .grouping import grouped, labelled
from .hashing import orbital_keys

_MIRRORED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], dtype=np.uint8)


class Strings(NamedTuple):
    words: Words  # [string, word]
    occupied: Ints  # [string, electron], ascending orbitals
    keys: Words  # [string, 2]; see hashing.py

    def irreps(self, orbital_irreps: Ints) -> Ints:
        """The XOR of the orbitals' irreps, or of any other codes below 2**16."""
        product = np.zeros(len(self.words), dtype=np.uint16)
        for orbitals in self.occupied.T:
            product ^= orbital_irreps.astype(np.uint16).take(orbitals)
        return product

    def energies(self, diagonal: Diagonal) -> Floats:
        """The energy of the electrons of each string, without those of the other spin."""
        energies = np.empty(len(self.words))
        same_spin = diagonal.coulomb - diagonal.exchange
        loop = over(len(energies), 1 + self.occupied.shape[1] ** 2 / 8)
        _string_energies(loop, self.occupied, diagonal.one_body, same_spin, energies)
        return energies


class Holes(NamedTuple):
    """Strings grouped by the string of N - 1 electrons that is left when one is removed.

    Any two members of a group differ by a single excitation. A group lists its members by ascending
    string.
    """

    member: Ints  # [string, electron]: its own place in the arrays below
    group: Ints  # [string, electron]
    start: Ints  # [group + 1]
    string: Ints
    orbital: Ints
    sign: Ints  # [member], as are the two above: the sign of putting the electron back


def num_words(num_orbitals: int) -> int:
    return max(1, -(-num_orbitals // 64))


def words_from_orbitals(occupied: Ints, num_orbitals: int) -> Words:
    words = np.zeros((len(occupied), num_words(num_orbitals)), dtype=np.uint64)
    rows = np.arange(len(occupied))
    for orbitals in occupied.T.astype(np.int64):
        words[rows, orbitals // 64] |= np.uint64(1) << (orbitals % 64).astype(np.uint64)
    return words


def words_from_bits(bits: Bools) -> Words:
    """Pack occupations [string, orbital] into words [string, word]."""
    padded = np.zeros((len(bits), 64 * num_words(bits.shape[1])), dtype=bool)
    padded[:, : bits.shape[1]] = bits
    return np.packbits(padded, axis=1, bitorder="little").view("<u8").astype(np.uint64)


def bits_from_words(words: Words, num_orbitals: int) -> Bools:
    octets = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=num_orbitals, bitorder="little").view(bool)


def make_strings(words: Words, num_electrons: int) -> Strings:
    strings = Strings(
        np.ascontiguousarray(words),
        np.empty((len(words), num_electrons), dtype=np.uint16),
        np.zeros((len(words), 2), dtype=np.uint64),
    )
    _decode(over(len(words), 1 + num_electrons), strings, orbital_keys(64 * words.shape[1]))
    return strings


def lexical_order(words: Words, first_key: Ints) -> Ints:
    """Sort strings by a small integer, and then as the lists of their occupied orbitals."""
    # The string that has the lowest orbital in which two differ comes first.
    keys = ~_MIRRORED.take(np.ascontiguousarray(words, dtype="<u8").view(np.uint8)).view(">u8")
    order = np.argsort(keys[:, 0]) if words.shape[1] == 1 else np.lexsort(keys.T[::-1])
    return order.take(np.argsort(first_key.astype(np.int16).take(order), kind="stable"))


def one_electron_holes(strings: Strings) -> Holes:
    count, num_electrons = shape = strings.occupied.shape
    rest = np.empty((*shape, strings.words.shape[1]), dtype=np.uint64)
    _remove_each(over(count, 1 + num_electrons), strings, rest)
    labels, first = labelled(rest.reshape(-1, rest.shape[2]))
    start, order = grouped(labels, len(first))
    member, string = np.empty(shape, dtype=np.uint32), np.empty_like(order)
    orbital, sign = np.empty(len(order), dtype=np.uint16), np.empty(len(order), dtype=np.int8)
    holes = Holes(member, labels.reshape(shape), start, string, orbital, sign)
    _describe_members(over(len(order), 2), strings.occupied, order, holes)
    return holes


@parallel
def _remove_each(span: Span, strings: Strings, out: Words) -> None:
    """out[string, electron, word] is the string without that electron."""
    for string in range(span.first, span.last):
        for electron, orbital in enumerate(strings.occupied[string]):
            copy_string(strings.words[string], out[string, electron])
            toggle(out[string, electron], int(np.int64(orbital)))


@parallel
def _describe_members(span: Span, occupied: Ints, order: Ints, holes: Holes) -> None:
    """Fill in the members m of the span. order[m] counts through occupied[string, electron]."""
    for member in range(span.first, span.last):
        string, electron = divmod(order[member], np.uint32(occupied.shape[1]))
        holes.member[string, electron], holes.string[member] = member, string
        holes.orbital[member] = occupied[string, electron]
        holes.sign[member] = 1 - 2 * np.int64(electron & 1)


@parallel
def _decode(span: Span, strings: Strings, keys: Words) -> None:
    """Fill `occupied` and the zeroed `strings.keys` from the words and keys [orbital, 2]."""
    for index in range(span.first, span.last):
        electron = 0
        for position in range(strings.words.shape[1]):
            word = strings.words[index, position]
            while word:
                orbital = 64 * position + lowest_bit(word)
                word &= word - np.uint64(1)
                strings.occupied[index, electron] = orbital
                strings.keys[index, 0] ^= keys[orbital, 0]
                strings.keys[index, 1] ^= keys[orbital, 1]
                electron += 1


@inline
def string_energy(occupied: Ints, one_body: Floats, same_spin: Floats) -> float:
    """sum_p h_pp + sum_{p<q} (J_pq - K_pq), over occupied orbitals in any order."""
    energy = 0.0
    for position in range(len(occupied)):
        orbital = occupied[position]
        energy += one_body[orbital]
        for earlier in range(position):
            energy += same_spin[orbital, occupied[earlier]]
    return energy


@inline
def coulomb_field(occupied: Ints, coulomb: Floats, field: Floats) -> None:
    """The repulsion that these electrons exert on one of the other spin, in each orbital."""
    for orbital in range(len(field)):
        field[orbital] = 0.0
    for source in occupied:
        row = coulomb[source]
        for orbital in range(len(field)):
            field[orbital] += row[orbital]


@inline
def field_energy(occupied: Ints, field: Floats) -> float:
    energy = 0.0
    for orbital in occupied:
        energy += field[orbital]
    return energy


@parallel
def _string_energies(
    span: Span, occupied: Ints, one_body: Floats, same_spin: Floats, out: Floats
) -> None:
    """out[string] = sum_p h_pp + sum_{p<q} (J - K)_pq, over its occupied [string, electron]."""
    for index in range(span.first, span.last):
        out[index] = string_energy(occupied[index], one_body, same_spin)
