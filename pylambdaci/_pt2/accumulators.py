"""Summing the couplings of a sampled batch, to find what the deterministic part has left out.

The couplings are partitioned by the key of their external determinant, so that each partition can
be summed within the cache.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._external import AHEAD, Generators, enter
from .._runtime import Floats, Ints, Partitions, Words, fetch, inline, kernel, read_partitions
from .epstein_nesbet import second_order

# `energy` is E_I of the determinant reached, and is infinite if that is inside the space.
COUPLING = np.dtype(
    [("key", "u8"), ("energy", "f8"), ("value", "f8"), ("ket", "u4"), ("has_passed", "u4")]
)
_COUPLINGS_PER_PARTITION = 8192


class Accumulator(NamedTuple):
    """The couplings of one partition, and a hash table of their sums <I|H|Psi>."""

    couplings: Any
    slots: Ints
    key: Words  # [entry], as is `energy`
    energy: Floats
    sums: Floats  # [k, entry]: of all couplings (k = 0), and of those that pass epsilon


def count_partitions(couplings: float) -> int:
    """Beyond what the cache holds, the partitions and the pieces that fill them grow alike."""
    return 1 + int(min(couplings / _COUPLINGS_PER_PARTITION, math.sqrt(couplings / 8)))


def make_accumulator(size: int) -> Accumulator:
    """Allocate a table for a partition of at most so many couplings."""
    return Accumulator(
        np.zeros(size + AHEAD, dtype=COUPLING),
        np.empty(8 << size.bit_length(), dtype=np.uint32),
        np.empty(size + 1, dtype=np.uint64),
        np.full(size + 1, -np.inf),
        np.zeros((2, size + 1)),
    )


@inline
def _number(table: Accumulator, size: int) -> int:
    """Replace the key of each coupling by its entry, and return the number of entries."""
    bits, count = 1, 0
    while 1 << bits < 4 * size:
        bits += 1
    for slot in range(np.uint64(1 << bits)):
        table.slots[slot] = 0
    for coupling in table.couplings[:size]:
        entry, is_new = enter(table.slots, table.key, bits, coupling.key, count)
        table.energy[entry] = max(table.energy[entry], coupling.energy)
        coupling.key, count = entry, count + is_new
    return count


@kernel
def sampled_contributions(
    psi: Generators, found: Partitions, first: int, last: int, table: Accumulator, out: Floats
) -> None:
    """Sum d_I = (V_I^2 - V_I(epsilon)^2) / (E - E_I) over the partitions first <= p < last.

    V_I is <I|H|Psi>, and V_I(epsilon) its screened part. out [3, root] gains the sums of d_I, of
    d_I^2, and of the like difference in the squared amplitude.
    """
    couplings, every, passed = table.couplings, table.sums[0], table.sums[1]
    for partition in range(first, last):
        size = read_partitions(found, partition, partition + 1, couplings)
        count = _number(table, size)
        for root, level in enumerate(psi.energies):
            coefficients = psi.coefficients[root]
            for index in range(np.uint64(size)):
                fetch(coefficients, couplings[index + np.uint64(AHEAD)].ket)
                coupling = couplings[index]
                term = coupling.value * coefficients[coupling.ket]
                every[coupling.key] += term
                passed[coupling.key] += term * coupling.has_passed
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
