"""The spin partners of determinants: those that differ from them only in spin."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._runtime import Bools, Floats, Ints, Words
from .hashing import distinct
from .space import Listing, Space, make_space
from .strings import make_strings, words_from_orbitals

_ONES = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)


class Configurations(NamedTuple):
    """The spatial configurations of a space: determinants that differ only in spin share one."""

    label: Ints  # [determinant]: its configuration
    paired: Words  # [configuration, word]: the doubly occupied orbitals
    unpaired: Words  # [configuration, word]: the singly occupied orbitals
    num_unpaired: Ints


def configurations(space: Space) -> Configurations:
    alpha = space.alpha.words.take(space.alpha_index, axis=0)
    return configurations_of(alpha, space.beta.words.take(space.beta_index, axis=0))


def configurations_of(alpha: Words, beta: Words) -> Configurations:
    paired, unpaired = alpha & beta, alpha ^ beta
    label, first, _ = distinct(np.column_stack([paired[:, 0], unpaired[:, 0]]))
    # One further word at a time, label the pair of (the label so far, the next word).
    for word in (*paired.T[1:], *unpaired.T[1:]):
        label, first, _ = distinct(np.column_stack([label.astype(np.uint64), word]))
    paired, unpaired = paired[first], unpaired[first]
    counts = _ONES.take(unpaired.view(np.uint8)).sum(axis=1, dtype=np.int64)
    return Configurations(label, paired, unpaired, counts)


def num_arrangements(num_unpaired: Ints, electrons: tuple[int, int]) -> Floats:
    """The number of determinants in each configuration, as floats, since it can be huge."""
    excess, most = electrons[0] - electrons[1], int(num_unpaired.max(initial=0))
    return np.array([float(math.comb(n, (n + excess) // 2)) for n in range(most + 1)])[num_unpaired]


def spin_complete_size(space: Space, found: Configurations) -> int:
    return int(num_arrangements(found.num_unpaired, space.electrons).sum())


def spin_completed(space: Space, found: Configurations) -> Space:
    """The space with every arrangement of spins in each of its configurations."""
    every = np.ones(len(found.paired), dtype=bool)
    listings = arrangements(found, every, space.num_orbitals, space.electrons)
    return make_space(listings, space.num_orbitals, space.electrons)


def arrangements(
    found: Configurations, chosen: Bools, num_orbitals: int, electrons: tuple[int, int]
) -> list[Listing]:
    """The determinants of the chosen configurations, less the partners that `make_space` adds."""
    excess, listings = electrons[0] - electrons[1], []
    for count in np.unique(found.num_unpaired[chosen]).tolist():
        paired, unpaired = (words[chosen & (found.num_unpaired == count)] for words in found[1:3])
        orbitals = make_strings(unpaired, count).occupied
        singly = words_from_orbitals(orbitals.reshape(-1, 1), num_orbitals)
        singly = singly.reshape(*orbitals.shape, paired.shape[1])
        places = range(count - (excess == 0))
        ups = np.array(list(itertools.combinations(places, (count + excess) // 2)), dtype=int)
        alpha = np.repeat(paired[:, None], len(ups), axis=1)
        for place in ups.T:
            alpha |= singly.take(place, axis=1)
        pairs = (words.reshape(-1, paired.shape[1]) for words in (alpha, alpha ^ unpaired[:, None]))
        listings.append(Listing.of_pairs(*pairs))
    return listings
