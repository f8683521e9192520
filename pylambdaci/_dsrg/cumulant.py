"""The contraction of a three-body operator with the three-body cumulant of an ensemble.

For a selected wavefunction the term is nearly linear in the variational energy. So it is computed
for the roots among a few thousand of the best determinants, each time with their own RDMs, and is
extrapolated to the energy of full CI. The number of determinants grows until that is accurate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._problem import TUNING
from .._rdm import three_body_expectations
from .._runtime import Floats
from .._sci import SelectedCI
from .operators import ThreeBodyOperator
from .rdms import SpinFreeRDMs, ensemble_rdms

_SAME_WEIGHT = 1e-6


class CumulantTerm(NamedTuple):
    """The uncertainty is zero for a complete space. `determinants` is the most that were used."""

    energy: float
    uncertainty: float
    determinants: int


class CumulantPoint(NamedTuple):
    """The term for one size of the wavefunctions."""

    term: float
    missing: float  # the mean variational energy, less that of full CI
    determinants: int


def cumulant_energy(
    solutions: Sequence[SelectedCI],
    weights: Sequence[Floats],
    operator: ThreeBodyOperator,
    accuracy: float,
    rdms: SpinFreeRDMs | None = None,
    full_ci_energy: float | None = None,
) -> CumulantTerm:
    """Contract the operator with the three-body cumulant of the weighted roots.

    Args:
        solutions: One for each spin and irrep.
        weights: Those of the roots of each solution. Together they sum to 1.
        operator: In the given orbitals of the solutions.
        accuracy: The uncertainty that is allowed, in hartree.
        rdms: The ensemble's, if they are at hand.
        full_ci_energy: An estimate of the mean energy in the complete space, to which the term is
            extrapolated. Without it, the term is that of the solutions as they are.

    Returns:
        The term. Its uncertainty exceeds `accuracy` if all the determinants do not suffice, or,
        with a warning, if it would take too many.

    Raises:
        TooLargeError: If the memory or the number of orbitals does not allow it.
    """
    runtime = solutions[0].runtime
    whole = sum(own @ ci.energies for ci, own in zip(solutions, weights))
    limit = whole if full_ci_energy is None else min(whole, full_ci_energy)
    weights, solutions = zip(*((own, ci) for own, ci in zip(weights, solutions) if own.any()))
    if not len(operator.left):
        return CumulantTerm(0.0, 0.0, 0)
    points: list[CumulantPoint] = []
    with runtime.timing("Three-body term"):
        for parts in _growing(solutions, weights):
            is_whole = all(part is ci for part, ci in zip(parts, solutions))
            value = contracted_cumulant(parts, weights, operator, rdms if is_whole else None)
            missing = sum(own @ ci.energies for ci, own in zip(parts, weights)) - limit
            size = sum(len(ci.space) for ci in parts)
            if all(map(_is_complete, parts)):
                return CumulantTerm(value, 0.0, size)
            points.append(CumulantPoint(value, runtime.ranks.agree(max(float(missing), 0.0)), size))
            term = extrapolated(points)
            if is_whole or (len(points) > 1 and term.uncertainty <= accuracy):
                return term
    runtime.warn(
        f"The three-body term is uncertain by {term.uncertainty:.1e} hartree with "
        f"{term.determinants} determinants, and more would take too long. This cancels between "
        "the states of one run. Raise ACCURACY, or choose a smaller active space."
    )
    return term


def contracted_cumulant(
    solutions: Sequence[SelectedCI],
    weights: Sequence[Floats],
    operator: ThreeBodyOperator,
    rdms: SpinFreeRDMs | None = None,
) -> float:
    """The term of these solutions, from all their determinants and without extrapolation."""
    runtime, total = solutions[0].runtime, 0.0
    for ci, own in zip(solutions, weights):
        with runtime.threads.lent_to_blas():
            factors = operator if ci.basis.is_given else operator.rotated(ci.basis.orbitals)
        with runtime.holding((2 if ci.basis.is_given else 4) * operator.left.nbytes):
            vectors, irreps = ci.roots.vectors[own != 0], ci.basis.integrals.irreps
            values = three_body_expectations(ci.space, vectors, *factors, runtime, irreps)
        total += own[own != 0] @ values
        del factors
    rdms = rdms or ensemble_rdms(solutions, weights)
    with runtime.threads.lent_to_blas():
        return runtime.ranks.agree(float(total - operator.disconnected(rdms)))


def extrapolated(points: Sequence[CumulantPoint]) -> CumulantTerm:
    """Along the line through the last two points. The whole extrapolation counts as uncertain."""
    last, before = points[-1], points[max(len(points) - 2, 0)]
    step, change = before.missing - last.missing, last.term - before.term
    largest = TUNING.cumulant_steepest_slope * last.missing
    if step <= 0:
        return CumulantTerm(last.term, largest, last.determinants)
    reach = last.missing / step
    correction = min(reach, TUNING.cumulant_longest_reach) * change
    # Two points can agree by chance.
    least = min(
        TUNING.cumulant_least_slope * last.missing, TUNING.cumulant_least_fraction * abs(last.term)
    )
    uncertainty = max(abs(correction), min(reach * abs(change), largest), least)
    return CumulantTerm(last.term + correction, uncertainty, last.determinants)


def _growing(
    solutions: Sequence[SelectedCI], weights: Sequence[Floats]
) -> Iterator[list[SelectedCI]]:
    """The solutions among ever more of their determinants, until they are whole or too large."""
    size, growth = TUNING.cumulant_first_size, TUNING.cumulant_growth
    # Even a small wavefunction needs a second point for its slope.
    yield [
        _truncated(ci, own, min(size, len(ci.space) // growth))
        for ci, own in zip(solutions, weights)
    ]
    while (size := growth * size) <= TUNING.cumulant_largest_size:
        yield [_truncated(ci, own, size) for ci, own in zip(solutions, weights)]


def _truncated(ci: SelectedCI, weights: Floats, size: int) -> SelectedCI:
    """The roots among about `size` determinants, or more if other roots would replace them."""
    while not _is_complete(ci) and 0 < 2 * size < len(ci.space):
        smaller = ci.quiet().truncate(size)
        if smaller is not None:
            overlaps = (smaller.roots.vectors @ ci.vectors_in(smaller.space).T) ** 2
            # Roots of equal weight may mix, since that leaves the ensemble as it is.
            kept = (overlaps * (np.abs(weights[:, None] - weights) < _SAME_WEIGHT)).sum(axis=1)
            if ci.runtime.ranks.agree(kept[weights != 0].min() > 0.5):
                return smaller
        size *= 2
    return ci


def _is_complete(ci: SelectedCI) -> bool:
    return len(ci.space) == ci.full_ci_size
