"""From the rounds of `lambda-fci` to the full-CI energy, and how far to trust it.

With x the size of the renormalised PT2 energy, full CI lies at E - x - rho x. The ratio rho changes
slowly as the space grows, so the slope of E - x against x measures it. A steep slope is no fault.
What misleads is a slope that changes from round to round.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Floats, Ints
from .fit import intercept_weights

_LEAST_FALL = 0.1  # of x, from one round to the next; a smaller one gives no meaningful slope
_NEGLIGIBLE = 0.03  # of the uncertainty, and of that fall


class Round(NamedTuple):
    """Every field but the first holds one number for each root."""

    size: Any
    energy: Floats
    pt2: Floats
    error: Floats  # the standard deviation of PT2
    norm: Floats  # the squared length of the first-order wavefunction

    @property
    def renormalised(self) -> Floats:
        """Nearer to linear in what is missing, when PT2 is large."""
        return self.pt2 / (1 + self.norm)

    @property
    def total(self) -> Floats:
        return self.energy + self.renormalised

    def of_roots(self, roots: Ints | int) -> Round:
        columns = self.energy, self.pt2, self.error, self.norm
        return Round(self.size, *(column[..., roots] for column in columns))


def extrapolate_rounds(
    rounds: list[Round], floor: float = 0.0, guards: Round | None = None
) -> Extrapolation:
    """No uncertainty is below the `floor`. `guards` are the further roots of the last round."""
    sizes = np.array([one.size for one in rounds], dtype=np.int64)
    table = Round(sizes, *np.array([one[1:] for one in rounds]).swapaxes(0, 1))
    energies, corrections = table.energy, table.renormalised
    fits = [_fit(table.of_roots(root)) for root in range(energies.shape[1])]
    estimates, uncertainties = np.array(fits).T
    if guards is not None and len(guards.energy) and corrections[-1, -1]:
        # A guard root with more PT2 energy has further to fall, and could end below the last root.
        reach = estimates[-1] - uncertainties[-1] - rounds[-1].total[-1]
        lowest = (guards.total + reach * np.abs(guards.renormalised / corrections[-1, -1])).min()
        uncertainties[-1] = max(uncertainties[-1], estimates[-1] - lowest)
    return Extrapolation(estimates, np.maximum(uncertainties, floor), sizes, energies, corrections)


def target_uncertainty(accuracy: float, size: int, number: int) -> float:
    """That at which a run may end in round `number`, with so many determinants."""
    if size >= TUNING.small_run:
        return accuracy
    is_first_fit = number == TUNING.fit_points
    return accuracy * (TUNING.first_fit_accuracy if is_first_fit else TUNING.small_run_accuracy)


def sufficient_precision(rounds: list[Round]) -> float:
    """A statistical error in the next round that would hardly show in its estimate.

    Where PT2 falls slowly, the line runs far beyond its points, and magnifies their noise.
    """
    if not rounds:
        return 0.0
    estimate = extrapolate_rounds(rounds)
    last = np.abs(estimate.corrections[-1])
    fall = np.abs(estimate.corrections[-2]) - last if len(rounds) > 1 else last
    scale = np.minimum(estimate.uncertainties, np.clip(fall, _LEAST_FALL * last, last / 3))
    return _NEGLIGIBLE * float(scale.min())


def size_needed(estimate: Extrapolation, accuracy: float) -> float:
    """A rough guess, from how fast the PT2 energy has fallen."""
    worst = np.argmax(estimate.uncertainties)
    sizes, x = estimate.sizes[-3:], np.abs(estimate.corrections[-3:, worst]) + 1e-15
    power = math.log(x[0] / x[-1]) / max(math.log(sizes[-1] / sizes[0]), 0.1)
    uncertainty = estimate.uncertainties[worst]
    if len(estimate.sizes) < TUNING.fit_points:  # the uncertainty is not yet that of a fit
        uncertainty = min(uncertainty, TUNING.usual_uncertainty * x[-1])
    excess = min(uncertainty / accuracy, 1e9)
    return float(sizes[-1] * excess ** (1 / np.clip(TUNING.pt2_acceleration * power, 0.15, 1.0)))


def _fit(series: Round) -> tuple[float, float]:
    """The estimate of one root, and its uncertainty. Each field holds one number for each round."""
    x, totals, errors = np.abs(series.renormalised), series.total, series.error
    without_fit = TUNING.uncertainty_without_fit * x[-1] + TUNING.deviations * errors[-1]
    if len(x) < 4 or x.min() < 1e-12:
        return float(totals[-1]), float(without_fit)

    # The slopes of the single steps, and their statistical noise.
    falls = np.maximum(np.abs(np.diff(x)), _LEAST_FALL * x[:-1])
    steps, noise = -np.diff(totals) / falls, np.hypot(errors[1:], errors[:-1]) / falls
    # Once four rounds have followed a change of state, those before it no longer count.
    changes = np.flatnonzero(np.abs(steps) - 2 * noise > TUNING.change_of_state) + 1
    first = changes[-1] if len(changes) and len(x) - changes[-1] >= 4 else 0
    steps, noise = steps[first:], noise[first:]

    recent = slice(max(first, len(x) - TUNING.fit_points), None)
    weights = intercept_weights(x[recent], TUNING.fit_weight_power)
    slope = weights @ (totals[-1] - totals[recent]) / x[-1]
    ages = np.arange(len(steps))[::-1]
    memory = TUNING.scatter_memory**ages * (ages < TUNING.scatter_steps)
    scatter = math.sqrt(max(np.average((steps - slope) ** 2 - noise**2, weights=memory), 0))
    doublings = max(math.log2(series.size[-1] / series.size[-3]), 0.5)
    fall = max(1 - (x[-1] / x[-3]) ** (1 / doublings), 0.0)  # of x, when the size doubles

    ratio = _expected_ratio(slope, x[-1], series.norm[-1], fall)
    deviation = math.hypot(
        TUNING.ratio_deviation,
        TUNING.norm_deviation * max(series.norm[-1], 0) ** 0.25,
        TUNING.first_fit_deviation * 0.5 ** (len(x) - first - TUNING.fit_points),
        TUNING.scatter_deviation * scatter,
        TUNING.saturation_deviation * max(ratio, 0) * fall,
        np.linalg.norm(weights * errors[recent]) / x[-1],
    )
    # So steep a step means that the state itself is still changing, as in a ladder of spin states.
    steepest = max(abs(slope), abs(steps[-1]) - 2 * noise[-1])
    changing = TUNING.steepness_uncertainty * max(steepest - TUNING.steep_slope, 0) * steepest
    uncertainty = (TUNING.deviations * deviation + changing) * x[-1]
    if len(x) < TUNING.fit_points:  # all but one point are mere truncations of the last
        uncertainty = max(uncertainty, without_fit)
    if not -1 < ratio < TUNING.uncertainty_without_fit:  # above the variational energy, or far off
        ratio = 0.0
    return float(totals[-1] - ratio * x[-1]), float(uncertainty)


def _expected_ratio(slope: float, x: float, norm: float, fall: float) -> float:
    """The mean slope from here to x = 0. Both low and high slopes tend towards the usual one."""
    excess = slope - TUNING.usual_slope * math.sqrt(max(norm, 0))
    if excess < 0:  # Epstein-Nesbet theory overshoots only for the leading doubles
        return slope - excess * x / (x + TUNING.overshoot_pt2)
    # Where x falls fast, the higher excitations that made the slope steep are running out.
    return slope - excess * TUNING.saturation * max(fall - TUNING.slow_fall, 0)
