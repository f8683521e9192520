"""The determinant that a search counts its excitations from."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._integrals import Diagonal
from .._problem import Sector, System
from .._runtime import Bools, Floats, Ints


class Reference(NamedTuple):
    occupied: Bools  # [spin, orbital]
    energy: float
    orbital_energies: Floats  # [spin, orbital], in the field of this determinant

    def irrep(self, orbital_irreps: Ints) -> int:
        return int(np.bitwise_xor.reduce(orbital_irreps[np.nonzero(self.occupied)[1]]))


def make_reference(diagonal: Diagonal, occupied: Bools) -> Reference:
    numbers = occupied.astype(float)
    fock = diagonal.one_body + numbers.sum(axis=0) @ diagonal.coulomb - numbers @ diagonal.exchange
    energy = diagonal.constant + 0.5 * float((numbers * (diagonal.one_body + fock)).sum())
    return Reference(occupied, energy, fock)


def scf_reference(diagonal: Diagonal, system: System, sector: Sector) -> Reference:
    """The SCF determinant if there is one with this Ms; else a low one, found by descent."""
    occupied = np.zeros((2, system.num_orbitals), dtype=bool)
    if system.occupation is not None:
        occupied[:] = system.occupation > np.array([[0], [1]])
    if tuple(occupied.sum(axis=1)) == sector[:2]:
        return make_reference(diagonal, occupied)
    while (missing := np.array(sector[:2]) - occupied.sum(axis=1)).any():
        spin = int(np.argmax(np.abs(missing)))
        adding = missing[spin] > 0
        cost = make_reference(diagonal, occupied).orbital_energies[spin] * (1 if adding else -1)
        occupied[spin, np.argmin(np.where(occupied[spin] == adding, np.inf, cost))] = adding
    return descend(diagonal, occupied)


def one_low_determinant(diagonal: Diagonal, system: System, sector: Sector, most: int) -> Bools:
    """[spin, orbital], in the irrep of the sector, and with at most `most` spin partners."""
    occupied, irreps = (
        scf_reference(diagonal, system, sector).occupied.copy(),
        system.orbital_irreps,
    )
    while True:
        up, down = (np.flatnonzero(own & ~other) for own, other in (occupied, occupied[::-1]))
        if math.comb(len(up) + len(down), len(down)) <= most:
            break
        occupied[1, down[0]], occupied[1, up[0]] = False, True
    reference = make_reference(diagonal, occupied)
    if sector.irrep is not None and (change := sector.irrep ^ reference.irrep(irreps)):
        costs = single_excitation_energies(diagonal, reference)
        costs[:, (irreps[:, None] ^ irreps) != change] = np.inf
        spin, hole, particle = np.unravel_index(np.argmin(costs), costs.shape)
        if np.isfinite(costs[spin, hole, particle]):
            occupied[spin, hole], occupied[spin, particle] = False, True
    return occupied


def single_excitation_energies(diagonal: Diagonal, reference: Reference) -> Floats:
    """[spin, i, a]: the cost of moving one electron from i to a; infinite where that cannot be."""
    fock, occupied = reference.orbital_energies, reference.occupied
    costs = fock[:, None, :] - fock[:, :, None] - diagonal.coulomb + diagonal.exchange
    return np.where(occupied[:, :, None] & ~occupied[:, None, :], costs, np.inf)


def descend(diagonal: Diagonal, occupied: Bools) -> Reference:
    """Move one electron, or a pair, for as long as that lowers the energy. Irreps are ignored."""
    self_repulsion = np.diag(diagonal.coulomb)
    pair_repulsion = self_repulsion[:, None] + self_repulsion - 2 * diagonal.coulomb
    occupied = occupied.copy()
    while True:
        reference = make_reference(diagonal, occupied)
        singles = single_excitation_energies(diagonal, reference)
        costs = np.stack([*singles, singles.sum(axis=0) + pair_repulsion])
        move, hole, particle = np.unravel_index(np.argmin(costs), costs.shape)
        if costs[move, hole, particle] > -1e-9:
            return reference
        spins = ([0], [1], [0, 1])[move]
        occupied[spins, hole], occupied[spins, particle] = False, True
