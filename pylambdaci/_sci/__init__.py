"""The selected-CI solver, which the methods, PySCF's solver and the derivatives all drive."""

from .orbital_basis import OrbitalBasis, OrbitalKind
from .solver import SelectedCI, Settings
