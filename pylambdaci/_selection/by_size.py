"""Selecting a space of a given size. Whole configurations are taken, so that spin stays pure."""

from __future__ import annotations

import numpy as np

from .._determinants import (
    Configurations,
    Space,
    arrangements,
    configurations_of,
    make_space,
    num_arrangements,
)
from .._eigensolver import Roots
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._pt2 import Candidates
from .._runtime import Floats, Ranks, filled

_TIE = 1e-6  # scores this close are degenerate, and are kept or dropped together
_FEW = 1000  # determinants, by which ties may always exceed the size


def best_space(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    candidates: Candidates | None,
    size: int,
    ranks: Ranks,
) -> Space:
    """The best space of about `size` determinants, from a spin-complete space and its candidates.

    Configurations are ranked by their second-order energy per determinant. For one inside the
    space, that is the estimated cost of leaving it out.
    """
    inside = space.configurations
    parts = [(inside, np.bincount(inside.label, _losses(space, roots, integrals)))]
    if candidates is not None and len(candidates.importance):
        outside = configurations_of(candidates.alpha, candidates.beta)
        gains = candidates.copies * np.minimum(candidates.importance, 1.0)
        parts.append((outside, np.bincount(outside.label, gains)))
    counts = [num_arrangements(found.num_unpaired, space.electrons) for found, _ in parts]
    scores = [total / count for (_, total), count in zip(parts, counts)]
    cut = _cut(np.concatenate(scores), np.concatenate(counts), size)
    if sum(count[score >= cut].sum() for score, count in zip(scores, counts)) > 2 * size + _FEW:
        # The sites of a lattice can tie by the thousand. Any fixed order will do among them.
        scores = [score * _tie_breaker(found) for score, (found, _) in zip(scores, parts)]
        cut = _cut(np.concatenate(scores), np.concatenate(counts), size)
    listings = [
        arrangements(found, chosen, space.electrons)
        for (found, _), chosen in zip(parts, ranks.agree([score >= cut for score in scores]))
    ]
    del parts
    return make_space(listings, space.num_orbitals, space.electrons)


def _losses(space: Space, roots: Roots, integrals: PackedIntegrals) -> Floats:
    """c^2 |E_I - E| of each determinant, for the root in which that is largest."""
    energies = space.energies(integrals.diagonal())

    def losses(span: slice) -> Floats:
        gaps = np.maximum(np.abs(energies[span] - roots.energies[:, None]), TUNING.min_pruning_gap)
        return np.asarray((roots.vectors[:, span] ** 2 * gaps).max(axis=0))

    return filled(energies, losses)


def _tie_breaker(found: Configurations) -> Floats:
    """A factor a little above 1, which depends on the configuration alone."""
    words = np.hstack([found.paired, found.unpaired])
    mixed = words @ (np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype="u8") | 1)
    return 1 + 0.1 * (mixed / 2.0**64)


def _cut(scores: Floats, counts: Floats, size: int) -> float:
    order = np.argsort(-scores)
    last = np.searchsorted(np.cumsum(counts[order]), size)
    # Scores that are only rounding noise must not all tie with each other.
    return max(float(scores[order[last]]) * (1 - _TIE), 1e-24) if last < len(order) else 0.0
