"""The transformed Hamiltonian that the complete active space would give, with its uncertainty."""

from __future__ import annotations

import dataclasses
import math
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._dsrg import CumulantTerm, Reference, TwoBodyOperator, cumulant_energy, rdms_of_roots
from .._integrals import PackedIntegrals, packed_from_dense
from .._mcscf import ActiveProblem, ActiveStates
from .._problem import TUNING
from .._results import Result
from .._runtime import Floats, TransformationDone
from .._sci import SelectedCI
from .series import Transformation, extrapolated, transformation

_PROBE_RESIDUAL = 1e-3


class TransformedHamiltonian(NamedTuple):
    """In the active orbitals of the CASSCF.

    Attributes:
        unrelaxed: Its expectation values, for the roots of each spin and irrep of the CASSCF.
        uncertainty: What the selection leaves in an energy, without that of `three_body`.
    """

    integrals: PackedIntegrals
    three_body: CumulantTerm
    unrelaxed: list[Floats]
    uncertainty: float
    reference: Reference


def transformed_hamiltonian(
    job: Job, result: Result, states: ActiveStates
) -> TransformedHamiltonian:
    """`result` is that of the CASSCF, and `states` are its wavefunctions."""
    casscf = result.casscf
    assert casscf is not None
    last, limit, uncertainty = _converged(job, result, states)
    term = _three_body_term(job, last, casscf.averaged_energy)
    limit.correction.constant += term.energy

    given = casscf._hamiltonian
    moved = limit.bare.plus(TwoBodyOperator(given.constant, given.one_body, given.dense()), -1)
    moved.constant -= moved.expectation(last.average)
    shifts = iter(
        limit.correction.expectation(complete) + moved.expectation(selected)
        for complete, selected in zip(limit.rdms, last.rdms)
    )
    unrelaxed = [np.array([e + next(shifts) for e in block.energies]) for block in result._blocks]
    return TransformedHamiltonian(_packed(limit), term, unrelaxed, uncertainty, last.reference)


def _three_body_term(job: Job, point: Transformation, estimate: float) -> CumulantTerm:
    assert point.three_body is not None
    states, accuracy = point.states, TUNING.cumulant_share * job.options.accuracy
    return cumulant_energy(
        states.solutions, states.weights, point.three_body, accuracy, point.average, estimate
    )


def _converged(
    job: Job, result: Result, states: ActiveStates
) -> tuple[Transformation, Transformation, float]:
    """The largest point of the series, the limit, and its uncertainty."""
    assert result.casscf is not None
    last = transformation(job, result.casscf.spaces, states)
    if states.is_complete:
        return last, last, 0.0
    assert result.uncertainties is not None
    runtime, estimate, series = job.runtime, result.casscf.averaged_energy, [last]
    for _ in range(2):
        smaller = transformation(job, series[0].spaces, series[0].states.each(_truncated))
        series.insert(0, smaller._replace(three_body=None))
    del smaller
    # Any wavefunctions near the relaxed ones can measure what an operator changes in an energy.
    relaxed = series[1].states.with_integrals(_packed(last), _PROBE_RESIDUAL)
    probes = [rdms for ci in relaxed.solutions for rdms in rdms_of_roots(ci)]

    def energies(point: Transformation) -> Floats:
        operator = point.hamiltonian
        return np.array([operator.expectation(rdms) for rdms in probes])

    number = 0
    while True:
        last, number = series[-1], number + 1
        before, limit = (extrapolated(one, other, estimate) for one, other in pairwise(series))
        left = max(last.states.energy - estimate, 0.0)
        at_limit = energies(limit)
        shift = float(abs(at_limit - energies(last)).max())
        change = float(abs(at_limit - energies(before)).max())
        slope = shift / left if shift and left else 1.0
        parts = (
            TUNING.mrpt2_change_doubt * change,
            TUNING.mrpt2_shift_doubt * slope * left,
            TUNING.mrpt2_orbital_doubt * limit.orbital_error**0.5,
            TUNING.mrpt2_least_slope * left,
            TUNING.mrpt2_wavefunction_doubt * left**0.5,
            slope * float(result.uncertainties.max()),
        )
        uncertainty = 0.0 if last.states.is_complete else runtime.ranks.agree(math.hypot(*parts))
        size = last.states.num_determinants
        runtime.report(TransformationDone(number, size, left, shift, change, uncertainty))
        if uncertainty <= TUNING.reference_share * job.options.accuracy or not _can_grow(job, last):
            return last, limit, uncertainty
        larger = last.states.each(_expanded)
        if runtime.ranks.agree(larger.energy >= last.states.energy):
            return last, limit, uncertainty
        del before, limit
        series = [series[1], last := last._replace(three_body=None)]
        series.append(transformation(job, last.spaces, larger))


def _packed(point: Transformation) -> PackedIntegrals:
    irreps = point.spaces.irreps[point.spaces.active]
    return packed_from_dense(irreps, *point.hamiltonian.parts)


def _truncated(ci: SelectedCI) -> SelectedCI:
    if len(ci.space) == ci.full_ci_size:
        return ci
    return ci.truncate(len(ci.space) // TUNING.reference_step) or ci


def _expanded(ci: SelectedCI) -> SelectedCI:
    size = min(TUNING.reference_step * len(ci.space), ci.full_ci_size)
    return ci if size == len(ci.space) else ci.expand(size)


def _can_grow(job: Job, point: Transformation) -> bool:
    whole = ActiveProblem(job, point.spaces, _packed(point)).whole_job()
    share = 1 - TUNING.time_after_casscf / 2 * job.options.allow_unconverged
    has_time = time.monotonic() < job.started + share * (job.options.time_limit or math.inf)
    has_room = all(
        TUNING.reference_step * len(point.states.solutions) * len(ci.space)
        < dataclasses.replace(whole, options=ci.settings.options).budget().most_determinants
        for ci in point.states.solutions
    )
    return all(job.runtime.ranks.gather(has_time and has_room))
