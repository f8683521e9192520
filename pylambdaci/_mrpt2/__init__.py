"""From a CASSCF to DSRG-MRPT2: the transformed Hamiltonian, and its roots."""

from .procedure import corrected, job_for_casscf, require_feasible
