"""The first-order amplitudes T of the DSRG, and the integrals V that they are contracted with.

For an excitation with the integral (ia|jb) and the denominator D = e_i + e_j - e_a - e_b,

    T = (ia|jb) (1 - exp(-s D^2)) / D    and    V = (ia|jb) (1 + exp(-s D^2)).

Excitations within the active space are left out of both.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._runtime import Floats, kernel
from .operators import contract
from .reference import Reference


class Excitations(NamedTuple):
    """sum singles[i, a] E_ai + sum doubles[i, a, j, b] e_ai,bj / 2, for some of the particles a.

    The operators are plain ones. What normal ordering subtracts from a double is in the singles.
    """

    singles: Floats
    doubles: Floats


def first_order(
    reference: Reference, integrals: Floats, particles: slice, flow: float
) -> tuple[Excitations, Excitations]:
    """T and V, from (ia|jb) as [i, a, j, b] with a among `particles`. V takes over that array."""
    core, size, density = reference.num_core, reference.num_active, reference.rdms.one_body
    gaps = reference.holes.energies[:, None] - reference.particles.energies
    fock, own_gaps = reference.fock[:, particles].copy(), np.ascontiguousarray(gaps[:, particles])
    internal = slice(core, None), slice(max(size - particles.start, 0))
    fock[internal] = integrals[internal][:, :, core:, :size] = 0
    amplitudes = np.zeros_like(integrals)
    _regularise(own_gaps, gaps, flow, integrals, amplitudes)

    def mean_field(doubles: Floats, weights: Floats) -> Floats:
        direct = contract("iavw,vw->ia", doubles[:, :, core:, :size], weights)
        return np.asarray(
            direct - contract("vaiw,vw->ia", doubles[core:, :, :, :size], weights) / 2
        )

    # The commutator of the Fock operator with the doubles has a one-body part.
    source = (fock - mean_field(amplitudes, density * gaps[core:, :size]))[:, :, None, None]
    singles, renormalised = np.zeros_like(source), source.copy()
    _regularise(own_gaps, np.zeros((1, 1)), flow, renormalised, singles)
    fock += (renormalised - source)[:, :, 0, 0]
    return (
        Excitations(singles[:, :, 0, 0] - mean_field(amplitudes, density), amplitudes),
        Excitations(fock - mean_field(integrals, density), integrals),
    )


@kernel
def _regularise(
    first: Floats, second: Floats, flow: float, integrals: Floats, amplitudes: Floats
) -> None:
    """Fill in T, which is zero, and turn the integrals into V. D is first[i, a] + second[j, b]."""
    for i in range(first.shape[0]):
        for a in range(first.shape[1]):
            for j in range(second.shape[0]):
                for b in range(second.shape[1]):
                    value = integrals[i, a, j, b]
                    if value != 0:  # most vanish by symmetry
                        gap = first[i, a] + second[j, b]
                        removed = -math.expm1(-flow * gap * gap)
                        integrals[i, a, j, b] = value * (2 - removed)
                        if gap != 0:
                            amplitudes[i, a, j, b] = value * removed / gap
