"""The Epstein-Nesbet second-order energy, E(2) = sum_I <I|H|Psi>^2 / (E - E_I).

The `deterministic` part also collects the candidates for selection. The `stochastic` part samples
what screening has left out of it, and `semistochastic` balances the two.
"""

from .candidate_pool import of_all_ranks
from .deterministic import TooManySelectedError, deterministic_pt2, second_order_energy
from .epstein_nesbet import ALWAYS, BIN_EDGES, BIN_SHIFT, NUM_BINS, PT2, Candidates, SelectionRule
from .semistochastic import ExternalSpace, select_and_pt2
