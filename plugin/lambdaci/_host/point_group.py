"""Symmetry operations of any order, which Psi4 neither finds nor applies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pylambdaci._runtime import Floats, Ints


class Operation(NamedTuple):
    """A rotation or reflection about the centre of the nuclear charges."""

    matrix: Floats
    images: Ints  # the atom that each atom is mapped to
    error: float  # the largest distance, in bohr, from an atom's image to the atom that it matches

    def on_displacements(self) -> Floats:
        """Its matrix over [3 * atom + axis]."""
        return np.kron(np.eye(len(self.images))[:, self.images], self.matrix)

    def on_functions(self, basis: Any) -> Floats:
        """Its matrix over the atomic orbitals."""
        matrix, shells = np.zeros((basis.nbf(), basis.nbf())), shells_by_atom(basis)
        kinds = {(shell.am, shell.is_pure()) for own in shells for shell in own}
        blocks = {kind: _shell_rotation(self.matrix, *kind) for kind in kinds}
        for own, image in zip(shells, self.images):
            for shell, target in zip(own, shells[image]):
                rows, columns = (
                    slice(s.function_index, s.function_index + s.nfunction) for s in (target, shell)
                )
                matrix[rows, columns] = blocks[shell.am, shell.is_pure()]
        return matrix


def atom_weights(molecule: Any) -> Floats:
    """Like masses, but the same for all isotopes."""
    return np.array([max(molecule.Z(atom), 1.0) for atom in range(molecule.natom())])


def centred_geometry(molecule: Any) -> Floats:
    geometry = np.array(molecule.geometry())
    return np.asarray(geometry - np.average(geometry, axis=0, weights=atom_weights(molecule)))


def operations(basis: Any, tolerance: float) -> list[Operation]:
    """The molecule's operations, within a tolerance. A linear molecule gets a fourfold axis."""
    geometry = centred_geometry(basis.molecule())
    return matching(basis, list(_candidates(geometry, tolerance)), tolerance)


def matching(basis: Any, matrices: list[Floats], tolerance: float) -> list[Operation]:
    """The candidates that map each atom to one with the same charge and basis functions."""
    molecule = basis.molecule()
    geometry = centred_geometry(molecule)
    kinds = [
        (molecule.Z(atom), [(shell.am, shell.nprimitive, shell.exp(0)) for shell in own])
        for atom, own in enumerate(shells_by_atom(basis))
    ]
    found = []
    for matrix in matrices:
        images = np.linalg.norm((geometry @ matrix.T)[:, None] - geometry, axis=2).argmin(axis=1)
        # The atoms of a planar or linear molecule leave axes free, so the candidate fixes them.
        fitted = nearest_orthogonal(geometry[images].T @ geometry + 1e-3 * matrix)
        error = float(np.linalg.norm(geometry @ fitted.T - geometry[images], axis=1).max())
        if error <= tolerance and [kinds[image] for image in images] == kinds:
            found.append(Operation(fitted, images, error))
    return found


def nearest_orthogonal(matrix: Floats) -> Floats:
    """The orthogonal factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def _candidates(geometry: Floats, tolerance: float) -> Iterator[Floats]:
    """An operation is fixed by its handedness, and by where it takes two atoms."""
    radii = np.linalg.norm(geometry, axis=1)
    if radii.max() <= tolerance:
        yield np.eye(3)
        return
    first = geometry[radii.argmax()]
    sideways = np.linalg.norm(np.cross(geometry, first), axis=1) / radii.max()
    if sideways.max() > 2 * tolerance:
        second = geometry[sideways.argmax()]
        targets = [
            (a, b)
            for a, b in itertools.permutations(geometry, 2)
            if np.abs(_triangle(a, b) - _triangle(first, second)).max() <= 2 * tolerance
        ]
    else:
        second = np.eye(3)[np.abs(first).argmin()]
        across = _frame(first, second)[1:]
        targets = [(a, b) for a in (first, -first) for b in (*across, *-across)]
    for (a, b), hand in itertools.product(targets, (1, -1)):
        yield _frame(a, b).T * [1, 1, hand] @ _frame(first, second)


def _triangle(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.linalg.norm([a, b, a - b], axis=1))


def _frame(a: Floats, b: Floats) -> Floats:
    normal = np.cross(a, b)
    axes = np.array([a, np.cross(normal, a), normal])
    return np.asarray(axes / np.linalg.norm(axes, axis=1)[:, None])


def shells_by_atom(basis: Any) -> list[list[Any]]:
    shells: list[list[Any]] = [[] for _ in range(basis.molecule().natom())]
    for index in range(basis.nshell()):
        shells[basis.shell_to_center(index)].append(basis.shell(index))
    return shells


def spherical_components(momentum: int, pure: bool) -> Floats:
    """[function of a shell, m], not normalised. For a p shell, m stands for x, y and z."""
    points = _points_on_sphere(momentum)
    wanted = _angular_parts(points, momentum, pure=momentum > 1)
    return np.asarray(
        np.linalg.lstsq(_angular_parts(points, momentum, pure), wanted, rcond=None)[0]
    )


def _points_on_sphere(momentum: int) -> Floats:
    points = np.random.default_rng(0).normal(size=(4 * (momentum + 1) ** 2, 3))
    return np.asarray(points / np.linalg.norm(points, axis=1)[:, None])


def _shell_rotation(matrix: Floats, momentum: int, pure: bool) -> Floats:
    """The rotation matrix of a shell, fitted to its functions' values at random points."""
    points = _points_on_sphere(momentum)
    before, after = (_angular_parts(at, momentum, pure) for at in (points, points @ matrix))
    return np.asarray(np.linalg.lstsq(before, after, rcond=None)[0])


def _angular_parts(points: Floats, momentum: int, pure: bool) -> Floats:
    """[point, function], in Psi4's order: xx, xy, xz, yy, ..., or m = 0, +1, -1, +2, ..."""
    x, y, z = points.T
    if not pure:
        powers = itertools.combinations_with_replacement(range(3), momentum)
        return np.array([points[:, list(axes)].prod(axis=1) for axes in powers]).T
    legendre = np.polynomial.Legendre.basis(momentum)
    parts = [legendre(z)]
    for m in range(1, momentum + 1):
        norm = math.sqrt(2 * math.factorial(momentum - m) / math.factorial(momentum + m))
        wave = norm * legendre.deriv(m)(z) * (x + 1j * y) ** m
        parts += [wave.real, wave.imag]
    return np.array(parts).T
