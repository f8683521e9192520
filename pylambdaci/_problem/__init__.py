"""What is asked: the options, and the orbitals and electrons."""

from .active_space import AUTO, PI, RULES, VALENCE, NamedShell, Subshell, parse_active_space
from .blocks import Block, check_states, count_states, requested_blocks
from .molecule import Atom, BasisShell, Molecule
from .options import (
    KEYWORDS,
    LAMBDA_CASSCF,
    LAMBDA_CI,
    LAMBDA_FCI,
    LAMBDA_MRPT2,
    LAMBDA_SD_CI,
    METHODS,
    WITH_CASSCF,
    Options,
    OrbitalCounts,
    is_off,
    keywords_of,
    options_from_keywords,
)
from .orbital_spaces import OrbitalSpaces
from .states import parse_states, term_name
from .system import NUM_IRREPS, Sector, System, full_ci_sizes, irrep_index, target_sector
from .tuning import TUNING
