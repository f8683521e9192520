"""The choice of the active space."""

from .choice import choose_active_space
from .naming import AtomicShells
from .review import orbital_name, review_active_space
