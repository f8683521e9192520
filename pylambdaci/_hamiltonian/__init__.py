"""Operators over a space of determinants: H, S^2 and the density matrices.

H is stored as far as memory allows, and else rebuilt for each product.
"""

from . import densities
from .elements import Matrix, double_element, single_element
from .operator import Hamiltonian, largest_block, workspace_bytes
from .product import VECTORS_PER_PASS, make_pairs, multiply
from .spin_square import spin_square
from .lanes import prefetch
from .pure_spin import PureSpinHamiltonian
from .energy_densities import energy_densities

__all__ = ["energy_densities", "PureSpinHamiltonian", "prefetch", 
    "VECTORS_PER_PASS",
    "Hamiltonian",
    "Matrix",
    "densities",
    "double_element",
    "largest_block",
    "make_pairs",
    "multiply",
    "single_element",
    "spin_square",
    "workspace_bytes",
]
