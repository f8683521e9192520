"""Derivatives of the energy by the angles of orbital rotations, at fixed RDMs."""

import functools

import numpy as np

from .._integrals import PackedIntegrals
from .._runtime import Floats, Ints, in_spans


def orbital_gradient(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """[p, q]: the first derivative by the angle between two orbitals."""
    fock = _generalised_fock(integrals, rdms)
    return 2 * (fock - fock.T)


def _generalised_fock(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """F[t, p]: half the derivative of the energy as orbital p takes in some of orbital t."""
    fock, irreps = integrals.one_body @ rdms.one_body, integrals.irreps
    scale = _pair_scales(rdms)
    blocks = [(own[2], other[2]) for own, other in zip(integrals.blocks(), rdms.blocks())]

    def part(own: Ints, span: slice) -> Floats:
        total = np.zeros((len(own), len(own)))
        for q in range(span.start, span.stop):
            (values, weights), pairs = blocks[irreps[own[0]] ^ irreps[q]], integrals.column[own, q]
            total += (values[pairs] @ weights[pairs].T) * scale[own, q]
        return total

    for irrep in np.unique(irreps):
        own = np.flatnonzero(irreps == irrep)
        cost = len(own) * len(blocks[0][0]) // 8
        fock[np.ix_(own, own)] += sum(in_spans(functools.partial(part, own), len(irreps), cost))
    return fock


def _pair_scales(rdms: PackedIntegrals) -> Floats:
    """s[p, q], such that the 2-RDM is Gamma_pqrs = s[p, q] s[r, s] D_pqrs / 2 for a packed D."""
    return np.full(rdms.row.shape, 2.0) if rdms.is_fourfold else 1.0 + np.eye(len(rdms.row))


def orbital_hessian_diagonal(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """[p, q]: the second derivative by that angle, with the CI coefficients held fixed."""
    fock, scale = _generalised_fock(integrals, rdms), _pair_scales(rdms)
    size, irreps, row, column = len(fock), integrals.irreps, integrals.row, integrals.column
    values, h, occupation = integrals.two_body, integrals.one_body, rdms.one_body
    # The exchange terms are (pm|qn) and (pm|nq). With 8-fold symmetry the first stands for both.
    orders = [column, column.T] if integrals.is_fourfold else [column]
    p, (m, n) = np.arange(size)[:, None], np.nonzero(irreps[:, None] == irreps)
    coulomb = row[p, p] + column[m, n]
    straight = (rdms.two_body[coulomb] * scale[m, n]) @ values[coulomb].T
    for order in orders:
        exchange = row[p, m] + order[p, n]
        weights = rdms.two_body[exchange] * scale[p, m] * scale[p, n] / len(orders)
        straight += weights @ values[exchange].T
    straight += np.outer(np.diag(occupation), np.diag(h)) - np.diag(fock)[:, None]
    crossed = occupation * h

    def add_crossed(first: int) -> None:
        q = np.flatnonzero(irreps[:first] == irreps[first])[:, None]
        weights = rdms.two_body[row[first, q] + column[m, n]] * scale[first, q] * scale[m, n] / 2
        terms = weights * values[row[q, first] + column[m, n]]
        for order in orders:
            weights = rdms.two_body[row[first, m] + order[q, n]] * scale[first, m] * scale[q, n]
            terms += weights * values[row[q, m] + order[first, n]] / len(orders)
        crossed[first, q[:, 0]] += terms.sum(axis=1)

    def add_span(span: slice) -> None:
        for later in range(span.start, span.stop):
            add_crossed(size - 1 - later)  # the longest first

    in_spans(add_span, size, cost=len(m) ** 2 // size**2)
    return 2 * (straight + straight.T) - 4 * crossed
