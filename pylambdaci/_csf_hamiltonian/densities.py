"""State-averaged, spin-summed 1- and 2-RDMs of vectors over CSFs.

Each element is the derivative by one integral of the energy that `product` would give.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._determinants import Csfs, Space, configurations_in
from .._hamiltonian import VECTORS_PER_PASS, pair_width, simd
from .._integrals import PackedIntegrals, symmetrise
from .._runtime import (
    SHARED_SUM_BYTES,
    Floats,
    Ints,
    Runtime,
    SharedSums,
    Span,
    TooLargeError,
    add_term,
    aligned,
    even_slices,
    inline,
    overlaps,
    parallel,
    sum_of_thread,
)
from .annihilation import Annihilation, count_tiles
from .diagonal import exchange_count, list_unpaired, orbital_lists, singlet_amplitude, singlet_table
from .groups import (
    ALL_LANES,
    Walk,
    annihilate,
    group_at,
    in_parts,
    make_walk,
    members_in,
    scratch_size,
    spin_coupled,
)
from .layout import csf_layout, residue_layout
from .residues import Residues, list_occupied

_ONE_BODY, _COULOMB, _EXCHANGE = range(3)  # the small matrices that each thread sums on its own
_IMPURITY = 1e-12  # the weight of other spins that can be rounding


def csf_rdms(
    space: Space, vectors: Floats, like: PackedIntegrals, runtime: Runtime, *, spin_flip: bool
) -> PackedIntegrals | None:
    """As `averaged_rdms`, in a spin-complete space.

    Returns None if a vector has not the pure spin S = Ms, or if the memory is too small.
    """
    (csfs, placement), ranks = csf_layout(space, runtime, spin_flip=spin_flip), runtime.ranks
    vectors = np.require(vectors, np.float64, ["C", "W"])
    functions, size = placement.contract(csfs, vectors), space.num_orbitals
    whole, kept = (overlaps(own, own).trace() for own in (vectors, functions))
    if ranks.agree(whole - kept > _IMPURITY * whole):
        return None
    functions *= len(vectors) ** -0.5
    try:
        residues = residue_layout(space, csfs, runtime)
    except TooLargeError:
        return None
    zeros = {name: np.zeros(getattr(like, name).shape) for name in ("one_body", "two_body")}
    total = like._replace(constant=1.0, **zeros)
    each = SHARED_SUM_BYTES + 24 * size**2 + 16 * scratch_size(residues, VECTORS_PER_PASS)
    threads = min(max(runtime.free_bytes // (4 * each), 1), runtime.threads.count)
    doubles, small = SharedSums.into(total.two_body, threads), np.zeros((threads, 3, size, size))
    for batch in even_slices(len(functions), VECTORS_PER_PASS):
        width, loop = pair_width(len(functions[batch])), csfs.loop(8, threads)
        x, template = aligned(csfs.num_places, width), (0,) * width
        csfs.to_places(functions[batch], x)
        share, orbitals = (ranks.rank, ranks.size), orbital_lists(loop, size)
        _add_within(loop, csfs, residues.tables, share, orbitals, x, small, template)
        for loop, walk in in_parts(
            make_walk(csfs, residues, width, threads), runtime.threads, "Densities"
        ):
            _add_groups(loop, residues, walk, total, x, doubles, small, template)
    doubles.flush()
    total.one_body[:], coulomb, exchange = small.sum(axis=0)
    np.add.at(total.two_body, np.diag(total.row)[:, None] + np.diag(total.column), coulomb)
    np.add.at(total.two_body, total.row + total.column.T, exchange)
    ranks.sum_in_place(total.one_body)
    ranks.sum_in_place(total.two_body)
    symmetrise(total)
    return total


@parallel
def _add_within(
    span: Span,
    csfs: Csfs,
    tables: Annihilation,
    share: tuple[int, int],
    orbitals: Ints,
    x: Floats,
    small: Floats,
    template: tuple[int, ...],
) -> None:
    """Add the terms within each of this rank's configurations."""
    zero, held, sums = simd.zeros(template), orbitals[span.thread], small[span.thread]
    for own in configurations_in(csfs, span):
        if own % share[1] != share[0]:
            continue
        given, squares = x[csfs.first_place[own] : csfs.first_place[own + 1]], zero
        for place in range(1, len(given)):
            coefficient = simd.load(given, place, zero)
            squares = simd.add_product(squares, coefficient, coefficient)
        weight, unpaired = simd.total(squares), csfs.num_unpaired[own]
        for k in range(list_occupied(csfs, own, held)):
            p, is_paired = np.uint64(held[k, 0]), held[k, 1]
            sums[_ONE_BODY, p, p] += (1 + is_paired) * weight
            sums[_COULOMB, p, p] += is_paired * weight
            for m in range(np.uint64(k)):
                q, other = np.uint64(held[m, 0]), held[m, 1]
                sums[_COULOMB, p, q] += (1 + is_paired << other) * weight
                sums[_EXCHANGE, p, q] -= exchange_count(is_paired, other) * weight
        list_unpaired(csfs, own, held)
        for upper in range(unpaired):
            for lower in range(upper):
                squares = zero
                for tile in range(count_tiles(tables, unpaired - 2)):
                    entries = tables.entries[singlet_table(tables, unpaired, upper, lower, tile)]
                    for index in range(0, len(entries), 2):
                        amplitude = singlet_amplitude(
                            entries[index], entries[index + 1], given, zero
                        )
                        squares = simd.add_product(squares, amplitude, amplitude)
                sums[_EXCHANGE, held[upper, 0], held[lower, 0]] += 2 * simd.total(squares)


