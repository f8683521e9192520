"""The second derivatives of the energy by the orbital rotations, at fixed RDMs.

They are applied to a vector through the three-index factors B of the integrals. With i, j, k, l
occupied, the generalised Fock matrix is F_pi = sum_j h_pj D_ji + sum_Qj B_Qpj T_Qij, where
T_Qij = sum_kl Gamma_ijkl B_Qkl. The product is its change as the occupied orbitals change.
"""

from __future__ import annotations

import numpy as np

from .._integrals import Blocks, Factors, members
from .._orbitals import rotated
from .._problem import TUNING, OrbitalSpaces
from .._runtime import Bools, Floats, Threads
from .active_states import RDMs
from .fock import Fock, TransformedIntegrals, canonical_rotation


def free_rotations(spaces: OrbitalSpaces) -> Bools:
    """[p, q]: core into active or virtual orbitals, and active into virtual ones."""
    free = np.zeros((len(spaces.irreps),) * 2, dtype=bool)
    free[np.ix_(spaces.active, spaces.core)] = True
    free[np.ix_(spaces.virtual, np.concatenate([spaces.core, spaces.active]))] = True
    return free & (spaces.irreps[:, None] == spaces.irreps)


class OrbitalHessian:
    """Its vectors list the free angles between canonical orbitals, where it is nearest diagonal.

    Attributes:
        diagonal: A positive approximation, from the Fock matrices alone.
    """

    def __init__(
        self, transformed: TransformedIntegrals, fock: Fock, rdms: RDMs, threads: Threads
    ) -> None:
        spaces, integrals = transformed.spaces, transformed.integrals
        self._free, self._given = free_rotations(spaces), integrals.factors.members
        self._rotation = rotation = canonical_rotation(transformed, fock, rdms)
        self._orbitals, self._one_body = spaces.orbitals @ rotation, integrals.one_body
        self._occupied = occupied = np.concatenate([spaces.active, spaces.doubly_occupied])
        self._irreps, self._members = spaces.irreps[occupied], members(spaces.irreps[occupied])

        natural = rotated(rdms.packed, rotation[np.ix_(spaces.active, spaces.active)], threads)
        self._occupations = np.full(len(occupied), 2.0)
        self._occupations[: len(spaces.active)] = np.diag(natural.one_body)
        self._cumulant = natural.blocks()
        for irrep, (t, u, block) in enumerate(self._cumulant):
            products = self._occupations[t] * self._occupations[u]
            block[np.diag_indices(len(t))] += products * np.where(t == u, 0.5, 0.25)
            if irrep == 0:
                block[:] -= np.outer(*[self._occupations[t] * (t == u)] * 2)
            block[:] *= np.where(t == u, 1, 2)

        columns = self._orbitals[:, occupied]
        # From the factors too, so that their errors cancel where a rotation changes nothing.
        own = self._one_body @ columns * self._occupations
        self._parts: list[tuple[Factors, Blocks, dict[int, Floats]]] = []  # B, B_Qpj and T_Qij
        for factors in integrals.factors.parts(len(occupied)):
            partial = factors.half_transformed(columns, self._irreps)
            density = self._with_rdm2(factors.transformed(partial, columns, self._irreps))
            self._parts.append((factors, partial, density))
            own += self._sum(partial, density)
        self._fock = self._orbitals.T @ own

        mean, generalised = ((matrix @ rotation * rotation).sum(axis=0) for matrix in fock)
        occupations = np.zeros(len(mean))
        occupations[occupied] = self._occupations
        half = np.outer(mean, occupations) - generalised
        self.diagonal = np.maximum(2 * np.abs(half + half.T)[self._free], TUNING.casscf_curvature)

    def vector(self, matrix: Floats) -> Floats:
        """From angles or derivatives [p, q] between the present orbitals."""
        occupied, whole = self._occupied, np.zeros_like(matrix)
        whole[:, occupied] = self._rotation.T @ (matrix @ self._rotation[:, occupied])
        return np.asarray(whole[self._free])

    def matrix(self, vector: Floats) -> Floats:
        """The inverse of `vector`. The matrix is antisymmetric."""
        occupied, lower = self._occupied, np.zeros(self._free.shape)
        lower[self._free] = vector
        lower = self._rotation @ lower[:, occupied] @ self._rotation[:, occupied].T
        return np.asarray(lower - lower.T)

    def __call__(self, vector: Floats) -> Floats:
        occupied, angles = self._occupied, np.zeros(self._free.shape)
        angles[self._free] = vector
        angles -= angles.T.copy()
        change = self._orbitals @ angles[:, occupied]
        fock = self._one_body @ change * self._occupations
        for factors, half, density in self._parts:
            one_index = factors.transformed(half, change, self._irreps)
            one_index = {irrep: B + B.transpose(0, 2, 1) for irrep, B in one_index.items()}
            fock += self._sum(half, self._with_rdm2(one_index))
            fock += self._sum(factors.half_transformed(change, self._irreps), density)
        product = self._fock @ angles[:, occupied].T
        product[:, occupied] += 2 * self._orbitals.T @ fock + angles.T @ self._fock
        return np.asarray((product - product.T)[self._free])

    def _with_rdm2(self, factors: dict[int, Floats]) -> dict[int, Floats]:
        """T from B. The 2-RDM is that of a mean field, plus the cumulant of the active orbitals."""
        occupations, contracted = self._occupations, {}
        for irrep, values in factors.items():
            contracted[irrep] = out = values * (-0.5 * np.outer(occupations, occupations))
            if irrep == 0:
                each = np.arange(len(occupations))
                out[:, each, each] += np.outer(values[:, each, each] @ occupations, occupations)
            t, u, block = self._cumulant[irrep]
            out[:, u, t] = out[:, t, u] = out[:, t, u] + values[:, t, u] @ block.T
        return contracted

    def _sum(self, half: Blocks, density: dict[int, Floats]) -> Floats:
        """sum_Qj B_Qpj T_Qji, as [given orbital p, i]."""
        total, own = np.zeros((len(self._orbitals), len(self._occupied))), self._members
        for (first, second), block in half.items():
            if first in own:
                part = density[first ^ second][:, own[second][:, None], own[first]]
                place = np.ix_(self._given[first], own[first])
                total[place] += np.tensordot(block, part, axes=2)
        return total
