"""The heat-bath tables: excitations sorted by size, so that screening can stop early.

The method is that of Holmes, Tubman and Umrigar, J. Chem. Theory Comput. 12, 3674 (2016).
"""

from __future__ import annotations

import bisect
import functools
from typing import NamedTuple

import numpy as np

from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Threads, even_slices, in_spans

WIDTH = 8  # the elements of so many singles are summed in one SIMD vector
SIMD_TEMPLATE = (0,) * WIDTH
WEIGHT_SHIFT = 49  # a coefficient is rounded up to one of eight steps for each factor of two
_SAMPLED_PAIRS = 200  # enough to tell how the sizes of the integrals are distributed


class SortedDoubles(NamedTuple):
    """One list for each orbital pair p, q. It starts at `HeatBath.row[p, q]` and ends with zero."""

    value: Floats  # by falling magnitude
    pair: (
        Ints  # the orbitals r, s, in 16 bits each, from the lowest bits; r > s unless `is_directed`
    )


class SortedSingles(NamedTuple):
    """The totally symmetric orbital pairs, by the falling bound on their matrix element."""

    bound: Floats
    pair: Ints
    one_body: Floats
    spectators: Floats  # [spin, pair // WIDTH, k, pair % WIDTH]


class HeatBath(NamedTuple):
    mixed: SortedDoubles  # (pq|rs), for one electron of each spin
    same_spin: SortedDoubles  # <pq||rs>, with the sign that the order of the four orbitals gives
    singles: SortedSingles
    row: Ints  # [p, q]: where the sorted list of this pair starts
    bound: Floats  # [p, q]: about the largest element that moving an electron from p to q can have
    pair_bound: Floats  # [p, q]: the largest magnitude in its list in `same_spin`
    sizes: Floats  # an ascending sample of |H_IJ| for the doubles of a typical determinant
    # With 8-fold symmetry, an entry of `mixed` serves both r -> s and s -> r. With 4-fold symmetry
    # it serves only r -> s, and its value includes the sign -1 for r < s.
    is_directed: bool


def no_heat_bath(num_orbitals: int) -> HeatBath:
    """Empty tables, for listing excitations without screening."""
    none, pairs, ones = np.empty(0), np.empty(0, dtype=np.uint32), np.ones((num_orbitals,) * 2)
    empty = SortedDoubles(none, pairs)
    singles = SortedSingles(none, pairs, none, np.empty((2, 0, 0, WIDTH)))
    row = np.zeros(ones.shape, dtype=np.int64)
    return HeatBath(empty, empty, singles, row, ones, ones, none, False)


def spectator_terms(integrals: PackedIntegrals) -> Floats:
    """[spin, pair pq, k]: what an electron in k adds to the element of the single from p to q.

    That is (pq|kk) - (pk|kq) if it has the same spin (0), and (pq|kk) if it has the other (1). They
    are copied because they lie far apart among the integrals.
    """
    p, q, block = integrals.blocks()[0]
    terms = np.empty((2, len(p), len(integrals.irreps)))

    def fill(pairs: slice) -> None:
        terms[:, pairs] = block[pairs].take(np.diag(integrals.column), axis=1)
        terms[0, pairs] -= integrals.two_body[
            integrals.row[p[pairs]] + integrals.column.T[q[pairs]]
        ]

    in_spans(fill, len(p), cost=8 * terms.shape[2])
    return terms


def heat_bath_bytes(integrals: PackedIntegrals) -> int:
    return 3 * integrals.two_body.nbytes


