"""Fix how degenerate orbitals are mixed, which an SCF without symmetry leaves to rounding.

A truncated energy depends on it. They are rotated into those that Psi4 finds with symmetry.
"""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._runtime import Floats

from .._host import ao_to_so, block_diagonal, orbital_energies, point_group
from .orbitals import Orbitals, with_fixed_signs

_DEGENERATE = 1e-6  # Eh
_SYMMETRIC = 1e-6  # bohr
_RESPECTED = 1e-3  # how nearly an operation must keep a set of orbitals among themselves


def aligned(reference: Any, orbitals: Orbitals) -> Orbitals:
    energies = orbital_energies(reference)
    is_boundary = np.abs(np.diff(energies)) > _DEGENERATE
    is_boundary |= (np.diff(orbitals.irreps) != 0) | (np.diff(orbitals.occupation) != 0)
    levels = np.split(np.arange(len(energies)), np.flatnonzero(is_boundary) + 1)
    levels = [level for level in levels if len(level) > 1]
    if not levels:
        return orbitals
    coefficients, change = orbitals.coefficients.copy(), ao_to_so(reference)
    kets = change @ coefficients
    bras = change @ block_diagonal(reference.S()) @ coefficients
    basis = reference.basisset()
    matrices = [bras.T @ each.on_functions(basis) @ kets for each in _abelian_operations(basis)]
    for level in levels:
        # Each irrep is an eigenspace of this sum, with an eigenvalue of its own.
        tie_breaker = np.zeros((len(level), len(level)))
        for weight, matrix in zip(2.0 ** np.arange(len(matrices)), matrices):
            block = matrix[np.ix_(level, level)]
            if np.abs(block @ block - np.eye(len(level))).max() < _RESPECTED:
                tie_breaker += weight * block
        values, vectors = np.linalg.eigh(tie_breaker)
        # Symmetry cannot separate orbitals of one irrep, so those stay as they were.
        if np.ptp(values) > 1:
            coefficients[:, level] = coefficients[:, level] @ vectors
    return dataclasses.replace(orbitals, coefficients=with_fixed_signs(coefficients))


def _abelian_operations(basis: Any) -> list[point_group.Operation]:
    """The molecule's subgroup of D2h, along its own axes or those that Psi4 would choose."""
    molecule = basis.molecule()

    def along(axes: Floats) -> list[point_group.Operation]:
        matrices = [axes.T * signs @ axes for signs in itertools.product((1, -1), repeat=3)]
        return point_group.matching(basis, matrices, _SYMMETRIC)

    own = along(np.eye(3))
    if not molecule.orientation_fixed() or len(own) == 8:
        return own
    geometry = point_group.centred_geometry(molecule)
    free = core.Molecule.from_arrays(
        geom=geometry, units="Bohr", elem=[molecule.symbol(atom) for atom in range(len(geometry))]
    )
    free.update_geometry()
    turned = along(point_group.nearest_orthogonal(point_group.centred_geometry(free).T @ geometry))
    return max(own, turned, key=len)
