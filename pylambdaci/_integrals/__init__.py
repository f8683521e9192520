"""The integrals of a Hamiltonian: their storage, their sources and their checks."""

from .foreign_orbitals import COMPLEX_ORBITALS, check_orbitals
from .integrals import Integrals
from .packed import Diagonal, PackedIntegrals, empty_packed, packed_bytes
from .source import IntegralSource, StoredSource
