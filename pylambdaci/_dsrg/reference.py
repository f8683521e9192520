"""The zeroth order of the DSRG: semicanonical orbitals, and the RDMs in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._integrals import OrbitalIntegrals, members
from .._problem import OrbitalSpaces
from .._runtime import Floats, Ints
from .rdms import SpinFreeRDMs


class Orbitals(NamedTuple):
    coefficients: Floats  # [given orbital, orbital]
    irreps: Ints
    energies: Floats

    def chosen(self, indices: Ints | slice) -> Orbitals:
        return Orbitals(self.coefficients[:, indices], self.irreps[indices], self.energies[indices])

    def joined(self, other: Orbitals) -> Orbitals:
        return Orbitals._make(np.concatenate(pair, axis=-1) for pair in zip(self, other))


class Reference(NamedTuple):
    """The Fock matrix of the averaged density is diagonal within the core, active and virtual sets.

    Attributes:
        holes: The correlated core orbitals, and then the active ones.
        particles: The active orbitals, and then the virtual ones.
        fock: [hole, particle].
        rotation: [active orbital of the wavefunction, semicanonical one].
    """

    holes: Orbitals
    particles: Orbitals
    fock: Floats
    rotation: Floats
    rdms: SpinFreeRDMs

    @property
    def num_active(self) -> int:
        return len(self.rotation)

    @property
    def num_core(self) -> int:
        return len(self.holes.irreps) - self.num_active


def semicanonical_reference(
    integrals: OrbitalIntegrals, spaces: OrbitalSpaces, rdms: SpinFreeRDMs, num_frozen: int
) -> Reference:
    """`num_frozen` counts the lowest orbitals that stay uncorrelated, `spaces.frozen` included."""
    full, active = (spaces.orbitals[:, part] for part in (spaces.doubly_occupied, spaces.active))
    density = 2 * full @ full.T + active @ rdms.one_body @ active.T
    fock = integrals.one_body + integrals.field(density)

    def diagonalising(indices: Ints) -> Orbitals:
        orbitals, energies = spaces.orbitals[:, indices], np.empty(len(indices))
        for own in members(spaces.irreps[indices]).values():
            energies[own], vectors = np.linalg.eigh(orbitals[:, own].T @ fock @ orbitals[:, own])
            orbitals[:, own] = orbitals[:, own] @ vectors
        return Orbitals(orbitals, spaces.irreps[indices], energies)

    core, own, virtual = map(diagonalising, (spaces.core, spaces.active, spaces.virtual))
    core = core.chosen(np.argsort(core.energies)[max(num_frozen - len(spaces.frozen), 0) :])
    holes, particles, rotation = core.joined(own), own.joined(virtual), active.T @ own.coefficients
    coupling = holes.coefficients.T @ fock @ particles.coefficients
    return Reference(holes, particles, coupling, rotation, rdms.rotated(rotation))
