"""Operators over a space of determinants: H, S^2 and the density matrices.

H is stored as far as memory allows, and else rebuilt for each product.
"""

from . import densities, lanes
from .elements import Matrix, double_element, single_element
from .energy_densities import energy_densities
from .lanes import fetch
from .operator import Hamiltonian, largest_block, smootherstep, workspace_bytes
from .product import VECTORS_PER_PASS, make_pairs, multiply
from .pure_spin import PureSpinHamiltonian
from .spin_square import spin_square

__all__ = [
    "VECTORS_PER_PASS",
    "Hamiltonian",
    "Matrix",
    "PureSpinHamiltonian",
    "densities",
    "double_element",
    "energy_densities",
    "fetch",
    "lanes",
    "largest_block",
    "make_pairs",
    "multiply",
    "single_element",
    "smootherstep",
    "spin_square",
    "workspace_bytes",
]
