"""Spatial configurations: determinants that differ only in spin share one."""

from typing import NamedTuple

import numpy as np

from .._runtime import Ints, Words, gathered, in_spans, kernel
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

    def describe(span: slice) -> None:
        up = alpha.take(indices[0][span], axis=0) if indices else alpha[span]
        down = beta.take(indices[1][span], axis=0) if indices else beta[span]
        np.bitwise_and(up, down, out=rows[span, :width])
        np.bitwise_xor(up, down, out=rows[span, width:])

    in_spans(describe, size)
    label, first = labelled(rows)
    paired, unpaired = (words.copy() for words in np.hsplit(gathered(rows, first), 2))
    counts = np.zeros(len(first), dtype=np.int64)
    _count_bits(unpaired, counts)
    return Configurations(label, paired, unpaired, counts)


@kernel
def _count_bits(words: Words, counts: Ints) -> None:
    """counts[i] += the number of ones in words[i, word]."""
    for index in range(len(words)):
        for word in words[index]:
            counts[index] += popcount(word)
