"""Hashing of strings, with open addressing.

A string's key is the XOR of the 128-bit keys of its orbitals, so an excitation updates it in a few
instructions however many words the string has. Up to 128 orbitals the key is the string itself.
Further orbitals have random keys, and two strings then share one with probability 2**-128.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._runtime import Ints, Words, inline, kernel

EMPTY = -1


class Table(NamedTuple):
    slots: Ints  # indices into keys, or EMPTY; the length is a power of two
    keys: Words  # [entry, 2]


@functools.cache
def orbital_keys(num_orbitals: int) -> Words:
    keys = np.random.default_rng(0).integers(2**64, size=(num_orbitals, 2), dtype=np.uint64)
    exact = np.arange(min(num_orbitals, 128))
    keys[exact] = 0
    keys[exact, exact // 64] = np.uint64(1) << (exact % 64).astype(np.uint64)
    return keys


def empty_table(capacity: int) -> Table:
    """An uninitialised table: `cleared` makes a part of it ready."""
    slots = np.empty(4 << capacity.bit_length(), dtype=np.int32)
    return Table(slots, np.empty((capacity + 1, 2), dtype=np.uint64))


@inline
def cleared(table: Table, capacity: int) -> Table:
    """The smallest part of a table that holds this many keys, emptied. Small parts stay cached."""
    size = 2
    while size <= 2 * capacity:
        size *= 2
    slots = table.slots[:size]
    for slot in range(size):
        slots[slot] = EMPTY
    return Table(slots, table.keys)


@inline
def _probe(table: Table, low: np.uint64, high: np.uint64) -> np.uint64:
    mixed = low + high * np.uint64(0xC2B2AE3D27D4EB4F)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mask = np.uint64(len(table.slots) - 1)
    slot = (mixed >> np.uint64(32)) & mask
    while table.slots[slot] != EMPTY:
        entry = np.uint32(table.slots[slot])
        if table.keys[entry, 0] == low and table.keys[entry, 1] == high:
            break
        slot = (slot + np.uint64(1)) & mask
    return slot


@inline
def find(table: Table, low: np.uint64, high: np.uint64) -> int:
    """The entry with this key, or EMPTY."""
    return int(table.slots[_probe(table, low, high)])


@inline
def insert(table: Table, low: np.uint64, high: np.uint64, count: int) -> int:
    """The entry with this key. A new key becomes entry `count`."""
    slot = _probe(table, low, high)
    if table.slots[slot] != EMPTY:
        return int(table.slots[slot])
    table.slots[slot] = count
    table.keys[count, 0] = low
    table.keys[count, 1] = high
    return count


@kernel
def _insert_all(keys: Words, table: Table, labels: Ints, first: Ints) -> tuple[int, int]:
    table = cleared(table, len(keys))
    count = 0
    for index in range(len(keys)):
        labels[index] = insert(table, keys[index, 0], keys[index, 1], count)
        if labels[index] == count:
            first[count] = index
            count += 1
    return count, len(table.slots)


class Distinct(NamedTuple):
    labels: Ints  # [key]: equal keys share a label, and labels count in order of first appearance
    first: Ints  # where each label first appears
    table: Table  # finds the label of a key


def distinct(keys: Words) -> Distinct:
    table = empty_table(len(keys))
    labels, first = np.empty((2, len(keys)), dtype=np.uint32)
    count, size = _insert_all(np.ascontiguousarray(keys), table, labels, first)
    return Distinct(labels, first[:count], Table(table.slots[:size], table.keys))
