"""One electronic state among those that a calculation has solved."""

from __future__ import annotations

import dataclasses
import functools

from .terms import term_symbol
from .wavefunction import Wavefunction


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class State:
    """One row of the table of results.

    Attributes:
        multiplicity: 2S+1.
        irrep: Its label in the point group of the orbitals, as ROOT_IRREP takes it.
        energy: The total energy in hartree. For Lambda-FCI it is the estimate of full CI.
        uncertainty: That of the energy, or None if the energy is purely variational.
        wavefunction: The solved roots of this spin and irrep, which have orbitals of their own.
        root: Which of those roots this state is, as in `wavefunction.rdm1(root)`.
    """

    multiplicity: int
    irrep: str
    energy: float
    uncertainty: float | None
    wavefunction: Wavefunction
    root: int

    def __repr__(self) -> str:
        return f"<State: {self.term}, {self.energy:.10f}>"

    @functools.cached_property
    def term(self) -> str:
        """The term symbol, such as 3B1. In Psi4, a linear molecule has 3Pi_u or 1Sigma_g+."""
        return term_symbol(self.multiplicity, self.irrep, self.wavefunction, self.root)
