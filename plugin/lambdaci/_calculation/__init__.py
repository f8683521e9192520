"""One calculation at one geometry, from Psi4's options to the core's result and its text."""

from . import output
from .jump_guard import APART, check_for_jump, is_displaced, is_invariant
from .output import active_space_keywords
from .steps import Calculation, calculate, prepared, runtime
