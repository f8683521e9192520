"""What removing one or two electrons does to the spin arrangements of a configuration.

That depends only on a pattern: whether each hole was in a paired orbital, and how many unpaired
electrons lie below it. Each arrangement r of the residue is a row, with the two amplitudes
u = <r| j_beta i_alpha |x> and v = <r| j_alpha i_beta |x>, both over sqrt(2). Then u - v is the
amplitude of a singlet pair, and u + v that of a triplet with Ms = 0.

Between singlets or doublets the triplet's three components contribute alike, so that one is enough.
A higher spin has further rows for the other two. With one hole, u and v remove alpha and beta.

A pattern's table lists the amplitudes that do not vanish, for one tile of rows after another.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._determinants import Csfs, binomials, count_arrangements, lowest_bit, parity
from .._runtime import Ints, Span, inline, over, parallel

# A pattern's kind is the sum of the first two where they hold, or else it is the third.
LOWER_PAIRED, UPPER_PAIRED, SAME_ORBITAL = 1, 2, 4
_NO_SPIN = -1
TILE = 64  # rows
_TILE_ROOM = 1 + 2 * TILE  # the `slot` of a tile's first entry counts the others
# Amplitude `slot` of the tile is factor * x[place]. Those of a row are at 2 * row and 2 * row + 1.
_ENTRY = np.dtype([("factor", "f8"), ("place", "u4"), ("slot", "u4")])
# Some rows in which u and v each remove the same spins, and the residue has so many alpha spins.
_RUN = np.dtype(
    [(name, "i8", 2) for name in ("rows", "ups", "upper", "lower")] + [("factor", "f8")]
)


class Annihilation(NamedTuple):
    """The tables of the patterns in use. The first index is the residue's unpaired electrons."""

    num_rows: Ints  # [unpaired]
    start: Ints  # [unpaired, pattern], into `entries`
    entries: np.ndarray
    positions: int  # a pattern is (kind * positions + upper) * positions + lower


def exchange_patterns(csfs: Csfs) -> Ints:
    """Flags [unpaired in the residue, kind, upper, lower], set for two unpaired holes.

    Those serve the exchange within each configuration.
    """
    most = int(csfs.num_unpaired[-1])
    is_used = np.zeros((most + 3, SAME_ORBITAL + 1, most + 1, most + 1), dtype=np.uint8)
    for unpaired in np.flatnonzero(csfs.spins.num_arrangements[2:]) + 2:
        is_used[unpaired - 2, 0, :unpaired, :unpaired] = np.tri(unpaired, k=-1)
    return is_used


def triplet_weight(csfs: Csfs) -> float:
    """How many components of a triplet pair each row stands for."""
    return 3.0 if csfs.excess < 2 else 1.0


def table_bytes(csfs: Csfs, is_used: Ints) -> int:
    return int(_rooms(csfs, is_used).sum()) * _ENTRY.itemsize


