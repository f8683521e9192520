"""Between Psi4's symmetry-blocked objects and plain arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._runtime import Floats, Ints


def counts(dimension: Any) -> Ints:
    return np.array(dimension.to_tuple(), dtype=np.int64)


def irrep_of_each(dimension: Any) -> Ints:
    """The irrep of each function or orbital, in Pitzer order."""
    return np.repeat(np.arange(dimension.n()), counts(dimension))


def _blocks(matrix: Any) -> Iterator[tuple[Floats, tuple[slice, slice]]]:
    """Each block that is not empty, and its place in the full matrix."""
    rows, columns = (np.cumsum([0, *counts(size)]) for size in (matrix.rowdim(), matrix.coldim()))
    for irrep, block in enumerate(matrix.nph):
        if block.size:
            yield block, (slice(*rows[irrep : irrep + 2]), slice(*columns[irrep : irrep + 2]))


def block_diagonal(matrix: Any) -> Floats:
    """A totally symmetric Psi4 matrix as one array."""
    full = np.zeros((counts(matrix.rowdim()).sum(), counts(matrix.coldim()).sum()))
    for block, place in _blocks(matrix):
        full[place] = block
    return full


def fill_blocks(matrix: Any, full: Floats) -> None:
    """The inverse of `block_diagonal`."""
    for block, place in _blocks(matrix):
        block[:] = full[place]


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