def make_heat_bath(integrals: PackedIntegrals, occupation: Ints, threads: Threads) -> HeatBath:
    """Sort the integrals. `occupation` is that of each orbital in a leading determinant."""
    two_body, column, blocks = integrals.two_body, integrals.column, integrals.blocks()
    total = len(two_body) + sum(len(p) for p, _, _ in blocks)
    mixed, same_spin = (SortedDoubles(np.zeros(total), np.zeros(total, "u4")) for _ in range(2))
    row, bound, start = np.zeros_like(integrals.row), np.zeros_like(integrals.one_body), 0
    for p, q, _ in blocks:
        # Where the pair q, p has a list of its own, the second assignment gives it that.
        row[q, p] = row[p, q] = start + (len(p) + 1) * np.arange(len(p))
        start += (len(p) + 1) * len(p)

    def sort(task: tuple[int, slice]) -> None:
        r, s, block = blocks[task[0]]
        p, q, direct = r[task[1], None], s[task[1], None], block[task[1]]
        bound[p, q] = np.abs(direct).max(axis=1, keepdims=True)
        places = row[p, q] + np.arange(len(r))
        p, q = np.maximum(p, q), np.minimum(p, q)
        exchanged = two_body[integrals.row[p, r] + column[q, s]]
        exchanged -= two_body[integrals.row[p, s] + column[q, r]]
        exchanged[~((p < r) ^ (q < r) ^ (p < s) ^ (q < s))] *= -1
        exchanged[(p == r) | (p == s) | (q == r) | (q == s)] = 0.0
        for target, values in ((mixed, direct * np.sign(r - s)), (same_spin, exchanged * (r > s))):
            order = np.argsort(-np.abs(values), axis=1)
            target.value[places] = np.take_along_axis(values, order, axis=1)
            target.pair[places] = (r | s << 16)[order]

    tasks = [
        (irrep, rows)
        for irrep, (p, _, _) in enumerate(blocks)
        if len(p)
        for rows in even_slices(len(p), 1 + threads.task_size(400_000) // len(p))
    ]
    threads.map(sort, tasks)
    bound = np.maximum(np.maximum(bound, bound.T), np.abs(integrals.fock(occupation)))
    singles, sizes = _singles(integrals, bound), _typical_sizes(integrals, occupation)
    pair_bound = np.abs(same_spin.value[row])
    return HeatBath(mixed, same_spin, singles, row, bound, pair_bound, sizes, integrals.is_fourfold)


def _singles(integrals: PackedIntegrals, bound: Floats) -> SortedSingles:
    p, q, _ = integrals.blocks()[0]
    order = np.argsort(-bound[p, q], kind="stable")
    order = order[(p > q)[order]]
    padded = np.append(order, np.zeros(-len(order) % WIDTH, dtype=int))
    terms = spectator_terms(integrals)[:, padded].reshape(2, -1, WIDTH, len(bound))
    return SortedSingles(
        bound[p, q][order],
        (p | q << 16)[order].astype(np.uint32),
        integrals.one_body[p, q][padded],
        np.ascontiguousarray(terms.swapaxes(2, 3)),
    )


def threshold_for(bath: HeatBath, weights: Floats, fraction: float) -> float:
    """The threshold epsilon on |H_IJ c_J| that about this fraction of all couplings pass."""

    def histogram(span: slice) -> Ints:
        steps = np.maximum(weights[span].astype(np.float64).view(np.int64), 0) >> WEIGHT_SHIFT
        return np.bincount(steps, minlength=1 << 63 - WEIGHT_SHIFT)

    counts = functools.reduce(np.add, in_spans(histogram, len(weights)))
    steps = np.flatnonzero(counts[1:]) + 1
    levels, trials = (steps << WEIGHT_SHIFT).view(np.float64), 2.0 ** np.arange(-40, 0, 0.125)

    def is_enough(trial: float) -> bool:
        passing = len(bath.sizes) - np.searchsorted(bath.sizes, trial / levels)
        return bool(passing @ counts[steps] <= fraction * len(bath.sizes) * len(weights))

    return float(trials[bisect.bisect_left(trials.tolist(), True, key=is_enough) % len(trials)])


def _typical_sizes(integrals: PackedIntegrals, occupation: Ints) -> Floats:
    sizes = [np.zeros(1)]
    stride = 1 + np.count_nonzero(occupation) * np.count_nonzero(occupation < 2) // _SAMPLED_PAIRS
    for p, q, block in integrals.blocks():
        moves = np.flatnonzero((p != q) & (abs(occupation[p] + occupation[q] - 2) < 2))
        sizes.append(np.abs(block[np.ix_(moves[::stride], moves)]).ravel())
    return np.sort(np.concatenate(sizes))
