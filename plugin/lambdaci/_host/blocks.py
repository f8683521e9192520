"""Between Psi4's symmetry-blocked objects and plain arrays."""

from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._runtime import Floats, Ints


def counts(dimension: Any) -> Ints:
    return np.array(dimension.to_tuple(), dtype=np.int64)


def block_diagonal(matrix: Any) -> Floats:
    """A totally symmetric Psi4 matrix as one array."""
    rows, columns = (np.cumsum([0, *counts(size)]) for size in (matrix.rowdim(), matrix.coldim()))
    full = np.zeros((rows[-1], columns[-1]))
    for irrep, block in enumerate(matrix.nph):
        if block.size:
            full[rows[irrep] : rows[irrep + 1], columns[irrep] : columns[irrep + 1]] = block
    return full


def fill_blocks(matrix: Any, full: Floats) -> None:
    """The inverse of `block_diagonal`."""
    rows, columns = (np.cumsum([0, *counts(size)]) for size in (matrix.rowdim(), matrix.coldim()))
    for irrep, block in enumerate(matrix.nph):
        if block.size:
            block[:] = full[rows[irrep] : rows[irrep + 1], columns[irrep] : columns[irrep + 1]]


def ao_to_so(wavefunction: Any) -> Floats:
    """[atomic orbital, symmetry-adapted function]."""
    return np.hstack([block for block in wavefunction.aotoso().nph if block.size])


def dipole_integrals(wavefunction: Any, coefficients: Floats) -> Floats:
    """[axis, p, q] about the origin, with the electron's charge, over the given orbitals."""
    orbitals = ao_to_so(wavefunction) @ coefficients
    integrals = core.MintsHelper(wavefunction.basisset()).ao_dipole()
    return np.asarray(orbitals.T @ np.array([np.asarray(axis) for axis in integrals]) @ orbitals)


def orbital_energies(wavefunction: Any) -> Floats:
    return np.concatenate([np.ravel(block) for block in wavefunction.epsilon_a().nph])


def fill_vector(vector: Any, values: Floats, wavefunction: Any) -> Any:
    for block, part in zip(vector.nph, np.split(values, np.cumsum(counts(wavefunction.nmopi())))):
        if len(part):
            block[:] = part
    return vector
