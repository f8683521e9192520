"""A hash table that sums <I|H|Psi> over the beta strings that go with one alpha string.

It is the innermost loop of the selection, so it is leaner than the table in `_determinants`: keys
have 64 bits, and it starts small and grows, to stay in the cache. Entries are numbered from 1 in
order of arrival, so the sums can be read as plain arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from .._runtime import Floats, Ints, Words, fetch, inline, sparingly_used
from .excitations import Excitations

AHEAD = 16  # how many items ahead the memory is prefetched
SLOTS_PER_ENTRY = 5  # at least; a collision costs more than clearing a dozen slots
_CACHED_BITS = 15


class SumTable(NamedTuple):
    slots: Ints  # the number of an entry, or 0 if the slot is free
    key: Words  # [entry]
    source: Ints  # [entry]: a generator that reaches it
    move: Words  # [entry]: the excitation of that generator's beta string
    sums: Floats  # [root, entry]; zero when not in use


def make_table(capacity: int, num_roots: int) -> SumTable:
    size = 1 + capacity + AHEAD
    return SumTable(
        sparingly_used(1 << (SLOTS_PER_ENTRY * capacity).bit_length(), np.uint32),
        sparingly_used(size, np.uint64),
        sparingly_used(size, np.uint32),
        sparingly_used(size, np.uint64),
        sparingly_used((num_roots, size)),
    )


@inline
def home_slot(key: np.uint64, bits: int) -> np.uint64:
    return (key ^ key >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits)


@inline
def enter(slots: Ints, keys: Words, bits: int, key: np.uint64, count: int) -> tuple[Any, bool]:
    """Find or add a key. Returns its entry, and whether that is the new entry `count + 1`."""
    slot = home_slot(key, bits)
    # One test for a free slot and for the right one, which fails only on a true collision.
    while min(np.uint64(slots[slot]), keys[slots[slot]] ^ key):
        slot = (slot + np.uint64(1)) & np.uint64((1 << bits) - 1)
    is_new = slots[slot] == 0
    entry = np.uint32(slots[slot] + is_new * (count + 1))
    slots[slot], keys[entry] = entry, key
    return entry, bool(is_new)


@inline
def enter_all(
    table: SumTable, bits: int, count: int, pending: Excitations, num_pending: int
) -> tuple[int, int]:
    """Replace each pending key by its entry. Returns the new bits and count, which begin at 0."""
    slots, keys = table.slots, table.key
    if 1 << bits <= SLOTS_PER_ENTRY * (count + num_pending):
        bits += 2 * (count > 0)  # rehashing is slow, so grow in large steps
        while 1 << bits <= SLOTS_PER_ENTRY * (count + num_pending):
            bits += 1
        while 1 << bits > len(slots):
            bits -= 1
        for slot in range(np.uint64(1 << bits)):
            slots[slot] = 0
        for earlier in range(count):
            enter(slots, keys, bits, keys[np.uint64(earlier + 1)], earlier)
    for index in range(np.uint64(num_pending)):
        if bits > _CACHED_BITS:  # the buffer has room beyond the last pending key
            fetch(slots, home_slot(pending.key[index + np.uint64(AHEAD)], bits))
        pending.key[index], is_new = enter(slots, keys, bits, pending.key[index], count)
        following = np.uint64(count + 1)
        table.source[following], table.move[following] = pending.source[index], pending.move[index]
        count += is_new
    return bits, count


@inline
def add_all(table: SumTable, pending: Excitations, num_pending: int, coefficients: Floats) -> None:
    """Add H_IJ c_J to sums[root, I] for each pending coupling, after `enter_all`."""
    for root in range(len(coefficients)):
        sums, own = table.sums[root], coefficients[root]
        for index in range(np.uint64(num_pending)):
            sums[pending.key[index]] += pending.value[index] * own[pending.source[index]]
