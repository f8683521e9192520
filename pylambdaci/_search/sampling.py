"""The size of a space that is too large to list, from a random sample of the full-CI space."""

import numpy as np

from .._system import full_ci_sizes
from .pairing import Problem

_SAMPLES = 20_000
_FEWEST_HITS = 10


def estimate_size(problem: Problem) -> float | None:
    """The determinants under the ceiling, or None if they are too rare for a sample to tell."""
    diagonal, size = problem.diagonal, len(problem.orbital_irreps)
    generator = np.random.default_rng(0)
    alpha, beta = (
        generator.permuted(np.tile(np.arange(size) < count, (_SAMPLES, 1)), axis=1).astype(float)
        for count in problem.electrons
    )
    total = alpha + beta
    energies = diagonal.constant + total @ diagonal.one_body
    energies += 0.5 * ((total @ diagonal.coulomb) * total).sum(axis=1)
    energies -= 0.5 * sum(((spin @ diagonal.exchange) * spin).sum(axis=1) for spin in (alpha, beta))
    hits = int(np.count_nonzero(energies <= problem.ceiling))
    if hits < _FEWEST_HITS:
        return None
    # Determinant energies hardly depend on the irrep, so all irreps stand in for the one.
    return (
        full_ci_sizes(problem.orbital_irreps, *problem.electrons)[problem.irrep] * hits / _SAMPLES
    )
