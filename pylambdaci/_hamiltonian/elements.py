"""The Slater-Condon rules, and the kernel that writes U, where the off-diagonal H is U + U^T."""

from typing import NamedTuple

import numpy as np

from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, inline, kernel
from .basis import Basis, Side, fetch_ahead
from .buckets import MixedBuckets
from .neighbours import compare, list_near
from .pattern import Pattern, mixed_kets

# Elements below this vanish by a symmetry higher than the point group's, as in a C1 run.
_ZERO = 1e-13


class SparseRows(NamedTuple):
    """Consecutive rows of U. A column may come several times within a row."""

    start: Ints  # [row + 1], into `column` and `value`
    column: Ints
    value: Floats


@inline
def single_element(integrals: PackedIntegrals, p: int, q: int, same: Ints, other: Ints) -> float:
    """h_pq + sum_k (pq|kk) - sum_k (pk|kq); exchange is with the electrons of the same spin."""
    two_body, row, column = integrals.two_body, integrals.row, integrals.column
    coulomb = two_body[row[p, q] :]
    value: float = integrals.one_body[p, q]
    for k in same:
        value += coulomb[column[k, k]] - two_body[row[p, k] + column[k, q]]
    for k in other:
        value += coulomb[column[k, k]]
    return value


@inline
def double_element(integrals: PackedIntegrals, p: int, q: int, r: int, s: int) -> float:
    """<pq||rs> = (pr|qs) - (ps|qr)."""
    two_body, row, column = integrals.two_body, integrals.row, integrals.column
    p, q, r, s = np.uint16(p), np.uint16(q), np.uint16(r), np.uint16(s)  # type: ignore[assignment]
    direct = two_body[np.uint64(row[p, r] + column[q, s])]
    return float(direct - two_body[np.uint64(row[p, s] + column[q, r])])


@inline
def _without_zeros(out: SparseRows, begin: int, end: int) -> int:
    """Drop the vanishing elements of a row if there are many. Returns its new end."""
    values, zeros = out.value[begin:end], 0
    for index in range(len(values)):
        zeros += abs(values[index]) < _ZERO
    if 8 * zeros <= len(values):
        return end
    for element in range(begin, end):
        column, value = out.column[element], out.value[element]
        out.column[begin], out.value[begin] = column, value
        begin += abs(value) >= _ZERO
    return begin


@inline
def _write_same_spin(
    side: Side, integrals: PackedIntegrals, bra: int, columns: Ints, values: Floats
) -> int:
    """Write sign <pq||rs>, or sign times `single_element`, for the later kets of the bra's row."""
    rows, spectator = side.rows, side.rows.spectator[bra]
    # The columns hold the kets themselves until each is turned into its element.
    count = list_near(side.signature, bra, rows.start[spectator + 1], columns)
    for element in range(np.uint64(count)):
        ket = columns[element]
        rank, p, q, r, s, sign = compare(rows, side.signature, bra, ket)
        value = 0.0
        if rank == 2:
            value = double_element(integrals, p, q, r, s)
        elif rank == 1:
            same, other = (
                rows.strings.occupied[rows.string[bra]],
                rows.spectators.occupied[spectator],
            )
            value = single_element(integrals, p, r, same, other)
        columns[element], values[element] = side.column[ket], sign * value
    return count


@kernel
def write_rows(
    basis: Basis,
    integrals: PackedIntegrals,
    pattern: Pattern,
    buckets: MixedBuckets,
    first: int,
    last: int,
    enough: int,
    out: SparseRows,
) -> int:
    """Write rows of U from `first` on, up to `last` or to `enough` elements. Returns how many.

    `out` needs room for `basis.longest_row` further elements.
    """
    index = integrals.row, integrals.column
    out.start[0] = end = 0
    for row in range(first, last):
        fetch_ahead(basis, row)
        kets, begin = mixed_kets(basis, index, row, pattern, buckets), end
        columns, values = out.column[end:], out.value[end:]
        for ket in range(len(kets.column)):
            columns[ket] = kets.column[ket]
            values[ket] = kets.factor[ket] * integrals.two_body[np.uint64(kets.position[ket])]
        end += len(kets.column)
        for side in basis.sides:
            own = int(np.int64(side.entry[row]))
            end += _write_same_spin(side, integrals, own, out.column[end:], out.value[end:])
            if basis.spin_flip and basis.sides[1].entry[row] == own:
                break
        out.start[row - first + 1] = end = _without_zeros(out, begin, end)
        if end >= enough:
            return row + 1 - first
    return last - first
