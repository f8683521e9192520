"""Operators over a space of determinants: H and S^2.

H is stored as far as memory allows, and else recomputed for each product.
"""

from .._runtime import fetch
from . import simd
from .basis import Basis, Side, both_singles, fetch_ahead
from .buckets import MixedBuckets, Singles, bucket_sizes, list_mixed, mixed_buckets
from .determinant_operator import Hamiltonian, smootherstep
from .elements import double_element
from .kept import kept_for
from .matrix import WORKSPACE_SHARE, row_spans
from .neighbours import compare, list_near, signatures
from .operator import Operator
from .pattern import Pattern, layout_of, mixed_kets
from .product import VECTORS_PER_PASS, pair_width, row_buffer_bytes
from .spin_square import spin_square
