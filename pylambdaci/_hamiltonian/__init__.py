"""Operators over a space of determinants: H and S^2.

H is stored as far as memory allows, and else rebuilt for each product.
"""

from . import simd
from .buckets import Basis, MixedBuckets, empty_mixed, fill_mixed, mixed_buckets, mixed_capacity
from .csf_operator import CsfHamiltonian
from .elements import Matrix, double_element
from .neighbours import compare, list_near, signatures
from .operator import Hamiltonian, largest_block, smootherstep, workspace_bytes
from .product import VECTORS_PER_PASS, make_pairs, multiply
from .simd import fetch
from .spin_cases import both_holes
from .spin_square import spin_square
