"""Many weakly coupled spins, as in a stretched chain of atoms.

Their couplings give many states close together. Unless each spin has an orbital of its own, a
selection can settle on the wrong state, and nothing in its PT2 energy shows that.
"""

from __future__ import annotations

import math

import numpy as np

from .._problem import TUNING
from .._runtime import Runtime
from .._sci import OrbitalKind, SelectedCI

_OPEN, _WIDE_OPEN = 0.4, 0.6  # how far an occupation is from both 0 and 2


def count_open(ci: SelectedCI, margin: float = _OPEN) -> int:
    """The natural orbitals with about one electron, beyond those that the spin asks for."""
    occupations = ci.runtime.ranks.agree(np.linalg.eigvalsh(ci.rdm1()))
    alpha, beta = ci.space.electrons
    return int(np.count_nonzero(np.abs(occupations - 1) < 1 - margin)) - (alpha - beta)


def has_weakly_coupled_spins(ci: SelectedCI) -> bool:
    return count_open(ci, _WIDE_OPEN) >= TUNING.many_open_shells


def trusted_size(ci: SelectedCI, runtime: Runtime) -> int:
    """Below so many determinants, a lower state could be missing. Warns if that is the case."""
    irreps, (alpha, beta) = np.unique(ci.basis.given.irreps), ci.space.electrons
    is_on_sites = len(irreps) == 1 and ci.basis.kind is OrbitalKind.LOCALISED
    if is_on_sites or not has_weakly_coupled_spins(ci):
        return 0
    pairs = count_open(ci) // 2
    orbitals = 2 * pairs + alpha - beta
    size = int(0.9 * math.comb(orbitals, pairs) ** 2 / len(irreps))
    if size > len(ci.space):
        runtime.warn(
            f"{orbitals} orbitals hold about one electron each. No estimate is trusted before the "
            f"space has {size} determinants, as many as they give. It is faster to run without "
            "symmetry and to leave ORBITALS to the program, if the lowest states of any irrep do."
        )
    return size
