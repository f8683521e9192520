"""The lowest roots of the transformed Hamiltonian, for each spin and irrep."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._mcscf import ActiveProblem, ActiveStates, FullCI
from .._problem import TUNING, Block
from .._results import Result
from .._runtime import Floats, RelaxationBegun
from .._sci import SelectedCI

_TIGHT_RESIDUAL = 1e-7


class Relaxed(NamedTuple):
    """For each spin and irrep.

    Attributes:
        weights: How much of each root lies in the states of the CASSCF.
        failure: Why the roots fall short of their accuracy, if they do.
    """

    results: list[Result]
    weights: list[Floats]
    failure: str


def relax(
    problem: ActiveProblem,
    averaged: Sequence[Block],
    states: ActiveStates,
    full_ci: FullCI,
    known: float,
) -> Relaxed:
    """`problem` has the transformed Hamiltonian, whose own uncertainty is `known`.

    Where STATES gives only a spin, the irreps are chosen again, since the order may have changed.
    """
    job, blocks = problem.job, problem.blocks()
    weights: list[Floats] = []
    results, failure = [], ""
    references = {block[:2]: ci for block, ci in zip(averaged, states.solutions)}
    accuracy = job.options.accuracy
    accuracy = max(max(accuracy**2 - known**2, 0) ** 0.5, TUNING.relaxation_share * accuracy)
    for index, block in enumerate(blocks):
        reference = references.get(block[:2])
        ci = _in_same_determinants(problem, block, reference)
        if len(ci.space) == ci.full_ci_size:
            result = problem.result_of(block, ci)
        else:
            job.runtime.report(RelaxationBegun(block.name(job.system)))
            result, reason = problem.rounds(
                block, ci, full_ci, accuracy=accuracy, blocks_left=len(blocks) - index
            )
            failure = reason or failure
        assert result.extrapolation is not None
        total = np.hypot(result.extrapolation.uncertainties, known)
        estimate = dataclasses.replace(result.extrapolation, uncertainties=total)
        results.append(problem.as_own(block, dataclasses.replace(result, extrapolation=estimate)))
        overlaps = np.zeros((1, block.num_roots))
        if reference is not None:
            overlaps = reference.roots.vectors @ ci.roots.vectors.T
        weights.append(job.runtime.ranks.agree((overlaps**2).sum(axis=0)))
    return Relaxed(results, weights, failure)


def _in_same_determinants(
    problem: ActiveProblem, block: Block, reference: SelectedCI | None
) -> SelectedCI:
    """A small space is solved without a guess, since a state may have come down."""
    if reference is None:
        return problem.solution(block, _TIGHT_RESIDUAL)
    settings, basis = problem.settings(block), reference.basis_for(problem.hamiltonian)
    if len(reference.space) == reference.full_ci_size:
        residual = min(_TIGHT_RESIDUAL, settings.options.r_convergence)
        return settings.solve(basis, reference.space, tolerance=residual)
    guess = reference.roots.vectors[: block.num_roots]
    return settings.solve(basis, reference.space, guess, count=block.num_roots)
