"""Finding the pairs of determinants that differ by one electron of each spin.

For one alpha string, the determinants of its single excitations are put in buckets by their beta
string. The cost is near the number of pairs. The Hamiltonian and the RDMs both use the buckets.
"""

from typing import NamedTuple

import numpy as np

from .._determinants import Holes, Rows, parity
from .._runtime import Floats, Ints, inline


class Basis(NamedTuple):
    """Vectors in terms of determinants: C[d] = weight[d] * x[column[d]]."""

    column: Ints  # [entry]: the determinant's place in a vector
    weight: Floats


class MixedBuckets(NamedTuple):
    """For one alpha string: the determinants of its single excitations, by their beta string."""

    span: Ints  # [beta string, 2]: first and last + 1 of its entries; zero when not in use
    touched: Ints  # the beta strings in use
    column: Ints
    pair: Ints  # [entry]: the code of the orbital pair of the alpha excitation
    factor: Floats  # [entry]: the sign of that excitation, times the determinant's weight


def mixed_buckets(rows: Rows, size: int) -> MixedBuckets:
    num_strings = len(rows.strings.words)
    return MixedBuckets(
        np.zeros((num_strings, 2), dtype=np.uint32),
        np.empty(num_strings + 1, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size, dtype=np.uint32),
        np.empty(size),
    )


def mixed_capacity(rows: Rows) -> int:
    """An upper bound on the entries of one alpha string, from the longest rows."""
    lengths = np.sort(np.diff(rows.start))[::-1]
    occupied = rows.spectators.occupied
    num_electrons, num_orbitals = occupied.shape[1], int(occupied.max(initial=0)) + 1
    return int(lengths[: num_electrons * num_orbitals].sum() + num_electrons * lengths[0])


@inline
def fill_mixed(
    rows: Rows,
    holes: Holes,
    basis: Basis,
    pair_codes: Ints,
    alpha: int,
    later_only: bool,
    floor: int,
    buckets: MixedBuckets,
) -> int:
    """Bucket the determinants whose beta string is at least `floor`. Returns the number touched.

    With `later_only` the alpha strings are those after this one. Without it they include this one.
    """
    span, num_touched = buckets.span, 0
    for counting in (True, False):
        for electron in range(holes.group.shape[1]):
            group = holes.group[alpha, electron]
            first = holes.member[alpha, electron] + 1 if later_only else holes.start[group]
            codes = pair_codes[rows.spectators.occupied[alpha, electron]]
            for member in range(first, holes.start[group + 1]):
                other = holes.string[member]
                code, sign = codes[holes.orbital[member]], parity(electron) * holes.sign[member]
                for ket in range(rows.start[other + 1] - 1, rows.start[other] - 1, -1):
                    beta = rows.string[ket]
                    if beta < floor:
                        break
                    entry = span[beta, 1]
                    span[beta, 1] = entry + 1
                    if counting:
                        buckets.touched[num_touched] = beta
                        num_touched += entry == 0
                    else:
                        buckets.column[entry] = basis.column[ket]
                        buckets.pair[entry] = code
                        buckets.factor[entry] = sign * basis.weight[ket]
        if counting:
            total = 0
            for beta in buckets.touched[:num_touched]:
                count = span[beta, 1]
                span[beta, 0] = span[beta, 1] = total
                total += count
    return num_touched


@inline
def empty_mixed(buckets: MixedBuckets, num_touched: int) -> None:
    for beta in buckets.touched[:num_touched]:
        buckets.span[beta, 0] = buckets.span[beta, 1] = 0
