"""The determinants of a file, over the orbitals of the integrals that they will be solved with."""

from __future__ import annotations

import os
from collections.abc import Generator

import numpy as np

from ..._determinants import bits_from_words, num_words, words_from_bits
from ..._runtime import Bools, Ints, Words
from .library import ContentError, reading
from .orbitals import Classes, read_classes


def trexio_determinants(
    path: str | os.PathLike[str], num_orbitals: int
) -> Generator[tuple[Words, Words, Ints], None, None]:
    """Yield batches of alpha strings, beta strings and row numbers.

    As for the integrals, the spin that has more electrons is taken as alpha.
    """
    with reading(path) as file:
        classes = read_classes(file)
        size, correlated = len(classes.core), np.count_nonzero(classes.correlated)
        if num_orbitals == size:
            classes = Classes(*np.zeros((3, size), dtype=bool))
        elif num_orbitals != correlated:
            raise ContentError(
                f"it has {size} orbitals, {correlated} of them neither Core nor Deleted, but the "
                f"integrals have {num_orbitals}. Give the integrals of its own orbitals."
            )
        counts = "electron_up_num", "electron_dn_num"
        is_swapped = all(map(file.has, counts)) and file.read(counts[0]) < file.read(counts[1])
        offset = 0
        for (words,) in file.batches("determinant_list", "determinant_num", num_words(size)):
            strings = words.view(np.uint64).reshape(2 * len(words), -1)
            strings = _correlated_part(strings, classes, offset)
            up, down = strings[::2], strings[1::2]
            rows = np.arange(offset, offset + len(words))
            yield (down, up, rows) if is_swapped else (up, down, rows)
            offset += len(words)
        if not offset:
            raise ContentError("its determinant_list is empty. Write the file again.")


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
