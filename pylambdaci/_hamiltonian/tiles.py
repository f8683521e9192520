"""The form in which U is stored: blocks of consecutive rows, each sorted into tiles of columns.

A tile touches only a short stretch of the vectors, which stays in the cache, and which one thread
at a time can lock. Within a tile, 16 bits suffice for a row and for a column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._runtime import Floats, Ints, kernel
from .elements import SparseRows

MOST_ROWS = 8192  # of a block
_NARROWEST, _CACHED, _WIDEST = 16, 2048, 2**16  # columns
_ENOUGH_TILES = 128  # with more, each would have too few elements
_TILES_PER_THREAD = 4  # so that most tiles are free at any moment


class Blocks(NamedTuple):
    rows: Ints  # [block, 2]: the first, and the last + 1
    start: Ints  # [block, tile + 1], into `place` and `value`
    place: Ints  # [element]: the row within the block, plus 2**16 times the column within the tile
    value: Floats


class Tiling(NamedTuple):
    shift: int  # a tile has 2**shift columns
    num_tiles: int


def tiling(dimension: int, threads: int) -> Tiling:
    width = min(
        max(dimension // _ENOUGH_TILES, _CACHED), dimension // (_TILES_PER_THREAD * threads)
    )
    shift = min(max(width, _NARROWEST), _WIDEST).bit_length() - 1
    return Tiling(shift, (dimension - 1 >> shift) + 1)


def room_for_elements(size: int, precision: type) -> tuple[Ints, Floats]:
    """The `place` and the `value` of some `Blocks`."""
    return np.empty(size, dtype=np.uint32), np.empty(size, dtype=precision)


@kernel
def sort_into_tiles(
    rows: SparseRows, count: int, shift: int, first: int, start: Ints, place: Ints, value: Floats
) -> None:
    """Store `count` rows as a block from element `first` on. start [tile + 1] must be zero."""
    bits, mask, ends = np.uint64(shift), (1 << shift) - 1, start[1:]
    for column in rows.column[: rows.start[count]]:
        ends[column >> bits] += 1
    start[0] = first
    for tile in range(len(ends)):
        ends[tile], first = first, first + ends[tile]
    for row in range(count):
        for element in range(rows.start[row], rows.start[row + 1]):
            column = rows.column[np.uint64(element)]
            at = np.uint64(ends[column >> bits])
            ends[column >> bits] += 1
            place[at] = row | (column & mask) << 16
            value[at] = rows.value[np.uint64(element)]
