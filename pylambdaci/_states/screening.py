"""Which irreps hold the lowest states of a spin, judged by small selected CIs with PT2.

Every irrep begins with a few hundred determinants. Only those with a state that may or may not be
among the lowest are solved again, with more determinants and in their natural orbitals.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._full_ci import rough_solution
from .._problem import LAMBDA_FCI, TUNING, Block, Options, count_states, requested_blocks
from .._runtime import Floats, Screened


class Estimate(NamedTuple):
    """The lowest roots of one spin and irrep."""

    energies: Floats  # with PT2, ascending
    margins: Floats  # how far off each may be, relative to the other states
    orbitals: Floats | None = None  # the natural ones, as [given, natural]


class Choice(NamedTuple):
    """How many of the lowest roots of an irrep are certainly, probably and possibly wanted."""

    block: Block  # with the probable number
    certain: int
    possible: int


def screened_blocks(job: Job) -> list[Block]:
    """The requested states with definite irreps. The source must hold its integrals in memory."""
    return [choice.block for choice in screen(job) if choice.block.num_roots]


def screen(job: Job) -> list[Choice]:
    """A choice for each spin and irrep that has, or could have, one of the requested states."""
    spins = counts_by_spin(job).items()
    return [choice for spin in spins for choice in _choose(job, *spin) if choice.possible]


def counts_by_spin(job: Job) -> dict[int, dict[int | None, int]]:
    """For each multiplicity, how many states are asked of each irrep, and of any under None."""
    counts: dict[int, dict[int | None, int]] = {}
    for multiplicity, irrep, num_roots in requested_blocks(job.system, job.options):
        counts.setdefault(multiplicity, {})[irrep] = num_roots
    return counts


def candidate_blocks(job: Job, multiplicity: int, named: dict[int | None, int]) -> list[Block]:
    """All the roots that could be wanted. `named[None]` states may come from any irrep."""
    counts = [
        min(available, named.get(irrep, 0) + named.get(None, 0))
        for irrep, available in enumerate(count_states(job.system, multiplicity))
    ]
    return [Block(multiplicity, irrep, count) for irrep, count in enumerate(counts) if count]


def rank(
    multiplicity: int, estimates: dict[int, Estimate], named: dict[int | None, int]
) -> list[Choice]:
    """Share the `named[None]` places among the roots that are not asked for by their term."""
    irreps = np.concatenate([[irrep] * len(one.energies) for irrep, one in estimates.items()])
    is_free = np.concatenate(
        [np.arange(len(one.energies)) >= named.get(irrep, 0) for irrep, one in estimates.items()]
    )
    energies = np.concatenate([one.energies for one in estimates.values()]).round(8)[is_free]
    margins = np.concatenate([one.margins for one in estimates.values()])[is_free]
    irreps, index = irreps[is_free], np.arange(len(energies))

    def wanted(margin_sign: int) -> Floats:
        # The roots of one irrep are in order whatever their margins, and a tie goes to the first.
        excess = energies[:, None] - energies + margin_sign * (margins[:, None] + margins)
        is_decided_by_order = (irreps[:, None] == irreps) | (excess == 0)
        is_behind = np.where(is_decided_by_order, index[:, None] > index, excess > 0)
        return np.asarray(irreps[is_behind.sum(axis=1) < named[None]])

    certain, probable, possible = wanted(1), wanted(0), wanted(-1)
    choices = []
    for irrep in estimates:
        least, count, most = (
            named.get(irrep, 0) + int(np.count_nonzero(among == irrep))
            for among in (certain, probable, possible)
        )
        choices.append(Choice(Block(multiplicity, irrep, count), least, most))
    return choices


def estimate_roots(job: Job, block: Block, size: int, earlier: Estimate | None) -> Estimate:
    """With `size` determinants, in the natural orbitals of the earlier estimate if there is one."""
    plain = Options(accuracy=TUNING.screening_accuracy).for_method(LAMBDA_FCI)
    runtime = dataclasses.replace(job.runtime.quiet(), timings={})
    own = Job(job.source, LAMBDA_FCI, block.options(plain, job.system), runtime)
    with job.runtime.timing("Screening of irreps"):
        found = rough_solution(own, size, None if earlier is None else earlier.orbitals)
    energies, pt2, orbitals = job.runtime.ranks.agree(found)
    fraction = TUNING.screening_margins[earlier is not None]
    return Estimate(energies, fraction * np.abs(pt2), orbitals)


def _choose(job: Job, multiplicity: int, named: dict[int | None, int]) -> list[Choice]:
    if None not in named:
        return [Choice(Block(multiplicity, irrep, n), n, n) for irrep, n in named.items()]
    blocks: Sequence[Block] = candidate_blocks(job, multiplicity, named)
    if sum(block.num_roots for block in blocks) <= sum(named.values()):
        return [Choice(block, block.num_roots, block.num_roots) for block in blocks]
    estimates: dict[int, Estimate] = {}
    for size in TUNING.screening_sizes:
        for block in blocks:
            irrep = block.irrep or 0
            estimates[irrep] = estimate_roots(job, block, size, estimates.get(irrep))
        choices = rank(multiplicity, estimates, named)
        blocks = [
            choice.block._replace(num_roots=choice.possible)
            for choice, estimate in zip(choices, estimates.values())
            if choice.certain < choice.possible and estimate.margins.max() > job.options.accuracy
        ]
    report_choices(job, choices, estimates)
    return choices


def report_choices(job: Job, choices: list[Choice], estimates: dict[int, Estimate]) -> None:
    """Each irrep's roots that may be wanted, and the next one."""
    rows = []
    for (block, certain, possible), estimate in zip(choices, estimates.values()):
        for root, (energy, margin) in enumerate(zip(*estimate[:2])):
            verdict = "yes" if root < certain else "perhaps" if root < possible else "no"
            rows += [(float(energy), float(margin), block.name(job.system), verdict)]
            if verdict == "no":
                break
    spin = choices[0].block._replace(irrep=None).name(job.system)
    job.runtime.report(Screened(spin, tuple(sorted(rows))))
