"""Products with a few long vectors, which stand in the rows of contiguous arrays.

NumPy's `matmul` keeps the GIL when its result is small, and BLAS is slow on so few rows.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats
from .jit import inline
from .loops import over
from .parallel import Span, parallel

_PADDING = 8  # keeps the sums of two threads on different cache lines
_TILE = 1024  # elements of each vector, so that a tile of all vectors fits in the cache


def overlaps(left: Floats, right: Floats) -> Floats:
    """left @ right.T"""
    loop = over(left.shape[1], _cost(len(left), len(right)))
    sums = np.zeros((loop.threads, len(left), len(right) + _PADDING))
    _add_overlaps(loop, left, right, sums)
    return np.asarray(sums[:, :, : len(right)].sum(axis=0))


def add_combinations(weights: Floats, source: Floats, target: Floats) -> None:
    """target += weights @ source[: weights.shape[1]]"""
    loop = over(source.shape[1], _cost(*weights.shape))
    _add_combinations(loop, np.ascontiguousarray(weights), source, target)


def recombine(weights: Floats, source: Floats, target: Floats) -> None:
    """target[: len(weights)] = weights @ source[: weights.shape[1]]. They may be the same array."""
    loop = over(source.shape[1], _cost(*weights.shape))
    scratch = np.empty((loop.threads, len(weights), _TILE + _PADDING))
    _recombine(loop, np.ascontiguousarray(weights), source, scratch, target)


def _cost(rows: int, columns: int) -> float:
    return (rows + columns + rows * columns / 4 + 1) / 8


@inline
def _four_rows(vectors: Floats, first: int, count: int, tile: slice) -> tuple[Floats, ...]:
    """A tile of four rows, to be read together. The last row is repeated if there are fewer."""
    return (
        vectors[first][tile],
        vectors[min(first + 1, count - 1)][tile],
        vectors[min(first + 2, count - 1)][tile],
        vectors[min(first + 3, count - 1)][tile],
    )


@parallel
def _add_overlaps(span: Span, left: Floats, right: Floats, sums: Floats) -> None:
    """sums[thread, i, j] += sum of left[i, k] * right[j, k] over the k of the span."""
    out, last = sums[span.thread], span.last
    for start in range(span.first, last, _TILE):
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


@inline
def _add_tile(weights: Floats, source: Floats, tile: slice, target: Floats, place: slice) -> None:
    """target[:, place] += weights @ source[: weights.shape[1], tile]"""
    count = weights.shape[1]
    for group in range(0, count, 4):
        a, b, c, d = _four_rows(source, group, count, tile)
        for row in range(len(weights)):
            own, p = target[row][place], weights[row, group]
            q = weights[row, group + 1] if group + 1 < count else 0.0
            r = weights[row, group + 2] if group + 2 < count else 0.0
            s = weights[row, group + 3] if group + 3 < count else 0.0
            for index in range(len(own)):
                own[index] += p * a[index] + q * b[index] + r * c[index] + s * d[index]


@parallel
def _add_combinations(span: Span, weights: Floats, source: Floats, target: Floats) -> None:
    for start in range(span.first, span.last, _TILE):
        tile = slice(start, min(start + _TILE, span.last))
        _add_tile(weights, source, tile, target, tile)


@parallel
def _recombine(
    span: Span, weights: Floats, source: Floats, scratch: Floats, target: Floats
) -> None:
    sums = scratch[span.thread]
    for start in range(span.first, span.last, _TILE):
        size = min(_TILE, span.last - start)
        for row in range(len(sums)):
            for index in range(size):
                sums[row, index] = 0.0
        _add_tile(weights, source, slice(start, start + size), sums, slice(0, size))
        for row in range(len(sums)):
            own = target[row][start:]
            for index in range(size):
                own[index] = sums[row, index]
