"""The transformed Hamiltonian for one size of wavefunction, and its extrapolation from two.

MRPT2 is not variational. What a selected wavefunction lacks changes it in first order, through the
RDMs and through the orbitals that are optimal for it. So each size gets its own orbitals, and the
operators are extrapolated linearly in the variational energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._dsrg import (
    Reference,
    SpinFreeRDMs,
    ThreeBodyOperator,
    TwoBodyOperator,
    rdms_of_roots,
    second_order,
    semicanonical_reference,
    weighted_sum,
)
from .._mcscf import ActiveStates, Optimiser, Point, transform
from .._problem import TUNING, OrbitalSpaces


class Transformation(NamedTuple):
    """For one set of wavefunctions. The operators act on the active orbitals of `spaces`.

    Attributes:
        bare: The Hamiltonian before the transformation.
        correction: What the transformation adds, without the three-body term.
        three_body: The operator of that term. It is large, so only the last point keeps it.
        rdms: Of each root.
        orbital_error: How much the CASSCF energy may still fall as the orbitals change.
    """

    spaces: OrbitalSpaces
    states: ActiveStates
    bare: TwoBodyOperator
    correction: TwoBodyOperator
    three_body: ThreeBodyOperator | None
    rdms: list[SpinFreeRDMs]
    reference: Reference
    orbital_error: float

    @property
    def hamiltonian(self) -> TwoBodyOperator:
        return self.bare.plus(self.correction)

    @property
    def average(self) -> SpinFreeRDMs:
        return weighted_sum(self.rdms, np.concatenate(self.states.weights))


def transformation(job: Job, spaces: OrbitalSpaces, states: ActiveStates) -> Transformation:
    """The orbitals of a selected wavefunction are first converged as tightly as MRPT2 needs."""
    integrals, options, runtime = job.source.all_orbitals(), job.options, job.runtime
    point = Point(transform(integrals, spaces, runtime), states, runtime.quiet())
    gain = 0.0
    if not (states.is_complete or job.keeps_orbitals):
        optimiser = Optimiser(point)
        gain = max(TUNING.mrpt2_orbital_gain * options.accuracy**2, TUNING.casscf_gain)
        optimiser.minimise(gain, max_steps=TUNING.mrpt2_orbital_steps)
        point, gain = optimiser.point, optimiser.expected_gain
    spaces, states, bare = point.spaces, point.states, point.transformed.active
    del point

    rdms = [own for ci in states.solutions for own in rdms_of_roots(ci)]
    average = weighted_sum(rdms, np.concatenate(states.weights))
    with runtime.timing("DSRG"), runtime.threads.lent_to_blas():
        reference = semicanonical_reference(integrals, spaces, average, options.num_frozen_docc)
    reference = runtime.ranks.agree(reference)
    with runtime.holding(3 * (len(rdms) + 4) * average.two_body.nbytes):  # of three such points
        correction, three_body = second_order(integrals, reference, options.dsrg_s, runtime)
    operator = TwoBodyOperator(bare.constant, bare.one_body, bare.dense())
    return Transformation(spaces, states, operator, correction, three_body, rdms, reference, gain)


def extrapolated(smaller: Transformation, larger: Transformation, limit: float) -> Transformation:
    """To where the averaged variational energy would be `limit`."""
    step = smaller.states.energy - larger.states.energy
    if step <= 0 or larger.states.is_complete:
        return larger
    factor = max(larger.states.energy - limit, 0.0) / step
    moved = larger.bare.plus(smaller.bare, -1)
    # The averaged CASSCF energy is stationary in the orbitals, so this is of second order.
    moved.constant -= moved.expectation(larger.average)
    unconverged = (1 + factor) ** 2 * larger.orbital_error + factor**2 * smaller.orbital_error
    change = larger.correction.plus(smaller.correction, -1)
    return larger._replace(
        bare=larger.bare.plus(moved, factor),
        correction=larger.correction.plus(change, factor),
        three_body=None,
        orbital_error=unconverged,
        rdms=[weighted_sum(pair, (1 + factor, -factor)) for pair in zip(larger.rdms, smaller.rdms)],
    )
