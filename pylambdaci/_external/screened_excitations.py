"""Listing the beta excitations that pass the heat-bath criterion |H_IJ c_J| >= epsilon.

Most entries of the sorted lists of one spin do not apply to a given string, so `scan_singles` and
`scan_doubles` record only the orbitals and the integral. `finish_scans` adds the keys and signs.
"""

import numpy as np

from .._hamiltonian import simd
from .._runtime import Floats, Ints, fetch, inline
from .excitations import Excitations, record, signed, unpack
from .generators import OCCUPIED, Generators
from .heat_bath import SIMD_TEMPLATE, WIDTH, SortedSingles

_ONE = np.uint64(1)


@inline
def _note(out: Excitations, count: int, ket: int, move: np.uint64, value: float) -> None:
    at = np.uint64(count)
    out.source[at], out.move[at], out.value[at] = ket, move, value


@inline
def _string(psi: Generators, ket: int) -> int:
    """The beta string of a generator. The flags of a later one are prefetched."""
    flags, later = psi.beta.flags, np.uint64(min(signed(ket) + 2, len(psi.kets) - 1))
    fetch(flags, psi.kets[later].string * flags.shape[1])
    return psi.kets[ket].string


@inline
def _with_sign(value: float, odd: int) -> float:
    """(-1) ** odd * value"""
    bits = np.float64(value).view(np.uint64) ^ np.uint64(odd) << np.uint64(63)
    return float(np.uint64(bits).view(np.float64))


@inline
def scan_mixed(
    psi: Generators,
    ket: int,
    entry: np.uint64,
    least_size: float,
    least_rise: int,
    is_negative: bool,
    out: Excitations,
    count: int,
) -> int:
    """List the beta halves of the doubles whose alpha half has its sorted list at `entry`.

    `is_negative` is the sign of that half. These excitations need no `finish_scans`.
    """
    string, (values, pairs) = _string(psi, ket), psi.bath.mixed
    flags, key = psi.beta.flags[string], psi.kets[ket].key
    keys, levels = psi.classes.key, psi.orbital_level
    while abs(values[entry]) >= least_size:
        move = np.uint64(pairs[entry])
        p, q = unpack(move, 0), move >> np.uint64(16)
        differ, rise = signed(flags[p] ^ flags[q]), levels[q] - levels[p]
        is_reversed = signed(flags[q] & OCCUPIED)  # the electron then moves from q to p
        value = _with_sign(values[entry], differ >> 1 ^ is_reversed ^ signed(is_negative))
        move = q | p << np.uint64(16) if is_reversed else move
        record(out, count, key ^ keys[p] ^ keys[q], ket, move, value)
        differ &= ~(is_reversed & signed(psi.bath.is_directed))
        count += differ & signed((-rise if is_reversed else rise) >= least_rise)
        entry += _ONE
    return count


@inline
def _add_spectators(terms: Floats, occupied: Ints, number: int, start: Floats, out: Floats) -> None:
    like = simd.zeros(SIMD_TEMPLATE)
    for block in range((number + WIDTH - 1) // WIDTH):
        total, rows = simd.load(start, block, like), terms[block]
        for k in occupied:
            total = simd.add_scaled(total, 1.0, simd.load(rows, k, like))
        simd.store(out, block, total)


@inline
def row_elements(singles: SortedSingles, ups: Ints, least_size: float, out: Floats) -> int:
    """Sum the alpha electrons' part of each beta single that may pass. Returns how many may."""
    number = 0
    while number < len(singles.bound) and singles.bound[number] >= least_size:
        number += 1
    _add_spectators(singles.spectators[1], ups, number, singles.one_body, out)
    return number


@inline
def scan_singles(
    psi: Generators,
    ket: int,
    number: int,
    least_size: float,
    of_row: Floats,
    elements: Floats,
    out: Excitations,
    count: int,
) -> int:
    """List those of the first `number` singles that pass. `of_row` comes from `row_elements`."""
    flags, singles = psi.beta.flags[_string(psi, ket)], psi.bath.singles
    occupied = psi.beta.occupied[psi.kets[ket].string]
    _add_spectators(singles.spectators[0], occupied, number, of_row, elements)
    for index in range(np.uint64(number)):
        move = np.uint64(singles.pair[index])
        _note(out, count, ket, move, elements[index])
        is_large = abs(elements[index]) >= least_size
        count += signed(flags[unpack(move, 0)] ^ flags[unpack(move, 1)]) & is_large
    return count


@inline
def scan_doubles(psi: Generators, ket: int, least_size: float, out: Excitations, count: int) -> int:
    string, bath = psi.kets[ket].string, psi.bath
    flags, occupied = psi.beta.flags[string], psi.beta.occupied[string]
    values, pairs = bath.same_spin
    for position in range(np.uint64(len(occupied))):
        i = occupied[position]
        for earlier in range(position):
            j = occupied[earlier]
            if bath.pair_bound[i, j] < least_size:
                continue
            entry, holes = np.uint64(bath.row[i, j]), np.uint64(i) | np.uint64(j) << np.uint64(32)
            while abs(values[entry]) >= least_size:
                a, b = unpack(np.uint64(pairs[entry]), 0), unpack(np.uint64(pairs[entry]), 1)
                move = holes | a << np.uint64(16) | b << np.uint64(48)
                _note(out, count, ket, move, values[entry])
                count += ~(flags[a] | flags[b]) & OCCUPIED
                entry += _ONE
    return count


@inline
def finish_scans(psi: Generators, floor: int, out: Excitations, first: int, count: int) -> int:
    """From `first` on, add keys and signs, and keep what reaches `floor`. Returns the count."""
    beta, levels, keys, kept = psi.beta, psi.orbital_level, psi.classes.key, np.uint64(first)
    for index in range(np.uint64(first), np.uint64(count)):
        ket, move, value = out.source[index], out.move[index], out.value[index]
        string, p, q = psi.kets[ket].string, unpack(move, 0), unpack(move, 1)
        flags, j, b = beta.flags[string], unpack(move, 2), unpack(move, 3)
        # A single was recorded as (upper, lower) orbital, and here becomes (hole, particle).
        rises = np.uint64(flags[q] & OCCUPIED)
        swap = (p ^ q) * rises
        odd = np.uint64((flags[p] ^ flags[q] ^ flags[j] ^ flags[b]) >> 1) ^ (rises & (p != q))
        out.key[kept] = psi.kets[ket].key ^ keys[p] ^ keys[q] ^ keys[j] ^ keys[b]
        out.source[kept], out.move[kept] = ket, move ^ swap * np.uint64(0x10001)
        out.value[kept] = _with_sign(value, signed(odd))
        rise = levels[q ^ swap] - levels[p ^ swap] + levels[b] - levels[j]
        kept += np.uint64(psi.kets[ket].level + rise >= floor)
    return signed(kept)


@inline
def keep_class(psi: Generators, code: int, shift: int, out: Excitations, count: int) -> int:
    """Keep the excitations that lead into one class of beta strings. Returns the count."""
    kept = 0
    for index in range(np.uint64(count)):
        ket, move = out.source[index], out.move[index]
        change = code ^ psi.beta.code[psi.kets[ket].string]
        for place in range(4):
            change ^= psi.classes.code[unpack(move, place)]
        record(out, kept, out.key[index], ket, move, out.value[index])
        kept += change >> shift == 0
    return kept
