"""The spin partners of determinants: those that differ from them only in spin."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._runtime import Bools, Floats, Ints, Words, in_parallel, kernel, loop_spans
from .bits import copy_string, lowest_bit, toggle
from .configurations import Configurations
from .space import Listing, Space, make_space


def configurations(space: Space) -> Configurations:
    return space.configurations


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
    excess, tasks, size = electrons[0] - electrons[1], [], 0
    members = np.flatnonzero(chosen)
    counts = found.num_unpaired.take(members)
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        own, places = members[counts == count], range(count - (excess == 0))
        ups = np.array(list(itertools.combinations(places, (count + excess) // 2)), dtype=np.uint16)
        for span in loop_spans(len(own), len(ups)):
            tasks.append((own[span], ups, slice(size, size := size + len(own[span]) * len(ups))))
    alpha, beta = np.empty((2, size, found.paired.shape[1]), dtype=np.uint64)

    def write(task: tuple[Ints, Ints, slice]) -> None:
        own, ups, place = task
        orbitals = np.empty(sum(electrons), dtype=np.int64)
        _write_arrangements(found, own, ups, orbitals, alpha[place], beta[place])

    in_parallel(write, tasks)
    return Listing.of_pairs(alpha, beta)


@kernel
def _write_arrangements(
    found: Configurations, members: Ints, ups: Ints, orbitals: Ints, alpha: Words, beta: Words
) -> None:
    """Fill alpha and beta [member * arrangement, word].

    ups [arrangement, k] says which unpaired electrons have alpha spin, and `orbitals` is scratch.
    """
    for number, member in enumerate(members):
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
