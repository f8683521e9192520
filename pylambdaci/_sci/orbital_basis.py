"""The orbitals that the determinants are built from, with their integrals."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from .._integrals import PackedIntegrals
from .._orbitals import rotated, with_irreps
from .._runtime import Floats, Ints, Threads


class OrbitalKind(enum.Enum):
    """What the orbitals were before any optimisation. Checkpoints store the values."""

    REFERENCE = "reference"
    NATURAL = "natural"
    LOCALISED = "localised"


class OrbitalBasis(NamedTuple):
    integrals: PackedIntegrals
    given: PackedIntegrals  # in the given orbitals, laid out for the irreps of these
    orbitals: Floats  # [given orbital, orbital]
    kind: OrbitalKind = OrbitalKind.REFERENCE
    is_optimised: bool = False

    @classmethod
    def of(cls, integrals: PackedIntegrals) -> OrbitalBasis:
        """The orbitals in which these integrals are given."""
        return cls(integrals, integrals, np.eye(len(integrals.irreps)))

    @property
    def is_given(self) -> bool:
        return self.kind is OrbitalKind.REFERENCE and not self.is_optimised

    @property
    def name(self) -> str:
        """For the output."""
        return "optimised " * self.is_optimised + self.kind.value

    def rotated(
        self, orbitals: Floats, kind: OrbitalKind, threads: Threads, irreps: Ints | None = None
    ) -> OrbitalBasis:
        """`orbitals` is [given orbital, new orbital]. `irreps` are theirs in a subgroup."""
        given = self.given if irreps is None else with_irreps(self.given, irreps)
        return OrbitalBasis(rotated(given, orbitals, threads), given, orbitals, kind)
