"""A hash table that sums <I|H|Psi> over the beta strings that go with one alpha string.

It uses only as many slots as it needs, which keeps most tables in the nearest cache.
"""

from typing import NamedTuple

import numpy as np

from .._hamiltonian import fetch
from .._runtime import Floats, Ints, Words, inline
from .excitations import Excitations

FULL = -1
AHEAD = 24  # entries whose slots are fetched early
_CACHED_BITS = 13


class SumTable(NamedTuple):
    keys: Words  # [slot, 1 + root]: the key is in column 0; zero while the slot is free
    sums: Floats  # the same memory, with the sum of each root in the later columns
    spare: Words  # [entry, 1 + root], for moving to more slots
    slot: Ints  # [entry], in order of arrival
    source: Ints  # [entry]: a determinant, and the excitation of it that gives the entry
    move: Words


def make_table(capacity: int, num_roots: int) -> SumTable:
    """`capacity` is a power of two."""
    keys = np.zeros((4 * capacity, 1 + num_roots), dtype=np.uint64)
    slot, source = np.empty(capacity + AHEAD, dtype=np.uint32), np.empty(capacity, dtype=np.uint32)
    spare = np.empty((capacity, 1 + num_roots), dtype=np.uint64)
    return SumTable(keys, keys.view(np.float64), spare, slot, source, np.empty(capacity, np.uint64))


@inline
def home_slot(key: np.uint64, bits: int) -> np.uint64:
    return key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits)


@inline
def find_slot(keys: Words, bits: int, key: np.uint64) -> np.uint64:
    """Among the first 2**bits slots: the one with this key, or else a free one."""
    slot = home_slot(key, bits)
    # One test for both cases, which fails only on a true collision.
    while min(keys[slot, 0], keys[slot, 0] ^ key):
        slot = (slot + np.uint64(1)) & np.uint64((1 << bits) - 1)
    return slot


@inline
def add_all(
    table: SumTable,
    bits: int,
    count: int,
    pending: Excitations,
    num_pending: int,
    coefficients: Floats,
    salt: np.uint64,
) -> tuple[int, int]:
    """Add couplings, whose keys differ from `salt`. Returns the new bits and count, or FULL."""
    needed = min(3 * (count + num_pending), len(table.keys))
    if 1 << bits < needed:
        bits += 2 * (count > 0)  # moving is dear, so do it seldom
        while 1 << bits < needed:
            bits += 1
        bits -= 1 << bits > len(table.keys)
        _spread(table, bits, count)
    is_far = bits > _CACHED_BITS
    for index in range(np.uint64(num_pending)):
        if is_far:  # beyond the last pending key there is room, and any address may be fetched
            ahead = home_slot(pending.key[index + np.uint64(AHEAD)] ^ salt, bits)
            fetch(table.keys, ahead * np.uint64(table.keys.shape[1]))
        key, source, value = pending.key[index] ^ salt, pending.source[index], pending.value[index]
        slot, entry = find_slot(table.keys, bits, key), np.uint64(count)
        table.slot[entry], table.source[entry] = slot, source
        table.move[entry] = pending.move[index]
        count += table.keys[slot, 0] == 0
        table.keys[slot, 0] = key
        table.sums[slot, 1] += value * coefficients[source, 0]
        if coefficients.shape[1] > 1:
            for root in range(1, coefficients.shape[1]):
                table.sums[slot, 1 + root] += value * coefficients[source, root]
        if count == len(table.source):
            for slot in table.slot[:count]:
                table.keys[slot] = 0
            return bits, FULL
    return bits, count


@inline
def _spread(table: SumTable, bits: int, count: int) -> None:
    for entry in range(count):
        for column in range(table.keys.shape[1]):
            table.spare[entry, column] = table.keys[table.slot[entry], column]
            table.keys[table.slot[entry], column] = 0
    for entry in range(count):
        table.slot[entry] = find_slot(table.keys, bits, table.spare[entry, 0])
        for column in range(table.keys.shape[1]):
            table.keys[table.slot[entry], column] = table.spare[entry, column]
