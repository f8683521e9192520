"""Solved roots with their determinants, and what can be computed from them alone."""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots
from .._problem import System
from .._rdm import one_rdms, two_rdms
from .._runtime import Floats, InputError, Ints


class NaturalOrbitals(NamedTuple):
    """Natural orbitals, by falling occupation. Each lies within one irrep."""

    occupations: Floats
    coefficients: Floats  # [orbital, natural orbital]


class Wavefunction:
    """The roots of one calculation. Orbitals are the correlated ones, counted from 0.

    A determinant creates its alpha electrons and then its beta electrons, each in ascending order.
    Every density method takes a `root`, and for a transition density a different `ket`.

    Attributes:
        energies: The total energy of each root, ascending.
        s2: <S^2> of each root.
        vectors: The coefficients, as [root, determinant].
        orbitals: None if determinants and densities stand in the orbitals of the integrals. Else
            the orthogonal matrix U[given orbital, own orbital]: a density D is U D U^T there.
    """

    def __init__(
        self,
        space: Space,
        roots: Roots,
        system: System,
        threads: int,
        orbitals: Floats | None = None,
        orbital_kind: str = "other",
    ) -> None:
        self.orbitals, self._orbital_kind = orbitals, orbital_kind
        self._space, self._system, self._threads = space, system, threads
        self.energies, self.s2 = roots.energies, roots.s2
        self.vectors: Floats = np.ascontiguousarray(roots.vectors)

    def __repr__(self) -> str:
        return f"<Wavefunction: {self.num_determinants} determinants, energies {self.energies}>"

    @property
    def num_determinants(self) -> int:
        return len(self._space)

    def determinants(self) -> tuple[Ints, Ints]:
        """The occupied orbitals of each spin, as [determinant, electron]."""
        space = self._space
        alpha = space.alpha.occupied.astype(np.int32).take(space.alpha_index, axis=0)
        return alpha, space.beta.occupied.astype(np.int32).take(space.beta_index, axis=0)

    def rdm1s(self, root: int = 0, ket: int | None = None) -> Floats:
        """[spin, p, q] = <root| p+ q |ket>, with alpha first."""
        return one_rdms(self._space, *self._pair(root, ket), self._threads)

    def rdm1(self, root: int = 0, ket: int | None = None) -> Floats:
        """`rdm1s`, summed over spin."""
        return np.asarray(self.rdm1s(root, ket).sum(axis=0))

    def rdm2s(self, root: int = 0, ket: int | None = None) -> tuple[Floats, Floats, Floats]:
        """[p, q, r, s] = <root| p+ r+ s q |ket>, where p, q share a spin and so do r, s.

        The three blocks are alpha-alpha, alpha-beta and beta-beta.
        """
        return two_rdms(self._space, *self._pair(root, ket), self._threads)

    def rdm2(self, root: int = 0, ket: int | None = None) -> Floats:
        """`rdm2s`, summed over spin: E = constant + h[pq] rdm1[pq] + (pq|rs) rdm2[pqrs] / 2."""
        total, mixed, beta = self.rdm2s(root, ket)
        total += beta
        total += mixed
        total += mixed.transpose(2, 3, 0, 1)
        return total

    def natural_orbitals(self, root: int = 0) -> NaturalOrbitals:
        """The eigenvectors of `rdm1`."""
        density, irreps = self.rdm1(root), self._system.orbital_irreps
        occupations, coefficients = np.empty(len(irreps)), np.zeros_like(density)
        for irrep in np.unique(irreps):
            own = np.flatnonzero(irreps == irrep)
            values, vectors = np.linalg.eigh(density[np.ix_(own, own)])
            occupations[own], coefficients[np.ix_(own, own)] = values[::-1], vectors[:, ::-1]
        order = np.argsort(-occupations, kind="stable")
        return NaturalOrbitals(occupations[order], coefficients[:, order])

    def _pair(self, root: int, ket: int | None) -> tuple[Floats, Floats]:
        ket = root if ket is None else ket
        for index in (root, ket):
            if not (isinstance(index, numbers.Integral) and 0 <= index < len(self.energies)):
                raise InputError(
                    f"There is no root {index!r}: {len(self.energies)} were solved, counted from "
                    "0. Raise NUM_ROOTS."
                )
        return self.vectors[root], self.vectors[ket]
