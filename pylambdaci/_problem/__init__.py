"""What is asked: the options, the orbitals and electrons, and their integrals."""

from .foreign_orbitals import COMPLEX_ORBITALS, check_orbitals
from .integrals import (
    Diagonal,
    Integrals,
    IntegralSource,
    PackedIntegrals,
    StoredSource,
    empty_packed,
    packed_bytes,
)
from .options import (
    KEYWORDS,
    LAMBDA_CI,
    LAMBDA_FCI,
    LAMBDA_SD_CI,
    METHODS,
    Options,
    keywords_of,
    options_from_keywords,
)
from .system import NUM_IRREPS, Sector, System, full_ci_sizes, irrep_index, target_sector
