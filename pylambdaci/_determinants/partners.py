"""The spin partners of determinants: those that differ from them only in spin."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from .._runtime import (
    Bools,
    Floats,
    Ints,
    Span,
    Words,
    over,
    parallel,
)
from .bits import copy_string, lowest_bit, toggle
from .configurations import Configurations
from .space import Listing, Space, make_space


def num_arrangements(num_unpaired: Ints, electrons: tuple[int, int]) -> Floats:
    """The number of determinants in each configuration, as floats, since it can be huge."""
    excess, most = electrons[0] - electrons[1], int(num_unpaired.max(initial=0))
    return np.array([float(math.comb(n, (n + excess) // 2)) for n in range(most + 1)])[num_unpaired]


def spin_complete_size(space: Space, found: Configurations) -> int:
    return int(num_arrangements(found.num_unpaired, space.electrons).sum())


def spin_completed(space: Space, found: Configurations) -> Space:
    """The space with every arrangement of spins in each of its configurations."""
    every = np.ones(len(found.paired), dtype=bool)
    listing = arrangements(found, every, space.electrons)
    return make_space([listing], space.num_orbitals, space.electrons)


def arrangements(found: Configurations, chosen: Bools, electrons: tuple[int, int]) -> Listing:
    """The determinants of the chosen configurations, less the partners that `make_space` adds."""
    excess, members = electrons[0] - electrons[1], np.flatnonzero(chosen)
    counts = found.num_unpaired.take(members)
    present = np.flatnonzero(np.bincount(counts)).tolist()
    kinds = [(members[counts == count], _alpha_electrons(count, excess)) for count in present]
    size, first = sum(len(own) * len(ups) for own, ups in kinds), 0
    alpha, beta = np.empty((2, size, found.paired.shape[1]), dtype=np.uint64)
    for own, ups in kinds:
        loop = over(len(own), 4 * len(ups))
        orbitals = np.empty((loop.threads, sum(electrons) + 16), dtype=np.int64)
        _write_arrangements(loop, found, own, ups, orbitals, alpha[first:], beta[first:])
        first += len(own) * len(ups)
    return Listing.of_pairs(alpha, beta)


@functools.lru_cache(maxsize=16)
def _alpha_electrons(count: int, excess: int) -> Ints:
    """[arrangement, k]. With Ms = 0 the last electron is always beta."""
    ups = itertools.combinations(range(count - (excess == 0)), (count + excess) // 2)
    return np.array(list(ups), dtype=np.uint16)


@parallel
def _write_arrangements(
    span: Span,
    found: Configurations,
    members: Ints,
    ups: Ints,
    scratch: Ints,
    alpha: Words,
    beta: Words,
) -> None:
    """Fill alpha and beta [member * arrangement, word].

    ups [arrangement, k] says which unpaired electrons have alpha spin.
    """
    orbitals = scratch[span.thread]
    for number in range(span.first, span.last):
        member = members[number]
        unpaired, count = found.unpaired[member], 0
        for word in range(len(unpaired)):
            rest = unpaired[word]
            while rest:
                orbitals[count] = 64 * word + lowest_bit(rest)
                rest, count = rest & (rest - np.uint64(1)), count + 1
        for arrangement in range(len(ups)):
            place = number * len(ups) + arrangement
            copy_string(found.paired[member], alpha[place])
            for electron in ups[arrangement]:
                toggle(alpha[place], orbitals[electron])
            for word in range(len(unpaired)):
                beta[place, word] = alpha[place, word] ^ unpaired[word]
