"""PySCF's own CI vector: a coefficient for every alpha string and every beta string."""

from __future__ import annotations

import functools
import math

import numpy as np
from pyscf.fci import addons

from .._results import Wavefunction
from .._runtime import Floats, Ints, TooLargeError, format_bytes

_COPIES = 4  # of a dense vector that exist at once while it is transformed to other orbitals


def shape(num_orbitals: int, electrons: tuple[int, int]) -> tuple[int, int]:
    return math.comb(num_orbitals, electrons[0]), math.comb(num_orbitals, electrons[1])


def needed_bytes(num_orbitals: int, electrons: tuple[int, int]) -> int:
    return _COPIES * 8 * max(shape(num_orbitals, electrons)) ** 2


def require_room(num_orbitals: int, electrons: tuple[int, int], max_memory: float) -> None:
    needed = needed_bytes(num_orbitals, electrons)
    if needed > 1e6 * max_memory:
        raise TooLargeError(
            f"This part of PySCF needs the coefficients of all "
            f"{math.prod(shape(num_orbitals, electrons)):,} determinants, and "
            f"{format_bytes(needed)} for them. Raise the solver's max_memory, or choose fewer "
            "active orbitals."
        )


def addresses(wavefunction: Wavefunction) -> tuple[Ints, Ints]:
    """The row and the column of each determinant. PySCF orders strings by their binary value."""
    space = wavefunction._space

    def of_strings(occupied: Ints) -> Ints:
        ranks = [sum(math.comb(p, n + 1) for n, p in enumerate(row)) for row in occupied.tolist()]
        return np.array(ranks, dtype=np.int64)

    alpha, beta = of_strings(space.alpha.occupied), of_strings(space.beta.occupied)
    return alpha.take(space.alpha_index), beta.take(space.beta_index)


def dense_vector(wavefunction: Wavefunction, root: int, orbitals: Floats | None) -> Floats:
    """One root as [alpha string, beta string]. `orbitals` is [PySCF's orbital, its own]."""
    size, electrons = wavefunction._space.num_orbitals, wavefunction._space.electrons
    vector = np.zeros(shape(size, electrons))
    vector[addresses(wavefunction)] = wavefunction.vectors[root]
    return vector if orbitals is None else addons.transform_ci(vector, electrons, orbitals.T)


def lower_ms(vector: Floats, size: int, electrons: tuple[int, int], steps: int) -> Floats:
    """The same state with Ms lower by `steps`: the operator S- is applied so many times."""
    for step in range(steps):
        alpha, beta = electrons[0] - step, electrons[1] + step
        terms = (
            addons.cre_b(addons.des_a(vector, size, (alpha, beta), p), size, (alpha - 1, beta), p)
            for p in range(size)
        )
        vector = functools.reduce(np.add, terms)
        norm = np.linalg.norm(vector)
        vector *= 1 / norm if norm > 1e-6 else 0  # a guess of too low a spin has no such component
    return vector
