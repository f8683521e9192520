"""What goes back to Psi4: the wavefunction, its variables and its properties."""

from .procedures import finish, run_energy, run_properties, start
from .trexio import surroundings
from .wavefunction import set_variables
