"""The interface through which a method asks for integrals, and the source for stored ones."""

from __future__ import annotations

from typing import Protocol

from .._problem import Molecule, System
from .._runtime import InputError, Ints
from .all_orbitals import OrbitalIntegrals, StoredIntegrals
from .integrals import Integrals
from .packed import Diagonal, PackedIntegrals


class IntegralSource(Protocol):
    """Hands out integrals on demand, so that a large basis need never be transformed whole."""

    @property
    def system(self) -> System: ...

    def diagonal(self) -> Diagonal: ...

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        """The integrals over some orbitals, given in ascending order. The others stay empty."""
        ...

    def all_orbitals(self) -> OrbitalIntegrals:
        """What an optimisation of the orbitals needs. Each call returns the same object."""
        ...

    def molecule(self) -> Molecule | None:
        """The atoms and the basis behind the orbitals, if they are known."""
        ...


class StoredSource:
    """The IntegralSource behind an Integrals object."""

    def __init__(self, integrals: Integrals) -> None:
        self.system = integrals._system
        self.packed = integrals._packed
        self._all_orbitals = StoredIntegrals(self.system, self.packed)

    def diagonal(self) -> Diagonal:
        return self.packed.diagonal()

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        return self.packed.restricted(orbitals)

    def all_orbitals(self) -> OrbitalIntegrals:
        if self.packed.is_fourfold:
            raise InputError(
                "A CASSCF needs integrals with the 8-fold symmetry of real orbitals, and these "
                "have only 4-fold symmetry. Use lambda-fci, lambda+sd-ci or lambda-ci."
            )
        return self._all_orbitals

    def molecule(self) -> None:
        return None
