"""Minimising an energy over orbital rotations, by L-BFGS within a trust radius."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._problem import TUNING
from .._runtime import Bools, Floats, Ranks

_Point = TypeVar("_Point")
# A step is rounded to this fraction of its size, so that noise in the last digits cannot grow.
_GRID = 2.0**-10


def minimise_over_rotations(
    point: _Point,
    gradient: Floats,
    hessian_diagonal: Floats,
    *,
    free: Bools,
    rotate: Callable[[_Point, Floats], _Point],
    energy_of: Callable[[_Point], float],
    gradient_of: Callable[[_Point], Floats],
    max_steps: int,
    min_gain: float,
    ranks: Ranks,
) -> tuple[_Point, bool]:
    """Returns the lowest point, and whether its last three steps gained less than `min_gain`.

    A point is whatever the caller needs for one set of orbitals C, and `rotate(point, U)` gives
    that of C U. Derivatives are matrices [p, q] by the angle x[p, q] = -x[q, p] of U = exp(x). They
    are read where p > q and the rotation is `free`. A step that raises the energy is never taken.
    """
    free, radius, gains = np.tril(free, -1), TUNING.max_rotation, []
    history: list[tuple[Floats, Floats]] = []
    gradient = gradient[free]
    curvature = np.maximum(np.abs(hessian_diagonal[free]), TUNING.min_curvature)
    for _ in range(max_steps):
        step = ranks.agree(_lbfgs_step(gradient, curvature, history, radius))
        if ranks.agree(-step @ gradient < min_gain / 100):
            return point, True
        angles = np.zeros(free.shape)
        angles[free] = step
        half, identity = (angles - angles.T) / 2, np.eye(len(free))
        trial = rotate(point, np.linalg.solve(identity - half, identity + half))  # Cayley's exp
        if (gain := energy_of(point) - energy_of(trial)) <= 0:
            radius = np.abs(step).max() / 4
            continue
        change = gradient_of(trial)[free] - gradient
        if change @ step > 0:
            history = [*history[-TUNING.lbfgs_memory :], (step, change)]
        point, gradient, radius = trial, gradient + change, min(2 * radius, TUNING.max_rotation)
        gains.append(gain)
        if len(gains) >= 3 and sum(gains[-3:]) < min_gain:
            return point, True
    return point, False


def _lbfgs_step(
    gradient: Floats, curvature: Floats, history: list[tuple[Floats, Floats]], radius: float
) -> Floats:
    """The two loops of L-BFGS, around the diagonal of the Hessian."""
    step, factors = -gradient, []
    for moved, change in history[::-1]:
        factors.append(moved @ step / (moved @ change))
        step = step - factors[-1] * change
    # A soft rotation must not hold back all the others.
    step = step / np.maximum(curvature, np.abs(gradient) / TUNING.max_rotation)
    for (moved, change), factor in zip(history, factors[::-1]):
        step = step + (factor - change @ step / (moved @ change)) * moved
    largest = max(np.abs(step).max(initial=0), 1e-30)
    unit = _GRID * 2 ** np.floor(np.log2(min(largest, radius)) + 0.3)
    return (step * min(1, radius / largest) / unit).round() * unit + 0.0
