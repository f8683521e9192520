"""The lowest roots of the wanted spin, by Davidson-Liu, and the memory that they will take."""

from .budget import Budget, index_bytes, uses_spin_flip
from .csf_roots import CsfSolver
from .response import ResponseSolver
from .roots import Roots, RootSolver
