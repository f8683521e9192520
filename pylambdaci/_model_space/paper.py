"""The paper's two heuristic searches, each with its looser cutoff Lambda'."""

from __future__ import annotations

import numpy as np

from .._determinants import Listing, make_strings, num_words
from .._runtime import Floats
from .pairing import TIE, Found, Problem, pair_up
from .reference import Reference
from .tree import Tree


def prescreen(problem: Problem, reference: Reference, lambda_prime: float) -> Found | None:
    """Try the excitations whose Moller-Plesset denominator is at most Lambda'."""
    no_coupling = np.zeros_like(problem.diagonal.coulomb)
    return prescreened(problem, reference, no_coupling, lambda_prime + TIE, rigorous=True)


def prescreened(
    problem: Problem, reference: Reference, coupling: Floats, limit: float, *, rigorous: bool
) -> Found | None:
    """Score each string by orbital energies and a same-spin coupling, and pair them up."""
    spins = [0] if np.array_equal(*reference.occupied) else [0, 1]
    occupied, energies = reference.occupied, reference.orbital_energies
    trees = [Tree(occupied[spin], energies[spin], coupling, rigorous=rigorous) for spin in spins]
    room, threads = problem.most_strings // len(trees), problem.threads
    best = [tree.strings(0.0, room, threads)[1][0] for tree in trees]
    lists = [tree.strings(limit - other, room, threads) for tree, other in zip(trees, best[::-1])]
    return pair_up(problem, lists[0], lists[-1], limit)


def breadth_first(problem: Problem, reference: Reference, lambda_prime: float) -> Found | None:
    """Excite one electron at a time, going on from the determinants within Lambda' of E_min."""
    diagonal, size = problem.diagonal, len(problem.orbital_irreps)
    width = num_words(size)
    # Beta orbitals start at a word boundary, so that a joint string splits into two.
    place = np.concatenate([np.arange(size), 64 * width + np.arange(size)])
    spins, occupied = np.full(128 * width, -1), np.zeros(128 * width, dtype=bool)
    linear, quadratic = np.zeros(128 * width), np.zeros((128 * width, 128 * width))
    spins[place], occupied[place] = np.repeat([0, 1], size), reference.occupied.ravel()
    linear[place] = reference.orbital_energies.ravel()
    quadratic[np.ix_(place, place)] = np.tile(diagonal.coulomb, (2, 2))
    quadratic[np.ix_(place, place)] -= np.kron(np.eye(2), diagonal.exchange)
    tree = Tree(occupied, linear, quadratic, rigorous=False, spins=spins)

    listings, lowest = [], problem.lowest - reference.energy
    level, lookaheads = tree.root(), tree.levels()
    while len(level.score):
        near = np.flatnonzero(level.score <= lowest + problem.cutoff + 2 * TIE)
        alpha, beta = (
            make_strings(words, count)
            for words, count in zip(np.hsplit(level.words[near], 2), problem.electrons)
        )
        irreps = alpha.irreps(problem.orbital_irreps) ^ beta.irreps(problem.orbital_irreps)
        wanted = irreps == problem.irrep
        listings.append(Listing.of_pairs(alpha.words[wanted], beta.words[wanted]))
        lowest = level.score[near[wanted]].min(initial=lowest)
        if (lookahead := next(lookaheads, None)) is None:
            break
        limit = lowest + lambda_prime + TIE
        level = tree.children(level, lookahead, limit, problem.most_strings, problem.threads)
    return problem.found(listings)
