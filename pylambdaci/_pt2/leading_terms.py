"""The unscreened PT2 terms of the leading external determinants, from one product with H.

These few large terms would dominate the variance of a sparse sample, so they are taken out of it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Listing, Space
from .._eigensolver import Roots, index_bytes
from .._hamiltonian import Hamiltonian
from .._integrals import PackedIntegrals
from .._runtime import Floats, Runtime
from .epstein_nesbet import VANISHING_DENOMINATOR, Candidates


class LeadingTerms(NamedTuple):
    space: Space  # the variational space and the candidates, which the sample then skips
    roots: Roots  # the same roots, with zero coefficients on the candidates
    energy: Floats  # [root]: the part of the candidates' energy that screening has left out
    norm: Floats  # [root]: the same for the squared norm of the first-order wavefunction


def leading_terms(
    space: Space, roots: Roots, integrals: PackedIntegrals, found: Candidates, runtime: Runtime
) -> LeadingTerms:
    listing = Listing.of_pairs(found.alpha, found.beta)
    wider = space.union(listing)
    spin_flip = space.has_spin_flip and np.array_equal(
        roots.vectors, roots.vectors[:, space.spin_flip_partners()]
    )
    vectors, places = wider.embed(space.listing(), roots.vectors), wider.locate(listing)
    with runtime.holding(index_bytes(wider) + 4 * vectors.nbytes):
        hamiltonian = Hamiltonian(wider, integrals, runtime, spin_flip=spin_flip)
        images = np.empty((len(vectors), hamiltonian.dimension))
        hamiltonian.apply(hamiltonian.contract(vectors), images)
    gaps = roots.energies[:, None] - wider.energies(integrals.diagonal())[places]
    couplings, vanishes = (
        hamiltonian.expand(images)[:, places],
        np.abs(gaps) < VANISHING_DENOMINATOR,
    )
    gaps[vanishes] = np.inf
    missed = np.where(vanishes, -np.abs(couplings), couplings**2 / gaps) - found.energy.T
    return LeadingTerms(
        wider, roots._replace(vectors=vectors), missed @ found.copies, missed / gaps @ found.copies
    )
