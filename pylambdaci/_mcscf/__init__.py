"""CASSCF: the optimisation of the orbitals around an active space."""

from .active_states import ActiveStates, RDMs
from .optimiser import Optimiser, Point, transform
from .problem import ActiveProblem, FullCI
from .procedure import Procedure
from .saved_orbitals import saved_spaces
