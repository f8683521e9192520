"""States of several spins and irreps: finding which are the lowest, and solving them in turn."""

from .lower_irrep import after_comparing_irreps
from .screening import screened_blocks
from .sequence import solve_states
