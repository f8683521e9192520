"""Reduced density matrices (RDMs): of one root, between two, and averaged over several."""

from .nonorthogonal import StringMatrix, nonorthogonal_rdms, projected
from .state_averaged import averaged_rdms
from .transition import one_rdms, two_rdms
