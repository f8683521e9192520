"""The full-CI energy, from a series of variational energies and their PT2 corrections."""

from .nested import extrapolate_nested
from .rounds import Round, extrapolate_rounds, size_needed, sufficient_precision, target_uncertainty
