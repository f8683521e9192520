"""The methods, each a short file of steps, over shared rounds of solving and saving."""

from .checkpoints import load_wavefunction
from .dispatch import run, run_in_space

__all__ = ["load_wavefunction", "run", "run_in_space"]
