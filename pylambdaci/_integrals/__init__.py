"""The integrals of a Hamiltonian: their storage, their sources and their checks."""

from .all_orbitals import FactorisedIntegrals, OrbitalIntegrals, StoredIntegrals
from .checks import ComplexOrbitalsError, ListedExchanges, check_integrals
from .cholesky import Decomposition
from .excitations import ExcitationIntegrals, ExcitationsOnDemand, FactorisedExcitations
from .factors import Blocks, Factors, empty_factors, members
from .fourfold import eightfold_if_possible, is_clearly_in_chemists_order
from .integrals import Integrals, logged
from .packed import (
    NOISE,
    SIGNAL,
    Diagonal,
    PackedIntegrals,
    empty_packed,
    orbital_pairs,
    packed_bytes,
    packed_from_dense,
    symmetrise,
)
from .source import IntegralSource, StoredSource
