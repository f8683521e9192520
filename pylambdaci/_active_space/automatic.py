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

_ROUNDING = 1e-9  # of an occupation


class NaturalOrbitals(NamedTuple):
    """Those of the mean density. None is active yet, and each counts as full or as empty."""

    partition: Partition
    densities: list[Floats]  # of each state

    def deviations(self, partition: Partition) -> Floats:
        """How far each orbital is from full, or from empty, in the state where that is furthest."""
        usual = 2 * (partition.occupations > 1)
        return np.max([abs(partition.diagonal(each) - usual) for each in self.densities], axis=0)

    def above(self, threshold: float, *, may_be_empty: bool = False) -> Partition:
        partition = self.partition
        deviations, available = (
            np.maximum(self.deviations(partition), _ROUNDING),
            partition.available,
        )

        def from_upward(among: Bools, least: float) -> Bools:
            cut = cut_in_widest_gap(deviations[among], least, TUNING.deviation_window)
            return among & (deviations >= cut)

        chosen = from_upward(available, threshold)
        if may_be_empty and not chosen.any():
            return partition
        # A space that is full, or empty, would correlate nothing.
        electrons = round(partition.occupations[available].sum())
        electrons -= 2 * int(np.count_nonzero(partition.occupied & ~chosen))
        is_empty, is_full = electrons <= 0, electrons >= 2 * np.count_nonzero(chosen)
        for is_needed, side in ((is_empty, partition.occupied), (is_full, partition.empty)):
            if is_needed and (left := side & ~chosen).any():
                chosen |= from_upward(left, deviations[left].max())
        return partition.with_active(chosen)


def trial_natural_orbitals(job: Job, start: Partition) -> NaturalOrbitals:
    with job.runtime.threads.lent_to_blas():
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
    # From the default upward, all thresholds share one trial and so the same deviations.
    least = min(threshold, Options.active_threshold)
    return partition.with_active(most_correlated(partition, deviations, least))
