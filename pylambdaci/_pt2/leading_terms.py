"""The unscreened PT2 terms of the leading external determinants, from one product with H.

These few large terms would dominate the variance of a sparse sample, so they are taken out of it.
"""

from __future__ import annotations

import numpy as np

from .._determinants import Listing, Space
from .._eigensolver import Roots, index_bytes
from .._external import Generators, HeatBath, make_generators
from .._hamiltonian import Hamiltonian
from .._integrals import PackedIntegrals
from .._runtime import Runtime
from .epstein_nesbet import PT2, VANISHING_DENOMINATOR, Candidates


def leading_terms(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    bath: HeatBath,
    found: Candidates,
    runtime: Runtime,
) -> tuple[Generators, PT2]:
    """Return generators for a sample that skips the candidates, and their missing PT2 terms."""
    listing = Listing.of_pairs(found.alpha, found.beta)
    wider = space.union(listing)
    spin_flip = space.has_spin_flip and np.array_equal(
        roots.vectors, roots.vectors[:, space.spin_flip_partners()]
    )
    vectors, places = wider.embed(space.listing(), roots.vectors), wider.locate(listing)
    with runtime.holding(index_bytes(wider) + 4 * vectors.nbytes):
        hamiltonian = Hamiltonian(wider, integrals, runtime, spin_flip=spin_flip)
        images = hamiltonian.times(hamiltonian.contract(vectors))
    gaps = roots.energies[:, None] - wider.energies(integrals.diagonal())[places]
    couplings = hamiltonian.expand(images)[:, places]
    vanishes = np.abs(gaps) < VANISHING_DENOMINATOR
    gaps[vanishes] = np.inf
    missed = np.where(vanishes, -np.abs(couplings), couplings**2 / gaps) - found.energy.T
    psi = make_generators(wider, roots._replace(vectors=vectors), integrals, bath=bath)
    return psi, PT2(missed @ found.copies, np.zeros(len(vectors)), missed / gaps @ found.copies)
