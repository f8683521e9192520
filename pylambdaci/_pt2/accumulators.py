"""Summing the couplings of a sampled batch, to find what the deterministic part has left out.

The couplings are partitioned by the key of their external determinant, so that each partition can
be summed within the cache. A partition is a chain of chunks, since its size is not known before.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._determinants import grouped, lowest_bit
from .._external import SLOTS_PER_ENTRY, Generators, enter
from .._hamiltonian import fetch
from .._runtime import Floats, Ints, Ranks, Words, inline, kernel
from .epstein_nesbet import second_order

# `energy` is E_I of the determinant reached, and is infinite if that is inside the space.
_COUPLING = np.dtype(
    [("key", "u8"), ("energy", "f8"), ("value", "f8"), ("ket", "u4"), ("has_passed", "u4")]
)
COUPLING_BYTES = _COUPLING.itemsize
_COUPLINGS_PER_PARTITION, _CHUNK = 8192, 512


class Partitions(NamedTuple):
    """The couplings that one thread has listed."""

    end: Ints  # [partition + 1]: where its next coupling goes; last, the next free chunk's start
    owner: Ints  # [chunk]: its partition
    couplings: Any


class MergedPartitions(NamedTuple):
    """The partitions of all threads, or under MPI this rank's part of those of all ranks."""

    start: Ints  # [partition + 1], into the next two
    chunk: Ints
    length: Ints
    couplings: Any  # [chunk, place]


class Accumulator(NamedTuple):
    """A hash table of <I|H|Psi> for the external determinants of one partition."""

    slots: Ints
    key: Words  # [entry], as is `energy`
    energy: Floats
    sums: Floats  # [2 * root + k, entry]: of all couplings (k = 0), and of those that pass epsilon


class Ket(NamedTuple):
    """The generator that is being excited."""

    place: int
    key: np.uint64
    change: int  # the XOR of its code and that of the batch
    energy: float
    least_size: float  # the smallest |H_IJ| that passes epsilon


def count_partitions(couplings: float) -> int:
    return 1 << min(int(couplings // _COUPLINGS_PER_PARTITION).bit_length(), 10)


def make_room(couplings: float, num_parts: int, threads: int, spare_bytes: int) -> Any:
    """Allocate [thread, chunk, place] for so many couplings in all.

    Each thread also has an open chunk for every partition, which must fit in `spare_bytes`.
    """
    threads = min(threads, max(spare_bytes // (num_parts * _CHUNK * COUPLING_BYTES), 1))
    chunks = int(couplings) // (_CHUNK * threads) + num_parts + 2
    return np.empty((threads, chunks, _CHUNK), dtype=_COUPLING)


def empty_partitions(room: Any, num_parts: int) -> Partitions:
    """Lay out empty partitions in the room of one thread."""
    return Partitions(_CHUNK * np.arange(num_parts + 1), np.arange(len(room)), room.ravel())


def merge_partitions(room: Any, filled: list[Partitions], ranks: Ranks) -> MergedPartitions | None:
    """Group the chunks by partition. Returns None if any thread has run out of room."""
    if any(
        ranks.gather(any(partitions.end[-1] >= len(partitions.couplings) for partitions in filled))
    ):
        return None
    parts, num_parts, couplings = [], len(filled[0].end) - 1, room.reshape(-1, _CHUNK)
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
    start, order = grouped(owner, -(-num_parts // ranks.size))
    return MergedPartitions(start, chunk[order], length[order], couplings)


def make_accumulator(psi: Generators, couplings: float) -> Accumulator:
    """Allocate a table for a partition of about so many couplings."""
    entries = int(3 * couplings) + 3 * _CHUNK
    return Accumulator(
        np.empty(1 << (SLOTS_PER_ENTRY * entries // 3).bit_length(), dtype=np.uint32),
        np.empty(entries + 1, dtype=np.uint64),
        np.full(entries + 1, -np.inf),
        np.zeros((2 * len(psi.energies), entries + 1)),
    )


@inline
def add_coupling(
    partitions: Partitions, ket: Ket, key: np.uint64, rise: float, value: float, size: float
) -> None:
    key ^= ket.key
    partition = key & np.uint64(len(partitions.end) - 2)
    at = partitions.end[partition]
    coupling = partitions.couplings[np.uint64(at)]
    coupling.key, coupling.energy, coupling.value = key, ket.energy + rise, value
    coupling.ket, coupling.has_passed = ket.place, size >= ket.least_size
    fetch(partitions.couplings, at + 4)
    partitions.end[partition] = at + 1
    if (at + 1) & (_CHUNK - 1) == 0:
        # Without room, everything goes to the last chunk, and `merge_partitions` notices.
        start = min(partitions.end[-1], len(partitions.couplings) - _CHUNK)
        partitions.owner[start // _CHUNK], partitions.end[partition] = partition, start
        partitions.end[-1] += _CHUNK


@inline
def _sum_chunk(psi: Generators, couplings: Any, table: Accumulator, count: int) -> int:
    bits = lowest_bit(np.uint64(len(table.slots)))
    for coupling in couplings:
        fetch(psi.coefficients, coupling.ket)
        entry, is_new = enter(table.slots, table.key, bits, coupling.key, count)
        table.energy[entry] = max(table.energy[entry], coupling.energy)
        coupling.key, count = entry, count + is_new
    for root, own in enumerate(psi.coefficients):
        every, passed = table.sums[2 * root], table.sums[2 * root + 1]
        for coupling in couplings:
            term = coupling.value * own[coupling.ket]
            every[coupling.key] += term
            passed[coupling.key] += term * coupling.has_passed
    return count


@kernel
def sampled_contributions(
    psi: Generators,
    merged: MergedPartitions,
    first: int,
    last: int,
    table: Accumulator,
    out: Floats,
) -> bool:
    """Sum d_I = (V_I^2 - V_I(epsilon)^2) / (E - E_I) over the partitions first <= p < last.

    V_I is <I|H|Psi>, and V_I(epsilon) its screened part. out [3, root] gains the sums of d_I, of
    d_I^2, and of the like difference in the squared amplitude. Returns False if the table is full.
    """
    for partition in range(first, last):
        for slot in range(len(table.slots)):
            table.slots[slot] = 0
        count = 0
        for at in range(merged.start[partition], merged.start[partition + 1]):
            if count + _CHUNK < len(table.key):
                couplings = merged.couplings[merged.chunk[at]][: merged.length[at]]
                count = _sum_chunk(psi, couplings, table, count)
        for root, level in enumerate(psi.energies):
            every, passed = table.sums[2 * root], table.sums[2 * root + 1]
            missing = squares = norm = 0.0
            for entry in range(np.uint64(1), np.uint64(count + 1)):
                whole = second_order(every[entry], level - table.energy[entry])
                screened = second_order(passed[entry], level - table.energy[entry])
                missing += whole[0] - screened[0]
                squares += (whole[0] - screened[0]) ** 2
                norm += whole[1] - screened[1]
                every[entry] = passed[entry] = 0.0
            out[0, root] += missing
            out[1, root] += squares
            out[2, root] += norm
        for entry in range(count + 1):
            table.energy[entry] = -np.inf
        if count + _CHUNK >= len(table.key):
            return False
    return True
