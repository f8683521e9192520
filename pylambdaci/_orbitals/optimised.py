"""The orbitals in which a fixed set of determinants has the lowest mean energy.

Every rotation counts, as in Yao and Umrigar, J. Chem. Theory Comput. 17, 4183 (2021). The roots are
solved again at each step, so that the quasi-Newton method (L-BFGS) learns their response too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._eigensolver import Roots
from .._integrals import PackedIntegrals
from .._runtime import Floats, Runtime
from .rotation import rotated

_MEMORY = 30  # steps
_LONGEST_STEP = 0.4  # radians
_LEAST_CURVATURE = 1e-5  # Eh
# A step is rounded to this share of its size, so that noise in the last digits cannot grow.
_GRID = 2.0**-10


class Point(NamedTuple):
    orbitals: Floats
    integrals: PackedIntegrals
    roots: Roots


def optimise_orbitals(
    given: PackedIntegrals,
    start: Point,
    solve: Callable[[PackedIntegrals, Floats], Roots],
    densities: Callable[[PackedIntegrals, Floats], PackedIntegrals],
    runtime: Runtime,
    *,
    most_steps: int,
    least_gain: float,
) -> tuple[Point, bool]:
    """Also says whether it ended because the last steps gained too little.

    `solve` and `densities` take integrals and vectors; see `averaged_rdms`.
    """
    free = np.tril(given.irreps[:, None] == given.irreps, -1)
    point, gains = start, []
    history: list[tuple[Floats, Floats]] = []
    density = densities(point.integrals, point.roots.vectors)
    fock = _generalised_fock(point.integrals, density)
    curvature = np.maximum(
        np.abs(_curvatures(point.integrals, density, fock)[free]), _LEAST_CURVATURE
    )
    gradient, reach = 2 * (fock - fock.T)[free], _LONGEST_STEP
    del density
    for _ in range(most_steps):
        step = runtime.ranks.agree(_step(gradient, curvature, history, reach))
        if runtime.ranks.agree(-step @ gradient < least_gain / 100):
            return point, True
        generator = np.zeros(free.shape)
        generator[free] = step
        half, identity = (generator - generator.T) / 2, np.eye(len(free))
        orbitals = runtime.ranks.agree(
            point.orbitals @ np.linalg.solve(identity - half, identity + half)
        )
        integrals = rotated(given, orbitals, runtime.threads)
        trial = Point(orbitals, integrals, solve(integrals, point.roots.vectors))
        gain = float(np.mean(point.roots.energies - trial.roots.energies))
        if gain <= 0:
            reach = np.abs(step).max() / 4
            continue
        fock = _generalised_fock(integrals, densities(integrals, trial.roots.vectors))
        change = 2 * (fock - fock.T)[free] - gradient
        if change @ step > 0:
            history = [*history[-_MEMORY:], (step, change)]
        point, gradient, reach = trial, gradient + change, min(2 * reach, _LONGEST_STEP)
        gains.append(gain)
        if len(gains) >= 3 and sum(gains[-3:]) < least_gain:
            return point, True
    return point, False


def _step(
    gradient: Floats, curvature: Floats, history: list[tuple[Floats, Floats]], reach: float
) -> Floats:
    """The two loops of L-BFGS, around the diagonal of the Hessian."""
    step, shares = -gradient, []
    for moved, change in history[::-1]:
        shares.append(moved @ step / (moved @ change))
        step = step - shares[-1] * change
    # A soft rotation must not hold back all the others.
    step = step / np.maximum(curvature, np.abs(gradient) / _LONGEST_STEP)
    for (moved, change), share in zip(history, shares[::-1]):
        step = step + (share - change @ step / (moved @ change)) * moved
    largest = max(np.abs(step).max(initial=0), 1e-30)
    step, unit = (
        step * min(1, reach / largest),
        _GRID * 2 ** np.floor(np.log2(min(largest, reach)) + 0.3),
    )
    return (step / unit).round() * unit + 0.0


def _generalised_fock(integrals: PackedIntegrals, density: PackedIntegrals) -> Floats:
    """F[t, p]: half the derivative of the energy as orbital p takes in some of orbital t."""
    fock, irreps = integrals.one_body @ density.one_body, integrals.irreps
    blocks = [(own[2], other[2]) for own, other in zip(integrals.blocks(), density.blocks())]
    for irrep in np.unique(irreps):
        own, part = np.flatnonzero(irreps == irrep), 0.0
        for q in range(len(irreps)):
            (values, weights), pairs = blocks[irrep ^ irreps[q]], integrals.column[own, q]
            part += (values[pairs] @ weights[pairs].T) * (1 + (own == q))
        fock[np.ix_(own, own)] += part
    return fock


def _curvatures(integrals: PackedIntegrals, density: PackedIntegrals, fock: Floats) -> Floats:
    """[p, q]: the second derivative by their angle, with the coefficients held fixed."""
    size, irreps, row, column = len(fock), integrals.irreps, integrals.row, integrals.column
    values, h, occupation = integrals.two_body, integrals.one_body, density.one_body
    twice = 1.0 + np.eye(size)  # from a packed density to Gamma / 2, for each pair of indices
    p, (m, n) = np.arange(size)[:, None], np.nonzero(irreps[:, None] == irreps)
    coulomb, exchange = row[p, p] + column[m, n], row[p, m] + column[p, n]
    straight = (density.two_body[coulomb] * twice[m, n]) @ values[coulomb].T
    straight += (density.two_body[exchange] * twice[p, m] * twice[p, n]) @ values[exchange].T
    straight += np.outer(np.diag(occupation), np.diag(h)) - np.diag(fock)[:, None]
    crossed = occupation * h
    for first in range(size):
        q = np.flatnonzero(irreps[:first] == irreps[first])[:, None]
        coulomb, exchange = row[first, q] + column[m, n], row[first, m] + column[q, n]
        terms = density.two_body[coulomb] * twice[m, n] * values[coulomb] / 2
        weights = density.two_body[exchange] * twice[first, m] * twice[q, n]
        crossed[first, q[:, 0]] += (terms + weights * values[row[q, m] + column[first, n]]).sum(
            axis=1
        )
    return 2 * (straight + straight.T) - 4 * crossed
