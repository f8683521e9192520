"""The sigma product of stored rows of H with a few vectors at once."""

from typing import Any

import numpy as np

from .._runtime import Floats, inline, kernel
from .elements import Matrix
from .simd import add_scaled, load, moved_up, prefetch, store, zeros

VECTORS_PER_PASS = 4  # with their sums they fill a cache line
_AHEAD = 768  # elements; fetched this way, the matrix does not push the vectors out of the cache


def make_pairs(dimension: int, count: int) -> Floats:
    """Room for pairs[i] = (x_i, y_i), each of at least `count` vectors, within one cache line."""
    width = 1 << (count - 1).bit_length()
    room = np.empty(dimension * 2 * width + 8)
    start = -room.ctypes.data // 8 % 8
    return room[start : start + dimension * 2 * width].reshape(dimension, 2, width)


def multiply(matrix: Matrix, pairs: Floats) -> None:
    """y += (U + U^T) x. One load and one store for each element serve all the vectors."""
    _multiply(matrix, pairs, (0,) * pairs[0].size)


@inline
def _apply(column: int, value: float, pairs: Floats, own: Any, total: Any) -> Any:
    other = load(pairs, column, own)
    store(pairs, column, add_scaled(other, value, own))
    return add_scaled(total, value, other)


@kernel
def _multiply(matrix: Matrix, pairs: Floats, template: tuple[int, ...]) -> None:
    """pairs[:, 1] += (U + U^T) pairs[:, 0], where pairs is [dimension, 2, vector].

    The length of `template` is the SIMD width. It is part of the type, so each width is compiled.
    """
    for index in range(len(matrix.row)):
        span = slice(matrix.start[index], matrix.start[index + 1])
        columns, values = matrix.column[span], matrix.value[span]
        if not len(columns):
            continue
        # Four sums, because each addition must wait for the one before it.
        a = b = c = d = zeros(template)
        own = moved_up(load(pairs, matrix.row[index], a))
        for group in range(len(columns) // 8):
            at = 8 * group
            prefetch(values, at + _AHEAD)
            prefetch(columns, at + _AHEAD)
            # Columns come first: a load may have to wait until all earlier stores have addresses.
            i, j, k, m = columns[at], columns[at + 1], columns[at + 2], columns[at + 3]
            p, q, r, s = columns[at + 4], columns[at + 5], columns[at + 6], columns[at + 7]
            a = _apply(i, values[at], pairs, own, a)
            b = _apply(j, values[at + 1], pairs, own, b)
            c = _apply(k, values[at + 2], pairs, own, c)
            d = _apply(m, values[at + 3], pairs, own, d)
            a = _apply(p, values[at + 4], pairs, own, a)
            b = _apply(q, values[at + 5], pairs, own, b)
            c = _apply(r, values[at + 6], pairs, own, c)
            d = _apply(s, values[at + 7], pairs, own, d)
        rest = len(columns) // 8 * 8
        prefetch(values, rest + _AHEAD)
        prefetch(columns, rest + _AHEAD)
        for at in range(rest, len(columns)):
            a = _apply(columns[at], values[at], pairs, own, a)
        total = moved_up(add_scaled(add_scaled(a, 1.0, b), 1.0, add_scaled(c, 1.0, d)))
        store(pairs, matrix.row[index], add_scaled(load(pairs, matrix.row[index], a), 1.0, total))


@kernel
def spread(vectors: Floats, factors: Floats, pairs: Floats) -> None:
    """Set pairs[i, 0, k] = factors[i] vectors[k, i] and pairs[i, 1] = 0. No factors mean ones."""
    for index in range(len(pairs)):
        factor = factors[index] if len(factors) else 1.0
        for vector in range(pairs.shape[2]):
            value = factor * vectors[vector, index] if vector < len(vectors) else 0.0
            pairs[index, 0, vector], pairs[index, 1, vector] = value, 0.0
