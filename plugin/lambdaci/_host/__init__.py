"""Getting along with Psi4: declaring our keywords, and its matrices, errors, files and versions."""

from . import compat, keywords, point_group, scratch
from .blocks import ao_to_so, block_diagonal, counts, fill_blocks, fill_vector, orbital_energies
from .errors import as_psi4_errors
from .keywords import MODULE, ORBITAL_KEYWORDS, read_options, read_orbital_keywords
