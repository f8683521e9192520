"""The orbitals in which AUTO solves its trial wavefunctions.

They are the natural orbitals of MP2 that matter most. MP2 knows only the reference, so the frontier
orbitals that other states need, Rydberg orbitals among them, are added by their energies.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from .._integrals import OrbitalIntegrals
from .._problem import TUNING
from .._runtime import Bools, Floats
from .partition import Partition

_SAME_ENERGY = 2e-3  # Eh
_SAME_OCCUPATION = 0.02  # as a fraction


def with_frontier(partition: Partition, integrals: OrbitalIntegrals, num_states: int) -> Partition:
    """Make active the highest occupied orbitals, and the lowest that an electron can move to."""
    fock = partition.fock(integrals)
    partition = partition.diagonalising(fock, partition.occupied)
    count = TUNING.frontier_holes + num_states // 2
    energies = partition.diagonal(fock)
    partition = partition.with_active(_first(-energies, partition.occupied, count, _SAME_ENERGY))
    # Improved virtual orbitals: an excited electron is attracted by the hole that it has left.
    holes = partition.orbitals[:, partition.active]
    coulomb, _ = integrals.coulomb_exchange(holes @ holes.T / max(holes.shape[1], 1))
    partition = partition.diagonalising(fock - coulomb, partition.empty)
    count, energies = TUNING.frontier_particles + num_states, partition.diagonal(fock - coulomb)
    return partition.with_active(_first(energies, partition.empty, count, _SAME_ENERGY))


def with_mp2_density(partition: Partition, integrals: OrbitalIntegrals) -> Partition:
    """Add the unrelaxed MP2 correction to the density. Open shells count as occupied."""
    fock = partition.fock(integrals)
    occupied, empty = partition.occupied | partition.active, partition.empty
    canonical = partition.diagonalising(fock, occupied, empty)
    if not (occupied.any() and empty.any()):
        return partition
    energies = canonical.diagonal(fock)
    occupied = occupied & (energies > energies[occupied].max() - TUNING.valence_depth)
    holes, particles = (
        {int(h): np.flatnonzero(group & (partition.irreps == h)) for h in partition.irreps[group]}
        for group in (occupied, empty)
    )
    factors, orbitals = integrals.factors, canonical.orbitals
    half = factors.half_transformed(orbitals[:, occupied], partition.irreps[occupied])
    pairs = {}  # B[i, a, Q], for each irrep of i and of a
    for hi, ha in itertools.product(holes, particles):
        left = orbitals[np.ix_(factors.members[ha], particles[ha])]
        pairs[hi, ha] = np.tensordot(left, half.pop((ha, hi)), (0, 0)).transpose(2, 0, 1).copy()
    del half
    change = np.zeros_like(fock)
    for (hi, own), (hj, j) in itertools.product(holes.items(), holes.items()):
        partners = {ha: hi ^ hj ^ ha for ha in particles if hi ^ hj ^ ha in particles}
        for place, i in enumerate(own):
            amplitudes = {}  # [a, j, b], for each irrep of a
            for ha, hb in partners.items():
                a, b = particles[ha], particles[hb]
                gaps = energies[a, None, None] + energies[b] - energies[i] - energies[j, None]
                exchange = np.tensordot(pairs[hi, ha][place], pairs[hj, hb], (1, 2))
                amplitudes[ha] = exchange / np.maximum(gaps, TUNING.min_mp2_gap)
            for ha, hb in partners.items():
                direct, a = amplitudes[ha], particles[ha]
                summed = 2 * (2 * direct - amplitudes[hb].T)
                change[np.ix_(a, a)] += np.tensordot(direct, summed, ((1, 2), (1, 2)))
                change[np.ix_(j, j)] -= np.tensordot(direct, summed, ((0, 2), (0, 2)))
    density = partition.density + orbitals @ change @ orbitals.T
    return dataclasses.replace(partition, density=density)


def most_correlated(partition: Partition, deviations: Floats, threshold: float) -> Bools:
    """Those that could reach the threshold, as far as a trial has room, and all that surely do."""
    undecided = partition.occupied | partition.empty
    likely, possible = (
        int(np.count_nonzero(undecided & (deviations >= factor * threshold)))
        for factor in (TUNING.likely_active, TUNING.possibly_active)
    )
    room = TUNING.max_candidates - int(partition.active.sum())
    count = max(min(possible, max(room, TUNING.max_candidates // 2)), likely, 2)
    return _first(-np.log(np.maximum(deviations, 1e-12)), undecided, count, _SAME_OCCUPATION)


def _first(values: Floats, among: Bools, count: int, tolerance: float) -> Bools:
    """The `count` lowest, and the rest of a degenerate set that these would split."""
    ordered = np.sort(values[among])
    ends = np.flatnonzero(np.diff(ordered, append=np.inf)[count - 1 :] > tolerance)
    return among & (values <= ordered[count - 1 + ends[0]]) if len(ends) else among
