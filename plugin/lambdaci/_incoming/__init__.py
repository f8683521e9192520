"""What comes in from Psi4: the reference, its orbitals, and their integrals."""

from .degenerate import aligned
from .detci_keywords import check_detci_keywords
from .given_reference import check_given_reference, has_changed_since
from .hamiltonian_faults import check_hamiltonian, parsed_basis
from .molecule import plain_molecule
from .orbitals import (
    Orbitals,
    check_before_scf,
    check_states_before_scf,
    orbital_counts,
    read_all_orbitals,
    read_orbitals,
)
from .reference import (
    check_no_solvent,
    check_scf_options,
    fitting_basis,
    new_scf,
    nuclear_energy,
    occupation_options,
    overriding,
    run_scf,
    run_scf_from,
)
from .resumption import own_checkpoint
from .source import Psi4Source
from .two_electron import Fitted, fitting_metric, ill_conditioned
