"""The integrals over all orbitals, as an orbital optimisation asks for them.

Everywhere, `orbitals` is a matrix [given orbital, new orbital] whose columns have the `irreps`.
A density is a symmetric matrix over the given orbitals, and is totally symmetric.
"""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from .._problem import NUM_IRREPS, TUNING, System
from .._runtime import Floats, Ints, even_slices, kernel
from .excitations import ExcitationIntegrals, ExcitationsOnDemand, FactorisedExcitations
from .factors import BATCH, Factors, cholesky_factors, members
from .packed import PackedIntegrals, empty_packed, orbital_pairs, packed_bytes

_EMPTY = 1e-13  # an eigenvalue of a density that is only rounding


class OrbitalIntegrals(abc.ABC):
    """The Hamiltonian over all the given orbitals, which are orthonormal."""

    def __init__(self, system: System, constant: float, one_body: Floats) -> None:
        self.system, self.constant, self.one_body = system, constant, one_body

    @property
    @abc.abstractmethod
    def factors(self) -> Factors:
        """Three-index factors. They may be approximate, so no reported energy rests on them."""

    @property
    def nbytes(self) -> int:
        """The memory that these hold."""
        return self.factors.nbytes

    @abc.abstractmethod
    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        """J_pq = sum_rs (pq|rs) D_rs and K_pq = sum_rs (pr|qs) D_rs."""

    @abc.abstractmethod
    def pair_integrals(self, orbitals: Floats, irreps: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Batches of pairs v >= w of one irrep: v, w and (pu|vw) as [pair, given orbital p, u]."""

    @abc.abstractmethod
    def excitation_integrals(
        self, holes: Floats, hole_irreps: Ints, particles: Floats, particle_irreps: Ints
    ) -> ExcitationIntegrals:
        """(ia|jb) for two sets of orbitals, which may have some in common."""

    def field(self, density: Floats) -> Floats:
        """J - K / 2, the mean field of a spin-summed density."""
        coulomb, exchange = self.coulomb_exchange(density)
        return coulomb - exchange / 2

    def core_fock(self, core: Floats) -> tuple[float, Floats]:
        """The energy, with the constant, and the Fock matrix of doubly occupied orbitals."""
        density = 2 * core @ core.T
        fock = self.one_body + self.field(density)
        return self.constant + float(np.vdot(density, self.one_body + fock)) / 2, fock

    def three_active(self, orbitals: Floats, irreps: Ints) -> Floats:
        """(pu|vw) as [given orbital p, u, pair v >= w], with the pairs of `np.tril_indices`."""
        size = len(irreps)
        values = np.zeros((len(orbitals), size, size * (size + 1) // 2))
        for v, w, batch in self.pair_integrals(orbitals, irreps):
            values[:, :, v * (v + 1) // 2 + w] = batch.transpose(1, 2, 0)
        return values

    def bytes_of_step(self, irreps: Ints) -> int:
        """The integrals and RDMs of active orbitals of these irreps, before and after a step."""
        three_active = 4 * len(self.one_body) * len(irreps) ** 2 * (len(irreps) + 1)
        return 2 * (three_active + 2 * packed_bytes(irreps))

    def packed(self, core: Floats, orbitals: Floats, irreps: Ints) -> PackedIntegrals:
        """The Hamiltonian of some orbitals, in the field of the doubly occupied `core`."""
        constant, fock = self.core_fock(core)
        packed = empty_packed(irreps, orbitals.T @ fock @ orbitals, constant)
        blocks = packed.blocks()
        for v, w, batch in self.pair_integrals(orbitals, irreps):
            t, u, block = blocks[irreps[v[0]] ^ irreps[w[0]]]
            block[packed.column[v, w]] = (orbitals.T @ batch)[:, t, u]
        return packed


class StoredIntegrals(OrbitalIntegrals):
    """Over four-index integrals that are in memory already."""

    def __init__(self, system: System, stored: PackedIntegrals) -> None:
        super().__init__(system, stored.constant, stored.one_body)
        self.stored, self._members = stored, members(stored.irreps)

    @functools.cached_property
    def factors(self) -> Factors:
        return cholesky_factors(self.stored, TUNING.cholesky_threshold)

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes + self.stored.two_body.nbytes

    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        stored = self.stored
        coulomb, exchange = np.zeros((2, *density.shape))
        p, q, block = stored.blocks()[0]
        coulomb[p, q] = coulomb[q, p] = block @ (density[p, q] * np.where(p == q, 1, 2))
        order = np.argsort(stored.irreps, kind="stable")
        starts = np.searchsorted(stored.irreps[order], np.arange(NUM_IRREPS + 1))
        _add_exchange(stored, order, starts, np.ascontiguousarray(density), exchange)
        return coulomb, exchange + np.tril(exchange, -1).T

    def pair_integrals(self, orbitals: Floats, irreps: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        size = max(1, BATCH // len(orbitals) ** 2)
        for irrep, ((v, w), (_, _, block)) in enumerate(
            zip(orbital_pairs(irreps), self.stored.blocks())
        ):
            if not len(v):
                continue
            half = np.empty((len(v), len(block)))
            for rows in even_slices(len(block), size):
                quarter = self.one_index(block[rows], irrep, orbitals, irreps)
                half[:, rows] = (orbitals.T @ quarter)[:, v, w].T
            for rows in even_slices(len(v), size):
                yield v[rows], w[rows], self.one_index(half[rows], irrep, orbitals, irreps)

    def excitation_integrals(
        self, holes: Floats, hole_irreps: Ints, particles: Floats, particle_irreps: Ints
    ) -> ExcitationIntegrals:
        return _StoredExcitations(self, holes, hole_irreps, particles, particle_irreps)

    def one_index(self, rows: Floats, irrep: int, orbitals: Floats, irreps: Ints) -> Floats:
        """From [k, pair pq of this irrep] to [k, p, new orbital]."""
        out = np.zeros((len(rows), *orbitals.shape))
        for second, new in members(irreps).items():
            if (p := self._members.get(second ^ irrep)) is not None:
                q = self._members[second]
                square = rows.take(self.stored.column[np.ix_(p, q)], axis=1)
                part = square.reshape(-1, len(q)) @ orbitals[np.ix_(q, new)]
                out[:, p[:, None], new] = part.reshape(len(rows), len(p), len(new))
        return out


class _StoredExcitations(ExcitationsOnDemand[StoredIntegrals]):
    def block(self, i: Ints, a: Ints) -> Floats:
        values = np.zeros((len(i), len(a), len(self.hole_irreps), len(self.particle_irreps)))
        products = self.hole_irreps[i, None] ^ self.particle_irreps[a]
        size, every = max(1, BATCH // len(self.holes) ** 2), slice(None)
        for irrep, (_, _, block) in enumerate(self.integrals.stored.blocks()):
            first, second = np.nonzero(products == irrep)
            if not len(first):
                continue
            half = np.empty((len(first), len(block)))
            for rows in even_slices(len(block), size):
                half[:, rows] = self._transformed(block[rows], irrep, i, a)[:, first, second].T
            for rows in even_slices(len(first), size):
                part = self._transformed(half[rows], irrep, every, every)
                values[first[rows], second[rows]] = part
        return values

    def _transformed(self, rows: Floats, irrep: int, i: Ints | slice, a: Ints | slice) -> Floats:
        """From [k, pair pq of this irrep] to [k, i, a]."""
        quarter = self.integrals.one_index(rows, irrep, self.holes[:, i], self.hole_irreps[i])
        return np.tensordot(quarter, self.particles[:, a], axes=(1, 0))


@kernel
def _add_exchange(
    stored: PackedIntegrals, order: Ints, starts: Ints, density: Floats, out: Floats
) -> None:
    """Add the lower triangle of K. The orbitals of irrep h are order[starts[h] : starts[h + 1]]."""
    irreps = stored.irreps
    for p in range(len(irreps)):
        for r in range(len(irreps)):
            row = stored.row[p, r]
            for q in order[starts[irreps[p]] : starts[irreps[p] + 1]]:
                if q > p:
                    break
                total = 0.0
                for s in order[starts[irreps[r]] : starts[irreps[r] + 1]]:
                    total += stored.two_body[row + stored.column[q, s]] * density[r, s]
                out[p, q] += total


class FactorisedIntegrals(OrbitalIntegrals):
    """Over integrals that are defined by their factors: fitted ones, or tight Cholesky factors."""

    def __init__(
        self,
        system: System,
        constant: float,
        one_body: Floats,
        factors: Factors,
        leading_counts: Sequence[int] | None = None,
    ) -> None:
        """With `leading_counts`, only so many of each irrep serve as the approximate factors."""
        super().__init__(system, constant, one_body)
        self._factors = self._leading = factors
        if leading_counts is not None:
            self._leading = factors.part([slice(count) for count in leading_counts])

    @property
    def factors(self) -> Factors:
        return self._leading

    @property
    def nbytes(self) -> int:
        return self._factors.nbytes

    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        coulomb, exchange = np.zeros((2, *density.shape))
        roots = []  # the density is the sum of sign * root @ root.T
        for irrep, q in self._factors.members.items():
            values, vectors = np.linalg.eigh(density[np.ix_(q, q)])
            for sign in (1, -1):
                if (own := sign * values > _EMPTY).any():
                    roots.append((irrep, sign, vectors[:, own] * np.abs(values[own]) ** 0.5))
        width = max((root.shape[1] for _, _, root in roots), default=0)
        for factors in self._factors.parts(width) if roots else ():
            fitted = np.zeros(factors.counts[0])
            for second, sign, root in roots:
                for first, p in factors.members.items():
                    half = factors.times(first, second, root)
                    flat = half.reshape(len(p), -1)
                    exchange[np.ix_(p, p)] += sign * (flat @ flat.T)
                    if first == second:
                        fitted += sign * np.einsum("pQi,pi->Q", half, root)
            for irrep, p in factors.members.items():
                coulomb[np.ix_(p, p)] += factors.summed(irrep, fitted)
        return coulomb, exchange

    def pair_integrals(self, orbitals: Floats, irreps: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        factors, own = self._factors, members(irreps)
        half = factors.half_transformed(orbitals, irreps)
        whole = factors.transformed(half, orbitals, irreps)
        for irrep, (v, w) in enumerate(orbital_pairs(irreps)):
            for rows in even_slices(len(v), max(1, BATCH // orbitals.size)) if len(v) else ():
                pairs = whole[irrep][:, v[rows], w[rows]].T.copy()
                batch = np.zeros((len(pairs), *orbitals.shape))
                for (first, second), block in half.items():
                    if first ^ second == irrep:
                        p = factors.members[first]
                        batch[:, p[:, None], own[second]] = (pairs @ block).transpose(1, 0, 2)
                yield v[rows], w[rows], batch

    def excitation_integrals(
        self, holes: Floats, hole_irreps: Ints, particles: Floats, particle_irreps: Ints
    ) -> ExcitationIntegrals:
        return FactorisedExcitations(self._factors, holes, hole_irreps, particles, particle_irreps)
