"""The singles and doubles of a wavefunction, weighed by Epstein-Nesbet perturbation theory."""

from .growth import best_space
from .heat_bath import HeatBath, heat_bath_bytes, make_heat_bath
from .schemes import second_order_energy, select
from .semistochastic import PT2, ExternalSpace, select_and_pt2
