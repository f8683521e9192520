"""Many nearly uncoupled spins, as in a stretched chain of atoms.

Their couplings give many states close together. Unless each spin has an orbital of its own, a
selection can settle on the wrong state, and nothing in its correction shows that.
"""

from __future__ import annotations

import math

import numpy as np

from .climb import Climb, State

MANY_OPEN = 4  # orbitals
SPIN_LADDER = 0.02  # Eh: how far above the lowest such a wrong state can lie
_OPEN, _WIDE_OPEN = 0.4, 0.6  # how far an occupation is from both 0 and 2
_NEARLY_ALL = 0.9


def count_open(climb: Climb, state: State, margin: float = _OPEN) -> int:
    """The natural orbitals with about one electron, beyond those that the spin asks for."""
    occupations = climb.runtime.ranks.agree(np.linalg.eigvalsh(climb.densities(state).one_body))
    alpha, beta = state.space.electrons
    return int(np.count_nonzero(np.abs(occupations - 1) < 1 - margin)) - (alpha - beta)


def has_loose_spins(climb: Climb, state: State) -> bool:
    return count_open(climb, state, _WIDE_OPEN) >= MANY_OPEN


def trusted_size(climb: Climb, state: State) -> int:
    """Below so many determinants, a lower state could be missing. Warns if that is the case."""
    irreps, (alpha, beta) = np.unique(state.frame.given.irreps), state.space.electrons
    is_on_sites = len(irreps) == 1 and "localised" in state.frame.kind
    if is_on_sites or not has_loose_spins(climb, state):
        return 0
    pairs = count_open(climb, state) // 2
    orbitals = 2 * pairs + alpha - beta
    size = int(_NEARLY_ALL * math.comb(orbitals, pairs) ** 2 / len(irreps))
    if size > len(state.space):
        climb.job.runtime.warn(
            f"{orbitals} orbitals hold about one electron each. No estimate is trusted before the "
            f"space has {size} determinants, as many as they give. It is faster to run without "
            "symmetry and to leave ORBITALS to the program, if the lowest states of any irrep do."
        )
    return size
