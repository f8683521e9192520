"""From the rounds of `lambda-fci` to the full-CI energy, and how far to trust it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._results import Extrapolation
from .._runtime import Floats

_POINTS = 4


class Round(NamedTuple):
    """Every field but the first holds one number for each root."""

    size: float
    energy: Floats
    correction: Floats
    error: Floats  # of the correction
    norm: Floats  # of the first-order wavefunction

    @property
    def renormalised(self) -> Floats:
        """Nearer to linear in what is missing, when the correction is large."""
        return self.correction / (1 + self.norm)

    @property
    def total(self) -> Floats:
        return self.energy + self.renormalised


def extrapolated(rounds: list[Round]) -> Extrapolation:
    corrections = np.array([one.renormalised for one in rounds])
    energies = np.array([one.energy for one in rounds])
    errors = np.array([one.error for one in rounds])
    fits = np.array([_fit(*columns) for columns in zip(corrections.T, energies.T, errors.T)])
    sizes = np.array([one.size for one in rounds], dtype=np.int64)
    return Extrapolation(fits[:, 0], fits[:, 1], sizes, energies, corrections)


def size_needed(estimate: Extrapolation, accuracy: float) -> float:
    """A rough guess, from how fast the corrections have fallen."""
    worst = np.argmax(estimate.uncertainties)
    sizes, corrections = estimate.sizes[-3:], np.abs(estimate.corrections[-3:, worst]) + 1e-15
    power = math.log(corrections[0] / corrections[-1]) / max(math.log(sizes[-1] / sizes[0]), 0.1)
    excess = estimate.uncertainties[worst] / accuracy
    return float(sizes[-1] * min(excess, 1e9) ** (1 / min(max(1.5 * power, 0.15), 1.0)))


def _fit(corrections: Floats, energies: Floats, errors: Floats) -> tuple[float, float]:
    totals, last = energies + corrections, abs(corrections[-1])
    if len(corrections) < _POINTS or last < 1e-10:
        return float(totals[-1]), float(last)
    x = corrections[-_POINTS:] / last
    estimate = np.polyfit(x, totals[-_POINTS:], 1, w=1 / np.abs(x))[1]
    return float(estimate), float(0.03 * last + abs(estimate - totals[-1]) / 2)
