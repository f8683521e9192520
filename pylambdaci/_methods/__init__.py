"""The methods, each a short file of steps, over shared rounds of solving and saving."""

from .agreement import require_one_problem
from .checkpoints import load_wavefunction
from .dispatch import run, run_in_space
