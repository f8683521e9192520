"""EXTRAPOLATE: the series is the final wavefunction of a paper's method, and truncations of it.

Those lie on one smooth curve, whereas the cycles of a selection at fixed TAU soon reach one point.
"""

from __future__ import annotations

import numpy as np

from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Floats, InputError, Ints
from .._sci import SelectedCI
from .fit import intercept_weights

_TOLERANCE = 1e-6  # PT2 is linear in the residual
_SAME_ROOT = 0.7  # the least overlap of a truncated root with the final one


def extrapolate_nested(final: SelectedCI) -> Extrapolation:
    space, vectors, runtime = final.space, final.roots.vectors, final.runtime
    importance = (vectors**2).sum(axis=0)
    if final.settings.options.spin_complete:
        label = space.configurations.label
        importance = np.bincount(label, importance)[label]
    descending = np.sort(importance)[::-1]
    num_coupled = np.count_nonzero(descending > 1e-20)

    points = [(len(space), final.energies, final.deterministic_pt2())]
    for fraction in TUNING.nested_fractions if points[0][2].any() else ():
        threshold = descending[int(fraction * num_coupled)] * (1 - 1e-4)
        keep = space.with_spin_flip_partners(importance >= threshold)
        if keep.sum() == points[0][0]:
            continue
        try:
            part = final.quiet().in_space(space.subset(keep), tolerance=_TOLERANCE)
        except InputError:  # too few roots are left
            break
        order = _matching(vectors[:, keep] @ part.roots.vectors.T, final.energies)
        if order is None:
            break
        part = part.with_roots(order)
        points.insert(0, (len(part.space), part.energies, part.deterministic_pt2()))
    sizes, variational, corrections = (np.array(column) for column in zip(*points))
    fits = np.array([_fit(x, y) for x, y in zip(corrections.T, variational.T)])
    if len(points) < 3 and corrections.any():
        runtime.warn(
            f"The extrapolation rests on only {len(points)} wavefunctions, so its uncertainty is "
            f"the whole PT2 correction. Solve more roots, or {final.settings.options.larger_space}."
        )
    elif doubt := _doubt(fits, variational[-1], corrections[-1]):
        runtime.warn(
            f"The extrapolation has not converged: {doubt}. Its error can be many times its "
            f"uncertainty. Use lambda-fci, or {final.settings.options.larger_space}."
        )
    return Extrapolation(fits[:, 0], fits[:, 1], sizes, variational, corrections)


def _doubt(fits: Floats, energies: Floats, corrections: Floats) -> str:
    """Why a series is not to be trusted, if it is not."""
    sizes = np.abs(corrections)
    harmless = np.maximum(TUNING.nested_steep_drift * sizes, TUNING.nested_harmless_drift)
    if sizes.max() > TUNING.nested_large_pt2:
        return f"the last PT2 correction is {sizes.max():.3f} Eh"
    if (np.abs(fits[:, 0] - energies - corrections) > harmless).any():
        return "the corrected energy still drifts as the wavefunction grows"
    return "the series is curved" if (fits[:, 1] > harmless).any() else ""


def _matching(overlaps: Floats, energies: Floats) -> Ints | None:
    """For each final root, the truncated root that stands for it; None if one has no match."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    order = linear_sum_assignment(-(overlaps**2))[1]
    degenerate = np.abs(energies[:, None] - energies) < 1e-5
    kept = (overlaps[:, order] ** 2 * degenerate).sum(axis=0)
    return np.asarray(order) if (kept > _SAME_ROOT**2).all() else None


def _fit(pt2: Floats, energies: Floats) -> tuple[float, float]:
    """The value at PT2 = 0 of a line through E + PT2, and its uncertainty.

    The uncertainty adds a fraction of the distance extrapolated to the most that the result moves
    under a parabola, or without the last point.
    """
    totals = energies + pt2
    if len(pt2) < 3 or abs(pt2[-1]) < 1e-10:
        return float(totals[-1]), float(abs(pt2[-1]))
    line, *others = (
        totals[-1] + intercept_weights(pt2[points], -1, degree) @ (totals[points] - totals[-1])
        for points, degree in ((slice(None), 1), (slice(None), 2), (slice(-1), 1))
    )
    spread = max(abs(other - line) for other in others)
    return float(line), float(
        spread + TUNING.nested_distance_uncertainty * abs(line - energies[-1])
    )
