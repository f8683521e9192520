"""The 1-RDMs of the requested states, from a few thousand determinants for each."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._driver import Job
from .._full_ci import (
    first_space,
    lowest_determinants,
    solve_afresh,
    still_needed,
    trial_wavefunction,
)
from .._integrals import Integrals, StoredSource
from .._problem import LAMBDA_FCI, Options
from .._rdm import one_rdms
from .._runtime import Floats
from .._sci import OrbitalBasis, OrbitalKind, SelectedCI, Settings
from .._states import screened_blocks
from .partition import Partition, Role

_NOISE = 1e-5  # in an element of a 1-RDM


def trial_densities(job: Job, partition: Partition) -> list[Floats]:
    """One for each state, over the given orbitals. The active orbitals are those correlated."""
    system = job.system
    spaces = partition.spaces(system.num_alpha + system.num_beta)
    core, active = spaces.orbitals[:, spaces.doubly_occupied], spaces.orbitals[:, spaces.active]
    with job.runtime.threads.lent_to_blas():
        packed = job.source.all_orbitals().packed(core, active, spaces.irreps[spaces.active])
    occupation = partition.occupations[spaces.active].round().astype(np.int64)
    own_system = dataclasses.replace(spaces.active_system(system), occupation=occupation)
    kept = "states", "num_roots", "root_irrep", "multiplicity"
    options = Options(**{name: getattr(job.options, name) for name in kept}, orbitals="REFERENCE")
    trial = Job(
        StoredSource(Integrals._from_packed(packed, own_system)),
        LAMBDA_FCI,
        options.for_method(LAMBDA_FCI),
        job.runtime.quiet(packed.two_body.nbytes),
    )
    jobs = [
        dataclasses.replace(trial, options=block.options(trial.options, own_system))
        for block in screened_blocks(trial)
    ]
    densities = [density for each in jobs for density in _densities(each, OrbitalBasis.of(packed))]
    return [2 * core @ core.T + active @ density @ active.T for density in densities]


def _densities(job: Job, basis: OrbitalBasis) -> list[Floats]:
    """Solved in these orbitals and again in its own natural ones. The lower solution counts."""
    settings = Settings(job.sector, job.options, job.runtime, in_csfs=True)
    ci = trial_wavefunction(job, solve_afresh(settings, basis, first_space(job).space))
    if len(ci.space) < ci.full_ci_size:
        # Rounding must not mix degenerate orbitals, or the selection would follow that.
        mean, irreps = np.mean(_one_rdms(ci), axis=0), basis.integrals.irreps
        mean = job.runtime.ranks.agree(np.where(np.abs(mean) < _NOISE, 0, mean))
        own = Partition(basis.orbitals, irreps, np.full(len(irreps), Role.ACTIVE), mean)
        natural = own.diagonalising(-mean, own.active).orbitals
        basis = basis.rotated(natural, OrbitalKind.NATURAL, job.runtime.threads)
        start = solve_afresh(settings, basis, lowest_determinants(job, ci, basis))
        again, count = trial_wavefunction(job, start), job.options.num_roots
        is_lower = again.energies[:count].mean() < ci.energies[:count].mean()
        ci = again if job.runtime.ranks.agree(is_lower) else ci
    if len(ci.energies) > job.options.num_roots:
        order = still_needed(ci, ci.select_and_pt2(len(ci.space)).correction)
        ci = ci.with_roots(order[: job.options.num_roots])
    return _one_rdms(ci)


def _one_rdms(ci: SelectedCI) -> list[Floats]:
    orbitals, threads = ci.basis.orbitals, ci.runtime.threads.count
    return [
        orbitals @ one_rdms(ci.space, vector, vector, threads).sum(axis=0) @ orbitals.T
        for vector in ci.roots.vectors
    ]
