"""The singles and doubles of a wavefunction, weighed by Epstein-Nesbet perturbation theory."""

from .schemes import second_order_energy, select

__all__ = ["second_order_energy", "select"]
