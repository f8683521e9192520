"""The methods, each a short file of steps, over shared rounds of solving and saving."""

from .checkpoints import load_wavefunction
from .driver import run, run_in_space
from .extrapolation import Extrapolation

__all__ = ["Extrapolation", "load_wavefunction", "run", "run_in_space"]
