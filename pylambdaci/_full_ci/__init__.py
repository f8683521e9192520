"""The parts of `lambda-fci`: its start, its states, its orbitals, its rounds and its limits."""

from .guard_roots import still_needed
from .history import History
from .orbital_choice import (
    better_trial,
    has_overtaken,
    refine_orbitals,
    rough_solution,
    trial_wavefunction,
    with_stationary_orbitals,
)
from .saved_rounds import as_stage
from .start import first_space, lowest_determinants, solve_afresh
