"""The part of the 2-RDM in which one electron of each spin takes part."""

import numpy as np

from .._determinants import Holes, Rows, parity
from .._hamiltonian import Basis, MixedBuckets, empty_mixed, fill_mixed
from .._runtime import Floats, Ints, kernel


@kernel
def add_opposite_spin(
    rows: Rows,
    holes: tuple[Holes, Holes],
    bra: Floats,
    ket: Basis,
    index: tuple[Ints, Ints],
    triangle: bool,
    spin_flip: bool,
    span: tuple[int, int],
    buckets: MixedBuckets,
    density: Floats,
) -> None:
    """density[index[0][p, q] + index[1][r, s]] += <bra| p+ r+ s q |ket>, for a span of rows.

    r and s have the spin of the rows' spectators, and p and q the other. bra is [determinant]. With
    `triangle`, only true doubles to a later row are taken, and count twice, as in `write_mixed`.
    """
    row_holes, string_holes = holes
    for row in range(span[0], span[1]):
        floor, highest = row if spin_flip else 0, -1
        if rows.string[rows.start[row + 1] - 1] < floor:
            continue
        num_touched = fill_mixed(rows, row_holes, ket, index[1], row, triangle, floor, buckets)
        for string in buckets.touched[:num_touched]:
            highest = max(highest, string)
        for determinant in range(rows.start[row], rows.start[row + 1]):
            string = rows.string[determinant]
            scale = bra[determinant] * (4 if spin_flip and string != row else 1 + triangle)
            for electron in range(string_holes.group.shape[1] if string >= floor else 0):
                group = string_holes.group[string, electron]
                own = string_holes.member[string, electron]
                offsets = index[0][rows.strings.occupied[string, electron]]
                first, last = string_holes.start[group], string_holes.start[group + 1]
                for member in range(np.uint64(first), np.uint64(last)):
                    other = string_holes.string[member]
                    if other > highest:
                        break
                    low, high = buckets.span[other, 0], buckets.span[other, 1]
                    if low != high and (member != own or not triangle):
                        offset = np.uint64(offsets[string_holes.orbital[member]])
                        factor = scale * parity(electron) * string_holes.sign[member]
                        factor *= 0.5 if spin_flip and other == row else 1.0
                        for entry in range(low, high):
                            density[offset + buckets.pair[entry]] += factor * buckets.factor[entry]
        empty_mixed(buckets, num_touched)
