"""The parts of `lambda-fci`: its start, its orbitals, its rounds and its limits."""

from .history import open_history
from .orbital_choice import (
    must_expand,
    refine_orbitals,
    trial_wavefunction,
    with_stationary_orbitals,
)
