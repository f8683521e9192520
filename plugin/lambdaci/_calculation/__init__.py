"""One calculation at one geometry, from Psi4's options to the core's result and its text."""

from . import output
from .curves import along_a_curve
from .finite_difference_guard import WIDE_GAP, check_finite_difference, is_displaced, is_invariant
from .output import active_space_keywords
from .steps import Calculation, calculate, concluded, prepared, runtime
