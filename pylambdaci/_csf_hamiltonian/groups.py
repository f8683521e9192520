"""The walk over the groups of configurations, which the product and the RDMs have in common.

A group is taken a tile of rows at a time. Its amplitudes are [member, row, u or v, vector],
and each member's are padded with zeros to whole SIMD vectors of LANES numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._determinants import Csfs
from .._hamiltonian import simd
from .._runtime import (
    Floats,
    Ints,
    Loop,
    Span,
    Threads,
    aligned,
    even_slices,
    fetch,
    inline,
    over,
    stop_if_overdue,
)
from .annihilation import TILE, table_of, triplet_weight
from .residues import Residues

LANES = 8
ALL_LANES = (0,) * LANES
_AHEAD = 8  # members
_OVERHEAD = 8  # of a member, in rows
_WORK_PER_CALL = 50_000_000  # rows for each thread, between two chances for a signal to be served


class Walk(NamedTuple):
    """A Loop runs over the work: the rows of all members, and their overhead, from `offset` on."""

    offset: int
    first_work: Ints  # [unpaired + 1]
    has_two_holes: Ints  # [unpaired]
    triplet_weight: float
    amplitudes: Floats  # [thread, 2, :]: scratch


def scratch_size(residues: Residues, width: int) -> int:
    """How many amplitudes a thread holds, for so many vectors at once."""
    rows = np.minimum(residues.tables.num_rows, TILE)
    return int((residues.largest * -(-2 * width * rows // LANES)).max()) * LANES + LANES


def make_walk(csfs: Csfs, residues: Residues, width: int, most_threads: int) -> Walk:
    work = np.diff(residues.start) * (residues.tables.num_rows + _OVERHEAD)
    return Walk(
        0,
        np.append(0, np.cumsum(work)),
        (np.arange(len(work)) + csfs.excess + 1) % 2,
        triplet_weight(csfs),
        aligned(over(int(work.sum()), 1, most_threads).threads, 2, scratch_size(residues, width)),
    )


def in_parts(walk: Walk, pool: Threads, label: str) -> Iterator[tuple[Loop, Walk]]:
    """The calls of a kernel that together cover all groups."""
    total, threads = int(walk.first_work[-1]), len(walk.amplitudes)
    parts = even_slices(total, threads * _WORK_PER_CALL)
    with pool.progress(label, len(parts)) as advance:
        for part in parts:
            stop_if_overdue()
            yield over(part.stop - part.start, 1, threads), Walk(part.start, *walk[1:])
            advance()


@inline
def members_in(residues: Residues, walk: Walk, span: Span, unpaired: int) -> tuple[int, int]:
    """The first and the last + 1 of the members at which this span's groups may begin."""
    members, start, end = residues.members, residues.start[unpaired], residues.start[unpaired + 1]
    each, before = residues.tables.num_rows[unpaired] + _OVERHEAD, walk.first_work[unpaired]
    first = min(start + max(walk.offset + span.first - before, 0) // each, end)
    last = min(start + max(walk.offset + span.last - before, 0) // each, end)
    if start < first < last:
        first += members[first - 1].following
    return first, last


@inline
def fetch_ahead(residues: Residues, index: int, places: Floats, chunks: int) -> None:
    """Ask for the places of a later member, which are about half as many as its amplitudes."""
    later = residues.members[np.uint64(min(index + _AHEAD, len(residues.members) - 1))]
    for offset in range(0, (chunks // 2 + 2) * LANES, LANES):
        fetch(places, later.place * places.shape[1] + offset)


@inline
def group_at(residues: Residues, first: int) -> slice:
    return slice(first, first + 1 + residues.members[first].following)


@inline
def annihilate(
    residues: Residues, unpaired: int, first: int, tile: int, x: Floats, out: Floats, zero: Any
) -> int:
    """Write the amplitudes of a group. Returns how many SIMD vectors each member has."""
    tables, group = residues.tables, residues.members[group_at(residues, first)]
    rows = min(tables.num_rows[unpaired] - tile * TILE, TILE)
    chunks = (2 * x.shape[1] * rows + LANES - 1) // LANES
    for chunk in range(len(group) * chunks):
        simd.store(out, chunk, simd.zeros(ALL_LANES))
    for a, member in enumerate(group):
        fetch_ahead(residues, first + a, x, chunks)
        places, own = x[member.place :], out[a * chunks * LANES :]
        for entry in tables.entries[table_of(tables, unpaired, member.pattern, tile)]:
            amplitude = simd.add_scaled(zero, entry.factor, simd.load(places, entry.place, zero))
            simd.store(own, entry.slot, amplitude)
    return chunks


@inline
def spin_coupled(walk: Walk, direct: float, exchange: float) -> tuple[float, float]:
    """The factors of (u u' + v v') and of (u v' + v u'), for two holes and these integrals."""
    singlet, triplet = direct + exchange, walk.triplet_weight * (direct - exchange)
    return triplet + singlet, triplet - singlet
