"""The second-order driven similarity renormalisation group (DSRG), in its spin-free form."""

from .cumulant import CumulantTerm, cumulant_energy
from .large_amplitudes import outside_natural_orbitals
from .operators import ThreeBodyOperator, TwoBodyOperator
from .rdms import SpinFreeRDMs, ensemble_rdms, rdms_of_roots, weighted_sum
from .reference import Reference, semicanonical_reference
from .transformation import Correction, required_bytes, second_order
