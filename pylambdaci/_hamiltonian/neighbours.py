"""Finding the pairs of determinants in a row whose strings differ by one or two electrons.

A row is short compared with the space, and a vectorised popcount tries several of its strings in a
cycle. That costs less than computing the elements found, and less than hashing the row would.
"""

from typing import NamedTuple

import numpy as np

from .._determinants import Rows, count_below, lowest_bit, parity, popcount
from .._runtime import Ints, Words, gathered, inline


class Move(NamedTuple):
    """sign = <bra| p+ q+ s r |ket>, or for rank 1, <bra| p+ r |ket>."""

    rank: int
    p: int
    q: int
    r: int
    s: int
    sign: float


def signatures(rows: Rows) -> Words:
    """The XOR of the words of each determinant's string. Two differ no more than their strings."""
    return gathered(np.bitwise_xor.reduce(rows.strings.words, axis=1), rows.string)


@inline
def list_near(signature: Words, bra: int, last: int, found: Ints) -> int:
    """List the determinants after the bra and before `last` that may be its neighbours."""
    count, own = 0, signature[bra]
    for start in range(bra + 1, last, 64):
        others, near = signature[start : min(start + 64, last)], np.uint64(0)
        for index in range(len(others)):
            near |= np.uint64(popcount(own ^ others[index]) <= 4) << np.uint64(index)
        while near:
            found[np.uint64(count)] = start + lowest_bit(near)
            near &= near - np.uint64(1)
            count += 1
    return count


@inline
def _two_only_in(string: Words, other: Words) -> tuple[int, int, int]:
    """How many orbitals only the first string fills, and the two highest, or the only one twice."""
    count = lower = upper = 0
    for word in range(len(string)):
        only = string[word] & ~other[word]
        while only:
            orbital = 64 * word + lowest_bit(only)
            lower, upper = upper if count else orbital, orbital
            only &= only - np.uint64(1)
            count += 1
    return count, lower, upper


@inline
def compare(rows: Rows, signature: Words, bra: int, ket: int) -> Move:
    """The excitation between a pair from `list_near`. Beyond rank 2, only the rank is valid."""
    words = rows.strings.words
    if words.shape[1] == 1:
        return _compare_words(signature[bra], signature[ket])
    return _compare_strings(words[rows.string[bra]], words[rows.string[ket]])


@inline
def _compare_words(bra: np.uint64, ket: np.uint64) -> Move:
    """With up to 64 orbitals a signature is the string itself, so the rank is 1 or 2."""
    one, created, removed = np.uint64(1), bra & ~ket, ket & ~bra
    p, r = lowest_bit(created), lowest_bit(removed)
    upper_created, upper_removed = created & (created - one), removed & (removed - one)
    if not upper_created:
        return Move(1, p, p, r, r, parity(popcount(bra & (created - one) ^ ket & (removed - one))))
    # The upper bit less the lower one covers the orbitals between them.
    passed = bra & (upper_created - (created ^ upper_created))
    passed ^= ket & (upper_removed - (removed ^ upper_removed))
    q, s = lowest_bit(upper_created), lowest_bit(upper_removed)
    return Move(2, p, q, r, s, parity(popcount(passed)))


@inline
def _compare_strings(bra: Words, ket: Words) -> Move:
    rank, p, q = _two_only_in(bra, ket)
    _, r, s = _two_only_in(ket, bra)
    passed = count_below(bra, p) + count_below(ket, r)
    if rank == 2:
        passed += count_below(bra, q) + count_below(ket, s)
    return Move(rank, p, q, r, s, parity(passed))
