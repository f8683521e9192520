"""Collecting a list of any length within a memory limit, by dropping repeats as it is read."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._determinants import Listing
from ..._runtime import Ints, TooLargeError, Words

BATCH = 1 << 16  # determinants that are read before repeats are first dropped
# Bounds on what is needed to sort a list into a space. Solving in that space needs more.
_BYTES_PER_DETERMINANT = 160
_BYTES_PER_STRING = 120
_BYTES_PER_WORD = 100


# Consecutive determinants: their alpha strings, their beta strings, and the line or row of each.
Batch = tuple[Words, Words, Ints]


def collected(batches: Iterable[Batch], origin: str, memory: float) -> tuple[Listing, Ints]:
    """The determinants in the order of their first appearance, and the line or row of each.

    The last batches may still hold repeats.
    """
    parts: list[tuple[Listing, Ints]] = []
    num_distinct = num_new = 0
    for alpha, beta, numbers in batches:
        parts.append((Listing.of_pairs(alpha, beta), numbers))
        num_new += len(numbers)
        # Waiting for a fixed fraction of new determinants keeps the total time near linear.
        if num_new >= max(BATCH, num_distinct // 4):
            parts = [_without_repeats(parts)]
            num_distinct, num_new = len(parts[0][1]), 0
            _require_room(*parts[0], origin, memory)
    return _joined(parts)


def _joined(parts: list[tuple[Listing, Ints]]) -> tuple[Listing, Ints]:
    alpha, beta, alpha_index, beta_index = zip(*(listing for listing, _ in parts))

    def shifted(indices: tuple[Ints, ...], tables: tuple[Words, ...]) -> Ints:
        starts = np.cumsum([0, *map(len, tables)], dtype=np.uint32)
        return np.concatenate([index + start for index, start in zip(indices, starts)])

    indices = shifted(alpha_index, alpha), shifted(beta_index, beta)
    listing = Listing(np.concatenate(alpha), np.concatenate(beta), *indices)
    return listing, np.concatenate([numbers for _, numbers in parts])


def _without_repeats(parts: list[tuple[Listing, Ints]]) -> tuple[Listing, Ints]:
    listing, numbers = _joined(parts)
    alpha, alpha_index = _distinct_strings(listing.alpha, listing.alpha_index)
    beta, beta_index = _distinct_strings(listing.beta, listing.beta_index)
    pairs = alpha_index.astype(np.int64) * len(beta) + beta_index
    first = np.sort(np.unique(pairs, return_index=True)[1])
    return Listing(alpha, beta, alpha_index[first], beta_index[first]), numbers[first]


def _distinct_strings(words: Words, index: Ints) -> tuple[Words, Ints]:
    width = words.shape[1]
    keys = words if width == 1 else words.view(f"V{8 * width}")
    _, first, labels = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return words[first], labels.astype(np.uint32)[index]


def _require_room(listing: Listing, numbers: Ints, origin: str, memory: float) -> None:
    string_bytes = _BYTES_PER_STRING + _BYTES_PER_WORD * listing.alpha.shape[1]
    num_strings = len(listing.alpha) + len(listing.beta)
    if _BYTES_PER_DETERMINANT * len(numbers) + string_bytes * num_strings > memory:
        raise TooLargeError(
            f"{origin} holds at least {len(numbers)} distinct determinants, which do not fit in "
            "the memory limit. Give more memory, or fewer determinants."
        )
