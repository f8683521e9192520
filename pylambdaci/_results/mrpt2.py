"""What DSRG-MRPT2 gives beside the energies of its relaxed states."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from .._integrals import PackedIntegrals
from .._runtime import Floats

if TYPE_CHECKING:
    from .result import Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MRPT2:
    """The steps before the relaxation.

    Attributes:
        reference: The result of the CASSCF. Its states can be in another order than the final ones.
        unrelaxed_energies: The DSRG-MRPT2 energy of each of those states, in their order.
        three_body_energy: The term of the three-body cumulant, which every energy includes.
        three_body_uncertainty: That of the term. It cancels in the excitation energies.
        num_frozen: The doubly occupied orbitals that are not correlated.
    """

    reference: Result
    unrelaxed_energies: Floats
    three_body_energy: float
    three_body_uncertainty: float
    num_frozen: int
    _hamiltonian: PackedIntegrals  # transformed, of the active space

    def __repr__(self) -> str:
        return f"<MRPT2: unrelaxed energies {self.unrelaxed_energies}>"
