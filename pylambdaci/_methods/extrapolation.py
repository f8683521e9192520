"""The full-CI energy, by extrapolating the energy of ever larger wavefunctions to zero correction.

The wavefunctions are the final one and nested parts of it. Those lie on one smooth curve, whereas
the rounds of a selection at fixed TAU soon pile up on one point.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .._determinants import Space, configurations
from .._eigensolver import Roots, RootSolver
from .._pt2 import second_order_energy
from .._results import Extrapolation
from .._runtime import Floats, InputError, Ints, take

_FRACTIONS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
_TOLERANCE = 1e-6  # the correction is linear in the residual
# The part of the extrapolated distance that counts as uncertain, however straight the line.
_DISTRUST = 0.1
_LARGE_CORRECTION, _HARMLESS = 0.05, 1e-3  # Eh
_STEEP = 0.4  # of the last correction
_SAME_ROOT = 0.7  # the least overlap of a smaller wavefunction's root with the final one


def extrapolate(space: Space, roots: Roots, solver: RootSolver) -> Extrapolation:
    integrals, runtime = solver.integrals, solver.runtime
    # What goes wrong in a small part is handled here, and is no concern of the caller's.
    quiet = dataclasses.replace(runtime.quiet(), timings={})
    solver = dataclasses.replace(solver, runtime=quiet)
    importance = (roots.vectors**2).sum(axis=0)
    if solver.options.spin_complete:
        label = configurations(space).label
        importance = np.bincount(label, importance)[label]
    descending = np.sort(importance)[::-1]
    num_coupled = np.count_nonzero(descending > 1e-20)

    points = [(len(space), roots.energies, second_order_energy(space, roots, integrals, runtime))]
    for fraction in _FRACTIONS if points[0][2].any() else ():
        threshold = descending[int(fraction * num_coupled)] * (1 - 1e-4)
        keep = space.with_spin_flip_partners(importance >= threshold)
        part, guess = space.subset(keep), roots.vectors[:, keep]
        if len(part) == points[0][0]:
            continue
        try:
            found = solver.solve(part, tolerance=_TOLERANCE, guess=guess)
        except InputError:  # too few roots are left
            break
        order = _matching(guess @ found.vectors.T, roots.energies)
        if order is None:
            break
        found = take(found, order)
        points.insert(
            0, (len(part), found.energies, second_order_energy(part, found, integrals, runtime))
        )
    sizes, variational, corrections = (np.array(column) for column in zip(*points))
    fits = np.array([_fit(x, y) for x, y in zip(corrections.T, variational.T)])
    if len(points) < 3 and corrections.any():
        runtime.warn(
            f"The extrapolation rests on only {len(points)} wavefunctions, so its uncertainty is "
            "the whole correction. Lower TAU, or solve more roots."
        )
    elif doubt := _doubt(fits, variational[-1], corrections[-1]):
        runtime.warn(
            f"The extrapolation has not converged: {doubt}. Its error can be many times its "
            "uncertainty. Lower TAU and raise SD_CYCLES, or use lambda-fci."
        )
    return Extrapolation(fits[:, 0], fits[:, 1], sizes, variational, corrections)


def _doubt(fits: Floats, energies: Floats, corrections: Floats) -> str:
    """Why a series is not to be trusted, if it is not."""
    sizes, beyond = np.abs(corrections), np.abs(fits[:, 0] - energies - corrections)
    if sizes.max() > _LARGE_CORRECTION:
        return f"the last correction is {sizes.max():.3f} Eh"
    if (beyond > np.maximum(_STEEP * sizes, _HARMLESS)).any():
        return "the corrected energy still drifts as the wavefunction grows"
    if (fits[:, 1] > np.maximum(_STEEP * sizes, _HARMLESS)).any():
        return "the series is curved"
    return ""


def _matching(overlaps: Floats, energies: Floats) -> Ints | None:
    """For each final root, the root of the part that stands for it; None if one has no match."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    order = linear_sum_assignment(-(overlaps**2))[1]
    degenerate = np.abs(energies[:, None] - energies) < 1e-5
    kept = (overlaps[:, order] ** 2 * degenerate).sum(axis=0)
    return np.asarray(order) if (kept > _SAME_ROOT**2).all() else None


def _fit(corrections: Floats, energies: Floats) -> tuple[float, float]:
    """The energy at zero correction, and its uncertainty.

    A line is fitted to E + correction, with each point weighted by the inverse of its correction.
    The uncertainty adds a share of the distance extrapolated to the most that the result moves
    under a parabola, or without the last point.
    """
    totals, last = energies + corrections, abs(corrections[-1])
    if len(corrections) < 3 or last < 1e-10:
        return float(totals[-1]), float(last)

    def intercept(points: slice, degree: int) -> float:
        x = corrections[points] / last
        design = np.vander(x, degree + 1, increasing=True) / x[:, None]
        shifted = (totals[points] - totals[-1]) / x
        return float(totals[-1] + np.linalg.lstsq(design, shifted, rcond=None)[0][0])

    estimate = intercept(slice(None), 1)
    spread = max(abs(intercept(*other) - estimate) for other in ((slice(None), 2), (slice(-1), 1)))
    return estimate, float(spread + _DISTRUST * abs(estimate - energies[-1]))
