"""The displacements that are taken, and the way back from them to Cartesian derivatives."""

from __future__ import annotations

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._runtime import Floats

from .._host import compat, point_group

_LINEAR = 1e-2  # bohr: a molecule thinner than this has no third rotation


class Coordinates:
    """Displacements are [3 * atom + axis]. Those of a free molecule leave out its rigid motions."""

    def __init__(self, molecule: Any, arguments: dict[str, Any]) -> None:
        self._molecule, self._geometry = molecule, point_group.centred_geometry(molecule)
        self._weights = np.repeat(point_group.atom_weights(molecule), 3)
        self.size = self._geometry.size
        in_field = core.get_option("SCF", "PERTURB_H") or compat.has_external_potential(arguments)
        self.is_free = not in_field
        self._axes: Floats = np.zeros((0, 3))
        self._shifts: Floats = np.zeros((0, 3))
        if self.is_free:
            axes = np.linalg.svd(self._geometry)[2]
            reach = np.linalg.norm(np.cross(axes[:, None], self._geometry), axis=2).max(axis=1)
            self._axes, self._shifts = axes[reach > _LINEAR], np.eye(3)
        shifts = np.tile(self._shifts, len(self._geometry))
        self._rigid = np.vstack([shifts, self._under_rotations(self._geometry)])

    def of_irrep(self, irrep: int) -> Floats:
        """An orthonormal basis of the symmetry-adapted displacements of one irrep."""
        salcs = core.CdSalcList(self._molecule, 1 << irrep, False, False)
        if not salcs.ncd():
            return np.zeros((0, self.size))
        directions = np.array(salcs.matrix())
        return np.asarray(directions / np.linalg.norm(directions, axis=1)[:, None])

    def directions(self, irrep: int) -> Floats:
        """The same, less the rigid motions by Eckart's conditions: heavy atoms move least."""
        directions = self.of_irrep(irrep)
        if not self.is_free or not len(directions):
            return directions
        conditions = np.linalg.qr((self._rigid * self._weights).T)[0].T
        _, values, axes = np.linalg.svd(conditions @ directions.T)
        return np.asarray(axes[np.count_nonzero(values > 0.5) :] @ directions)

    def duals(self, directions: Floats) -> Floats:
        """The dual basis, which gives a displacement's component along each direction."""
        return _duals(directions, self._weights)

    def rigid_curvature(self, gradient: Floats) -> Floats:
        """The Hessian along the rigid motions, which follows from rotating the gradient."""
        shifts = np.zeros((len(self._shifts), self.size))
        images = np.vstack([shifts, self._under_rotations(gradient.reshape(-1, 3))])
        duals = _duals(self._rigid, self._weights)
        half = images.T @ duals
        return np.asarray(half + half.T - duals.T @ self._rigid @ half)

    def rigid_dipole_gradient(self, dipole: Floats) -> Floats:
        """[3 * atom + axis, component]: rotation turns the dipole; translation shifts an ion's."""
        charge, geometry = self._molecule.molecular_charge(), np.array(self._molecule.geometry())
        about_centre = dipole - charge * (geometry - self._geometry)[0]
        images = np.vstack([charge * self._shifts, np.cross(self._axes, about_centre)])
        return np.asarray(_duals(self._rigid, self._weights).T @ images)

    def without_rigid_motions(self, hessian: Floats) -> Floats:
        """Project them out with the true masses, as Psi4's own finite differences do."""
        masses = np.repeat([self._molecule.mass(atom) for atom in range(len(self._geometry))], 3)
        projector = np.eye(self.size) - self._rigid.T @ _duals(self._rigid, masses)
        return np.asarray(projector.T @ hessian @ projector)

    def finished(
        self, hessian: Floats, dipole_gradient: Floats, only_irrep: int | None
    ) -> tuple[Floats, Floats]:
        """Both as Psi4 wants them: within the irrep asked for, and the Hessian symmetric."""
        if only_irrep is not None:
            own = self.of_irrep(only_irrep)
            hessian = own.T @ own @ hessian @ own.T @ own
            dipole_gradient = own.T @ own @ dipole_gradient
        # The driver has set this if the geometry is stationary.
        if core.get_option("FINDIF", "FD_PROJECT"):
            hessian = self.without_rigid_motions(hessian)
        return np.asarray((hessian + hessian.T) / 2), dipole_gradient

    def _under_rotations(self, vectors: Floats) -> Floats:
        """How one vector on each atom changes under each rotation."""
        return np.cross(self._axes[:, None], vectors).reshape(-1, self.size)


def _duals(directions: Floats, weights: Floats) -> Floats:
    weighted = directions * weights
    return np.asarray(np.linalg.solve(weighted @ directions.T, weighted))
