"""The warning that another irrep than the reference's has the lowest state."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._driver import Job, has_room_for_all_integrals, with_stored_integrals
from .._integrals import Diagonal
from .._model_space import descend, scf_reference, single_excitation_energies
from .._problem import LAMBDA_FCI, NUM_IRREPS, TUNING, Block, requested_blocks
from .._runtime import ConvergenceError, Floats, StoppedError, TooLargeError, stopping_at
from .screening import Estimate, estimate_roots


def after_comparing_irreps(job: Job) -> Job:
    """Warns if that is called for. The job that is returned keeps any integrals that it took."""
    options, system = job.options, job.system
    is_chosen = options.root_irrep is not None or options.determinants is not None
    if is_chosen or not system.orbital_irreps.any():
        return job
    own = requested_blocks(system, options)[0]._replace(num_roots=1)
    with job.runtime.timing("Integrals"):
        diagonal = job.source.diagonal()
    lowest = job.runtime.ranks.agree(_lowest_energies(job, diagonal))
    is_closed = own.multiplicity == 1
    if own.irrep is None:
        own = own._replace(irrep=0 if job.sector[0] == job.sector[1] else int(lowest.argmin()))
    window = TUNING.closed_shell_irrep_window if is_closed else TUNING.open_shell_irrep_window
    near = np.flatnonzero(lowest < lowest[own.irrep] + window).tolist()
    rivals = [own._replace(irrep=irrep) for irrep in near if irrep != own.irrep]
    if not rivals:
        return job
    is_small = job.method == LAMBDA_FCI or system.num_orbitals <= TUNING.max_orbitals_to_compare
    energies, evidence = dict(enumerate(lowest)), "its lowest determinant"
    if is_small and has_room_for_all_integrals(job, copies=6):
        job = with_stored_integrals(job)
        if (found := _screened_energies(job, own, rivals)) is not None:
            energies, evidence = found, "a small selected CI with PT2"
    gaps = {irrep: energies[own.irrep or 0] - energy for irrep, energy in energies.items()}
    lower = [
        f"{system.irrep_labels[irrep]} by {1000 * gap:.0f} mEh"
        for irrep, gap in sorted(gaps.items(), key=lambda pair: -round(pair[1], 3))
        if gap > TUNING.notable_irrep_gap
    ]
    if lower:
        job.runtime.warn(
            f"Irrep {system.irrep_labels[own.irrep or 0]} is solved, but another irrep probably "
            f"lies lower: {', '.join(lower)}, judging by {evidence}. Set ROOT_IRREP to the one "
            "that you want, or name the spin alone in STATES."
        )
    return job


def _lowest_energies(job: Job, diagonal: Diagonal) -> Floats:
    """For each irrep, the lowest among the reference determinant and its single excitations."""
    irreps = job.system.orbital_irreps
    start, lowest = scf_reference(diagonal, job.system, job.sector), np.full(NUM_IRREPS, np.inf)
    is_singlet = job.sector.num_alpha == job.sector.num_beta and not job.sector.any_spin
    is_closed = is_singlet and np.array_equal(*start.occupied)
    for reference in [start] if is_closed else [start, descend(diagonal, start.occupied)]:
        costs, irrep = single_excitation_energies(diagonal, reference), reference.irrep(irreps)
        if is_closed:
            # The singlet lies K above its determinants, and gives up a pair's static correlation.
            repulsion, exchange = np.diag(diagonal.coulomb), diagonal.exchange
            half = costs[0] + (repulsion[:, None] + repulsion) / 2 - diagonal.coulomb
            half = np.where(np.isfinite(half), half, 1e6).clip(0)
            pairs = np.hypot(half, exchange) - half
            costs = costs[0] + exchange + np.maximum(pairs.max(axis=1)[:, None], pairs.max(axis=0))
        targets = np.broadcast_to(irrep ^ irreps[:, None] ^ irreps, costs.shape)
        np.minimum.at(lowest, targets.ravel(), reference.energy + costs.ravel())
        lowest[irrep] = min(lowest[irrep], reference.energy)
    return lowest


def _screened_energies(job: Job, own: Block, rivals: list[Block]) -> dict[int, float] | None:
    """Of this irrep and those that seem lower. None if time or memory does not allow it."""
    limit = TUNING.screening_time_share * (job.options.time_limit or math.inf)
    job = dataclasses.replace(job, runtime=job.runtime.quiet())
    estimates: dict[Block, Estimate] = {}

    def lead(rival: Block, margin_factor: float) -> float:
        first, second = estimates[own], estimates[rival]
        margin = margin_factor * (first.margins[0] + second.margins[0])
        return float(first.energies[0] - second.energies[0] + margin)

    try:
        with stopping_at(job.started + limit, "TIME_LIMIT", job.runtime.ranks):
            for size in TUNING.screening_sizes[:2]:
                for block in [own, *rivals] if rivals else []:
                    estimates[block] = estimate_roots(job, block, size, estimates.get(block))
                rivals = [one for one in rivals if lead(one, 1) > TUNING.notable_irrep_gap]
                if any(lead(one, -1) > 0 for one in rivals):
                    break
    except StoppedError:
        raise
    except (ConvergenceError, TooLargeError) as error:
        if isinstance(error, TooLargeError) and job.runtime.ranks.size > 1:
            raise  # the other ranks do not know of it
        return None
    # The partners of a degenerate state differ by a small part of their margins.
    lower = [one for one in rivals if lead(one, -0.2) > 0]
    return {block.irrep or 0: float(estimates[block].energies[0]) for block in (own, *lower)}
