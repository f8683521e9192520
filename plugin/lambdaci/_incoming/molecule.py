"""Psi4's atoms and basis functions as the plain arrays from which an active space is chosen."""

from __future__ import annotations

from typing import Any

import numpy as np
import qcelemental

from pylambdaci._problem import Atom, BasisShell, Molecule
from pylambdaci._runtime import Floats

from .._host import ao_to_so, block_diagonal, compat, point_group

_SYMMETRIC = 5e-3  # bohr: coordinates with three decimals keep their symmetry
_LARGE_RADIUS = 3.5  # bohr, for the elements whose covalent radius is not known


def plain_molecule(reference: Any, coefficients: Floats) -> Molecule:
    """`coefficients` are [symmetry-adapted function, given orbital]."""
    basis, change = reference.basisset(), ao_to_so(reference)
    kets = change @ coefficients
    bras = change @ block_diagonal(reference.S()) @ coefficients
    overlap = change @ block_diagonal(reference.S()) @ change.T

    def symmetrised(matrix: Floats) -> Floats:
        averaged = kets @ matrix @ kets.T
        for group in _groups(basis):
            turns = (operation.on_functions(basis) for operation in group)
            averaged = np.asarray(sum(turn @ averaged @ turn.T for turn in turns)) / len(group)
        return np.asarray(bras.T @ averaged @ bras)

    def plain_shell(shell: Any) -> BasisShell:
        own = slice(shell.function_index, shell.function_index + shell.nfunction)
        components = point_group.spherical_components(shell.am, shell.is_pure())
        components /= np.sqrt(np.diag(components.T @ overlap[own, own] @ components))
        exponents, factors = np.array(
            [(shell.exp(k), shell.coef(k)) for k in range(shell.nprimitive)]
        ).T
        return BasisShell(shell.am, exponents, factors, bras[own].T @ components)

    molecule, atoms, call = reference.molecule(), [], compat.running_call()
    is_fragment = call is not None and call.is_many_body
    whole = call.molecule if call and is_fragment else molecule
    for index, shells in enumerate(point_group.shells_by_atom(basis)):
        if molecule.Z(index) > 0:
            symbol = molecule.symbol(index).capitalize()
            number = qcelemental.periodictable.to_Z(symbol)
            atoms.append(
                Atom(
                    symbol,
                    _label(molecule, index, whole).capitalize(),
                    number,
                    number - round(molecule.Z(index)),
                    np.array(molecule.geometry())[index],
                    qcelemental.covalentradii.get(symbol, missing=_LARGE_RADIUS),
                    [plain_shell(shell) for shell in shells],
                )
            )
    names = [name for k in range(whole.natom()) for name in (whole.symbol(k), whole.label(k))]
    return Molecule(atoms, symmetrised, frozenset(map(str.lower, names)), is_fragment)


def _label(molecule: Any, index: int, whole: Any) -> str:
    """A fragment that is run through QCSchema keeps the positions of its atoms, but no labels."""
    if whole is molecule or not compat.HAS_TASK_PLANNER:
        return str(molecule.label(index))
    distances = np.linalg.norm(np.array(whole.geometry()) - molecule.geometry().np[index], axis=1)
    return str(whole.label(int(distances.argmin())))


def _groups(basis: Any) -> list[list[point_group.Operation]]:
    """Finite groups over which an average, one after another, makes degenerate orbitals alike."""
    from scipy.spatial.transform import Rotation  # slow to import

    geometry = point_group.centred_geometry(basis.molecule())
    axis = np.linalg.svd(geometry)[2][0]
    if len(geometry) == 1:
        further = Rotation.create_group("I")
    elif np.abs(np.cross(geometry, axis)).max() < _SYMMETRIC:  # a fourfold axis would split delta
        further = Rotation.from_rotvec(np.outer(np.arange(5) * 2 * np.pi / 5, axis))
    else:
        further = Rotation.identity(1)
    atoms = np.arange(len(geometry))
    return [
        point_group.operations(basis, _SYMMETRIC),
        [point_group.Operation(matrix, atoms, 0.0) for matrix in further.as_matrix()],
    ]
