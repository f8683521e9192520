"""The interface to Psi4: keywords and arguments, matrices, errors, scratch files and versions."""

from . import compat, keywords, point_group, scratch
from .arguments import (
    NAMES_MOLECULE,
    check_names,
    given_determinants,
    is_ours,
    is_psi4s,
    keywords_in_force,
    options_of_call,
)
from .blocks import (
    ao_to_so,
    block_diagonal,
    counts,
    dipole_integrals,
    fill_blocks,
    fill_vector,
    irrep_of_each,
    orbital_energies,
)
from .errors import as_psi4_errors
from .keywords import MODULE, ORBITAL_KEYWORDS, read_orbital_keywords
