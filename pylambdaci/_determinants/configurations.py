"""Spatial configurations: determinants that differ only in spin share one."""

from typing import NamedTuple

import numpy as np

from .._runtime import Ints, Span, Words, gathered, over, parallel
from .bits import popcount
from .grouping import labelled


class Configurations(NamedTuple):
    """The configurations of some determinants, in order of first appearance."""

    label: Ints  # [determinant]: its configuration
    paired: Words  # [configuration, word]: the doubly occupied orbitals
    unpaired: Words  # [configuration, word]: the singly occupied orbitals
    num_unpaired: Ints


def configurations_of(
    alpha: Words, beta: Words, indices: tuple[Ints, Ints] | None = None
) -> Configurations:
    """Of the pairs of strings alpha[i], beta[i], or of those at these two indices."""
    size, width = len(indices[0] if indices else alpha), alpha.shape[1]
    rows = np.empty((size, 2 * width), dtype=np.uint64)
    alpha, beta = (np.require(words, None, ["C", "W"]) for words in (alpha, beta))
    ups, downs = indices or [np.empty(0, dtype=np.uint32)] * 2
    _describe(over(size, 2), alpha, beta, ups, downs, rows)
    label, first = labelled(rows)
    paired, unpaired = (words.copy() for words in np.hsplit(gathered(rows, first), 2))
    counts = np.zeros(len(first), dtype=np.int64)
    _count_bits(over(len(counts)), unpaired, counts)
    return Configurations(label, paired, unpaired, counts)


@parallel
def _describe(span: Span, alpha: Words, beta: Words, ups: Ints, downs: Ints, out: Words) -> None:
    """Write the paired and then the unpaired orbitals. Empty indices mean i itself."""
    for index in range(span.first, span.last):
        up, down = (np.int64(ups[index]), np.int64(downs[index])) if len(ups) else (index, index)
        for word in range(alpha.shape[1]):
            out[index, word] = alpha[up, word] & beta[down, word]
            out[index, alpha.shape[1] + word] = alpha[up, word] ^ beta[down, word]


@parallel
def _count_bits(span: Span, words: Words, counts: Ints) -> None:
    """counts[i] += the number of ones in words[i, word]."""
    for index in range(span.first, span.last):
        for word in words[index]:
            counts[index] += popcount(word)
