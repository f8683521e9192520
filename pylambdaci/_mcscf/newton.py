"""Newton steps within a trust radius, and the search for negative curvature.

Both build a small subspace from products of the Hessian with a vector, as Davidson's method does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._problem import TUNING
from .._runtime import Floats

Product = Callable[[Floats], Floats]

_DEPENDENT = 1e-8  # what is left of a unit vector that a subspace already holds
_FLAT = 1e-7  # Eh: a curvature that only rounding tells from zero


class Step(NamedTuple):
    angles: Floats
    gain: float  # by which the quadratic model expects the energy to fall


def with_ci_response(
    hessian: Product, diagonal: Floats, history: Iterable[tuple[Floats, Floats]]
) -> Product:
    """Add the relaxation of the CI vectors, as far as earlier steps have shown it.

    Each pair of `history` is a step, and the change in the gradient that was due to the RDMs alone.
    Each gives a symmetric rank-one update, unless that would outweigh the Hessian itself.
    """
    updates: list[tuple[Floats, float]] = []

    def response(vector: Floats) -> Floats:
        return sum((u * (u @ vector / scale) for u, scale in updates), np.zeros_like(vector))

    for step, change in history:
        missing = change - response(step)
        scale = float(missing @ step)
        if missing @ (missing / diagonal) < TUNING.casscf_max_response * abs(scale):
            updates.append((missing, scale))
    return lambda vector: hessian(vector) + response(vector)


class _Subspace:
    def __init__(self, product: Product, size: int) -> None:
        self._product = product
        self.basis, self.images = np.empty((0, size)), np.empty((0, size))

    def extend(self, vector: Floats) -> bool:
        vector = vector / (np.linalg.norm(vector) or 1.0)
        for _ in range(2):
            vector = vector - self.basis @ vector @ self.basis
        if (norm := np.linalg.norm(vector)) < _DEPENDENT:
            return False
        self.images = np.vstack([self.images, self._product(vector / norm)])
        self.basis = np.vstack([self.basis, vector / norm])
        return True

    def eigenpairs(self) -> tuple[Floats, Floats]:
        matrix = self.basis @ self.images.T
        return np.linalg.eigh((matrix + matrix.T) / 2)


def newton_step(gradient: Floats, hessian: Product, diagonal: Floats, radius: float) -> Step:
    """Minimise g x + x H x / 2 among the x no longer than `radius`."""
    subspace, step = _Subspace(hessian, len(gradient)), Step(0 * gradient, 0.0)
    residual, shift = gradient, 0.0
    enough = TUNING.casscf_newton_residual**2 * gradient @ (gradient / diagonal)
    for _ in range(TUNING.casscf_max_products):
        if not subspace.extend(residual / (diagonal + shift)):
            break
        values, vectors = subspace.eigenpairs()
        slopes = subspace.basis @ gradient @ vectors
        shift = _level_shift(values, slopes, radius)
        lengths = -slopes / (values + shift)
        gain = -float(lengths @ (slopes + values * lengths / 2))
        step = Step(vectors @ lengths @ subspace.basis, gain)
        residual = gradient + vectors @ lengths @ subspace.images + shift * step.angles
        if residual @ (residual / (diagonal + shift)) < enough:
            break
    return step


def _level_shift(values: Floats, slopes: Floats, radius: float) -> float:
    """The least shift that makes every curvature positive and keeps the step within the radius."""
    least = max(_FLAT - values[0], 0.0)
    if np.linalg.norm(slopes / (values + least)) <= radius:
        return least
    low, high = least, least + float(np.linalg.norm(slopes)) / radius
    for _ in range(50):
        middle = (low + high) / 2
        is_short = np.linalg.norm(slopes / (values + middle)) <= radius
        low, high = (low, middle) if is_short else (middle, high)
    return high


def lowest_curvature(
    hessian: Product,
    diagonal: Floats,
    start: Floats,
    max_products: int,
    agree: Callable[[bool], bool] = bool,
) -> tuple[float, Floats]:
    """The least x H x / x diagonal x that is found, and its x. It stops at a negative one."""
    scale = diagonal**-0.5
    subspace = _Subspace(lambda vector: scale * hessian(scale * vector), len(start))
    value, vector = np.inf, start / scale
    residual = vector
    for _ in range(max_products):
        subspace.extend(residual)
        values, vectors = subspace.eigenpairs()
        value, vector = float(values[0]), vectors[:, 0] @ subspace.basis
        residual = vectors[:, 0] @ subspace.images - value * vector
        norm = float(np.linalg.norm(residual))
        if agree(norm < max(-value, value / 20, 1e-6) or len(values) == len(start)):
            break
    return value, scale * vector
