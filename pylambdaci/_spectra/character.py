"""The leading configurations of a state, and its natural transition orbitals."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._determinants import bits_from_words
from .._problem import System
from .._results import Configuration, Orbital, TransitionPair, weighted_configurations
from .._runtime import Floats, Ints
from .densities import StateVector

ShellsOf = Callable[[Floats], dict[str, float]]

_LEAST_CONFIGURATION = 0.02
_MOST_CONFIGURATIONS = 4
_UNLIKE = 0.75  # electrons in one orbital
_LEAST_PAIR = 1e-6
_NO_SINGLES = 1e-8  # the squared norm of a transition 1-RDM that is only rounding


def leading_configurations(
    state: StateVector, lowest: StateVector, labels: Sequence[str], shells_of: ShellsOf
) -> tuple[Configuration, ...]:
    """Holes and particles are counted from the leading configuration of the lowest state.

    In other orbitals, its electrons go to those that overlap most with its own. If the two sets
    of orbitals are too unlike for that, there are no holes, and all electrons count as particles.
    """
    filled = _occupations(lowest)[1][0]
    shares = filled @ (lowest.orbitals.T @ state.orbitals) ** 2
    reference = np.empty_like(filled)
    reference[np.argsort(shares.round(6), kind="stable")] = np.sort(filled)
    if np.abs(shares - reference).max() > _UNLIKE:
        reference[:] = 0

    def named(counts: Ints) -> tuple[Orbital, ...]:
        chosen = np.repeat(np.arange(len(counts)), counts.clip(0)).tolist()
        return tuple(Orbital(labels[p], shells_of(state.orbitals[:, p])) for p in chosen)

    return tuple(
        Configuration(float(weight), named(reference - own), named(own - reference), named(own % 2))
        for weight, own in zip(*_occupations(state))
    )


def _occupations(state: StateVector) -> tuple[Floats, Ints]:
    """The weights of the leading configurations, and their electrons [configuration, orbital]."""
    found, weights = weighted_configurations(state.space, state.vector)
    size = state.space.num_orbitals
    order = np.argsort(-weights.round(7), kind="stable")[:_MOST_CONFIGURATIONS]
    order = order[: max(1, np.count_nonzero(weights[order] >= _LEAST_CONFIGURATION))]
    paired, unpaired = (bits_from_words(words[order], size) for words in found[1:3])
    return weights[order], 2 * paired.astype(int) + unpaired


def excitation_amplitudes(rdms: Floats, twice_ms: tuple[int, int]) -> dict[str, Floats]:
    """For each spin, a matrix [hole, particle]. Their squares sum to 1 for a single excitation."""
    alpha, beta = rdms
    if twice_ms[0] != twice_ms[1]:
        # By the Wigner-Eckart theorem, this flips one spin between the components with Ms = S.
        return {"": (alpha - beta) * np.sqrt((min(twice_ms) / 2 + 1) / 2)}
    if twice_ms[0] == 0:  # the two spins differ at most in sign
        return {"": max(alpha + beta, alpha - beta, key=np.linalg.norm) / np.sqrt(2)}
    return {"alpha": alpha, "beta": beta}


def transition_orbitals(
    amplitudes: dict[str, Floats], system: System, shells_of: ShellsOf
) -> tuple[TransitionPair, ...]:
    """The singular vectors of the amplitudes, each within one irrep of the given orbitals."""
    irreps, squares = system.orbital_irreps, sum(matrix**2 for matrix in amplitudes.values())
    # Other blocks are only noise, from a state that was solved in a lower symmetry.
    norms = np.bincount((irreps[:, None] ^ irreps).ravel(), np.ravel(squares))
    change, total = int(norms.argmax()), float(norms.max())
    if total < _NO_SINGLES:
        return ()
    pairs = []
    for spin, matrix in amplitudes.items():
        for irrep in np.intersect1d(irreps, irreps ^ change):
            rows, columns = irreps == irrep, irreps == irrep ^ change
            left, values, right = np.linalg.svd(matrix[np.ix_(rows, columns)], full_matrices=False)
            for k in np.flatnonzero(values**2 > _LEAST_PAIR * total):
                hole, particle = np.zeros((2, len(irreps)))
                hole[rows], particle[columns] = left[:, k], right[k]
                ends = (
                    Orbital(system.irrep_labels[irrep], shells_of(hole)),
                    Orbital(system.irrep_labels[irrep ^ change], shells_of(particle)),
                )
                pairs.append(
                    TransitionPair(float(values[k] ** 2 / total), spin, *ends, hole, particle)
                )
    return tuple(sorted(pairs, key=lambda pair: -round(pair.weight, 7)))
