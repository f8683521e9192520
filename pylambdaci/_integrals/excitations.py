"""The integrals (ia|jb) between excitations from holes to particles, a block at a time."""

from __future__ import annotations

import abc
import dataclasses
from typing import Generic, TypeVar

import numpy as np

from .._runtime import Floats, Ints, even_slices
from .factors import BATCH, Factors, members

_Integrals = TypeVar("_Integrals")


class ExcitationIntegrals(abc.ABC):
    """The holes i, j and the particles a, b are counted within their own sets."""

    @property
    @abc.abstractmethod
    def nbytes(self) -> int:
        """The memory that these hold, beyond that of the integrals from which they were made."""

    @abc.abstractmethod
    def block(self, i: Ints, a: Ints) -> Floats:
        """(ia|jb) as a new array [i, a, j, b], for these holes and particles, and all j and b."""


@dataclasses.dataclass(frozen=True, eq=False)
class ExcitationsOnDemand(ExcitationIntegrals, Generic[_Integrals]):
    """Holds nothing: each block is made from `integrals` when it is asked for."""

    integrals: _Integrals
    holes: Floats
    hole_irreps: Ints
    particles: Floats
    particle_irreps: Ints

    @property
    def nbytes(self) -> int:
        return 0


class FactorisedExcitations(ExcitationIntegrals):
    """Holds B[ia, Q] for each irrep of the excitations."""

    def __init__(
        self,
        factors: Factors,
        holes: Floats,
        hole_irreps: Ints,
        particles: Floats,
        particle_irreps: Ints,
    ) -> None:
        self._irreps = hole_irreps[:, None] ^ particle_irreps
        self._excitations = members(self._irreps.ravel())
        self._row = np.empty(self._irreps.shape, dtype=np.int64)
        for own in self._excitations.values():
            self._row.flat[own] = np.arange(len(own))
        self._factors: dict[int, Floats] = {}
        for second, own_holes in members(hole_irreps).items():
            right = holes[np.ix_(factors.members[second], own_holes)]
            for first, own_particles in members(particle_irreps).items():
                half, irrep = factors.times(first, second, right), first ^ second
                left = particles[np.ix_(factors.members[first], own_particles)]
                if irrep not in self._factors:
                    self._factors[irrep] = np.empty((len(self._excitations[irrep]), half.shape[1]))
                rows = self._row[np.ix_(own_holes, own_particles)].T
                for some in even_slices(len(rows), max(1, BATCH // max(half[0].size, 1))):
                    part = np.tensordot(left[:, some], half, axes=(0, 0))
                    self._factors[irrep][rows[some]] = part.transpose(0, 2, 1)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._factors.values())

    def block(self, i: Ints, a: Ints) -> Floats:
        shape = (len(i), len(a), *self._irreps.shape)
        irreps, rows = self._irreps[np.ix_(i, a)].ravel(), self._row[np.ix_(i, a)].ravel()
        if len(self._factors) == 1:
            (factors,) = self._factors.values()
            return (factors[rows] @ factors.T).reshape(shape)
        values = np.zeros((len(rows), self._irreps.size))
        for irrep, own in members(irreps).items():
            factors = self._factors[irrep]
            values[own[:, None], self._excitations[irrep]] = factors[rows[own]] @ factors.T
        return values.reshape(shape)
