"""The division of the orbitals into frozen, core, active and virtual ones."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._runtime import Floats, Ints
from .system import System


@dataclasses.dataclass(frozen=True, eq=False)
class OrbitalSpaces:
    """A full set of orbitals, and the part that each plays in a CASSCF.

    Each orbital has the irrep of the given orbital in its place. The five spaces are ascending
    indices of columns of `orbitals`, and together they hold every column once.

    Attributes:
        orbitals: An orthogonal matrix [given orbital, orbital].
        frozen: Doubly occupied, and not optimised.
        core: Doubly occupied, and optimised.
        frozen_virtual: Empty, and not optimised.
    """

    orbitals: Floats
    irreps: Ints
    frozen: Ints
    core: Ints
    active: Ints
    virtual: Ints
    frozen_virtual: Ints
    num_active_electrons: int

    @property
    def doubly_occupied(self) -> Ints:
        return np.concatenate([self.frozen, self.core])

    def with_orbitals(self, orbitals: Floats) -> OrbitalSpaces:
        return dataclasses.replace(self, orbitals=orbitals)

    def active_system(self, whole: System) -> System:
        """The active orbitals and electrons, with the spin and irrep of the whole system."""
        inactive = len(self.doubly_occupied)
        return dataclasses.replace(
            whole,
            orbital_irreps=self.irreps[self.active],
            num_alpha=whole.num_alpha - inactive,
            num_beta=whole.num_beta - inactive,
            orbital_labels=tuple(whole.orbital_labels[index] for index in self.active),
            occupation=None,
            coefficients=None,
        )
