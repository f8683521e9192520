"""From the rounds of `lambda-fci` to the full-CI energy, and how far to trust it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Floats, Ints
from .fit import intercept_weights

_DEVIATIONS = 2.0
_LEAST_FALL = 0.1  # of the correction, from one round to the next
_NEEDLESS = 0.03  # of the uncertainty, and of that fall


class Round(NamedTuple):
    """Every field but the first holds one number for each root."""

    size: float
    energy: Floats
    pt2: Floats
    error: Floats  # of the correction
    norm: Floats  # of the first-order wavefunction

    @property
    def renormalised(self) -> Floats:
        """Nearer to linear in what is missing, when the correction is large."""
        return self.pt2 / (1 + self.norm)

    @property
    def total(self) -> Floats:
        return self.energy + self.renormalised

    def of_roots(self, roots: Ints) -> Round:
        return Round(
            self.size, self.energy[roots], self.pt2[roots], self.error[roots], self.norm[roots]
        )


def extrapolate_rounds(
    rounds: list[Round], floor: float = 0.0, guards: Round | None = None
) -> Extrapolation:
    """No uncertainty is below the `floor`."""
    corrections = np.array([one.renormalised for one in rounds])
    energies = np.array([one.energy for one in rounds])
    errors = np.array([one.error for one in rounds])
    fits = np.array([_fit(*columns) for columns in zip(corrections.T, energies.T, errors.T)])
    sizes = np.array([one.size for one in rounds], dtype=np.int64)
    return Extrapolation(fits[:, 0], np.maximum(fits[:, 1], floor), sizes, energies, corrections)


def sufficient_precision(rounds: list[Round]) -> float:
    """A statistical error in the next round that would hardly show in its estimate.

    Where the correction falls slowly, the line runs far beyond its points, and magnifies noise.
    """
    if not rounds:
        return 0.0
    estimate = extrapolate_rounds(rounds)
    last = np.abs(estimate.corrections[-1])
    fall = np.abs(estimate.corrections[-2]) - last if len(rounds) > 1 else last
    scale = np.minimum(estimate.uncertainties, np.clip(fall, _LEAST_FALL * last, last / 3))
    return _NEEDLESS * float(scale.min())


def size_needed(estimate: Extrapolation, accuracy: float) -> float:
    """A rough guess, from how fast the corrections have fallen."""
    worst = np.argmax(estimate.uncertainties)
    sizes, corrections = estimate.sizes[-3:], np.abs(estimate.corrections[-3:, worst]) + 1e-15
    power = math.log(corrections[0] / corrections[-1]) / max(math.log(sizes[-1] / sizes[0]), 0.1)
    excess = estimate.uncertainties[worst] / accuracy
    return float(sizes[-1] * min(excess, 1e9) ** (1 / min(max(1.5 * power, 0.15), 1.0)))


def _fit(corrections: Floats, energies: Floats, errors: Floats) -> tuple[float, float]:
    """A line through energy + correction against the correction, taken to zero correction."""
    totals, last = energies + corrections, abs(corrections[-1])
    if (
        len(totals) < TUNING.fit_points
        or np.abs(corrections[-TUNING.fit_points - 1 :]).min() < 1e-12
    ):
        return float(totals[-1]), float(
            TUNING.uncertainty_without_fit * last + _DEVIATIONS * errors[-1]
        )
    weights, earlier = _intercept(corrections), _intercept(corrections[:-1])
    estimate = weights @ (totals - totals[-1])
    drift = abs(earlier @ (totals - totals[-1])[:-1] - estimate) * last / abs(corrections[-2])
    systematic = (
        TUNING.pt2_uncertainty * last
        + TUNING.distance_uncertainty * abs(estimate)
        + TUNING.drift_uncertainty * drift
    )
    # A steep line means that second order misses much, and then the series is seldom straight.
    slope = max(abs(estimate) / last, _last_slope(corrections, totals, errors))
    systematic += (
        TUNING.steepness_uncertainty * max(slope - TUNING.gentle_slope, 0.0) * slope * last
    )
    uncertainty = math.hypot(systematic, _DEVIATIONS * np.linalg.norm(weights * errors))
    if (
        not -TUNING.uncertainty_without_fit * last < estimate < last
    ):  # far off, or above the variational one
        estimate = 0.0
    return float(totals[-1] + estimate), uncertainty


def _last_slope(corrections: Floats, totals: Floats, errors: Floats) -> float:
    """By what share the last step gained more, or less, than second order had promised."""
    fall = max(abs(corrections[-1] - corrections[-2]), _LEAST_FALL * abs(corrections[-2]))
    return float((abs(totals[-1] - totals[-2]) - math.hypot(*errors[-2:])) / fall)


def _intercept(corrections: Floats) -> Floats:
    """The weight of each round in the value of the line at zero."""
    weights = intercept_weights(corrections[-TUNING.fit_points :], TUNING.fit_weight_power)
    return np.pad(weights, (len(corrections) - len(weights), 0))
