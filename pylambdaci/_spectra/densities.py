"""Transition 1-RDMs between states of any irreps, determinants and orbitals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._determinants import Listing, Space, bits_from_words, make_space, words_from_orbitals
from .._problem import TUNING
from .._rdm import StringMatrix, nonorthogonal_rdms, one_rdms
from .._results import State
from .._runtime import Floats, Threads


class StateVector(NamedTuple):
    space: Space
    vector: Floats
    orbitals: Floats  # [given orbital, own orbital]
    is_complete: bool = False

    @classmethod
    def of(cls, state: State) -> StateVector:
        wavefunction = state.wavefunction
        space, irreps = wavefunction._space, wavefunction._system.orbital_irreps
        orbitals = np.eye(len(irreps)) if wavefunction.orbitals is None else wavefunction.orbitals
        return cls(space, wavefunction.vectors[state.root], orbitals, space.is_full_ci(irreps))

    @property
    def twice_ms(self) -> int:
        return self.space.electrons[0] - self.space.electrons[1]

    def rdm1(self, threads: Threads) -> Floats:
        """Summed over spin, in the given orbitals."""
        own = one_rdms(self.space, self.vector, self.vector, threads.count).sum(axis=0)
        return np.asarray(self.orbitals @ own @ self.orbitals.T)

    def leading(self, count: int) -> StateVector:
        """Its largest terms and any tied with them, normalised. A complete state stays whole."""
        if self.is_complete or count >= len(self.space):
            return self
        sizes = np.abs(self.vector)
        least = np.partition(sizes, -count)[-count] * (1 - 1e-6)
        keep = self.space.with_spin_flip_partners(sizes >= least)
        vector = self.vector[keep]
        return StateVector(self.space.subset(keep), vector / np.linalg.norm(vector), self.orbitals)

    def halved(self) -> StateVector:
        return self.leading((len(self.space) + 1) // 2)

    def lowered(self) -> StateVector:
        """The component with an Ms that is lower by one: S- times the state, normalised."""
        space, size = self.space, self.space.num_orbitals
        beta_occupied = bits_from_words(space.beta.words, size)
        beta_below = np.cumsum(beta_occupied, axis=1, dtype=np.uint16)
        listings, terms = [], []
        for electron, by_string in enumerate(space.alpha.occupied.T):
            orbital = by_string.take(space.alpha_index)
            free = ~beta_occupied[space.beta_index, orbital]
            alpha, beta, orbital = space.alpha_index[free], space.beta_index[free], orbital[free]
            moved = words_from_orbitals(orbital[:, None], size)
            listings.append(
                Listing.of_pairs(space.alpha.words[alpha] ^ moved, space.beta.words[beta] ^ moved)
            )
            terms.append(self.vector[free] * (-1.0) ** (electron + beta_below[beta, orbital]))
        lower = make_space(listings, size, (space.electrons[0] - 1, space.electrons[1] + 1))
        places = np.concatenate([lower.locate(listing) for listing in listings])
        vector = np.bincount(places, np.concatenate(terms), len(lower))
        return self._replace(space=lower, vector=vector / np.linalg.norm(vector))


def transition_rdms(bra: StateVector, ket: StateVector, threads: Threads) -> tuple[Floats, float]:
    """[spin, p, q] = <bra| p+ q |ket> in the given orbitals, and a bound on its elements' error.

    If Ms differs by one, the state with the higher Ms is replaced by its lower component.
    """
    if bra.twice_ms > ket.twice_ms:
        rdms, error = transition_rdms(ket, bra, threads)
        return rdms.transpose(0, 2, 1), error
    if bra.twice_ms < ket.twice_ms:  # no moment rests on this, so the leading terms will do
        ket = ket.leading(TUNING.spin_flip_density_size).lowered()
    if np.array_equal(bra.orbitals, ket.orbitals):
        space, left, right = bra.space, bra.vector, ket.vector
        if ket.space is not space:
            space = space.union(ket.space.listing())
            left, right = (space.embed(s.space.listing(), s.vector[None])[0] for s in (bra, ket))
        rdms, error = one_rdms(space, left, right, threads.count), 0.0
    else:
        pairs = TUNING.string_pairs_per_determinant * math.sqrt(len(bra.space) * len(ket.space))
        pairs = math.inf if bra.is_complete and ket.is_complete else pairs
        pairs = min(max(pairs, TUNING.min_string_pairs), TUNING.max_string_pairs)
        first, second = (StringMatrix.of(state.space, state.vector) for state in (bra, ket))
        rdms, error = nonorthogonal_rdms(
            first, second, bra.orbitals.T @ ket.orbitals, pairs, threads
        )
    return bra.orbitals @ rdms @ ket.orbitals.T, error


def transition_moment(operator: Floats, rdms: Floats) -> Floats:
    """For a spin-free operator [axis, p, q]."""
    return np.asarray(np.einsum("xpq,spq->x", operator, rdms))
