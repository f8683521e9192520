"""CASSCF: the optimisation of the orbitals around an active space."""

from .active_states import RDMs
from .procedure import Procedure
from .saved_orbitals import saved_spaces
