"""Summing the couplings of a sample, to find what the screened pass has left out.

They are dealt into piles by their key, and each pile is then summed within the cache. A pile is a
chain of chunks, since a single determinant can have very many couplings.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import lowest_bit
from .._hamiltonian import fetch
from .._runtime import Floats, Ints, Words, inline, kernel
from .origin import Origin
from .sums import SLOTS_PER_ENTRY, enter
from .weights import alone, second_order

# The energy is that of the determinant reached, and infinite if that is in the space.
_COUPLING = np.dtype(
    [("key", "u8"), ("energy", "f8"), ("value", "f8"), ("ket", "u4"), ("has_passed", "u4")]
)
COUPLING_BYTES = _COUPLING.itemsize
_COUPLINGS_PER_PILE, _CHUNK = 8192, 512


class Piles(NamedTuple):
    end: Ints  # [pile + 1]: where its next coupling goes; the last is the next free chunk's start
    earlier: Ints  # [chunk]: the end of the one before it in its pile, or 0
    couplings: Any
    slots: Ints  # a table of the determinants of one pile
    key: Words  # [entry], like the next
    energy: Floats
    sums: Floats  # [2 * root + k, entry]: all terms, and those that have passed the screen


class Ket(NamedTuple):
    """The determinant that is being excited from."""

    place: int
    key: np.uint64
    change: int  # in the code, which leads into the share
    energy: float
    least_size: float  # of the elements that pass the screen


def make_piles(origin: Origin, couplings: float) -> Piles:
    """With room for about twice so many."""
    piles = 1 << min(int(couplings // _COUPLINGS_PER_PILE).bit_length(), 10)
    chunks = int(2 * couplings + len(origin.string)) // _CHUNK + piles + 2
    entries = int(3 * couplings / piles) + 3 * _CHUNK
    return Piles(
        alone(piles + 1).view(np.int64),
        np.empty(chunks, dtype=np.int64),
        np.empty(chunks * _CHUNK, dtype=_COUPLING),
        np.empty(1 << (SLOTS_PER_ENTRY * entries // 3).bit_length(), dtype=np.uint32),
        np.empty(entries + 1, dtype=np.uint64),
        np.full(entries + 1, -np.inf),
        np.zeros((2 * len(origin.energies), entries + 1)),
    )


def empty_piles(piles: Piles) -> None:
    piles.end[:] = _CHUNK * np.arange(len(piles.end))
    piles.earlier[: len(piles.end)] = 0


@inline
def add_coupling(
    piles: Piles, ket: Ket, key: np.uint64, rise: float, value: float, size: float
) -> None:
    key ^= ket.key
    pile = key & np.uint64(len(piles.end) - 2)
    at = piles.end[pile]
    coupling = piles.couplings[np.uint64(at)]
    coupling.key, coupling.energy, coupling.value = key, ket.energy + rise, value
    coupling.ket, coupling.has_passed = ket.place, size >= ket.least_size
    fetch(piles.couplings, at + 4)
    piles.end[pile] = at + 1
    if (at + 1) & (_CHUNK - 1) == 0:
        start = min(
            piles.end[-1], len(piles.couplings) - _CHUNK
        )  # out of room, all goes to the last
        piles.earlier[start // _CHUNK], piles.end[pile] = at + 1, start
        piles.end[-1] += _CHUNK


@inline
def _sum_chunk(origin: Origin, piles: Piles, first: int, last: int, count: int) -> int:
    bits, couplings = lowest_bit(np.uint64(len(piles.slots))), piles.couplings[first:last]
    for coupling in couplings:
        fetch(origin.coefficients, coupling.ket)
        entry, is_new = enter(piles.slots, piles.key, bits, coupling.key, count)
        piles.energy[entry] = max(piles.energy[entry], coupling.energy)
        coupling.key, count = entry, count + is_new
    for root in range(len(origin.energies)):
        every, passed, own = (
            piles.sums[2 * root],
            piles.sums[2 * root + 1],
            origin.coefficients[root],
        )
        for coupling in couplings:
            term = coupling.value * own[coupling.ket]
            every[coupling.key] += term
            passed[coupling.key] += term * coupling.has_passed
    return count


@kernel
def judge_piles(origin: Origin, piles: Piles, out: Floats) -> bool:
    """out[:, root] gains the missing energy, its squares, and the norm. False for want of room."""
    if piles.end[-1] >= len(piles.couplings):
        return False
    for last in piles.end[:-1]:
        for slot in range(len(piles.slots)):
            piles.slots[slot] = 0
        first, end, count = last // _CHUNK * _CHUNK, last, 0
        while True:
            count, end = (
                _sum_chunk(origin, piles, first, end, count),
                piles.earlier[first // _CHUNK],
            )
            first = end - _CHUNK
            if not end or count + _CHUNK >= len(piles.key):
                break
        for root, level in enumerate(origin.energies):
            every, passed = piles.sums[2 * root], piles.sums[2 * root + 1]
            missing = squares = norm = 0.0
            for entry in range(np.uint64(1), np.uint64(count + 1)):
                whole = second_order(every[entry], level - piles.energy[entry])
                screened = second_order(passed[entry], level - piles.energy[entry])
                missing += whole[0] - screened[0]
                squares += (whole[0] - screened[0]) ** 2
                norm += whole[1] - screened[1]
                every[entry] = passed[entry] = 0.0
            out[0, root] += missing
            out[1, root] += squares
            out[2, root] += norm
        for entry in range(count + 1):
            piles.energy[entry] = -np.inf
        if end:
            return False
    return True
