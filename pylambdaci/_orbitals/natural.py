"""Natural orbitals that do not depend on rounding."""

from __future__ import annotations

import numpy as np

from .._integrals import PackedIntegrals
from .._runtime import Floats

_DECIMALS = 7  # of the density; the later ones can depend on the threads
_FOCK_SHARE = 1e-7  # per hartree: orbitals of equal occupation go by their energy


def natural_orbitals(density: Floats, integrals: PackedIntegrals) -> Floats:
    """Within an irrep they fall in occupation."""
    density, irreps = density.round(_DECIMALS) + 0.0, integrals.irreps
    ranking = density - _FOCK_SHARE * integrals.fock(np.diag(density))
    orbitals = np.zeros_like(density)
    for irrep in np.unique(irreps):
        own = np.ix_(irreps == irrep, irreps == irrep)
        orbitals[own] = np.linalg.eigh(ranking[own])[1][:, ::-1]
    orbitals *= np.sign(orbitals[np.abs(orbitals).argmax(axis=0), np.arange(len(irreps))])
    return orbitals
