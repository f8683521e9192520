"""Listing the single and double excitations of one string into one class of strings.

Each `list_` function appends to `out` from `count` on, and returns the new count. It writes every
excitation that it tries and counts only those that it keeps, which avoids a mispredicted branch.
"""

from typing import Any, NamedTuple

import numpy as np

from .._determinants import copy_string, field_energy, parity, toggle
from .._hamiltonian import double_element, simd
from .._runtime import Floats, Ints, Words, inline
from .generators import Generators, GeneratorStrings
from .heat_bath import SIMD_TEMPLATE, WIDTH
from .string_classes import members

ANY_RISE = 1 << 60
signed: Any = np.int64  # Numba's int() leaves an unsigned number unsigned


class Excitations(NamedTuple):
    """A list of excitations of strings. Each array has the shape [excitation]."""

    key: Words  # identifies the excited string
    source: Ints  # the alpha string that is excited, or for a beta string its determinant
    move: Words  # 16 bits each for hole, particle, hole, particle; unused ones are zero
    value: Floats  # the sign, times as much of the matrix element as is known


class Filter(NamedTuple):
    """The string to be excited, and which of its excitations are kept."""

    source: int
    string: int
    change: int  # the XOR of the string's code and that of the target class
    shift: int  # the low bits of the code that do not matter
    least_rise: int  # bounds the change in the string's level, as does `most_rise`
    most_rise: int
    least_size: float  # the smallest |matrix element| that is kept; zero without screening


def empty_excitations(size: int) -> Excitations:
    key, move = np.empty((2, size), dtype=np.uint64)
    return Excitations(key, np.empty(size, dtype=np.uint32), move, np.empty(size))


@inline
def pack(hole: int, particle: int) -> np.uint64:
    return np.uint64(hole) | np.uint64(particle) << np.uint64(16)


@inline
def unpack(move: np.uint64, place: int) -> Any:
    return move >> np.uint64(16 * place) & np.uint64(0xFFFF)


@inline
def rank_of(move: np.uint64) -> int:
    return int(move != 0) + int(move >> np.uint64(32) != 0)


@inline
def write_string(string: Words, move: np.uint64, out: Words) -> None:
    copy_string(string, out)
    for place in range(4):
        toggle(out, signed(unpack(move, place)))


@inline
def level_rise(psi: Generators, move: np.uint64) -> int:
    levels = psi.orbital_level
    rise = levels[unpack(move, 1)] - levels[unpack(move, 0)]
    return int(rise + levels[unpack(move, 3)] - levels[unpack(move, 2)])


@inline
def moved_level(psi: Generators, strings: GeneratorStrings, string: int, move: np.uint64) -> int:
    return int(strings.level[string] + level_rise(psi, move))


@inline
def moved_energy(
    psi: Generators, strings: GeneratorStrings, string: int, move: np.uint64, field: Floats
) -> float:
    """The energy of the electrons of the excited string, in the field [orbital] of the others."""
    i, a, j, b = unpack(move, 0), unpack(move, 1), unpack(move, 2), unpack(move, 3)
    one_body, pair = psi.diagonal.one_body, psi.same_spin
    # The orbitals of an unused move are all 0, and their terms cancel.
    energy: float = strings.energy[string] - pair[i, a] - pair[j, b]
    energy += (one_body[a] + field[a]) - (one_body[i] + field[i])
    energy += (one_body[b] + field[b]) - (one_body[j] + field[j])
    energy += (pair[i, j] - pair[i, b]) + (pair[a, b] - pair[j, a])
    blocks, occupied = pair.shape[1] // WIDTH, strings.occupied[string]
    if blocks > len(occupied):
        for k in occupied:
            energy += (pair[a, k] + pair[b, k] + field[k]) - (pair[i, k] + pair[j, k])
        return energy
    # With few orbitals for each electron it is faster to go over all of them, eight at a time.
    total, words = simd.zeros(SIMD_TEMPLATE), strings.words[string]
    for block in range(blocks):
        terms = simd.load(field, block, total)
        for orbital, sign in ((a, 1.0), (i, -1.0), (b, 1.0), (j, -1.0)):
            row = simd.load(pair, signed(orbital) * blocks + block, total)
            terms = simd.add_scaled(terms, sign, row)
        total = simd.add_where(total, words[block >> 3] >> np.uint64(WIDTH * (block & 7)), terms)
    return energy + float(simd.total(total))


@inline
def record(
    out: Excitations, count: int, key: np.uint64, source: int, move: np.uint64, value: float
) -> None:
    at = np.uint64(count)
    out.key[at], out.source[at], out.move[at], out.value[at] = key, source, move, value


@inline
def spectator_sum(psi: Generators, spin: int, i: int, a: int, occupied: Ints) -> float:
    """The part of the element of the single i -> a that these electrons contribute.

    For the same spin (0) it is h_ia + sum_k (ia|kk) - (ik|ka), and for the other (1) sum_k (ia|kk).
    """
    terms = psi.spectators[spin, np.uint64(psi.integrals.column[i, a])]
    return field_energy(occupied, terms) + (0.0 if spin else psi.integrals.one_body[i, a])


