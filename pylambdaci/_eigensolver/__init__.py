"""The lowest roots of the wanted spin, by Davidson-Liu, and the memory that they will take."""

from .budget import Budget
from .roots import Roots, RootSolver

__all__ = ["Budget", "RootSolver", "Roots"]
