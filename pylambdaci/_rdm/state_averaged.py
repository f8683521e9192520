"""State-averaged, spin-summed 1- and 2-RDMs, packed by symmetry as the integrals are.

Each element is the derivative of the mean energy by one integral.
"""

from __future__ import annotations

import numpy as np

from .._determinants import Holes, Rows, Space, parity
from .._hamiltonian import (
    Basis,
    MixedBuckets,
    both_holes,
    compare,
    empty_mixed,
    fill_mixed,
    list_near,
    mixed_buckets,
    mixed_capacity,
    signatures,
)
from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, Runtime, Words, balanced_slices, even_slices, inline, kernel

_TASKS = 64


def averaged_rdms(
    space: Space, vectors: Floats, integrals: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
) -> PackedIntegrals:
    """The RDMs D, with E = constant + sum(h * D.one_body) + sum(integrals.two_body * D.two_body).

    Each block of D is symmetric. With `spin_flip` the vectors must be even in alpha and beta.
    """
    rows, holes, ranks = space.rows, both_holes(space), runtime.ranks
    vectors = np.ascontiguousarray(vectors / len(vectors) ** 0.5)
    sides = [(rows, signatures(rows), vectors)]
    if not spin_flip:
        transposed, order = space.transposed()
        sides.append((transposed, signatures(transposed), vectors.take(order, axis=1)))
    size, capacity = max(len(space) // _TASKS, 2000), mixed_capacity(rows)
    columns = np.zeros(len(space), dtype=np.uint32)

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
            _add_mixed(
                rows,
                holes,
                Basis(columns, vector),
                spin_flip,
                span.start,
                span.stop,
                buckets,
                density,
            )

    tasks = [(len(sides), span) for span in balanced_slices(np.diff(rows.start), size)]
    tasks += [(side, span) for side in range(len(sides)) for span in even_slices(len(space), size)]
    _, owns = runtime.threads.run(work, ranks.share(tasks), scratch=scratch, label="Densities")
    total = owns[0][0]
    for name in ("one_body", "two_body"):
        array = getattr(total, name)
        for other, _, _ in owns[1:]:
            array += getattr(other, name)
        ranks.sum_in_place(array)
    del owns
    for block in (total.one_body, *(block for _, _, block in total.blocks())):
        block[:] = (block + block.T) / 2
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
        same, other = (
            rows.strings.occupied[rows.string[bra]],
            rows.spectators.occupied[rows.spectator[bra]],
        )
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


@kernel
def _add_mixed(
    rows: Rows,
    holes: tuple[Holes, Holes],
    basis: Basis,
    spin_flip: bool,
    first: int,
    last: int,
    buckets: MixedBuckets,
    density: PackedIntegrals,
) -> None:
    """The twin of `write_mixed`, for the alpha strings first <= a < last."""
    alpha_holes, beta_holes = holes
    for alpha in range(first, last):
        floor, highest = alpha if spin_flip else 0, -1
        if rows.string[rows.start[alpha + 1] - 1] < floor:
            continue
        num_touched = fill_mixed(
            rows, alpha_holes, basis, density.column, alpha, True, floor, buckets
        )
        for beta in buckets.touched[:num_touched]:
            highest = max(highest, beta)
        for bra in range(rows.start[alpha], rows.start[alpha + 1]):
            beta = rows.string[bra]
            scale = basis.weight[bra] * (4 if spin_flip and beta != alpha else 2)
            for electron in range(beta_holes.group.shape[1] if beta >= floor else 0):
                group, own = beta_holes.group[beta, electron], beta_holes.member[beta, electron]
                offsets = density.row[rows.strings.occupied[beta, electron]]
                for member in range(
                    np.uint64(beta_holes.start[group]), np.uint64(beta_holes.start[group + 1])
                ):
                    other = beta_holes.string[member]
                    if other > highest:
                        break
                    low, high = buckets.span[other, 0], buckets.span[other, 1]
                    if low != high and member != own:
                        offset = np.uint64(offsets[beta_holes.orbital[member]])
                        factor = scale * parity(electron) * beta_holes.sign[member]
                        factor *= 0.5 if spin_flip and other == alpha else 1.0
                        for entry in range(low, high):
                            density.two_body[offset + buckets.pair[entry]] += (
                                factor * buckets.factor[entry]
                            )
        empty_mixed(buckets, num_touched)
