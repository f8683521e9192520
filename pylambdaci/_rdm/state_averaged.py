"""State-averaged, spin-summed 1- and 2-RDMs, packed by symmetry as the integrals are.

Each element is the derivative of the mean energy by one integral. All threads add to one 2-RDM.
Only the elements with a repeated orbital, to which most terms go, are first summed by each thread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._hamiltonian import (
    Basis,
    MixedBuckets,
    Pattern,
    Side,
    compare,
    fetch_ahead,
    layout_of,
    list_near,
    mixed_buckets,
    mixed_kets,
    row_spans,
)
from .._integrals import PackedIntegrals, symmetrise
from .._runtime import (
    SHARED_SUM_BYTES,
    Floats,
    Ints,
    Runtime,
    SharedSum,
    SharedSums,
    add_term,
    filled,
    flush,
    in_spans,
    inline,
    kernel,
)


class _Sums(NamedTuple):
    """A thread's sums and scratch."""

    doubles: SharedSum
    # [pair pq, 2 n + 1]: the weight of p+ q with each k filled in its spin, in the other, and alone
    singles: Floats
    buckets: MixedBuckets
    near: Ints


def averaged_rdms(
    space: Space, vectors: Floats, integrals: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
) -> PackedIntegrals:
    """The RDMs D, with E = constant + sum(h * D.one_body) + sum(integrals.two_body * D.two_body).

    D has the symmetry of the integrals. If that is 4-fold, 2 D.dense() is <p+ r+ s q> [p, q, r, s].
    With `spin_flip` the vectors must be even in alpha and beta.
    """
    threads, size = runtime.threads, space.num_orbitals
    layout = layout_of(space, integrals, runtime, spin_flip=spin_flip)
    basis, spans = layout.basis, row_spans(layout.basis.dimension, runtime)
    layout.make_room(spans)
    entry, scale = basis.sides[0].entry, ((1 + spin_flip) / len(vectors)) ** 0.5
    scaled = np.empty((basis.dimension, len(vectors)))
    filled(scaled, lambda span: scale * vectors[:, entry[span]].T)
    zeros = {name: np.zeros(getattr(integrals, name).shape) for name in ("one_body", "two_body")}
    total = integrals._replace(constant=1.0, **zeros)
    doubles, index = SharedSums.into(total.two_body, 0), (total.row, total.column)
    p, q, _ = total.blocks()[0]  # the totally symmetric pairs
    longest = basis.longest_row

    def scratch() -> _Sums:
        singles, near = np.zeros((len(p), 2 * size + 1)), np.empty(longest, dtype=np.uint32)
        return _Sums(doubles.for_new_thread(), singles, mixed_buckets(basis.sizes), near)

    def work(span: slice, own: _Sums) -> None:
        _add_rows(basis, scaled, index, layout.pattern(span), span.start, span.stop, own)
        flush(own.doubles)

    each = 8 * len(p) * (2 * size + 1) + 4 * longest + basis.sizes.nbytes + SHARED_SUM_BYTES
    _, owns = threads.run(
        work,
        spans,
        scratch=scratch,
        label="Densities",
        most_threads=(runtime.free_bytes // 2 - total.two_body.nbytes) // each,
    )
    singles, *others = (own.singles for own in owns)

    def add_others(span: slice) -> None:
        for other in others:
            singles.ravel()[span] += other.ravel()[span]

    in_spans(add_others, singles.size, cost=len(others) // 4)
    _add_singles(singles, np.column_stack([p, q]), total)
    runtime.ranks.sum_in_place(total.one_body)
    runtime.ranks.sum_in_place(total.two_body)
    symmetrise(total)
    return total


@inline
def _product(vectors: Floats, bra: int, ket: int) -> float:
    total: float = vectors[bra, 0] * vectors[ket, 0]
    if vectors.shape[1] > 1:  # spares a single root the setting up of a vectorised loop
        for root in range(1, vectors.shape[1]):
            total += vectors[bra, root] * vectors[ket, root]
    return total


@inline
def _add_single(sums: Floats, same: Ints, other: Ints, weight: float) -> None:
    size = np.uint64(len(sums) // 2)
    for k in same:
        sums[k] += weight
    for k in other:
        sums[size + k] += weight
    sums[size + size] += weight


@inline
def _add_same_spin(
    side: Side, vectors: Floats, index: tuple[Ints, Ints], own: int, sums: _Sums
) -> None:
    rows, bra, (row, column) = side.rows, side.entry[own], index
    same = rows.strings.occupied[rows.string[bra]]
    other, end = rows.spectators.occupied[rows.spectator[bra]], rows.start[rows.spectator[bra] + 1]
    for ket in sums.near[: list_near(side.signature, int(np.int64(bra)), end, sums.near)]:
        rank, p, q, r, s, sign = compare(rows, side.signature, bra, ket)
        weight = 2 * sign * _product(vectors, own, side.column[ket])
        if rank == 1:
            _add_single(sums.singles[column[p, r]], same, other, weight)
        elif rank == 2:
            add_term(sums.doubles, row[p, r] + column[q, s], weight)
            add_term(sums.doubles, row[p, s] + column[q, r], -weight)


@kernel
def _add_rows(
    basis: Basis,
    vectors: Floats,
    index: tuple[Ints, Ints],
    pattern: Pattern,
    first: int,
    last: int,
    sums: _Sums,
) -> None:
    """Add sum_root c_I c_J dH_IJ / d(integral), for first <= I < last and the J of `write_rows`.

    vectors is [basis vector, root], with the factors of `Basis.scales`.
    """
    rows, _, _, entry = basis.sides[0]
    for own in range(first, last):
        fetch_ahead(basis, own)
        bra = entry[own]
        is_own_partner = basis.spin_flip and basis.sides[1].entry[own] == bra
        kets = mixed_kets(basis, index, own, pattern, sums.buckets)
        for ket in range(len(kets.column)):
            weight = 2 * kets.factor[ket] * _product(vectors, own, kets.column[ket])
            add_term(sums.doubles, kets.position[ket], weight)
        for side in basis.sides:
            _add_same_spin(side, vectors, index, own, sums)
            if is_own_partner:
                break
        weight = _product(vectors, own, own) * (0.5 if is_own_partner else 1.0)
        alpha = rows.spectators.occupied[rows.spectator[bra]]
        beta = rows.strings.occupied[rows.string[bra]]
        for electron, p in enumerate(alpha):
            _add_single(sums.singles[index[1][p, p]], alpha[:electron], beta, weight)
        for electron, p in enumerate(beta):
            _add_single(sums.singles[index[1][p, p]], beta[:electron], beta[:0], weight)


@kernel
def _add_singles(singles: Floats, pairs: Ints, density: PackedIntegrals) -> None:
    """Add the `singles` of `_Sums` to the integrals in `single_element`. pairs is [pair, 2]."""
    row, column, size = density.row, density.column, len(density.one_body)
    for pair in range(len(pairs)):
        p, q, sums = pairs[pair, 0], pairs[pair, 1], singles[pair]
        density.one_body[p, q] += sums[2 * size]
        for k in range(size):
            density.two_body[row[p, q] + column[k, k]] += sums[k] + sums[size + k]
            density.two_body[row[p, k] + column[k, q]] -= sums[k]
