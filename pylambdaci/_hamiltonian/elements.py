"""Kernels that write rows of U, where the off-diagonal Hamiltonian is U + U^T, and apply them.

Each writer covers the determinants first <= d < last. With `counting` it only stores in
`matrix.start[d - first + 1]` how many elements each has, zeros included.
"""

from typing import NamedTuple

import numpy as np

from .._bits import parity
from .._integrals import Packed
from .._jit import inline, kernel
from .._space import Rows
from .._strings import Holes
from .._typing import Floats, Ints
from .buckets import (
    Basis,
    MixedBuckets,
    RowBuckets,
    empty_mixed,
    fill_mixed,
    fill_row,
    fix_common_orbitals,
)

# Elements below this vanish by a symmetry higher than the point group's, and are not kept.
_ZERO = 1e-13


class Matrix(NamedTuple):
    """Compressed rows. A writer needs room for one element more than it counted."""

    row: Ints
    start: Ints
    column: Ints
    value: Floats


@inline
def single_element(integrals: Packed, p: int, q: int, same: Ints, other: Ints) -> float:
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
def double_element(integrals: Packed, p: int, q: int, r: int, s: int) -> float:
    """<pq||rs> = (pr|qs) - (ps|qr)."""
    two_body, row, column = integrals.two_body, integrals.row, integrals.column
    direct = two_body[np.uint64(row[p, r] + column[q, s])]
    return float(direct - two_body[np.uint64(row[p, s] + column[q, r])])


@inline
def _append(matrix: Matrix, count: int, column: int, value: float) -> int:
    # Writing always and advancing sometimes spares a branch that cannot be predicted.
    matrix.column[np.uint64(count)] = column
    matrix.value[np.uint64(count)] = value
    return count + (abs(value) > _ZERO)


@kernel
def write_mixed(
    rows: Rows,
    holes: tuple[Holes, Holes],
    basis: Basis,
    integrals: Packed,
    folded: bool,
    buckets: MixedBuckets,
    first: int,
    last: int,
    counting: bool,
    matrix: Matrix,
) -> None:
    """The elements that move one electron of each spin, to a later alpha string.

    If the basis is `folded`, mirror images share a column, and the one with alpha <= beta speaks
    for both. A ket whose beta string is this alpha string then belongs to this very row, where each
    pair is met from both ends: it counts half.
    """
    alpha_holes, beta_holes = holes
    span, count = buckets.span, 0
    for alpha in range(int(rows.spectator[first]), int(rows.spectator[last - 1]) + 1):
        begin, end = max(first, rows.start[alpha]), min(last, rows.start[alpha + 1])
        floor = alpha if folded else 0
        num_touched, highest = 0, 0
        if rows.string[end - 1] >= floor:
            num_touched = fill_mixed(
                rows, alpha_holes, basis, integrals.column, alpha, True, floor, buckets
            )
        for beta in buckets.touched[:num_touched]:
            highest = max(highest, beta)
        if folded:
            for entry in range(span[alpha, 0], span[alpha, 1]):
                buckets.factor[entry] *= 0.5
        for bra in range(begin, end):
            beta = rows.string[bra]
            num_electrons = beta_holes.group.shape[1] if num_touched and beta >= floor else 0
            for electron in range(num_electrons):
                group, own = beta_holes.group[beta, electron], beta_holes.member[beta, electron]
                offsets = integrals.row[rows.strings.occupied[beta, electron]]
                scale = parity(electron) / basis.weight[bra]
                for member in range(
                    np.uint64(beta_holes.start[group]), np.uint64(beta_holes.start[group + 1])
                ):
                    other = beta_holes.string[member]
                    if other > highest:
                        break
                    low, high = span[other, 0], span[other, 1]
                    if counting:
                        count += (int(high) - int(low)) * (member != own)
                    elif low != high and member != own:
                        offset = np.uint64(offsets[beta_holes.orbital[member]])
                        factor = scale * beta_holes.sign[member]
                        for entry in range(low, high):
                            integral = integrals.two_body[offset + buckets.pair[entry]]
                            value = factor * buckets.factor[entry] * integral
                            count = _append(matrix, count, buckets.column[entry], value)
            matrix.start[bra - first + 1] = count
            count *= not counting
        empty_mixed(buckets, num_touched)


@kernel
def write_same_spin(
    rows: Rows,
    basis: Basis,
    integrals: Packed,
    folded: bool,
    buckets: RowBuckets,
    first: int,
    last: int,
    counting: bool,
    matrix: Matrix,
) -> None:
    """The elements that move one or two electrons within a row, to a later string.

    If the basis is `folded`, they count twice: the other spin's are their mirror images.
    """
    count = 0
    for spectator in range(int(rows.spectator[first]), int(rows.spectator[last - 1]) + 1):
        fix_common_orbitals(rows, spectator, buckets.fixed)
        movers = fill_row(rows, basis, spectator, True, buckets)
        slots = movers * (movers + 1) // 2
        others = rows.spectators.occupied[spectator]
        for bra in range(max(first, rows.start[spectator]), min(last, rows.start[spectator + 1])):
            occupied = rows.strings.occupied[rows.string[bra]]
            base = (bra - rows.start[spectator]) * slots
            for slot in range(slots):
                own = buckets.place[base + slot]
                later = range(np.uint32(own + 1), buckets.start[buckets.bucket[base + slot] + 1])
                p, q = buckets.first[own], buckets.second[own]
                scale = buckets.factor[own] * (2 if folded else 1)
                if counting:
                    # A single excitation also shows up in movers - 1 buckets of two electrons.
                    count += int(len(later)) * (2 - movers if slot < movers else 1)
                elif slot < movers:
                    for entry in later:
                        value = single_element(integrals, p, buckets.first[entry], occupied, others)
                        value *= scale * buckets.factor[entry]
                        count = _append(matrix, count, buckets.column[entry], value)
                else:
                    for entry in later:
                        r, s = buckets.first[entry], buckets.second[entry]
                        is_double = (p != r) & (p != s) & (q != r) & (q != s)
                        value = double_element(integrals, p, q, r, s) * is_double
                        value *= scale * buckets.factor[entry]
                        count = _append(matrix, count, buckets.column[entry], value)
            matrix.start[bra - first + 1] = count
            count *= not counting


@kernel
def multiply(matrix: Matrix, pairs: Floats) -> None:
    """y += (U + U^T) x for each vector, where pairs[vector, i] = (x_i, y_i).

    Side by side, x_i and y_i cost one cache miss instead of two.
    """
    for index in range(len(matrix.row)):
        first, last = np.uint64(matrix.start[index]), np.uint64(matrix.start[index + 1])
        if first == last:
            continue
        row = matrix.row[index]
        for vector in range(len(pairs)):
            pair = pairs[vector]
            own, total = pair[row, 0], 0.0
            for element in range(first, last):
                column, value = matrix.column[element], matrix.value[element]
                total += value * pair[column, 0]
                pair[column, 1] += value * own
            pair[row, 1] += total
