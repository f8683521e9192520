"""Sets of determinants.

A determinant is two indices into tables of strings, which take as many 64-bit words as they need.
"""

from .bits import copy_string, count_below, lowest_bit, parity, popcount, toggle
from .configurations import Configurations, configurations_of
from .csfs import CsfBlock, csf_blocks
from .grouping import counted, grouped, labelled
from .hashing import EMPTY, Table, distinct, find, orbital_keys
from .listed import Listed
from .partners import (
    arrangements,
    configurations,
    num_arrangements,
    spin_complete_size,
    spin_completed,
)
from .space import Listing, Rows, Space, exact_space, make_space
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
