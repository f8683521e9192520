"""From the last orbitals and wavefunctions to the result."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._driver import Job
from .._orbitals import rotated, with_irreps
from .._problem import TUNING, Block
from .._results import CASSCF, Result, Wavefunction
from .._sci import SelectedCI
from .active_states import RDMs
from .fock import canonical_rotation
from .optimiser import Optimiser, Point, transform
from .problem import ActiveProblem


def with_canonical_orbitals(point: Point) -> Point:
    """The same wavefunctions. Their determinants keep their orbitals, as mixtures of the new."""
    spaces, runtime = point.spaces, point.runtime
    rotation = runtime.ranks.agree(canonical_rotation(point.transformed, point.fock, point.rdms))
    spaces = spaces.with_orbitals(spaces.orbitals @ rotation)
    transformed = transform(point.transformed.integrals, spaces, runtime)
    natural = rotation[np.ix_(spaces.active, spaces.active)]

    def carried(ci: SelectedCI) -> SelectedCI:
        basis = ci.basis._replace(
            given=with_irreps(transformed.active, ci.basis.given.irreps),
            orbitals=natural.T @ ci.basis.orbitals,
            is_optimised=True,
        )
        return dataclasses.replace(ci, basis=basis)

    solutions = tuple(map(carried, point.states.solutions))
    rdms = RDMs(rotated(point.rdms.packed, natural, runtime.threads))
    return Point(transformed, dataclasses.replace(point.states, solutions=solutions), runtime, rdms)


def assemble(
    job: Job, optimiser: Optimiser, blocks: Sequence[Block], rounds: Sequence[Result]
) -> Result:
    """`rounds` holds the result of `lambda-fci` for each block, if the space is a large one."""
    point = optimiser.point
    problem, results = ActiveProblem(job, point.spaces, point.transformed.active), []
    for index, (block, ci) in enumerate(zip(blocks, point.states.solutions)):
        if rounds:
            final = problem.wavefunction_of(block, ci)
            found = _with_relaxed_orbitals(rounds[index], final, optimiser)
        else:
            found = problem.result_of(block, ci)
        results.append(problem.as_own(block, found))

    result = Result._of_blocks(job.options, results)
    weights = np.array([point.states.weights[index][root] for index, root in result._order])
    casscf = CASSCF(
        point.spaces,
        np.diag(point.fock.mean).copy(),
        np.diag(point.rdms.one_body).copy(),
        weights,
        float(weights @ result.energies),
        optimiser.iterations,
        point.gradient_norm,
        point.transformed.active,
        point.rdms.packed,
        point.fock.generalised,
    )
    shared = tuple(dataclasses.replace(block, casscf=casscf) for block in result._blocks)
    warnings = tuple(job.runtime.warnings)
    return dataclasses.replace(result, casscf=casscf, warnings=warnings, _blocks=shared)


def _with_relaxed_orbitals(rounds: Result, final: Wavefunction, optimiser: Optimiser) -> Result:
    """Add the change of each variational energy to its estimate, and to its uncertainty.

    The determinants that are still missing would move the orbitals further. That changes an average
    in second order, but each of its states in first.
    """
    estimate = rounds.extrapolation
    assert estimate is not None
    shifts = final.energies - rounds.wavefunction.energies
    missing = np.abs(rounds.wavefunction.energies - estimate.energies)
    further = TUNING.casscf_further_relaxation * missing
    if optimiser.point.states.is_averaged:
        further = np.hypot(further, TUNING.casscf_first_order_doubt * missing.max() ** 0.5)
    relaxation = np.hypot(np.abs(shifts) + 2 * optimiser.expected_gain, further)
    uncertainties = np.hypot(estimate.uncertainties, relaxation)
    estimate = dataclasses.replace(
        estimate, energies=estimate.energies + shifts, uncertainties=uncertainties
    )
    return dataclasses.replace(rounds, wavefunction=final, extrapolation=estimate)
