"""Better orbitals than the given ones: natural, localised and optimised.

Orbitals are an orthogonal matrix [given orbital, new orbital].
"""

from .localised import localised_orbitals
from .natural import natural_orbitals
from .optimised import Point, optimise_orbitals
from .rotation import rotated, with_irreps
