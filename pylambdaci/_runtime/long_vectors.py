"""Products with a few long vectors, which stand in the rows of contiguous arrays.

NumPy's `matmul` keeps the GIL when its result is small, and BLAS is slow on so few rows.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats
from .jit import inline, kernel

_TILE = 1024  # elements of each vector, so that a tile of all vectors fits in the cache


def overlaps(left: Floats, right: Floats, span: slice) -> Floats:
    """left[:, span] @ right[:, span].T"""
    out = np.zeros((len(left), len(right)))
    _add_overlaps(left, right, span.start, span.stop, out)
    return out


def add_combinations(weights: Floats, source: Floats, target: Floats, span: slice) -> None:
    """target[:, span] += weights @ source[: weights.shape[1], span]"""
    _add_combinations(np.ascontiguousarray(weights), source, span.start, span.stop, target)


@inline
def _four_rows(vectors: Floats, first: int, count: int, tile: slice) -> tuple[Floats, ...]:
    """A tile of four rows, to be read together. The last row is repeated if there are fewer."""
    return (
        vectors[first][tile],
        vectors[min(first + 1, count - 1)][tile],
        vectors[min(first + 2, count - 1)][tile],
        vectors[min(first + 3, count - 1)][tile],
    )


@kernel
def _add_overlaps(left: Floats, right: Floats, first: int, last: int, out: Floats) -> None:
    """out[i, j] += sum of left[i, k] * right[j, k] over first <= k < last.

    The shapes are left [m, dimension], right [n, dimension] and out [m, n].
    """
    for start in range(first, last, _TILE):
        tile = slice(start, min(start + _TILE, last))
        for group in range(0, len(right), 4):
            a, b, c, d = _four_rows(right, group, len(right), tile)
            for row in range(len(left)):
                own = left[row][tile]
                p = q = r = s = 0.0
                for index in range(len(own)):
                    p += own[index] * a[index]
                    q += own[index] * b[index]
                    r += own[index] * c[index]
                    s += own[index] * d[index]
                for offset in range(min(4, len(right) - group)):
                    out[row, group + offset] += (p, q, r, s)[offset]


@kernel
def _add_combinations(
    weights: Floats, source: Floats, first: int, last: int, target: Floats
) -> None:
    """target[i, k] += sum of weights[i, j] * source[j, k] over j, for first <= k < last.

    The shapes are weights [m, n], source [n or more, dimension] and target [m, dimension].
    """
    count = weights.shape[1]
    for start in range(first, last, _TILE):
        tile = slice(start, min(start + _TILE, last))
        for group in range(0, count, 4):
            a, b, c, d = _four_rows(source, group, count, tile)
            for row in range(len(weights)):
                own, p = target[row][tile], weights[row, group]
                q = weights[row, group + 1] if group + 1 < count else 0.0
                r = weights[row, group + 2] if group + 2 < count else 0.0
                s = weights[row, group + 3] if group + 3 < count else 0.0
                for index in range(len(own)):
                    own[index] += p * a[index] + q * b[index] + r * c[index] + s * d[index]
