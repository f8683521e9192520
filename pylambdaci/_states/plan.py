"""The blocks that a method solves for STATES, each of one spin and irrep."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._driver import Job
from .._formats import read_checkpoint
from .._problem import LAMBDA_CI, LAMBDA_FCI, Block, Options, requested_blocks
from .._results import Result
from .._runtime import InputError, TooFewRootsError, stopping_at
from .screening import Estimate, candidate_blocks, counts_by_spin, rank, report_choices, screen

Method = Callable[[Job], Result]


def blocks_to_solve(method: Method, job: Job) -> list[Block]:
    return _saved_blocks(job) or _planned_blocks(method, job)


def _saved_blocks(job: Job) -> list[Block]:
    """Those of the run that is resumed, whose screening need not be repeated."""
    path = job.options.checkpoint
    if path is None or not job.runtime.ranks.agree(Path(path).exists()):
        return []
    settings = read_checkpoint(path).settings
    if (states := settings.get("STATES")) != job.options.states:
        raise InputError(
            f"{path} is from a run with STATES {states or 'unset'}, not {job.options.states}. It "
            "is left as it is. Move it away, or choose another CHECKPOINT."
        )
    return requested_blocks(job.system, Options(states=settings.get("BLOCKS")))


def _planned_blocks(method: Method, job: Job) -> list[Block]:
    """Lambda-FCI also solves the states that are too close to call, and drops the higher later."""
    if job.method == LAMBDA_CI:
        return _lowest_by_method(method, job)
    limit = job.options.time_limit or math.inf
    with stopping_at(job.started + limit, f"TIME_LIMIT {limit:g} s", job.runtime.ranks):
        choices = screen(job)
    if job.method == LAMBDA_FCI:
        return [block._replace(num_roots=possible) for block, _, possible in choices]
    if close := [block.name(job.system) for block, _, most in choices if block.num_roots < most]:
        job.runtime.warn(
            f"A state of {' and of '.join(close)} is left out, though it lies about as low as the "
            "highest of its spin that is solved. Ask for more in STATES to have it too."
        )
    return [choice.block for choice in choices if choice.block.num_roots]


def _lowest_by_method(method: Method, job: Job) -> list[Block]:
    """Lambda-CI costs no more than a screening would, so its own energies decide."""
    options = dataclasses.replace(job.options, checkpoint=None, extrapolate=False, nat_orbs=False)

    def estimate(block: Block) -> Estimate:
        own = block.options(options, job.system)
        try:
            result = method(dataclasses.replace(job, options=own, runtime=job.runtime.quiet()))
        except TooFewRootsError as error:
            return estimate(block._replace(num_roots=max(error.available, 1)))
        # A space without any root of this spin gives one of another.
        energies = [one.energy for one in result.states if one.multiplicity == block.multiplicity]
        return Estimate(*job.runtime.ranks.agree((np.array(energies), np.zeros(len(energies)))))

    blocks = []
    for multiplicity, named in counts_by_spin(job).items():
        candidates = candidate_blocks(job, multiplicity, named)
        if None in named and len(candidates) > 1:
            estimates = {block.irrep or 0: estimate(block) for block in candidates}
            choices = rank(multiplicity, estimates, named)
            report_choices(job, choices, estimates)
            candidates = [choice.block for choice in choices if choice.block.num_roots]
            if (count := sum(block.num_roots for block in candidates)) < sum(named.values()):
                raise InputError(
                    f"STATES is {job.options.states}, but the model spaces hold only {count} "
                    f"states of multiplicity {multiplicity}. Ask for fewer, or "
                    f"{options.larger_start}."
                )
        blocks += candidates
    return blocks
