"""Kernels that add up one slice of the 3-RDM: <t+ p+ r+ s q u> for one pair of orbitals t >= u.

p, q, r and s have the same spin. A slice is the transition 2-RDM of that spin between the states
that are left when t and when u is emptied. Strings have one word.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, lowest_bit, parity, popcount
from .._runtime import Floats, Ints, Words, inline, kernel

_NONE, _ONE, _ALL = np.uint64(0), np.uint64(1), np.uint64(2**64 - 1)


class Terms(NamedTuple):
    """Strings of one spin with their coefficients."""

    words: Words  # [term]
    coefficients: Floats  # [term, vector]


class Slice(NamedTuple):
    """density[row[r, p] + column[s, q], vector], for r < p and s < q, with scratch for one row."""

    density: Floats
    row: Ints
    column: Ints
    found: Ints
    bra: Terms
    ket: Terms


@inline
def _lowest(word: np.uint64) -> np.uint64:
    return word & (~word + _ONE)


@inline
def _place(string: np.uint64, pair: np.uint64, index: Ints) -> tuple[int, int]:
    """The index of a pair of a string's electrons, and the electrons from one up to the other."""
    low = _lowest(pair)
    high = pair ^ low
    place = index[np.uint64(lowest_bit(low)), np.uint64(lowest_bit(high))]
    return place, popcount(string & (high - low))


@inline
def _add_element(
    out: Slice,
    bra: Terms,
    i: int,
    created: np.uint64,
    ket: Terms,
    j: int,
    removed: np.uint64,
    scale: float,
) -> None:
    row, bra_between = _place(bra.words[i], created, out.row)
    column, ket_between = _place(ket.words[j], removed, out.column)
    place, factor = np.uint64(row + column), scale * parity(bra_between + ket_between)
    if out.density.shape[1] == 1:  # saves the setting up of a vectorised loop
        out.density[place, 0] += factor * bra.coefficients[i, 0] * ket.coefficients[j, 0]
        return
    for vector in range(out.density.shape[1]):
        product = bra.coefficients[i, vector] * ket.coefficients[j, vector]
        out.density[place, vector] += factor * product


@inline
def _add_pairs(
    out: Slice,
    bra: Terms,
    ket: Terms,
    allowed: tuple[np.uint64, np.uint64],
    scale: float,
    triangle: bool,
) -> None:
    """Add scale <bra| p+ r+ s q |ket>, with p and r in allowed[0] and q and s in allowed[1].

    With `triangle`, bra and ket are the same. Then each pair is taken in one order only, and a
    string with itself counts half.
    """
    for i in range(np.uint64(len(bra.words))):
        string, count = bra.words[i], np.uint64(0)
        fixed = (string & ~allowed[0]) | (~string & ~allowed[1])
        for j in range(np.uint64(i if triangle else 0), np.uint64(len(ket.words))):
            changed = string ^ ket.words[j]
            out.found[count] = j
            count += np.uint64((popcount(changed) <= 4) & (changed & fixed == _NONE))
        for j in out.found[:count]:
            created, removed = string & ~ket.words[j], ket.words[j] & ~string
            if popcount(created) == 2:
                _add_element(out, bra, i, created, ket, j, removed, scale)
                continue
            common = string & ket.words[j] & allowed[0] & allowed[1]
            while common:
                first = _lowest(common)
                common ^= first
                if created:
                    _add_element(out, bra, i, created | first, ket, j, removed | first, scale)
                    continue
                others = common
                while others:
                    pair = first | _lowest(others)
                    others &= others - _ONE
                    _add_element(out, bra, i, pair, ket, j, pair, scale / 2 if triangle else scale)


@inline
def _part(terms: Terms, first: int, last: int) -> Terms:
    return Terms(terms.words[first:last], terms.coefficients[first:last])


@kernel
def add_mixed_spin(rows: Rows, holes: Holes, terms: Terms, t: int, u: int, out: Slice) -> None:
    """Add the slice in which t and u have the spin of the spectators, whose holes are given.

    `terms` has one entry for each determinant. If t = u, the slice plus its transpose is the 3-RDM.
    """
    bit = _ONE << np.uint64(u)
    for row in range(len(rows.start) - 1):
        spectator = rows.spectators.words[row, 0]
        if not spectator & bit:
            continue
        electron = popcount(spectator & (bit - _ONE))
        group = holes.group[row, electron]
        for member in range(holes.start[group], holes.start[group + 1]):
            if holes.orbital[member] == t:
                other = np.int64(holes.string[member])
                bra = _part(terms, rows.start[other], rows.start[other + 1])
                ket = _part(terms, rows.start[row], rows.start[row + 1])
                sign = parity(electron) * holes.sign[member]
                _add_pairs(out, bra, ket, (_ALL, _ALL), sign, t == u)


@inline
def _annihilated(terms: Terms, bit: np.uint64, out: Terms) -> Terms:
    """Remove the electron of one orbital. The result is the start of `out`."""
    count = 0
    for term, word in enumerate(terms.words):
        if word & bit:
            out.words[count], sign = word ^ bit, parity(popcount(word & (bit - _ONE)))
            for vector in range(out.coefficients.shape[1]):
                out.coefficients[count, vector] = sign * terms.coefficients[term, vector]
            count += 1
    return _part(out, 0, count)


@kernel
def add_same_spin(rows: Rows, terms: Terms, t: int, u: int, out: Slice) -> None:
    """Add the slice in which all three electrons have one spin, for p, r < t and q, s < u.

    The arguments are those of `add_mixed_spin`.
    """
    created, removed = _ONE << np.uint64(t), _ONE << np.uint64(u)
    for row in range(len(rows.start) - 1):
        own = _part(terms, rows.start[row], rows.start[row + 1])
        bra = _annihilated(own, created, out.bra)
        if len(bra.words):
            ket = _annihilated(own, removed, out.ket)
            _add_pairs(out, bra, ket, (created - _ONE, removed - _ONE), 1.0, t == u)
