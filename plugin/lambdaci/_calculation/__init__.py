"""One calculation at one geometry, from Psi4's options to the core's result and its text."""

from . import output
from .jump_guard import check_for_jump
from .output import active_space_keywords
from .steps import Calculation, calculate, prepared, runtime

__all__ = [
    "Calculation",
    "active_space_keywords",
    "calculate",
    "check_for_jump",
    "output",
    "prepared",
    "runtime",
]
