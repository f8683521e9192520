"""The matrix of S^2 between vectors."""

from __future__ import annotations

import numpy as np

from .._determinants import (
    EMPTY,
    Rows,
    Space,
    Table,
    count_below,
    distinct,
    find,
    lowest_bit,
    orbital_keys,
    parity,
)
from .._runtime import Floats, Ints, Threads, Words, even_slices, inline, kernel


def spin_square(space: Space, vectors: Floats, threads: Threads, *, spin_flip: bool) -> Floats:
    """<k|S^2|l>, from S^2 = Sz (Sz + 1) + S- S+. `spin_flip` vectors are even in alpha and beta."""
    alpha = distinct(space.alpha.keys).table
    tables = alpha, alpha if space.has_spin_flip else distinct(space.beta.keys).table
    keys, vectors = orbital_keys(space.num_orbitals), np.ascontiguousarray(vectors)

    def swaps_of(span: slice) -> Floats:
        half, unpaired = np.zeros((len(vectors),) * 2), np.empty((2, space.num_orbitals), np.uint16)
        _add_spin_swaps(
            space.rows, tables, keys, vectors, spin_flip, span.start, span.stop, unpaired, half
        )
        return half + half.T

    projection = (space.electrons[0] - space.electrons[1]) / 2
    swaps = np.sum(threads.map(swaps_of, even_slices(len(space), 8192)), axis=0)
    return np.asarray(swaps + projection * (projection + 1) * (vectors @ vectors.T))


@inline
def _search_row(rows: Rows, spectator: int, string: int) -> int:
    position, size = rows.start[spectator], rows.start[spectator + 1] - rows.start[spectator]
    while size > 1:
        half = size >> 1
        position += half * (rows.string[position + half] <= string)
        size -= half
    return int(position) if rows.string[position] == string else EMPTY


@inline
def _list_only_in(string: Words, other: Words, out: Ints) -> int:
    count = 0
    for word in range(len(string)):
        only = string[word] & ~other[word]
        while only:
            out[count] = 64 * word + lowest_bit(only)
            only &= only - np.uint64(1)
            count += 1
    return count


@kernel
def _add_spin_swaps(
    rows: Rows,
    tables: tuple[Table, Table],
    keys: Words,
    vectors: Floats,
    spin_flip: bool,
    first: int,
    last: int,
    unpaired: Ints,
    half: Floats,
) -> None:
    """half[k, l] += one triangle of <k|S- S+|l>, for the bras first <= d < last.

    In it alpha p and beta q exchange spins, for p < q. With `spin_flip`, a determinant whose first
    unpaired electron is alpha counts for its partner too, except in a swap of that very electron.
    vectors is [root, determinant], keys [orbital, 2], and unpaired [2, orbital] is scratch.
    """
    for bra in range(first, last):
        a, b = rows.spectator[bra], rows.string[bra]
        alpha, beta = rows.spectators.words[a], rows.strings.words[b]
        up = unpaired[0, : _list_only_in(alpha, beta, unpaired[0])]
        down = unpaired[1, : _list_only_in(beta, alpha, unpaired[1])]
        if len(down) == 0 or (spin_flip and down[0] < up[0]):
            continue
        _add_outer(half, len(down) * (1.0 if spin_flip else 0.5), vectors, bra, bra)
        for p in up:
            weight = 2 if spin_flip and p != up[0] else 1
            for q in down:
                if q < p:
                    continue
                low, high = keys[p, 0] ^ keys[q, 0], keys[p, 1] ^ keys[q, 1]
                own_a, own_b = rows.spectators.keys[a], rows.strings.keys[b]
                new_a = find(tables[0], own_a[0] ^ low, own_a[1] ^ high)
                new_b = find(tables[1], own_b[0] ^ low, own_b[1] ^ high)
                if spin_flip and new_a < new_b:  # the partner is in a shorter row
                    new_a, new_b = new_b, new_a
                ket = EMPTY if min(new_a, new_b) == EMPTY else _search_row(rows, new_a, new_b)
                if ket != EMPTY:
                    passed = count_below(alpha, p) + count_below(alpha, q)
                    passed += count_below(beta, p) + count_below(beta, q)
                    _add_outer(half, weight * parity(passed), vectors, bra, ket)


@inline
def _add_outer(matrix: Floats, factor: float, vectors: Floats, bra: int, ket: int) -> None:
    for left in range(len(vectors)):
        for right in range(len(vectors)):
            matrix[left, right] += factor * vectors[left, bra] * vectors[right, ket]
