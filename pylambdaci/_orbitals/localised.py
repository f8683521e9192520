"""Localised orbitals, from the integrals alone.

They maximise sum_p (pp|pp) (Edmiston and Ruedenberg), separately among the occupied orbitals, among
as many of the leading virtual ones, and among the rest. That keeps the leading determinant.
"""

from __future__ import annotations

import numpy as np

from .._integrals import PackedIntegrals
from .._problem import NUM_IRREPS, TUNING
from .._runtime import Floats, Ints, kernel

_FACTOR_TOLERANCE = 1e-3  # Eh; the orbitals are only a start for the optimisation


def localised_orbitals(
    integrals: PackedIntegrals, occupations: Floats, margin: float, *, may_lower: bool
) -> tuple[Floats, Ints]:
    """From natural orbitals and their occupations. Also returns the irreps that are left.

    Orbitals whose occupation is beyond the `margin` from 0 and 2 are localised together.
    """
    order = np.argsort(-occupations, kind="stable")
    full, filled = (
        np.count_nonzero(occupations > 2 - margin),
        np.count_nonzero(occupations > margin),
    )
    shells = np.split(order, [full, filled, filled + full])
    irreps = _best_subgroup(integrals, order[:filled]) if may_lower else integrals.irreps
    orbitals = np.eye(len(irreps))
    for shell in shells:
        for irrep in np.unique(irreps[shell]):
            own = np.sort(shell[irreps[shell] == irrep])
            orbitals[np.ix_(own, own)] = _localised(integrals, own)[0]
    return orbitals, irreps


def _best_subgroup(integrals: PackedIntegrals, occupied: Ints) -> Ints:
    """The irreps under the one operation that hinders localisation least, or under none."""
    parities = np.array([irrep.bit_count() % 2 for irrep in range(NUM_IRREPS)])
    choices = np.unique([parities[integrals.irreps & mask] for mask in range(NUM_IRREPS)], axis=0)
    sums = [
        sum(_localised(integrals, occupied[irreps[occupied] == irrep])[1] for irrep in (0, 1))
        * (1 if irreps.any() else 1 - TUNING.mirror_plane_cost)
        for irreps in choices
    ]
    return choices[np.argmax(sums)]


def _localised(integrals: PackedIntegrals, orbitals: Ints) -> tuple[Floats, float]:
    factors, rotation = _cholesky_factors(integrals, orbitals), np.eye(len(orbitals))
    total = 0.0
    for _ in range(TUNING.localisation_sweeps):
        for first in range(len(orbitals)):
            _jacobi_rotations(factors, rotation, first)
        before, total = total, float((np.einsum("ppk->pk", factors) ** 2).sum())
        if total - before <= TUNING.localisation_gain * total:
            break
    return rotation, total


def _cholesky_factors(integrals: PackedIntegrals, orbitals: Ints) -> Floats:
    """L[p, q, k], such that (pq|rs) is about sum_k L[p, q, k] L[r, s, k]: pivoted Cholesky."""
    p, q = (orbitals[index] for index in np.tril_indices(len(orbitals)))
    irreps, rows = integrals.irreps[p] ^ integrals.irreps[q], integrals.row[p, q]
    # In any orbitals, (pp|pp) depends only on the mean of (pq|rs) and (pq|sr).
    columns = np.array([integrals.column[p, q], integrals.column[q, p]])
    rest = integrals.two_body[rows + columns].mean(axis=0)
    vectors, rank = np.zeros((min(len(p), 12 * len(orbitals)), len(p))), 0
    while rank < len(vectors) and rest[pivot := np.argmax(rest)] > _FACTOR_TOLERANCE:
        alike = irreps == irreps[pivot]
        vectors[rank, alike] = integrals.two_body[rows[pivot] + columns[:, alike]].mean(axis=0)
        vectors[rank] -= vectors[:rank, pivot] @ vectors[:rank]
        vectors[rank] /= rest[pivot] ** 0.5
        rest, rank = rest - vectors[rank] ** 2, rank + 1
    factors, (p, q) = np.zeros((len(orbitals), len(orbitals), rank)), np.tril_indices(len(orbitals))
    factors[p, q] = factors[q, p] = vectors[:rank].T
    return factors


@kernel
def _jacobi_rotations(factors: Floats, rotation: Floats, p: int) -> None:
    """Rotate orbital p with each q < p in turn, by the angle that maximises (pp|pp) + (qq|qq).

    Updates factors[orbital, orbital, k] and rotation[old orbital, new orbital] in place.
    """
    for q in range(p):
        along = across = 0.0
        for k in range(factors.shape[2]):
            difference = factors[p, p, k] - factors[q, q, k]
            along += factors[p, q, k] ** 2 - difference**2 / 4
            across += factors[p, q, k] * difference
        if along + np.hypot(along, across) < 1e-7:  # the gain
            continue
        angle = np.arctan2(across, -along) / 4
        cosine, sine = np.cos(angle), np.sin(angle)
        for side in range(2):
            for r in range(len(rotation)):
                first = factors[r, p] if side else factors[p, r]
                second = factors[r, q] if side else factors[q, r]
                for k in range(len(first)):
                    first[k], second[k] = (
                        cosine * first[k] + sine * second[k],
                        cosine * second[k] - sine * first[k],
                    )
        for row in rotation:
            row[p], row[q] = cosine * row[p] + sine * row[q], cosine * row[q] - sine * row[p]
