"""The methods, each a short file of steps, over shared rounds of solving and saving."""

from .agreement import require_one_problem
from .checkpoints import load_wavefunction
from .dispatch import run, run_in_space
from .off_centre import OffCentre
from .response import Expectation, Response, State, combined

__all__ = [
    "Expectation",
    "OffCentre",
    "Response",
    "State",
    "combined",
    "load_wavefunction",
    "require_one_problem",
    "run",
    "run_in_space",
]
