"""The sigma product of stored blocks of H with a few vectors at once.

All threads add to the same sums. A thread owns the rows of its block, and sums them in a small
buffer. For the columns it locks one tile at a time, and puts off those that another thread holds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._runtime import (
    Floats,
    Ints,
    Span,
    fetch,
    inline,
    lock,
    over,
    parallel,
    pause,
    prefetch,
    try_lock,
    unlock,
)
from .simd import add_scaled, load, store, zeros
from .tiles import MOST_ROWS, Blocks, Tiling

VECTORS_PER_PASS = 4  # with their sums they fill a cache line
_MATRIX_AHEAD = 512  # elements; fetched this way, they do not push the vectors out of the cache
_VECTOR_AHEAD = 48
_SUMS = 4  # for each row, because an addition must wait for the one before it


class RowBuffer(NamedTuple):
    """A thread's scratch."""

    factor: Floats  # [row, vector]
    sums: Floats  # [row, _SUMS, vector]
    pending: Ints  # the tiles still to do


def pair_width(count: int) -> int:
    """The SIMD width for so many vectors."""
    return 1 << (count - 1).bit_length()


def row_buffer_bytes(dimension: int) -> int:
    return 8 * (_SUMS + 1) * VECTORS_PER_PASS * min(MOST_ROWS, dimension)


def row_buffers(pairs: Floats, tiles: Tiling, threads: int) -> RowBuffer:
    """Those of several threads, along a further first index."""
    rows, width = min(MOST_ROWS, len(pairs)), pairs.shape[2]
    pending = np.empty((threads, tiles.num_tiles + 16), dtype=np.uint32)
    return RowBuffer(
        np.empty((threads, rows, width)), np.empty((threads, rows, _SUMS, width)), pending
    )


def multiply(blocks: Blocks, shift: int, pairs: Floats, locks: Ints, buffers: RowBuffer) -> None:
    """y += (U + U^T) x, on as many threads as there are buffers for."""
    cost = (blocks.start[-1, -1] - blocks.start[0, 0]) / len(blocks.rows) / 2 + 1
    loop = over(len(blocks.rows), cost, len(buffers.sums))
    _multiply(loop, blocks, shift, pairs, locks, buffers, (0,) * pairs.shape[2])


@inline
def _apply(place: int, value: float, lane: int, pairs: Floats, own: RowBuffer, like: Any) -> None:
    row, x = place & 0xFFFF, 2 * (place >> 16)
    total = add_scaled(load(own.sums, _SUMS * row + lane, like), value, load(pairs, x, like))
    other = add_scaled(load(pairs, x + 1, like), value, load(own.factor, row, like))
    store(own.sums, _SUMS * row + lane, total)
    store(pairs, x + 1, other)


@inline
def _apply_tile(
    blocks: Blocks, first: int, last: int, pairs: Floats, own: RowBuffer, like: Any
) -> None:
    places, values, step = blocks.place[first:last], blocks.value[first:last], 2 * pairs.shape[2]
    for at in range(0, len(places) - 3, _SUMS):
        prefetch(values, at + _MATRIX_AHEAD)
        prefetch(places, at + _MATRIX_AHEAD)
        ahead = min(at + _VECTOR_AHEAD, len(places) - _SUMS)
        for lane in range(_SUMS):
            fetch(pairs, step * (places[np.uint64(ahead + lane)] >> 16))
        # Places come first: a load may have to wait until all earlier stores have addresses.
        i, j, k, m = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
        a, b, c, d = places[i], places[j], places[k], places[m]
        _apply(a, values[i], 0, pairs, own, like)
        _apply(b, values[j], 1, pairs, own, like)
        _apply(c, values[k], 2, pairs, own, like)
        _apply(d, values[m], 3, pairs, own, like)
    for at in range(len(places) // _SUMS * _SUMS, len(places)):
        _apply(places[at], values[at], 0, pairs, own, like)


@inline
def _apply_tiles(
    blocks: Blocks, block: int, shift: int, pairs: Floats, locks: Ints, own: RowBuffer, like: Any
) -> None:
    start, count, attempt = blocks.start[block], 0, 0
    for tile in range(len(start) - 1):
        own.pending[count] = tile
        count += start[tile + 1] > start[tile]
    while count:
        left = 0
        for tile in own.pending[:count]:
            if try_lock(locks, tile):
                _apply_tile(blocks, start[tile], start[tile + 1], pairs[tile << shift :], own, like)
                unlock(locks, tile)
            else:
                own.pending[left] = tile
                left += 1
        if left == count:
            pause(attempt)
            attempt += 1
        count = left


@parallel
def _multiply(
    span: Span,
    blocks: Blocks,
    shift: int,
    pairs: Floats,
    locks: Ints,
    buffers: RowBuffer,
    template: tuple[int, ...],
) -> None:
    """pairs[:, 1] += (U + U^T) pairs[:, 0], where pairs is [dimension, 2, vector].

    The length of `template` is the SIMD width. It is part of the type, so each width is compiled.
    """
    zero, thread = zeros(template), span.thread
    own = RowBuffer(buffers.factor[thread], buffers.sums[thread], buffers.pending[thread])
    for block in range(span.first, span.last):
        first, last = blocks.rows[block, 0], blocks.rows[block, 1]
        for row in range(last - first):
            store(own.factor, row, load(pairs, 2 * (first + row), zero))
            for lane in range(_SUMS):
                store(own.sums, _SUMS * row + lane, zero)
        _apply_tiles(blocks, block, shift, pairs, locks, own, zero)
        for tile in range(first >> shift, (last - 1 >> shift) + 1):
            lock(locks, tile)
            for row in range(max(first, tile << shift), min(last, tile + 1 << shift)):
                total = load(pairs, 2 * row + 1, zero)
                for lane in range(_SUMS):
                    total = add_scaled(
                        total, 1.0, load(own.sums, _SUMS * (row - first) + lane, zero)
                    )
                store(pairs, 2 * row + 1, total)
            unlock(locks, tile)


class Columns(NamedTuple):
    """For each basis vector: the factor on its couplings, and its diagonal element of H."""

    scale: Floats
    energy: Floats


@inline
def _located(order: tuple[Ints, Ints] | None, index: Any) -> tuple[np.uint64, float]:
    """Where a basis vector stands in the caller's vectors, and its sign there."""
    if order is None:
        return index, 1.0
    return np.uint64(order[0][index]), float(order[1][index])


@parallel
def spread(
    span: Span, vectors: Floats, order: tuple[Ints, Ints] | None, columns: Columns, pairs: Floats
) -> None:
    """Set x to scale[i] vectors[k, i], and y to 0, at pairs[i, :, k]."""
    for i in range(np.uint64(span.first), np.uint64(span.last)):
        place, sign = _located(order, i)
        for vector in range(pairs.shape[2]):
            value = vectors[vector, place] if vector < len(vectors) else 0.0
            pairs[i, 0, vector], pairs[i, 1, vector] = sign * columns.scale[i] * value, 0.0


@parallel
def collect(
    span: Span,
    pairs: Floats,
    order: tuple[Ints, Ints] | None,
    columns: Columns,
    diagonal: bool,
    out: Floats,
) -> None:
    """out[k, i] = scale[i] y, plus with `diagonal` energy[i] times what was spread."""
    for i in range(np.uint64(span.first), np.uint64(span.last)):
        (place, sign), scale = _located(order, i), columns.scale[i]
        energy = columns.energy[i] / scale if diagonal else 0.0
        for vector in range(len(out)):
            out[vector, place] = sign * (scale * pairs[i, 1, vector] + energy * pairs[i, 0, vector])
