"""The singles and doubles of a wavefunction, weighed by Epstein-Nesbet perturbation theory."""

from .schemes import Selection, second_order_energy, select

__all__ = ["Selection", "second_order_energy", "select"]
