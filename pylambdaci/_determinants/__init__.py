"""Sets of determinants.

A determinant is two indices into tables of strings, which take as many 64-bit words as they need.
"""

from .bits import copy_string, count_below, lowest_bit, parity, popcount, toggle
from .configurations import Configurations, configurations_of
from .csfs import Csfs, Placement, binomials, configurations_in, csfs_of
from .grouping import counted, grouped, labelled
from .hashing import EMPTY, Table, distinct, find, orbital_keys
from .listed import Listed
from .partners import (
    arrangements,
    num_arrangements,
    spin_complete_size,
    spin_completed,
)
from .space import Listing, Rows, Space, exact_space, make_space
from .spin_functions import count_arrangements
from .strings import (
    Holes,
    Strings,
    bits_from_words,
    coulomb_field,
    field_energy,
    make_strings,
    num_words,
    one_electron_holes,
    words_from_bits,
    words_from_orbitals,
)
