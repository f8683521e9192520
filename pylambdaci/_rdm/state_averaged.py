"""State-averaged, spin-summed 1- and 2-RDMs, packed by symmetry as the integrals are.

Each element is the derivative of the mean energy by one integral.
"""

from __future__ import annotations

import numpy as np

from .._determinants import Rows, Space
from .._hamiltonian import (
    Basis,
    MixedBuckets,
    both_holes,
    compare,
    list_near,
    mixed_buckets,
    mixed_capacity,
    signatures,
)
from .._integrals import PackedIntegrals, symmetrise
from .._runtime import Floats, Ints, Runtime, Words, balanced_slices, even_slices, inline, kernel
from .opposite_spin import add_opposite_spin

_TASKS = 64


def averaged_rdms(
    space: Space, vectors: Floats, integrals: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
) -> PackedIntegrals:
    """The RDMs D, with E = constant + sum(h * D.one_body) + sum(integrals.two_body * D.two_body).

    D has the symmetry of the integrals. If that is 4-fold, 2 D.dense() is <p+ r+ s q> [p, q, r, s].
    With `spin_flip` the vectors must be even in alpha and beta.
    """
    rows, holes, ranks = space.rows, both_holes(space), runtime.ranks
    vectors = np.ascontiguousarray(vectors / len(vectors) ** 0.5)
    sides = [(rows, signatures(rows), vectors)]
    if not spin_flip:
        transposed, order = space.transposed()
        sides.append((transposed, signatures(transposed), vectors.take(order, axis=1)))
    size, capacity = max(len(space) // _TASKS, 2000), mixed_capacity(rows)
    columns, index = np.zeros(len(space), dtype=np.uint32), (integrals.row, integrals.column)

    def scratch() -> tuple[PackedIntegrals, MixedBuckets, Ints]:
        zeros = {name: np.zeros_like(getattr(integrals, name)) for name in ("one_body", "two_body")}
        density = integrals._replace(constant=1.0, **zeros)
        return density, mixed_buckets(rows, capacity), np.empty(len(space), dtype=np.uint32)

    def work(task: tuple[int, slice], own: tuple[PackedIntegrals, MixedBuckets, Ints]) -> None:
        (side, span), (density, buckets, found) = task, own
        if side < len(sides):
            _add_same_spin(*sides[side], 1.0 + spin_flip, span.start, span.stop, found, density)
            return
        for vector in vectors:
            ket, bounds = Basis(columns, vector), (span.start, span.stop)
            add_opposite_spin(
                rows, holes, vector, ket, index, True, spin_flip, bounds, buckets, density.two_body
            )

    tasks = [(len(sides), span) for span in balanced_slices(np.diff(rows.start), size)]
    tasks += [(side, span) for side in range(len(sides)) for span in even_slices(len(space), size)]
    # Each thread sums into RDMs of its own. Half of the memory is left to the caller.
    copies = runtime.free_bytes // 2 // (integrals.two_body.nbytes + columns.nbytes)
    _, owns = runtime.threads.run(
        work, ranks.share(tasks), scratch=scratch, label="Densities", most_threads=copies
    )
    total = owns[0][0]
    for name in ("one_body", "two_body"):
        array = getattr(total, name)
        for other, _, _ in owns[1:]:
            array += getattr(other, name)
        ranks.sum_in_place(array)
    del owns
    symmetrise(total)
    return total


@inline
def _add_pair(density: PackedIntegrals, p: int, q: int, r: int, s: int, value: float) -> None:
    density.two_body[np.uint64(density.row[p, q] + density.column[r, s])] += value


@inline
def _add_single(
    density: PackedIntegrals, p: int, q: int, same: Ints, other: Ints, value: float, part: float
) -> None:
    """Add value times the derivative of `single_element`, with its two-body terms times `part`."""
    density.one_body[p, q] += value
    for k in same:
        _add_pair(density, p, q, k, k, part * value)
        _add_pair(density, p, k, k, q, -part * value)
    for k in other:
        _add_pair(density, p, q, k, k, part * value)


@kernel
def _add_same_spin(
    rows: Rows,
    signature: Words,
    vectors: Floats,
    scale: float,
    first: int,
    last: int,
    found: Ints,
    density: PackedIntegrals,
) -> None:
    """density += scale sum_root c_I c_J dH_IJ / d(integral), over the J in the row of I.

    It covers first <= I < last. vectors is [root, determinant], signature is [determinant], and
    found [determinant] is scratch.
    """
    for bra in range(first, last):
        same = rows.strings.occupied[rows.string[bra]]
        other = rows.spectators.occupied[rows.spectator[bra]]
        weight = 0.0
        for vector in vectors:
            weight += scale * vector[bra] ** 2
        for p in same:
            _add_single(density, p, p, same, other, weight, 0.5)
        for ket in found[: list_near(signature, bra, rows.start[rows.spectator[bra] + 1], found)]:
            rank, p, q, r, s, sign = compare(rows, signature, bra, ket)
            weight = 0.0
            for root in range(len(vectors)):
                weight += 2 * scale * sign * vectors[root, bra] * vectors[root, ket]
            if rank == 1:
                _add_single(density, p, r, same, other, weight, 1.0)
            elif rank == 2:
                _add_pair(density, p, r, q, s, weight)
                _add_pair(density, p, s, q, r, -weight)
