"""The integrals of a Psi4 wavefunction, as the core asks for them."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from psi4 import core
from threadpoolctl import threadpool_limits

from pylambdaci._integrals import (
    Diagonal,
    OrbitalIntegrals,
    PackedIntegrals,
    empty_packed,
)
from pylambdaci._problem import Molecule
from pylambdaci._runtime import Floats, Ints

from .._host import block_diagonal
from .all_orbitals import orbital_integrals
from .angular_momentum import rotations
from .molecule import plain_molecule
from .orbitals import Orbitals
from .reference import hartree_fock_energy, nuclear_energy
from .two_electron import Exact, Fitted, TwoElectron


class _MeanField(NamedTuple):
    two_electron: TwoElectron
    one_body: Floats  # of the correlated orbitals, with the frozen-core operator
    diagonal: Diagonal


class Psi4Source:
    """An IntegralSource over Psi4's orbitals.

    One pass gives the Coulomb and exchange integrals and the frozen-core operator. The full
    transformation follows once the determinants, and so the orbitals in use, are known.
    """

    def __init__(self, reference: Any, orbitals: Orbitals, kind: str, *, fresh_scf: bool) -> None:
        self.reference, self.orbitals, self._kind = reference, orbitals, kind
        self._reuse = fresh_scf and core.get_global_option("SCF_TYPE") == "OUT_OF_CORE"
        self._all_packed: PackedIntegrals | None = None
        correlated = orbitals.coefficients[:, orbitals.correlated]
        self.system = dataclasses.replace(
            orbitals.system(), rotations=rotations(reference, correlated)
        )

    def diagonal(self) -> Diagonal:
        return self._mean_field.diagonal

    def molecule(self) -> Molecule:
        return self._molecule

    @functools.cached_property
    def _molecule(self) -> Molecule:
        orbitals = self.orbitals
        return plain_molecule(self.reference, orbitals.coefficients[:, orbitals.correlated])

    def reference_energy(self, *, by_fock_matrices: bool = False) -> float:
        """The zero of the correlation energy: the Hartree-Fock energy behind the orbitals.

        For other orbitals, such as Kohn-Sham's, it is the energy of their own determinant.
        A CASSCF takes that `by_fock_matrices`, since it has no other use for the diagonal.
        """
        if (energy := hartree_fock_energy(self.reference)) is not None:
            return energy
        if by_fock_matrices:
            integrals, electrons = self.all_orbitals(), self.orbitals.occupation.astype(float)
            fock = integrals.one_body + integrals.field(np.diag(electrons)) / 2
            open_shells = np.diag(electrons % 2)
            exchange = np.vdot(open_shells, integrals.coulomb_exchange(open_shells)[1])
            return float(integrals.constant + np.diag(fock) @ electrons - exchange / 4)
        constant, one_body, coulomb, exchange = self.diagonal()
        electrons = self.orbitals.occupation[self.orbitals.correlated]
        same_spin = sum(n @ exchange @ n for n in (electrons >= 1, electrons == 2))
        return float(
            constant + one_body @ electrons + (electrons @ coulomb @ electrons - same_spin) / 2
        )

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        is_all = len(orbitals) == self.system.num_orbitals
        if is_all and self._all_packed is not None:
            return self._all_packed
        two_electron, one_body, diagonal = self._mean_field
        irreps = self.system.orbital_irreps[orbitals]
        packed = empty_packed(irreps, one_body[np.ix_(orbitals, orbitals)], diagonal.constant)
        with threadpool_limits(core.get_num_threads(), user_api="blas"):
            two_electron.fill(packed, orbitals + len(self.orbitals.core))
        # The solver asks only once, and then needs the memory.
        del self._mean_field
        if is_all:  # the solver holds them throughout, and transition dipoles need them again
            self._all_packed = packed
        return packed

    def all_orbitals(self) -> OrbitalIntegrals:
        return self._all_orbitals

    @functools.cached_property
    def _all_orbitals(self) -> OrbitalIntegrals:
        orbitals, kind = self.orbitals.coefficients, self._kind
        return orbital_integrals(self.reference, self.system, orbitals, kind, reuse=self._reuse)

    @functools.cached_property
    def _mean_field(self) -> _MeanField:
        reference, orbitals = self.reference, self.orbitals
        used = np.concatenate([orbitals.core, orbitals.correlated])
        coefficients, irreps = orbitals.coefficients[:, used], orbitals.irreps[used]
        with threadpool_limits(core.get_num_threads(), user_api="blas"):
            two_electron: TwoElectron = (
                Fitted(reference, coefficients)
                if self._kind == "DF"
                else Exact(reference, coefficients, irreps, reuse=self._reuse)
            )
            coulomb, exchange, field = _contracted(two_electron, len(used), len(orbitals.core))
        # H holds any ECP, relativistic correction, field and external charges.
        bare = coefficients.T @ block_diagonal(reference.H()) @ coefficients
        inner, outer = slice(len(orbitals.core)), slice(len(orbitals.core), None)
        constant = nuclear_energy(reference) + float(np.trace((2 * bare + field)[inner, inner]))
        one_body = (bare + field)[outer, outer]
        diagonal = Diagonal(
            constant,
            np.diag(one_body).copy(),
            coulomb[outer, outer].copy(),
            exchange[outer, outer].copy(),
        )
        return _MeanField(two_electron, one_body, diagonal)


def _contracted(two_electron: TwoElectron, size: int, num_core: int) -> tuple[Floats, ...]:
    """J_pq, K_pq, and the field of the first orbitals: sum_c 2 (pq|cc) - (pc|cq)."""
    coulomb, exchange, field = np.zeros((3, size, size))
    for left, right in two_electron.factors():
        left_diagonal = np.einsum("kpp->kp", left)
        coulomb += left_diagonal.T @ np.einsum("kpp->kp", right)
        exchange += np.einsum("kpq,kpq->pq", left, right)
        if num_core:
            field += 2 * np.tensordot(left_diagonal[:, :num_core].sum(axis=1), right, axes=1)
            field -= left[:, :num_core].reshape(-1, size).T @ right[:, :num_core].reshape(-1, size)
    return tuple((matrix + matrix.T) / 2 for matrix in (coulomb, exchange, field))
