"""The Hamiltonian over a space of determinants: stored as far as memory allows, else rebuilt."""

from .operator import Hamiltonian

__all__ = ["Hamiltonian"]
