"""The spin partners of determinants: those that differ from them only in spin."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._runtime import Ints, Words
from .hashing import distinct
from .space import Listing, Space
from .strings import make_strings, words_from_orbitals


class Configurations(NamedTuple):
    """The spatial configurations of a space: determinants that differ only in spin share one."""

    label: Ints  # of each determinant
    paired: Words
    unpaired: Words
    num_unpaired: Ints


def configurations(space: Space) -> Configurations:
    alpha = space.alpha.words.take(space.alpha_index, axis=0)
    beta = space.beta.words.take(space.beta_index, axis=0)
    paired, unpaired = alpha & beta, alpha ^ beta
    # One word at a time, label the pair of (the label so far, the next word).
    label: Ints = np.zeros(len(space), dtype=np.uint32)
    for word in (*paired.T, *unpaired.T):
        label, first, _ = distinct(np.column_stack([label.astype(np.uint64), word]))
    paired, unpaired = paired[first], unpaired[first]
    counts = np.unpackbits(unpaired.view(np.uint8), axis=1).sum(axis=1, dtype=np.int64)
    return Configurations(label, paired, unpaired, counts)


def spin_complete_size(space: Space, found: Configurations) -> int:
    excess = space.electrons[0] - space.electrons[1]
    counts = enumerate(np.bincount(found.num_unpaired).tolist())
    return sum(count * math.comb(n, (n + excess) // 2) for n, count in counts if count)


def spin_completed(space: Space, found: Configurations) -> Space:
    """The space with every arrangement of spins in each of its configurations."""
    excess = space.electrons[0] - space.electrons[1]
    listings = []
    for count in np.unique(found.num_unpaired).tolist():
        paired, unpaired = (words[found.num_unpaired == count] for words in found[1:3])
        orbitals = make_strings(unpaired, count).occupied
        ups = np.array(list(itertools.combinations(range(count), (count + excess) // 2)), dtype=int)
        occupied = orbitals[:, ups].reshape(len(orbitals) * len(ups), ups.shape[1])
        alpha = words_from_orbitals(occupied, space.num_orbitals)
        alpha |= np.repeat(paired, len(ups), axis=0)
        listings.append(Listing.of_pairs(alpha, alpha ^ np.repeat(unpaired, len(ups), axis=0)))
    return space.union(*listings)
