"""ACTIVE_SPACE AUTO: the natural orbitals that are neither full nor empty in some state."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._problem import TUNING, Options, requested_blocks
from .._runtime import Bools, Floats
from .candidates import most_correlated, with_frontier, with_mp2_density
from .partition import Partition, Role
from .projection import cut_in_widest_gap
from .requirements import require_memory
from .trial import trial_densities


class NaturalOrbitals(NamedTuple):
    """Those of the mean density. None is active yet, and each counts as full or as empty."""

    partition: Partition
    densities: list[Floats]  # of each state

    def deviations(self, partition: Partition) -> Floats:
        """How far each orbital is from full, or from empty, in the state where that is furthest."""
        usual = 2 * (partition.occupations > 1)
        return np.max([abs(partition.diagonal(each) - usual) for each in self.densities], axis=0)

    def above(self, threshold: float) -> Partition:
        partition = self.partition
        deviations, available = self.deviations(partition), partition.available

        def from_upward(among: Bools, least: float) -> Bools:
            cut = cut_in_widest_gap(deviations[among], least, TUNING.deviation_window)
            return among & (deviations >= cut)

        chosen = from_upward(available, threshold)
        if (chosen & (abs(partition.occupations - 1) < 0.5)).any():
            return partition.with_active(chosen)
        # Without open shells, it takes both a full and an empty orbital to correlate anything.
        for side in (partition.occupied, partition.empty):
            if side.any() and not (chosen & side).any():
                chosen |= from_upward(side, max(deviations[side].max(), 1e-9))
        return partition.with_active(chosen)


def trial_natural_orbitals(job: Job, start: Partition) -> NaturalOrbitals:
    molecule, candidates = job.source.molecule(), _candidates(job, start)
    densities = trial_densities(job, candidates)
    if molecule is not None:  # a truncated wavefunction, or one component of a term, is not so
        densities = [molecule.symmetrised(density) for density in densities]
    densities = job.runtime.ranks.agree(densities)
    return _natural_orbitals(candidates, densities)


def _natural_orbitals(partition: Partition, densities: list[Floats]) -> NaturalOrbitals:
    mean, available = np.mean(densities, axis=0), partition.available
    natural = dataclasses.replace(partition, density=mean).diagonalising(-mean, available)
    roles = np.where(natural.occupations > 1, Role.OCCUPIED, Role.EMPTY)
    return NaturalOrbitals(natural.with_roles(available, roles), densities)


def _candidates(job: Job, start: Partition) -> Partition:
    """Those that are active in the result. Its density is still that of the reference."""
    integrals, system, threshold = (
        job.source.all_orbitals(),
        job.system,
        job.options.active_threshold,
    )
    correlated = with_mp2_density(start, integrals).density
    mp2 = _natural_orbitals(start, [correlated])
    require_memory(job, lambda value: mp2.above(TUNING.likely_active * value))

    partition, blocks = start, requested_blocks(system, job.options)
    if start.active.any() or blocks != [(1, 0, 1)]:  # more than a closed-shell ground state
        unpaired = max(block.multiplicity for block in blocks) - 1 - int(start.active.sum())
        partition = with_frontier(start, integrals, job.options.num_roots + max(unpaired, 0))
    partition = partition.diagonalising(start.density - correlated, partition.occupied)
    partition = partition.diagonalising(-correlated, partition.empty)
    deviations = abs(partition.diagonal(correlated - start.density))
    # Up to the default, all thresholds share one trial, so that a larger one gives a subset.
    least = min(threshold, Options.active_threshold)
    return partition.with_active(most_correlated(partition, deviations, least))
