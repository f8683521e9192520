"""All orbitals, each with the part that it plays, while the active space is being chosen."""

from __future__ import annotations

import dataclasses
import enum

import numpy as np

from .._integrals import OrbitalIntegrals
from .._problem import OrbitalSpaces
from .._runtime import Bools, Floats, Ints

_DEGENERATE = 1e-5  # the relative difference of two eigenvalues


class Role(enum.IntEnum):
    """In the order of the orbitals within an irrep. RESTRICTED ones may not become active."""

    FROZEN_DOCC = 0
    RESTRICTED_DOCC = 1
    OCCUPIED = 2
    ACTIVE = 3
    EMPTY = 4
    RESTRICTED_UOCC = 5
    FROZEN_UOCC = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Partition:
    orbitals: Floats  # [given orbital, orbital]; each has the irrep of the given one in its place
    irreps: Ints
    roles: Ints
    density: Floats  # the best 1-RDM that is known so far, over the given orbitals

    @property
    def occupied(self) -> Bools:
        return self.roles == Role.OCCUPIED

    @property
    def active(self) -> Bools:
        return self.roles == Role.ACTIVE

    @property
    def empty(self) -> Bools:
        return self.roles == Role.EMPTY

    @property
    def available(self) -> Bools:
        """The orbitals that are active, or may become so."""
        return self.occupied | self.active | self.empty

    @property
    def occupations(self) -> Floats:
        return self.diagonal(self.density)

    def diagonal(self, operator: Floats) -> Floats:
        return np.einsum("pi,pi->i", self.orbitals, operator @ self.orbitals)

    def fock(self, integrals: OrbitalIntegrals) -> Floats:
        return integrals.one_body + integrals.field(self.density)

    def with_roles(self, which: Bools, role: Role | Ints) -> Partition:
        return dataclasses.replace(self, roles=np.where(which, role, self.roles))

    def with_active(self, which: Bools) -> Partition:
        return self.with_roles(which, Role.ACTIVE)

    def diagonalising(self, operator: Floats, *groups: Bools) -> Partition:
        """Rotate within each group and irrep to the operator's eigenvectors, in ascending order."""
        orbitals = self.orbitals.copy()
        for group in groups:
            for irrep in np.unique(self.irreps[group]):
                own = group & (self.irreps == irrep)
                orbitals[:, own] = _eigenvectors(operator, orbitals[:, own])
        return dataclasses.replace(self, orbitals=orbitals)

    def in_order(self) -> Partition:
        """Sort the orbitals of each irrep by their roles, which is how DETCI's keywords count."""
        order = np.empty(len(self.irreps), dtype=np.int64)
        order[np.argsort(self.irreps, kind="stable")] = np.lexsort((self.roles, self.irreps))
        return dataclasses.replace(self, orbitals=self.orbitals[:, order], roles=self.roles[order])

    def spaces(self, num_electrons: int) -> OrbitalSpaces:
        def indices(*roles: Role) -> Ints:
            return np.flatnonzero(np.isin(self.roles, roles))

        return OrbitalSpaces(
            self.orbitals,
            self.irreps,
            frozen=indices(Role.FROZEN_DOCC),
            core=indices(Role.RESTRICTED_DOCC, Role.OCCUPIED),
            active=indices(Role.ACTIVE),
            virtual=indices(Role.EMPTY, Role.RESTRICTED_UOCC),
            frozen_virtual=indices(Role.FROZEN_UOCC),
            num_active_electrons=num_electrons - 2 * int(np.sum(self.roles < Role.ACTIVE)),
        )


def _eigenvectors(operator: Floats, basis: Floats) -> Floats:
    """Degenerate ones are aligned with the given orbitals, since rounding would mix them freely."""
    values, vectors = np.linalg.eigh(basis.T @ operator @ basis)
    vectors, place = basis @ vectors, np.sqrt(np.arange(len(basis)))
    is_apart = np.diff(values) > _DEGENERATE * np.abs(values[1:]) + 1e-10
    for level in np.split(np.arange(len(values)), np.flatnonzero(is_apart) + 1):
        if len(level) > 1:
            own = vectors[:, level]
            vectors[:, level] = own @ np.linalg.eigh(own.T * place @ own)[1]
    return vectors * np.where(np.cos(place**4) @ vectors < 0, -1, 1)
