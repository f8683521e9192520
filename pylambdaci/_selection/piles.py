"""Summing the couplings of a sample, to find what the screened pass has left out.

They are dealt into piles by their key, and each pile is then summed within the cache. A pile is
any number of chunks, since a single determinant can have very many couplings.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import grouped, lowest_bit
from .._hamiltonian import fetch
from .._runtime import Floats, Ints, Ranks, Words, inline, kernel
from .origin import Origin
from .sums import SLOTS_PER_ENTRY, enter
from .weights import second_order

# The energy is that of the determinant reached, and infinite if that is in the space.
_COUPLING = np.dtype(
    [("key", "u8"), ("energy", "f8"), ("value", "f8"), ("ket", "u4"), ("has_passed", "u4")]
)
COUPLING_BYTES = _COUPLING.itemsize
_COUPLINGS_PER_PILE, _CHUNK = 8192, 512


class Piles(NamedTuple):
    """Those of one thread."""

    end: Ints  # [pile + 1]: where its next coupling goes; the last is the next free chunk's start
    owner: Ints  # [chunk]: its pile
    couplings: Any


class Stacks(NamedTuple):
    """The piles of all threads, or under MPI this rank's part of those of all ranks."""

    start: Ints  # [pile + 1], into the next two
    chunk: Ints
    length: Ints
    couplings: Any  # [chunk, place]


class Tally(NamedTuple):
    """A table of the determinants of one pile."""

    slots: Ints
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


def count_piles(couplings: float) -> int:
    return 1 << min(int(couplings // _COUPLINGS_PER_PILE).bit_length(), 10)


def make_room(couplings: float, num_piles: int, threads: int) -> Any:
    """[thread, chunk, place], for so many in all."""
    chunks = int(couplings) // (_CHUNK * threads) + num_piles + 2
    return np.empty((threads, chunks, _CHUNK), dtype=_COUPLING)


def empty_piles(room: Any, num_piles: int) -> Piles:
    """In the room of one thread."""
    return Piles(_CHUNK * np.arange(num_piles + 1), np.arange(len(room)), room.ravel())


def stacked(room: Any, filled: list[Piles], ranks: Ranks) -> Stacks | None:
    """None if any thread has run out of room."""
    if any(ranks.gather(any(piles.end[-1] >= len(piles.couplings) for piles in filled))):
        return None
    parts, num_piles, couplings = [], len(filled[0].end) - 1, room.reshape(-1, _CHUNK)
    for thread, (end, owner, _) in enumerate(filled):
        length = np.full(end[-1] // _CHUNK, _CHUNK)
        length[end[:-1] // _CHUNK] = end[:-1] % _CHUNK
        parts.append([thread * len(owner) + np.arange(len(length)), owner[: len(length)], length])
    chunk, owner, length = np.hstack(parts)
    if ranks.size > 1:
        start, order = grouped(owner % ranks.size, ranks.size)
        couplings = ranks.exchange(couplings.take(chunk[order], axis=0), np.diff(start))
        owner, length = ranks.exchange(np.column_stack([owner, length])[order], np.diff(start)).T
        chunk, owner = np.arange(len(owner)), owner // ranks.size
    start, order = grouped(owner, -(-num_piles // ranks.size))
    return Stacks(start, chunk[order], length[order], couplings)


def make_tally(origin: Origin, couplings: float) -> Tally:
    """For a pile of about so many."""
    entries = int(3 * couplings) + 3 * _CHUNK
    return Tally(
        np.empty(1 << (SLOTS_PER_ENTRY * entries // 3).bit_length(), dtype=np.uint32),
        np.empty(entries + 1, dtype=np.uint64),
        np.full(entries + 1, -np.inf),
        np.zeros((2 * len(origin.energies), entries + 1)),
    )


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
        # Out of room, all goes to the last chunk.
        start = min(piles.end[-1], len(piles.couplings) - _CHUNK)
        piles.owner[start // _CHUNK], piles.end[pile] = pile, start
        piles.end[-1] += _CHUNK


@inline
def _sum_chunk(origin: Origin, couplings: Any, tally: Tally, count: int) -> int:
    bits = lowest_bit(np.uint64(len(tally.slots)))
    for coupling in couplings:
        fetch(origin.coefficients, coupling.ket)
        entry, is_new = enter(tally.slots, tally.key, bits, coupling.key, count)
        tally.energy[entry] = max(tally.energy[entry], coupling.energy)
        coupling.key, count = entry, count + is_new
    for root, own in enumerate(origin.coefficients):
        every, passed = tally.sums[2 * root], tally.sums[2 * root + 1]
        for coupling in couplings:
            term = coupling.value * own[coupling.ket]
            every[coupling.key] += term
            passed[coupling.key] += term * coupling.has_passed
    return count


@kernel
def judge_piles(
    origin: Origin, stacks: Stacks, first: int, last: int, tally: Tally, out: Floats
) -> bool:
    """out[:, root] gains the missing energy, its squares, and the norm. False for want of room."""
    for pile in range(first, last):
        for slot in range(len(tally.slots)):
            tally.slots[slot] = 0
        count = 0
        for at in range(stacks.start[pile], stacks.start[pile + 1]):
            if count + _CHUNK < len(tally.key):
                couplings = stacks.couplings[stacks.chunk[at]][: stacks.length[at]]
                count = _sum_chunk(origin, couplings, tally, count)
        for root, level in enumerate(origin.energies):
            every, passed = tally.sums[2 * root], tally.sums[2 * root + 1]
            missing = squares = norm = 0.0
            for entry in range(np.uint64(1), np.uint64(count + 1)):
                whole = second_order(every[entry], level - tally.energy[entry])
                screened = second_order(passed[entry], level - tally.energy[entry])
                missing += whole[0] - screened[0]
                squares += (whole[0] - screened[0]) ** 2
                norm += whole[1] - screened[1]
                every[entry] = passed[entry] = 0.0
            out[0, root] += missing
            out[1, root] += squares
            out[2, root] += norm
        for entry in range(count + 1):
            tally.energy[entry] = -np.inf
        if count + _CHUNK >= len(tally.key):
            return False
    return True
