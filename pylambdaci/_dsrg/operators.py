"""Spin-free operators on the active orbitals.

E_pq is p+ q, e_pq,rs is p+ r+ s q, and e_pq,rs,tu is p+ r+ t+ u s q. The two orbitals of each pair
share a spin, which is summed over.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._runtime import Floats
from .rdms import SpinFreeRDMs, in_orbitals


def contract(indices: str, *arrays: Floats) -> Any:
    """`einsum` through BLAS, two arrays at a time."""
    return np.einsum(indices, *arrays, optimize=("optimal", 1 << 60))


@dataclasses.dataclass
class TwoBodyOperator:
    """constant + sum one_body[p, q] E_pq + sum two_body[p, q, r, s] e_pq,rs / 2."""

    constant: float
    one_body: Floats
    two_body: Floats

    @classmethod
    def zero(cls, size: int) -> TwoBodyOperator:
        return cls(0.0, np.zeros((size,) * 2), np.zeros((size,) * 4))

    @property
    def parts(self) -> tuple[float, Floats, Floats]:
        return self.constant, self.one_body, self.two_body

    def plus(self, other: TwoBodyOperator, factor: float = 1.0) -> TwoBodyOperator:
        return TwoBodyOperator(
            self.constant + factor * other.constant,
            self.one_body + factor * other.one_body,
            self.two_body + factor * other.two_body,
        )

    def add_pairs(self, values: Floats) -> None:
        """Add sum values[p, q, r, s] e_pq,rs."""
        self.two_body += 2 * values

    def add_products(self, values: Floats) -> None:
        """Add sum values[p, q, r, s] E_pq E_rs."""
        self.add_pairs(values)
        self.one_body += np.einsum("pqqs->ps", values)

    def hermitian(self) -> TwoBodyOperator:
        """The Hermitian part, whose two-body array has 4-fold symmetry."""
        two_body = self.two_body + self.two_body.transpose(2, 3, 0, 1)
        two_body = (two_body + two_body.transpose(1, 0, 3, 2)) / 4
        return TwoBodyOperator(self.constant, (self.one_body + self.one_body.T) / 2, two_body)

    def rotated(self, orbitals: Floats) -> TwoBodyOperator:
        arrays = (in_orbitals(array, orbitals) for array in (self.one_body, self.two_body))
        return TwoBodyOperator(self.constant, *arrays)

    def expectation(self, rdms: SpinFreeRDMs) -> float:
        two_body = np.vdot(self.two_body, rdms.two_body) / 2
        return float(self.constant + np.vdot(self.one_body, rdms.one_body) + two_body)


class ThreeBodyOperator(NamedTuple):
    """sum left[k, p, r, s] right[k, q, t, u] e_pq,rs,tu, where k is a core or virtual orbital."""

    left: Floats
    right: Floats

    def rotated(self, orbitals: Floats) -> ThreeBodyOperator:
        return ThreeBodyOperator(*(in_orbitals(factor, orbitals, skip=1) for factor in self))

    def disconnected(self, rdms: SpinFreeRDMs) -> float:
        """Its expectation value if the three-body cumulant is zero."""
        density = rdms.two_body - 2 / 3 * _without_cumulant(rdms.one_body)
        return float(np.vdot(self._contracted_once(rdms.one_body), density))

    def reduced(self, rdms: SpinFreeRDMs) -> TwoBodyOperator:
        """What is left without the three-body cumulant and the normal-ordered three-body part.

        The normal order is that of Mukherjee and Kutzelnigg, for a reference with these RDMs. The
        result is `disconnected`, expanded to first order in the RDMs.
        """
        pairs, product = self._contracted_once(rdms.one_body), _without_cumulant(rdms.one_body)
        density = rdms.two_body - 2 * product
        one_body = np.zeros_like(rdms.one_body)
        for factor, one, two in _contractions():
            one_body += factor * contract(f"kprs,kqtu,{two}->{one}", *self, density)
        constant = float(np.vdot(pairs, 4 / 3 * product - rdms.two_body))
        return TwoBodyOperator(constant, one_body, 2 * pairs)

    def _contracted_once(self, density: Floats) -> Floats:
        """The coefficients of e_pq,rs, once a creator and an annihilator have become the 1-RDM."""
        pairs = np.zeros(density.shape * 2)
        for factor, one, two in _contractions():
            pairs += factor * contract(f"kprs,kqtu,{one}->{two}", *self, density)
        return pairs


def _without_cumulant(density: Floats) -> Floats:
    """The part of the 2-RDM that is a product of 1-RDMs."""
    product = np.multiply.outer(density, density)
    return np.asarray(product - product.transpose(0, 3, 2, 1) / 2)


def _contractions() -> Iterator[tuple[float, str, str]]:
    """The nine in e_pq,rs,tu: a factor, the two indices that are contracted, and the other four."""
    pairs = "pq", "rs", "tu"
    for first, second, third in itertools.permutations(pairs):
        if second < third:
            yield 1.0, first, second + third
        yield -0.5, first[0] + second[1], second[0] + first[1] + third
