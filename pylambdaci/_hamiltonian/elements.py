"""The Slater-Condon rules, and kernels that write U, where the off-diagonal H is U + U^T.

Each kernel covers the determinants first <= d < last. With `counting` it only stores in
`matrix.start[d - first + 1]` how many elements each has, zeros included.
"""

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, parity
from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Words, inline, kernel
from .buckets import Basis, MixedBuckets, empty_mixed, fill_mixed
from .neighbours import compare, count_near, list_near

# Elements below this vanish by a symmetry higher than the point group's, as in a C1 run.
_ZERO = 1e-13


class Matrix(NamedTuple):
    """Compressed sparse rows. A row may come several times, and so may a column within it."""

    row: Ints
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
def _without_zeros(matrix: Matrix, begin: int, end: int) -> int:
    """Drop the vanishing elements of a row if there are many. Returns its new end."""
    values, zeros = matrix.value[begin:end], 0
    for index in range(len(values)):
        zeros += abs(values[index]) < _ZERO
    if 4 * zeros <= len(values):
        return end
    for element in range(begin, end):
        column, value = matrix.column[element], matrix.value[element]
        matrix.column[begin], matrix.value[begin] = column, value
        begin += abs(value) >= _ZERO
    return begin


@kernel
def write_mixed(
    rows: Rows,
    holes: tuple[Holes, Holes],
    basis: Basis,
    integrals: PackedIntegrals,
    spin_flip: bool,
    buckets: MixedBuckets,
    first: int,
    last: int,
    counting: bool,
    matrix: Matrix,
) -> None:
    """Write U_IJ = sign (pq|rs), for alpha q -> p and beta s -> r, and J in a later row.

    With `spin_flip`, two partners share a column, and only the one with alpha <= beta has a row. A
    ket whose beta string is this alpha string then belongs to this very row, where each pair is met
    from both ends, so it counts half.
    """
    alpha_holes, beta_holes = holes
    span, count = buckets.span, 0
    for alpha in range(int(rows.spectator[first]), int(rows.spectator[last - 1]) + 1):
        begin, end = max(first, rows.start[alpha]), min(last, rows.start[alpha + 1])
        floor = alpha if spin_flip else 0
        num_touched, highest = 0, 0
        if rows.string[end - 1] >= floor:
            num_touched = fill_mixed(
                rows, alpha_holes, basis, integrals.column, alpha, True, floor, buckets
            )
        for beta in buckets.touched[:num_touched]:
            highest = max(highest, beta)
        if spin_flip:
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
                            matrix.column[np.uint64(count)] = buckets.column[entry]
                            matrix.value[np.uint64(count)] = (
                                factor * buckets.factor[entry] * integral
                            )
                            count += 1
            if counting:
                matrix.start[bra - first + 1], count = count, 0
            else:
                count = _without_zeros(matrix, int(matrix.start[bra - first]), count)
                matrix.start[bra - first + 1] = count
        empty_mixed(buckets, num_touched)


@kernel
def write_same_spin(
    rows: Rows,
    signature: Words,
    basis: Basis,
    integrals: PackedIntegrals,
    spin_flip: bool,
    first: int,
    last: int,
    counting: bool,
    matrix: Matrix,
) -> None:
    """Write U_IJ for the later J of the same row: sign <pq||rs>, or sign times `single_element`.

    `signature` is [determinant]. With `spin_flip` the elements count twice, for those of the other
    spin.
    """
    count = 0
    for bra in range(first, last):
        spectator, string = rows.spectator[bra], rows.string[bra]
        end = rows.start[spectator + 1]
        if counting:
            matrix.start[bra - first + 1] = count_near(signature[bra], signature[bra + 1 : end])
            continue
        # The columns hold the kets themselves until each is turned into its element.
        begin, count = count, count + list_near(signature, bra, end, matrix.column[count:])
        scale = basis.weight[bra] * (2 if spin_flip else 1)
        for element in range(np.uint64(begin), np.uint64(count)):
            ket = matrix.column[element]
            rank, p, q, r, s, sign = compare(rows, signature, bra, ket)
            value = 0.0
            if rank == 2:
                value = double_element(integrals, p, q, r, s)
            elif rank == 1:
                others = rows.spectators.occupied[spectator]
                value = single_element(integrals, p, r, rows.strings.occupied[string], others)
            matrix.column[element] = basis.column[ket]
            matrix.value[element] = sign * scale * basis.weight[ket] * value
        matrix.start[bra - first + 1] = count = _without_zeros(matrix, begin, count)
