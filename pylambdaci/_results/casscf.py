"""The orbitals of a CASSCF, and how they were found."""

from __future__ import annotations

import dataclasses

from .._integrals import PackedIntegrals
from .._problem import OrbitalSpaces
from .._runtime import Floats


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CASSCF:
    """The optimised orbitals. The wavefunctions of the result span only the active ones.

    Attributes:
        spaces: `spaces.orbitals` is [given orbital, optimised orbital]. Its columns are listed by
            `spaces.frozen`, `core`, `active` and `virtual`. The active ones are natural orbitals of
            the averaged density, and the core and virtual ones diagonalise its Fock matrix.
        orbital_energies: The diagonal of that Fock matrix, for every orbital.
        occupations: Of the active orbitals, averaged over the states.
        weights: Of the states, in the order of the CASSCF's energies.
        averaged_energy: The weighted average of those.
        iterations: The orbital steps of this run.
        gradient_norm: Of the last orbital gradient, in hartree.
    """

    spaces: OrbitalSpaces
    orbital_energies: Floats
    occupations: Floats
    weights: Floats
    averaged_energy: float
    iterations: int
    gradient_norm: float
    _hamiltonian: PackedIntegrals  # of the active space
    _rdms: PackedIntegrals  # averaged, in the active orbitals
    _generalised_fock: Floats

    def __repr__(self) -> str:
        size = f"({self.spaces.num_active_electrons}e, {len(self.spaces.active)}o)"
        return f"<CASSCF: {size}, {self.averaged_energy:.10f}>"
