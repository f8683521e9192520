"""The lowest roots of the wanted spin, by Davidson-Liu, and the memory that they will take."""

from .budget import Budget, index_bytes, is_folded
from .pure_roots import PureSolver
from .roots import Roots, RootSolver

__all__ = ["Budget", "PureSolver", "RootSolver", "Roots", "index_bytes", "is_folded"]
