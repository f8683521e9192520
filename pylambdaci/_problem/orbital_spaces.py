"""The division of the orbitals into frozen, core, active and virtual ones."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._runtime import Floats, Ints
from .system import System

_SPACES = ("frozen", "core", "active", "virtual", "frozen_virtual")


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

    @classmethod
    def of_kinds(cls, orbitals: Floats, irreps: Ints, kinds: Ints, electrons: int) -> OrbitalSpaces:
        """The inverse of `kinds`. `electrons` counts the inactive ones too."""
        spaces = {name: np.flatnonzero(kinds == kind) for kind, name in enumerate(_SPACES)}
        active = electrons - 2 * int(np.count_nonzero(kinds < _SPACES.index("active")))
        return cls(orbitals, irreps, num_active_electrons=active, **spaces)

    @property
    def kinds(self) -> Ints:
        """For each orbital, the number of its space: from 0 for frozen to 4 for frozen virtual."""
        kinds = np.empty(len(self.irreps), dtype=np.int64)
        for kind, name in enumerate(_SPACES):
            kinds[getattr(self, name)] = kind
        return kinds

    def in_pitzer_order(self) -> OrbitalSpaces:
        """Within each irrep, the spaces follow each other as DETCI counts them."""
        order = np.empty_like(self.irreps)
        order[np.argsort(self.irreps, kind="stable")] = np.lexsort((self.kinds, self.irreps))
        electrons = self.num_active_electrons + 2 * len(self.doubly_occupied)
        return self.of_kinds(self.orbitals[:, order], self.irreps, self.kinds[order], electrons)

    @property
    def doubly_occupied(self) -> Ints:
        return np.concatenate([self.frozen, self.core])

    def with_orbitals(self, orbitals: Floats) -> OrbitalSpaces:
        return dataclasses.replace(self, orbitals=orbitals)

    def active_system(self, whole: System) -> System:
        """The active orbitals and electrons, with the spin and irrep of the whole system."""
        inactive, active = len(self.doubly_occupied), self.orbitals[:, self.active]
        return dataclasses.replace(
            whole,
            orbital_irreps=self.irreps[self.active],
            num_alpha=whole.num_alpha - inactive,
            num_beta=whole.num_beta - inactive,
            orbital_labels=tuple(whole.orbital_labels[index] for index in self.active),
            occupation=None,
            coefficients=None,
            rotations=None if whole.rotations is None else active.T @ whole.rotations @ active,
        )
