"""The determinants of a file, over the orbitals of the integrals that they will be solved with."""

from __future__ import annotations

import os

import numpy as np

from ..._determinants import Listed, Listing, bits_from_words, words_from_bits
from ..._runtime import Bools, Words
from .library import ContentError, reading
from .orbitals import Classes, read_classes


def read_trexio_determinants(path: str | os.PathLike[str], num_orbitals: int) -> Listed:
    with reading(path) as file:
        classes = read_classes(file)
        size, correlated = len(classes.core), np.count_nonzero(classes.correlated)
        if num_orbitals == size:
            classes = Classes(*np.zeros((2, size), dtype=bool))
        elif num_orbitals != correlated:
            raise ContentError(
                f"it has {size} orbitals, {correlated} of them neither Core nor Deleted, but the "
                f"integrals have {num_orbitals}. Give the integrals of its own orbitals."
            )
        pieces, offset = [], 0
        for (words,) in file.batches("determinant_list", "determinant_num"):
            strings = words.view(np.uint64).reshape(2 * len(words), -1)
            pieces.append(_correlated_part(strings, classes, offset))
            offset += len(words)
    strings = np.concatenate(pieces)
    return Listed(Listing.of_pairs(strings[::2].copy(), strings[1::2].copy()), os.fsdecode(path))


def _correlated_part(strings: Words, classes: Classes, offset: int) -> Words:
    """Alpha and beta strings alternate."""
    bits, size = bits_from_words(strings, 64 * strings.shape[1]), len(classes.core)
    wrong: Bools = bits.copy()
    wrong[:, :size] = (bits[:, :size] != classes.core) & ~classes.correlated
    if wrong.any():
        string, orbital = np.argwhere(wrong)[0]
        raise ContentError(
            f"determinant {offset + string // 2} (counted from 0) "
            f"{'occupies' if bits[string, orbital] else 'empties'} orbital {orbital}, which is "
            "Core, Deleted or absent. Correct mo_class, or leave that determinant out."
        )
    return words_from_bits(bits[:, :size][:, classes.correlated])
