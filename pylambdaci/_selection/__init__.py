"""The singles and doubles of a wavefunction, weighed by Epstein-Nesbet perturbation theory."""

from .schemes import second_order_energy, select
from .growth import best_space
from .semistochastic import Correction, Survey, survey
from .heat_bath import HeatBath, make_heat_bath, heat_bath_bytes

__all__ = ["HeatBath", "make_heat_bath", "heat_bath_bytes", "Correction", "Survey", "survey", "best_space", "second_order_energy", "select"]