@inline
def _overlaps(amplitudes: Floats, a: int, b: int, chunks: int, like: Any) -> tuple[float, float]:
    """The sums of u u' + v v' and of u v' + v u' between two members."""
    same = crossed = simd.zeros(ALL_LANES)
    for chunk in range(chunks):
        of_a = simd.load(amplitudes, a * chunks + chunk, same)
        of_b = simd.load(amplitudes, b * chunks + chunk, same)
        same = simd.add_product(same, of_a, of_b)
        crossed = simd.add_product(crossed, of_a, simd.swapped(of_b, like))
    return simd.total(same), simd.total(crossed)


@parallel
def _add_groups(
    span: Span,
    residues: Residues,
    walk: Walk,
    total: PackedIntegrals,
    x: Floats,
    shared: SharedSums,
    small: Floats,
    template: tuple[int, ...],
) -> None:
    """Add the terms between configurations."""
    zero, amplitudes = simd.zeros(template), walk.amplitudes[span.thread, 0]
    doubles, one_body = sum_of_thread(shared, span.thread), small[span.thread, _ONE_BODY]
    row, column = total.row, total.column
    direct, exchange = spin_coupled(walk, 2.0, 0.0), spin_coupled(walk, 0.0, 2.0)
    for unpaired in range(len(residues.largest)):
        first, last = members_in(residues, walk, span, unpaired)
        while first < last:
            group = residues.members[group_at(residues, first)]
            for tile in range(count_tiles(residues.tables, unpaired)):
                chunks = annihilate(residues, unpaired, first, tile, x, amplitudes, zero)
                for a in range(1, len(group)):
                    p, r = group[a].upper, group[a].lower
                    for b in range(a):
                        q, s = group[b].upper, group[b].lower
                        same, crossed = _overlaps(amplitudes, a, b, chunks, zero)
                        if not walk.has_two_holes[unpaired]:
                            one_body[p, q] += 4 * same
                            continue
                        term = direct[0] * same + direct[1] * crossed
                        add_term(doubles, row[p, q] + column[r, s], term)
                        term = exchange[0] * same + exchange[1] * crossed
                        add_term(doubles, row[p, s] + column[r, q], term)
            first += len(group)
