"""What comes in from Psi4: the reference, its orbitals, and their integrals."""

from .degenerate import aligned
from .detci_keywords import check_detci_keywords
from .hamiltonian_faults import check_hamiltonian
from .orbitals import Orbitals, check_before_scf, read_orbitals
from .reference import (
    check_reference,
    occupation_options,
    overriding,
    run_scf,
    run_scf_from,
    underlying_scf,
)
from .resumption import as_in_checkpoint
from .source import Psi4Source, nuclear_energy