def _rooms(csfs: Csfs, is_used: Ints) -> Ints:
    """The entries that are set aside for each pattern in use."""
    rows = _runs(len(is_used), csfs.excess, csfs.spin_flip)[1]
    return (2 * rows + (rows + TILE - 1) // TILE).take(np.flatnonzero(is_used) // is_used[0].size)


def tabulate(csfs: Csfs, is_used: Ints) -> Annihilation:
    """`is_used` has the shape of `exchange_patterns`."""
    size, positions, rooms = len(is_used), is_used.shape[2], _rooms(csfs, is_used)
    runs, num_rows = _runs(size, csfs.excess, csfs.spin_flip)
    used, start = np.flatnonzero(is_used), np.zeros(is_used.size, dtype=np.int64)
    start[used] = np.cumsum(rooms) - rooms
    entries = np.empty(rooms.sum(), dtype=_ENTRY)
    tables = Annihilation(num_rows, start.reshape(size, -1), entries, positions)
    loop = over(len(used), 4 * len(entries) / max(len(used), 1) + 1)
    _write_tables(loop, csfs, used, runs, binomials(size), tables)
    return tables


@functools.lru_cache(maxsize=16)
def _runs(size: int, excess: int, spin_flip: bool) -> tuple[np.ndarray, Ints]:
    """For each number of unpaired electrons in the residue: its three runs, and all their rows."""
    runs = np.zeros((size, 3), dtype=_RUN)
    for unpaired in range(size):
        has_two_holes = (unpaired + excess) % 2 == 0
        parts = [((1, 0), (0, 1))] if has_two_holes else [((1, 0), (_NO_SPIN, _NO_SPIN))]
        if has_two_holes and excess >= 2:
            parts += [((1, 1), (1, 1)), ((0, 0), (0, 0))]
        for number, (upper, lower) in enumerate(parts):
            left = excess + 1 - 2 * np.array(upper) + has_two_holes * (1 - 2 * np.array(lower))
            counts = np.array(
                [min(count_arrangements(unpaired, own), 2**40) for own in left.tolist()]
            )
            factor = 0.5 if number else 0.5**0.5
            if spin_flip and has_two_holes and unpaired:  # the complements contribute alike
                counts, factor = counts // 2, 1.0
            runs[unpaired, number] = counts, (unpaired + left) // 2, upper, lower, factor
    return runs, runs["rows"].max(axis=2).sum(axis=1)


@inline
def table_of(tables: Annihilation, unpaired: int, pattern: int, tile: int) -> slice:
    """The entries of one tile."""
    first = tables.start[unpaired, pattern] + tile * _TILE_ROOM
    return slice(first + 1, first + 1 + tables.entries[first].slot)


@inline
def count_tiles(tables: Annihilation, unpaired: int) -> int:
    return int((tables.num_rows[unpaired] + TILE - 1) // TILE)


@inline
def _put_back(bits: int, was_paired: int, position: int, spin: int) -> tuple[int, float]:
    """The arrangement before an electron was removed, and the sign, which is 0 if there is none."""
    below, sign = bits & (1 << position) - 1, parity(position)
    if not was_paired:
        return (bits - below) << 1 | spin << position | below, sign
    is_possible = (bits >> position & 1) != spin
    return bits >> position + 1 << position | below, sign * parity(spin + 1) * is_possible


@inline
def _number(bits: int, binomial: Ints) -> int:
    """The number of an arrangement among those with as many alpha spins."""
    number = ups = 0
    while bits:
        ups += 1
        number += binomial[lowest_bit(np.uint64(bits)), ups]
        bits &= bits - 1
    return number


@inline
def _following(bits: int) -> int:
    """The next larger number with as many ones."""
    carried = bits + (bits & -bits)
    return carried | (carried ^ bits) >> min(2 + lowest_bit(np.uint64(bits)), 63)


@inline
def _before_removal(
    csfs: Csfs, residue: int, pattern: tuple[int, int, int], spins: tuple[int, int], bits: int
) -> tuple[int, float]:
    """The arrangement that leaves `bits` in a residue, and its factor, which is 0 if none does."""
    (kind, upper, lower), unpaired, factor = pattern, residue, 1.0
    if kind == SAME_ORBITAL:
        factor = 0.5 * (spins[0] - spins[1])
    else:
        for is_paired, position, spin in (
            (kind & LOWER_PAIRED, lower, spins[1]),
            (kind & UPPER_PAIRED, upper, spins[0]),
        ):
            if spin != _NO_SPIN:
                bits, sign = _put_back(bits, is_paired, position, spin)
                unpaired, factor = unpaired + (-1 if is_paired else 1), factor * sign
    if csfs.spin_flip and unpaired > 0:
        factor *= 0.5**0.5
        if bits >> unpaired - 1:
            bits, factor = (1 << unpaired) - 1 - bits, factor * parity(unpaired // 2)
    return bits, factor


@parallel
def _write_tables(
    span: Span, csfs: Csfs, used: Ints, runs: np.ndarray, binomial: Ints, tables: Annihilation
) -> None:
    for flat in used[span.first : span.last]:
        residue, number = divmod(flat, tables.start.shape[1])
        kind, upper = divmod(number // tables.positions, tables.positions)
        pattern, row = (kind, upper, number % tables.positions), 0
        entries = tables.entries[tables.start[residue, number] :]
        for run in runs[residue]:
            left = (1 << max(run.ups[0], 0)) - 1, (1 << max(run.ups[1], 0)) - 1
            for index in range(max(run.rows[0], run.rows[1])):
                tile = entries[row // TILE * _TILE_ROOM :]
                if row % TILE == 0:
                    tile[0].slot = 0
                for side in range(2):
                    spins = run.upper[side], run.lower[side]
                    bits, factor = _before_removal(csfs, residue, pattern, spins, left[side])
                    if factor and index < run.rows[side]:
                        tile[0].slot += 1
                        entry = tile[tile[0].slot]
                        entry.factor, entry.slot = run.factor * factor, 2 * (row % TILE) + side
                        entry.place = 1 + _number(bits, binomial)
                left, row = (_following(left[0]), _following(left[1])), row + 1
