"""Finding an orbital outside the active space that is too strongly correlated for second order.

The DSRG damps exactly those amplitudes that would show it. So the doubles are taken undamped here,
with a floor under their denominators, and summed to the occupations that they imply.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._integrals import FactorisedExcitations, OrbitalIntegrals, members
from .._problem import TUNING
from .._runtime import Floats, Ints
from .operators import contract
from .reference import Orbitals, Reference


class OutsideOrbital(NamedTuple):
    deviation: float  # of its occupation from 0 or 2
    is_core: bool
    irrep: int
    coefficients: Floats  # over the given orbitals


def outside_natural_orbitals(
    integrals: OrbitalIntegrals, reference: Reference
) -> list[OutsideOrbital]:
    """Of the core and the virtual orbitals near the Fermi level, the most correlated first."""
    size, filling = reference.num_active, np.clip(np.diag(reference.rdms.one_body) / 2, 0, 1)
    core, active, virtual = (
        reference.holes.chosen(slice(reference.num_core)),
        reference.particles.chosen(slice(size)),
        reference.particles.chosen(slice(size, None)),
    )
    level, window = float(np.median(active.energies)), TUNING.outside_window
    core, virtual = (
        side.chosen(np.flatnonzero(abs(side.energies - level) < window)) for side in (core, virtual)
    )
    holes, particles, count = core.joined(active), active.joined(virtual), len(core.irreps)
    excitations = FactorisedExcitations(integrals.factors, *holes[:2], *particles[:2])
    gaps = particles.energies - holes.energies[:, None]
    weights = np.outer(np.r_[np.ones(count), filling], np.r_[1 - filling, np.ones(len(virtual[1]))])
    lost, gained = np.zeros((count, count)), np.zeros((len(virtual.irreps),) * 2)
    for a in range(len(particles.irreps)):
        doubles = excitations.block(np.arange(len(gaps)), np.array([a]))[:, 0]
        doubles *= np.sqrt(weights[:, a, None, None] * weights)
        doubles /= np.maximum(abs(gaps[:, a, None, None] + gaps), TUNING.outside_min_gap)
        summed = 4 * doubles - 2 * doubles.transpose(1, 0, 2)
        lost += contract("imb,inb->mn", doubles[:, :count], summed[:, :count])
        gained += contract("ije,ijf->ef", doubles[:, :, size:], summed[:, :, size:])

    def natural(side: Orbitals, density: Floats, own: Ints) -> list[OutsideOrbital]:
        values, vectors = np.linalg.eigh(density[np.ix_(own, own)])
        orbitals, irrep = (side.coefficients[:, own] @ vectors).T, int(side.irreps[own[0]])
        return [OutsideOrbital(n, side is core, irrep, c) for n, c in zip(values, orbitals)]

    found = [
        orbital
        for side, density in ((core, lost), (virtual, gained))
        for own in members(side.irreps).values()
        for orbital in natural(side, density, own)
    ]
    return sorted(found, key=lambda orbital: -round(orbital.deviation, 6))
