"""Reduced density matrices (RDMs): of one root, between two, and averaged over several."""

from .nonorthogonal import StringMatrix, nonorthogonal_rdms, projected
from .state_averaged import averaged_rdms
from .three_body import require_three_body_size, three_body_expectations
from .transition import averaged_rdm1, one_rdms, two_rdms
