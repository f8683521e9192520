"""Classes of strings, which split the external space into disjoint batches.

Each orbital has a code: its irrep, followed by random bits. A string's code is the XOR of its
orbitals' codes, and a class is the strings whose codes agree but for the `shift` lowest bits. The
excitations into one class can be listed without trying those into the others.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._determinants import grouped
from .._problem import NUM_IRREPS
from .._runtime import Ints, Words, inline

RANDOM_BITS = 12
NUM_CODES = NUM_IRREPS << RANDOM_BITS


class StringClasses(NamedTuple):
    code: Ints  # [orbital]
    key: Words  # [orbital]: their XOR identifies a string, and does so exactly up to 64 orbitals
    orbital_start: Ints  # [code + 1], into orbitals
    orbitals: Ints  # sorted by code
    pair_start: Ints  # [code + 1], into pairs
    pairs: Ints  # [pair, 2]: sorted by the XOR of the two codes; the lower orbital comes first


def make_classes(irreps: Ints) -> StringClasses:
    return _classes(tuple(irreps.tolist()))


@functools.lru_cache(maxsize=4)
def _classes(labels: tuple[int, ...]) -> StringClasses:
    irreps = np.array(labels)
    generator, size = np.random.default_rng(0), len(irreps)
    code = (irreps << RANDOM_BITS | generator.integers(1 << RANDOM_BITS, size=size)).astype("u2")
    key = generator.integers(2**64, size=size, dtype=np.uint64)
    key[:64] = np.uint64(1) << np.arange(min(size, 64), dtype=np.uint64)
    pairs = np.column_stack(np.triu_indices(size, 1)).astype(np.uint16)
    orbital_start, orbitals = grouped(code, NUM_CODES)
    pair_start, order = grouped(code[pairs[:, 0]] ^ code[pairs[:, 1]], NUM_CODES)
    return StringClasses(code, key, orbital_start, orbitals, pair_start, pairs[order])


def most_excitations(classes: StringClasses, num_electrons: int) -> int:
    """An upper bound on the number of excitations of one string into one class."""
    pairs = int(np.diff(classes.pair_start[:: 1 << RANDOM_BITS]).max())
    return 2 + num_electrons * len(classes.code) + num_electrons * (num_electrons - 1) // 2 * pairs


def count_excitations(occupied: Ints, irreps: Ints, target: int) -> tuple[Ints, Ints]:
    """Count each string's single excitations into the target irrep, and its doubles within it."""
    every, own = np.arange(NUM_IRREPS), np.bitwise_xor.reduce(irreps[occupied], axis=1)
    full = (irreps[occupied][:, :, None] == every).sum(axis=1)
    empty = np.bincount(irreps, minlength=NUM_IRREPS) - full

    def pairs(counts: Ints) -> Ints:
        ordered = (counts[:, None, :] * counts[:, every[:, None] ^ every]).sum(axis=2)
        ordered[:, 0] -= counts.sum(axis=1)
        return ordered // 2

    singles = full * np.take_along_axis(empty, (own ^ target)[:, None] ^ every, axis=1)
    return singles.sum(axis=1), (pairs(full) * pairs(empty)).sum(axis=1) * (own == target)


@inline
def members(start: Ints, code: int, shift: int) -> tuple[np.uint64, np.uint64]:
    """The range of the orbitals, or the pairs, that have this code but for `shift` low bits."""
    first = code >> shift << shift
    return np.uint64(start[np.uint64(first)]), np.uint64(start[np.uint64(first + (1 << shift))])
