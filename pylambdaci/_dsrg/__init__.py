"""The second-order driven similarity renormalisation group (DSRG), in its spin-free form."""

from .cumulant import CumulantTerm, cumulant_energy
from .operators import ThreeBodyOperator, TwoBodyOperator
from .rdms import SpinFreeRDMs, ensemble_rdms, rdms_of_roots, weighted_sum
