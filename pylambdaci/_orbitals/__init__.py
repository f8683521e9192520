"""Better orbitals than the given ones: natural, localised and optimised.

Orbitals are an orthogonal matrix [given orbital, new orbital].
"""

from .gradient import orbital_gradient, orbital_hessian_diagonal
from .localised import localised_orbitals
from .minimise import minimise_over_rotations
from .natural import natural_orbitals
from .rotation import rotated, with_irreps
