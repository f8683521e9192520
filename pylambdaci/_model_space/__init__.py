"""Finding the model space M_Lambda: the determinants within Lambda of the lowest in energy."""

from .given import given_model_space
from .reference import descend, one_low_determinant, scf_reference, single_excitation_energies
from .search import ModelSpace, find_model_space
from .spin_partners import with_spin_partners
