"""The transformed Hamiltonian of the active space, for the complete wavefunctions of the CASSCF.

The transformation depends on the RDMs, which are wrong in first order of what a selected
wavefunction lacks. So it is made for two sizes, and extrapolated linearly to where the variational
energy would equal the estimate of the CASSCF energy.
"""

from __future__ import annotations

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._dsrg import (
    CumulantTerm,
    Reference,
    SpinFreeRDMs,
    ThreeBodyOperator,
    TwoBodyOperator,
    cumulant_energy,
    rdms_of_roots,
    second_order,
    semicanonical_reference,
    weighted_sum,
)
from .._mcscf import ActiveProblem, ActiveStates
from .._problem import TUNING
from .._results import CASSCF, Result
from .._runtime import Floats
from .._sci import SelectedCI


class TransformedHamiltonian(NamedTuple):
    """In the active orbitals of the CASSCF.

    Attributes:
        unrelaxed: Its expectation values, for the roots of each spin and irrep of the CASSCF.
        uncertainty: What the incomplete RDMs leave in an energy, without that of `three_body`.
        determinants: Of the wavefunctions that gave the RDMs.
    """

    operator: TwoBodyOperator
    three_body: CumulantTerm
    unrelaxed: list[Floats]
    uncertainty: float
    determinants: int
    reference: Reference


class _Point(NamedTuple):
    """The DSRG's correction for wavefunctions of one size."""

    states: ActiveStates
    rdms: list[SpinFreeRDMs]  # of each root
    reference: Reference
    correction: TwoBodyOperator


def transformed_hamiltonian(
    job: Job, result: Result, states: ActiveStates
) -> TransformedHamiltonian:
    casscf, accuracy = result.casscf, job.options.accuracy
    assert casscf is not None
    smaller = None
    if not states.is_complete:
        smaller = _corrected(job, casscf, states.each(_truncated))[0]
    while True:
        point, three_body = _corrected(job, casscf, states)
        factor, uncertainty = _extrapolation(result, smaller or point, point)
        is_accurate = uncertainty <= TUNING.reference_share * accuracy
        if job.runtime.ranks.agree(is_accurate) or not _can_grow(job, casscf, states):
            break
        larger = states.each(_expanded)
        if job.runtime.ranks.agree(larger.energy >= states.energy):
            break
        del three_body
        smaller, states = point, larger

    smaller = smaller or point
    correction = point.correction.plus(point.correction.plus(smaller.correction, -1), factor)
    term = cumulant_energy(
        states.solutions,
        states.weights,
        three_body,
        TUNING.cumulant_share * accuracy,
        weighted_sum(point.rdms, np.concatenate(states.weights)),
    )
    correction.constant += term.energy
    shifts = iter(
        correction.expectation(weighted_sum(pair, (1 + factor, -factor)))
        for pair in zip(point.rdms, smaller.rdms)
    )
    unrelaxed = [np.array([e + next(shifts) for e in block.energies]) for block in result._blocks]
    bare = casscf._hamiltonian
    operator = correction.plus(TwoBodyOperator(bare.constant, bare.one_body, bare.dense()))
    size = states.num_determinants
    return TransformedHamiltonian(operator, term, unrelaxed, uncertainty, size, point.reference)


def _corrected(job: Job, casscf: CASSCF, states: ActiveStates) -> tuple[_Point, ThreeBodyOperator]:
    integrals, options, runtime = job.source.all_orbitals(), job.options, job.runtime
    rdms = [own for ci in states.solutions for own in rdms_of_roots(ci)]
    average = weighted_sum(rdms, np.concatenate(states.weights))
    with runtime.timing("DSRG"), runtime.threads.lent_to_blas():
        reference = runtime.ranks.agree(
            semicanonical_reference(integrals, casscf.spaces, average, options.num_frozen_docc)
        )
    with runtime.holding(2 * (len(rdms) + 3) * average.two_body.nbytes):
        correction, three_body = second_order(integrals, reference, options.dsrg_s, runtime)
    return _Point(states, rdms, reference, correction), three_body


def _extrapolation(result: Result, smaller: _Point, point: _Point) -> tuple[float, float]:
    """How many more steps like that between the points lead to the limit, and the uncertainty."""
    assert result.casscf is not None
    assert result.uncertainties is not None
    step = smaller.states.energy - point.states.energy
    left = max(point.states.energy - result.casscf.averaged_energy, 0.0)
    if point.states.is_complete:
        return 0.0, 0.0
    if step <= 0:  # no slope is known, and it has never been seen above 1
        return 0.0, left
    change = point.correction.plus(smaller.correction, -1)
    slope = max(abs(change.expectation(rdms)) for rdms in point.rdms) / step
    doubt = math.hypot(TUNING.reference_doubt * left, result.uncertainties.max())
    return left / step, slope * doubt


def _truncated(ci: SelectedCI) -> SelectedCI:
    if len(ci.space) == ci.full_ci_size:
        return ci
    return ci.quiet().truncate(len(ci.space) // TUNING.reference_step) or ci


def _expanded(ci: SelectedCI) -> SelectedCI:
    size = min(TUNING.reference_growth * len(ci.space), ci.full_ci_size)
    return ci if size == len(ci.space) else ci.quiet().expand(size)


def _can_grow(job: Job, casscf: CASSCF, states: ActiveStates) -> bool:
    whole = ActiveProblem(job, casscf.spaces, casscf._hamiltonian).whole_job()
    share = 1 - TUNING.time_after_casscf * job.options.allow_unconverged
    has_time = time.monotonic() < job.started + share * (job.options.time_limit or math.inf)
    has_room = all(
        TUNING.reference_growth * len(states.solutions) * len(ci.space)
        < dataclasses.replace(whole, options=ci.settings.options).budget().most_determinants
        for ci in states.solutions
    )
    return all(job.runtime.ranks.gather(has_time and has_room))
