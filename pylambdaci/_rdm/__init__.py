"""Reduced density matrices (RDMs): of one root, between two, and averaged over several."""

from .state_averaged import averaged_rdms
from .transition import one_rdms, two_rdms