@inline
def list_singles(
    psi: Generators, strings: GeneratorStrings, wanted: Filter, out: Excitations, count: int
) -> int:
    """List the single excitations. Their value is only the sign."""
    classes, levels = psi.classes, psi.orbital_level
    flags, key = strings.flags[wanted.string], strings.key[wanted.string]
    for i in strings.occupied[wanted.string]:
        bound = psi.bath.bound[i]
        first, last = members(classes.orbital_start, wanted.change ^ classes.code[i], wanted.shift)
        for member in range(first, last):
            a = classes.orbitals[member]
            if bound[a] >= wanted.least_size:
                sign, rise = parity(((flags[i] ^ flags[a]) >> 1) + (i < a)), levels[a] - levels[i]
                reached = key ^ classes.key[i] ^ classes.key[a]
                record(out, count, reached, wanted.source, pack(i, a), sign)
                count += ~flags[a] & (wanted.least_rise <= rise) & (rise <= wanted.most_rise)
    return count


@inline
def list_mixed(
    psi: Generators, wanted: Filter, row: Floats, scale: float, out: Excitations, count: int
) -> int:
    """List the beta excitations j -> b, with the value sign * scale * (ia|jb) from row ia."""
    classes, levels, strings = psi.classes, psi.orbital_level, psi.beta
    flags, key = strings.flags[np.uint64(wanted.string)], strings.key[np.uint64(wanted.string)]
    for j in strings.occupied[np.uint64(wanted.string)]:
        first, last = members(classes.orbital_start, wanted.change ^ classes.code[j], wanted.shift)
        column, rest, floor = psi.integrals.column[j], key ^ classes.key[j], levels[j]
        floor, own = floor + wanted.least_rise, flags[j]
        for member in range(first, last):
            b = classes.orbitals[member]
            flag = flags[b]
            value = row[np.uint64(column[b])] * scale
            value = -value if (((own ^ flag) >> 1) ^ (j < b)) & 1 else value
            record(out, count, rest ^ classes.key[b], wanted.source, pack(j, b), value)
            count += ~flag & (levels[b] >= floor)
    return count


@inline
def list_doubles(
    psi: Generators, strings: GeneratorStrings, wanted: Filter, out: Excitations, count: int
) -> int:
    """List the same-spin double excitations. The target class must have the string's irrep."""
    occupied = strings.occupied[wanted.string]
    for position in range(len(occupied)):
        for earlier in range(position):
            i, j = occupied[position], occupied[earlier]
            if wanted.least_size == 0:
                count = _list_pairs(psi, strings, wanted, i, j, out, count)
            elif psi.bath.pair_bound[i, j] >= wanted.least_size:
                count = _list_large_pairs(psi, strings, wanted, i, j, out, count)
    return count


@inline
def _list_pairs(
    psi: Generators,
    strings: GeneratorStrings,
    wanted: Filter,
    i: int,
    j: int,
    out: Excitations,
    count: int,
) -> int:
    classes = psi.classes
    change = wanted.change ^ classes.code[i] ^ classes.code[j]
    first, last = members(classes.pair_start, change, wanted.shift)
    for member in range(first, last):
        b, a = classes.pairs[member, 0], classes.pairs[member, 1]
        value = double_element(psi.integrals, j, i, b, a)
        value = value if (i < a) ^ (j < a) ^ (i < b) ^ (j < b) else -value
        count += _record_double(psi, strings, wanted, i, j, a, b, value, out, count)
    return count


@inline
def _list_large_pairs(
    psi: Generators,
    strings: GeneratorStrings,
    wanted: Filter,
    i: int,
    j: int,
    out: Excitations,
    count: int,
) -> int:
    values, pairs = psi.bath.same_spin.value, psi.bath.same_spin.pair
    code, entry = psi.classes.code, np.uint64(psi.bath.row[i, j])
    while abs(values[entry]) >= wanted.least_size:
        a, b = pairs[entry] & 0xFFFF, pairs[entry] >> 16
        if (wanted.change ^ code[i] ^ code[j] ^ code[a] ^ code[b]) >> wanted.shift == 0:
            count += _record_double(psi, strings, wanted, i, j, a, b, values[entry], out, count)
        entry += np.uint64(1)
    return count


@inline
def _record_double(
    psi: Generators,
    strings: GeneratorStrings,
    wanted: Filter,
    i: int,
    j: int,
    a: int,
    b: int,
    value: float,
    out: Excitations,
    count: int,
) -> int:
    """Write the double i, j -> a, b with its sign. Returns 1 if it is to be kept, and else 0."""
    keys, levels, flags = psi.classes.key, psi.orbital_level, strings.flags[wanted.string]
    reached = strings.key[wanted.string] ^ keys[i] ^ keys[j] ^ keys[a] ^ keys[b]
    rise = levels[a] + levels[b] - levels[i] - levels[j]
    is_kept = ~(flags[a] | flags[b]) & (wanted.least_rise <= rise) & (rise <= wanted.most_rise)
    value = -value if (flags[i] ^ flags[j] ^ flags[a] ^ flags[b]) >> 1 else value
    record(out, count, reached, wanted.source, pack(i, a) | pack(j, b) << np.uint64(32), value)
    return int(is_kept)
