"""The contraction of a three-body operator with the three-body cumulant of an ensemble.

A large wavefunction is cut to its leading configurations, and the cumulant is that of the cut
wavefunction, with its own RDMs. It is far smaller than the 3-RDM, and so is its error.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._determinants import configurations
from .._problem import TUNING
from .._rdm import three_body_expectations
from .._runtime import Floats
from .._sci import SelectedCI
from .operators import ThreeBodyOperator
from .rdms import SpinFreeRDMs, ensemble_rdms

_TIE = 1e-6  # weights this close are degenerate, and are kept or dropped together


class CumulantTerm(NamedTuple):
    """The uncertainty is that of leaving determinants out, and is zero if all were used."""

    energy: float
    uncertainty: float
    determinants: int


def cumulant_energy(
    solutions: Sequence[SelectedCI],
    weights: Sequence[Floats],
    operator: ThreeBodyOperator,
    accuracy: float,
    rdms: SpinFreeRDMs | None = None,
) -> CumulantTerm:
    """Contract the operator with the three-body cumulant of the weighted roots.

    Args:
        solutions: One for each spin and irrep.
        weights: Those of the roots of each solution. Together they sum to 1.
        operator: In the given orbitals of the solutions.
        accuracy: The uncertainty that is allowed, in hartree.
        rdms: The ensemble's, if they are at hand.

    Returns:
        The term. If it falls short of the accuracy, the run is warned.

    Raises:
        TooLargeError: If the memory or the number of orbitals does not allow it.
    """
    runtime = solutions[0].runtime
    solutions = [
        ci.with_roots(np.flatnonzero(own)) for ci, own in zip(solutions, weights) if own.any()
    ]
    weights = [own[own != 0] for own in weights if own.any()]
    size, last = TUNING.cumulant_first_size, None
    with runtime.timing("Three-body term"):
        while True:
            if all(_is_exact(ci, size) for ci in solutions):
                energy = contracted_cumulant(solutions, weights, operator, rdms)
                return CumulantTerm(energy, 0.0, sum(len(ci.space) for ci in solutions))
            parts = [leading_part(ci, size)[0] for ci in solutions]
            energy = contracted_cumulant(parts, weights, operator)
            if last is not None and abs(energy - last) <= accuracy:
                return CumulantTerm(energy, abs(energy - last), sum(len(ci.space) for ci in parts))
            size, last = 4 * size, energy


def _is_exact(ci: SelectedCI, size: int) -> bool:
    return (
        len(ci.space) <= max(size, TUNING.cumulant_exact_size) or len(ci.space) == ci.full_ci_size
    )


def contracted_cumulant(
    solutions: Sequence[SelectedCI],
    weights: Sequence[Floats],
    operator: ThreeBodyOperator,
    rdms: SpinFreeRDMs | None = None,
) -> float:
    """The term from all the determinants of these solutions."""
    runtime, total = solutions[0].runtime, 0.0
    for ci, own in zip(solutions, weights):
        with runtime.threads.lent_to_blas():
            factors = operator if ci.basis.is_given else operator.rotated(ci.basis.orbitals)
        with runtime.holding((2 if ci.basis.is_given else 4) * operator.left.nbytes):
            irreps = ci.basis.integrals.irreps
            total += own @ three_body_expectations(
                ci.space, ci.roots.vectors, *factors, runtime, irreps
            )
        del factors
    rdms = rdms or ensemble_rdms(solutions, weights)
    with runtime.threads.lent_to_blas():
        return runtime.ranks.agree(float(total - operator.disconnected(rdms)))


def leading_part(ci: SelectedCI, size: int) -> tuple[SelectedCI, Floats]:
    """Cut the roots to about `size` determinants and normalise them. Also gives the weights lost.

    Whole configurations are kept, so that the spin stays pure.
    """
    vectors = ci.roots.vectors
    if len(ci.space) <= size:
        return ci, np.zeros(len(vectors))
    label = configurations(ci.space).label
    scores = (np.bincount(label, (vectors**2).sum(axis=0)) / np.bincount(label)).take(label)
    keep = ci.runtime.ranks.agree(scores >= np.partition(scores, -size)[-size] * (1 - _TIE))
    lost, kept = (vectors[:, ~keep] ** 2).sum(axis=1), vectors[:, keep]
    roots = ci.roots._replace(vectors=kept / np.linalg.norm(kept, axis=1, keepdims=True))
    return dataclasses.replace(ci, space=ci.space.subset(keep), roots=roots), lost
