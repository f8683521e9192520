"""Symmetrise derivatives, so that equivalent atoms stay equivalent.

Determinants that are selected in degenerate orbitals lack the symmetry that mixes those, such as
ammonia's threefold axis. The images of the wavefunction under it all have the same energy, and the
derivatives are those of their average.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pylambdaci._runtime import Floats

from .._calculation import Calculation, is_displaced, is_invariant
from .._host import ao_to_so, block_diagonal, point_group

_EXACT = 1e-7  # bohr
_ROUNDED = 2e-3  # bohr: covers coordinates of four decimals, and is below any usual step
_SAME_DENSITY = 0.1  # electrons in any orbital; a degenerate state differs by most of one
_HALF_FILLED = 0.25  # how far from one half the occupation of a spin orbital may be


class StateSymmetry(NamedTuple):
    """The operations that leave both the reference and the state invariant, over [3 * atom + axis].

    If the geometry has them only nearly, the forces that restore it are real. They are then taken
    from the SCF, and only what correlation adds is averaged.
    """

    matrices: Floats
    is_exact: bool

    def split(self, directions: Floats) -> tuple[Floats, Floats]:
        """Those combinations of orthonormal directions that keep the symmetry, and the others."""
        values, axes = np.linalg.eigh(directions @ self.matrices.mean(axis=0) @ directions.T)
        return axes.T[values > 0.5] @ directions, axes.T[values <= 0.5] @ directions

    def averaged(self, hessian: Floats) -> Floats:
        return np.asarray((self.matrices @ hessian @ self.matrices.transpose(0, 2, 1)).mean(axis=0))

    def averaged_dipole_gradient(self, values: Floats) -> Floats:
        # Each operation moves the first atom to one other, and turns its axes as it turns a dipole.
        turns = self.matrices[:, :, :3].reshape(len(self.matrices), -1, 3, 3).sum(axis=1)
        return np.asarray((self.matrices @ values @ turns.transpose(0, 2, 1)).mean(axis=0))


def find_state_symmetry(
    centre: Calculation, arguments: dict[str, Any], *, free: bool
) -> StateSymmetry:
    basis = centre.reference.basisset()
    if not free:
        return StateSymmetry(np.eye(3 * basis.molecule().natom())[None], True)
    found = _operations_of_state(centre, point_group.operations(basis, _ROUNDED))
    mixes_orbitals = any(np.abs(each.matrix - each.matrix.T).max() > 0.1 for each in found)
    mixes_orbitals |= centre.result.orbitals is not None  # which may be localised
    if not mixes_orbitals or is_invariant(centre) or is_displaced(arguments):
        found = [each for each in found if each.error < _EXACT]
    return StateSymmetry(
        np.array([each.on_displacements() for each in found]),
        all(each.error < _EXACT for each in found),
    )


def _operations_of_state(
    centre: Calculation, operations: list[point_group.Operation]
) -> list[point_group.Operation]:
    """A degenerate state has less symmetry than its atoms, and its Jahn-Teller forces are real."""
    reference, orbitals, result = centre.reference, centre.orbitals, centre.result
    if len(operations) == 1:
        return operations
    change, overlap = ao_to_so(reference), block_diagonal(reference.S())
    kets, bras = change @ orbitals.coefficients, change @ overlap @ orbitals.coefficients
    duals = overlap @ orbitals.coefficients
    densities = [
        duals.T @ block_diagonal(each) @ duals for each in (reference.Da(), reference.Db())
    ]
    frozen, correlated = (
        np.diag(np.isin(np.arange(len(orbitals.irreps)), part).astype(float))
        for part in (orbitals.core, orbitals.correlated)
    )
    densities += [frozen, correlated]
    half_filled = []
    for own in result.wavefunction.rdm1s(result.options.follow_root):
        density = frozen.copy()
        density[np.ix_(orbitals.correlated, orbitals.correlated)] = own
        densities.append(density)
        occupations, natural = np.linalg.eigh(density)
        half_filled.append(natural[:, np.abs(occupations - 0.5) < _HALF_FILLED])
    # Two electrons in two degenerate orbitals can make a degenerate state of symmetric density.
    # Giving such orbitals distinct weights rejects the operations that mix them.
    densities += [own * np.arange(1, own.shape[1] + 1) @ own.T for own in half_filled]

    def is_respected(operation: point_group.Operation) -> bool:
        matrix = bras.T @ operation.on_functions(reference.basisset()) @ kets
        changes = (matrix @ density @ matrix.T - density for density in densities)
        return all(np.linalg.norm(each, 2) < _SAME_DENSITY for each in changes)

    return [each for each in operations if is_respected(each)]
