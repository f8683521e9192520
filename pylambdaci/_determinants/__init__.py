"""Sets of determinants.

A determinant is two indices into tables of strings, which take as many 64-bit words as they need.
"""

from .bits import (
    copy_string,
    count_below,
    hop_sign,
    is_occupied,
    lowest_bit,
    parity,
    popcount,
    toggle,
)
from .hashing import (
    EMPTY,
    Table,
    cleared,
    distinct,
    empty_table,
    find,
    grouped,
    insert,
    orbital_keys,
)
from .listed import Listed
from .partners import (
    arrangements,
    configurations,
    configurations_of,
    num_arrangements,
    spin_complete_size,
    spin_completed,
)
from .space import Listing, Rows, Space, exact_space, make_space
from .spin_functions import Piece, spin_functions
from .strings import (
    Holes,
    Strings,
    bits_from_words,
    coulomb_field,
    field_energy,
    make_strings,
    num_words,
    one_electron_holes,
    string_energy,
    words_from_bits,
    words_from_orbitals,
)

__all__ = [
    "EMPTY",
    "Holes",
    "Listed",
    "Listing",
    "Piece",
    "Rows",
    "Space",
    "Strings",
    "Table",
    "arrangements",
    "bits_from_words",
    "cleared",
    "configurations",
    "configurations_of",
    "copy_string",
    "coulomb_field",
    "count_below",
    "distinct",
    "empty_table",
    "exact_space",
    "field_energy",
    "find",
    "grouped",
    "hop_sign",
    "insert",
    "is_occupied",
    "lowest_bit",
    "make_space",
    "make_strings",
    "num_arrangements",
    "num_words",
    "one_electron_holes",
    "orbital_keys",
    "parity",
    "popcount",
    "spin_complete_size",
    "spin_completed",
    "spin_functions",
    "string_energy",
    "toggle",
    "words_from_bits",
    "words_from_orbitals",
]
