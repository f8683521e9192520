"""CASSCF: the optimisation of the orbitals around an active space."""
