"""The strings of a row that differ from one of them by one or two electrons.

A row is short beside the space, and a vectorised popcount tries several of its strings in a cycle.
That costs less than computing the elements found, and less than hashing the row would.
"""

from typing import NamedTuple

import numpy as np

from .._bits import count_below, lowest_bit, parity, popcount
from .._jit import inline
from .._space import Rows
from .._typing import Ints, Words


class Move(NamedTuple):
    """sign = <bra| p+ q+ s r |ket>, or for rank 1, <bra| p+ r |ket>."""

    rank: int
    p: int
    q: int
    r: int
    s: int
    sign: float


def signatures(rows: Rows) -> Words:
    """Each determinant's string as one word. Two of these differ no more than their strings."""
    return np.bitwise_xor.reduce(rows.strings.words, axis=1).take(rows.string)


@inline
def count_near(own: np.uint64, others: Words) -> int:
    count = 0
    for index in range(len(others)):
        count += popcount(own ^ others[index]) <= 4
    return count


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
    """How many orbitals only the first string fills, and the two highest. One stands twice."""
    if len(string) == 1:
        only = string[0] & ~other[0]
        rest = only & (only - np.uint64(1))
        return popcount(only), lowest_bit(only), lowest_bit(rest if rest else only)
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
def compare(bra: Words, ket: Words) -> Move:
    """Beyond rank 2, only the rank means anything."""
    rank, p, q = _two_only_in(bra, ket)
    _, r, s = _two_only_in(ket, bra)
    passed = count_below(bra, p) + count_below(ket, r)
    if rank == 2:
        passed += count_below(bra, q) + count_below(ket, s)
    return Move(rank, p, q, r, s, parity(passed))
