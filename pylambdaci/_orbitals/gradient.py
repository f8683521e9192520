"""Derivatives of the energy by the angles of orbital rotations, at fixed RDMs."""

import numpy as np

from .._integrals import PackedIntegrals
from .._runtime import Floats


def orbital_gradient(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """[p, q]: the first derivative by the angle between two orbitals."""
    fock = _generalised_fock(integrals, rdms)
    return 2 * (fock - fock.T)


def _generalised_fock(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """F[t, p]: half the derivative of the energy as orbital p takes in some of orbital t."""
    fock, irreps = integrals.one_body @ rdms.one_body, integrals.irreps
    blocks = [(own[2], other[2]) for own, other in zip(integrals.blocks(), rdms.blocks())]
    for irrep in np.unique(irreps):
        own, part = np.flatnonzero(irreps == irrep), 0.0
        for q in range(len(irreps)):
            (values, weights), pairs = blocks[irrep ^ irreps[q]], integrals.column[own, q]
            part += (values[pairs] @ weights[pairs].T) * (1 + (own == q))
        fock[np.ix_(own, own)] += part
    return fock


def orbital_hessian_diagonal(integrals: PackedIntegrals, rdms: PackedIntegrals) -> Floats:
    """[p, q]: the second derivative by that angle, with the CI coefficients held fixed."""
    fock = _generalised_fock(integrals, rdms)
    size, irreps, row, column = len(fock), integrals.irreps, integrals.row, integrals.column
    values, h, occupation = integrals.two_body, integrals.one_body, rdms.one_body
    twice = 1.0 + np.eye(size)  # from a packed 2-RDM to Gamma / 2, for each pair of indices
    p, (m, n) = np.arange(size)[:, None], np.nonzero(irreps[:, None] == irreps)
    coulomb, exchange = row[p, p] + column[m, n], row[p, m] + column[p, n]
    straight = (rdms.two_body[coulomb] * twice[m, n]) @ values[coulomb].T
    straight += (rdms.two_body[exchange] * twice[p, m] * twice[p, n]) @ values[exchange].T
    straight += np.outer(np.diag(occupation), np.diag(h)) - np.diag(fock)[:, None]
    crossed = occupation * h
    for first in range(size):
        q = np.flatnonzero(irreps[:first] == irreps[first])[:, None]
        coulomb, exchange = row[first, q] + column[m, n], row[first, m] + column[q, n]
        terms = rdms.two_body[coulomb] * twice[m, n] * values[coulomb] / 2
        weights = rdms.two_body[exchange] * twice[first, m] * twice[q, n]
        crossed[first, q[:, 0]] += (terms + weights * values[row[q, m] + column[first, n]]).sum(
            axis=1
        )
    return 2 * (straight + straight.T) - 4 * crossed
