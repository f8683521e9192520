"""The integrals of one set of orbitals, and the Fock matrices that RDMs make of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._integrals import OrbitalIntegrals, empty_packed, members
from .._orbitals import natural_orbitals
from .._problem import OrbitalSpaces
from .._runtime import Floats
from .active_states import RDMs


class Fock(NamedTuple):
    """Both matrices are over the present orbitals.

    Attributes:
        mean: The Fock matrix of the spin-averaged density.
        generalised: [p, q] is half the derivative of the energy as orbital q takes in some of p.
    """

    mean: Floats
    generalised: Floats

    @property
    def gradient(self) -> Floats:
        """[p, q]: the derivative by the angle x[p, q] = -x[q, p] of the rotation exp(x)."""
        return 2 * (self.generalised - self.generalised.T)


class TransformedIntegrals:
    """What the energy and its gradient need in one set of orbitals.

    Attributes:
        active: The Hamiltonian of the active space.
    """

    def __init__(self, integrals: OrbitalIntegrals, spaces: OrbitalSpaces) -> None:
        self.integrals, self.spaces = integrals, spaces
        active, irreps = spaces.orbitals[:, spaces.active], spaces.irreps[spaces.active]
        energy, self._core_fock = integrals.core_fock(spaces.orbitals[:, spaces.doubly_occupied])
        self._three_active = integrals.three_active(active, irreps)
        self.active = empty_packed(irreps, active.T @ self._core_fock @ active, energy)
        all_active = np.tensordot(active, self._three_active, axes=(0, 0))
        for t, u, block in self.active.blocks():
            block[:] = all_active[t[:, None], u[:, None], t * (t + 1) // 2 + u]

    def fock(self, rdms: RDMs) -> Fock:
        spaces, orbitals = self.spaces, self.spaces.orbitals
        active = orbitals[:, spaces.active]
        mean = self._core_fock + self.integrals.field(active @ rdms.one_body @ active.T)
        mean = orbitals.T @ mean @ orbitals
        two_body = np.tensordot(self._three_active, rdms.by_pairs(), axes=((1, 2), (1, 2)))
        generalised = np.zeros_like(mean)
        generalised[:, spaces.doubly_occupied] = 2 * mean[:, spaces.doubly_occupied]
        generalised[:, spaces.active] = orbitals.T @ (
            self._core_fock @ active @ rdms.one_body + two_body
        )
        return Fock(mean, generalised)


def canonical_rotation(transformed: TransformedIntegrals, fock: Fock, rdms: RDMs) -> Floats:
    """To natural active orbitals, and to core and virtual ones that diagonalise the Fock matrix."""
    spaces = transformed.spaces
    rotation = np.eye(len(spaces.irreps))
    for indices in (spaces.core, spaces.virtual):
        for own in members(spaces.irreps[indices]).values():
            block = np.ix_(indices[own], indices[own])
            rotation[block] = np.linalg.eigh(fock.mean[block])[1]
    natural = natural_orbitals(rdms.one_body, transformed.active)
    rotation[np.ix_(spaces.active, spaces.active)] = natural
    return rotation
