"""The integrals over all of Psi4's orbitals, for an optimisation of the orbitals."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from psi4 import core
from threadpoolctl import threadpool_limits

from pylambdaci._integrals import (
    Decomposition,
    ExcitationIntegrals,
    ExcitationsOnDemand,
    FactorisedIntegrals,
    Factors,
    OrbitalIntegrals,
    StoredIntegrals,
    empty_factors,
    empty_packed,
    members,
    orbital_pairs,
    packed_bytes,
)
from pylambdaci._problem import TUNING, System
from pylambdaci._runtime import Floats, Ints, even_slices

from .._host import ao_to_so, block_diagonal, irrep_of_each, scratch
from .integral_file import read_batches
from .reference import fitting_basis, nuclear_energy
from .two_electron import (
    Exact,
    batches,
    fitting_helper,
    ill_conditioned,
    integral_file,
    scratch_zeros,
    zeros,
)

_FACTORS_PER_FUNCTION = 30  # Cholesky factors, at most


def orbital_integrals(
    reference: Any, system: System, coefficients: Floats, kind: str, *, reuse: bool
) -> OrbitalIntegrals:
    """Exact integrals are stored if they are few, and else decomposed, or at worst recomputed."""
    constant, irreps = nuclear_energy(reference), system.orbital_irreps
    one_body = coefficients.T @ block_diagonal(reference.H()) @ coefficients
    if kind == "DF":
        factors = _fitted_factors(reference, coefficients, irreps)
        return FactorisedIntegrals(system, constant, one_body, factors)
    functions, memory = irrep_of_each(reference.nsopi()), core.get_memory()
    with threadpool_limits(core.get_num_threads(), user_api="blas"):
        if packed_bytes(functions) <= min(TUNING.max_stored_bytes, memory // 6):
            packed = empty_packed(irreps, one_body, constant)
            exact = Exact(reference, coefficients, irreps, reuse=reuse)
            exact.fill(packed, np.arange(len(irreps)))
            return StoredIntegrals(system, packed)
        if _fits_in_scratch(functions, reference.nirrep()):
            path = integral_file(reference, reuse=reuse)
            listing = functools.partial(read_batches, path, len(functions))
            found = Decomposition(listing, functions, memory // 8, scratch_zeros)
            if found.is_accurate:
                factors = found.into_factors(coefficients, irreps, _room_for_factors)
                return FactorisedIntegrals(
                    system, constant, one_body, factors, found.leading_counts()
                )
    return DirectIntegrals(system, constant, one_body, reference, coefficients)


def _fits_in_scratch(functions: Ints, num_irreps: int) -> bool:
    """Psi4's file, and the factors over both the functions and the orbitals."""
    factors = 12 * _FACTORS_PER_FUNCTION * len(functions) ** 3 // num_irreps
    return packed_bytes(functions) + factors < 0.8 * scratch.free_bytes()


def _room_for_factors(size: int) -> Floats:
    return zeros(size, share=0.4)


def _fitted_factors(reference: Any, coefficients: Floats, irreps: Ints) -> Factors:
    with threadpool_limits(core.get_num_threads(), user_api="blas"):
        return _adapted_factors(reference, coefficients, irreps)


def _adapted_factors(reference: Any, coefficients: Floats, irreps: Ints) -> Factors:
    """The fitting functions are symmetry-adapted, which leaves an eighth of the numbers in D2h."""
    basis, auxiliary, own = reference.basisset(), fitting_basis(reference), members(irreps)
    dropped, count = ill_conditioned(basis, auxiliary), auxiliary.nbf()
    adapted = [
        block - dropped @ (dropped.T @ block) if block.size else np.zeros((count, 0))
        for block in core.Wavefunction(reference.molecule(), auxiliary).aotoso().nph
    ]
    helper, orbitals = fitting_helper(basis, auxiliary, 0.3), ao_to_so(reference) @ coefficients
    for irrep, columns in own.items():
        helper.add_space(str(irrep), core.Matrix.from_array(orbitals[:, columns]))
    pairs = list(itertools.combinations_with_replacement(own, 2))
    for first, second in pairs:
        helper.add_transformation(f"B{first}{second}", str(first), str(second), "Qpq")
    helper.transform()

    factors = empty_factors(irreps, [block.shape[1] for block in adapted], _room_for_factors)
    for first, second in pairs:
        width = len(own[second])
        for rows in batches(len(own[first]), count * width):
            span = [0, count], [rows.start, rows.stop], [0, width]
            part = np.asarray(helper.get_tensor(f"B{first}{second}", *span)).reshape(count, -1)
            if reference.nirrep() > 1 or dropped.size:
                part = adapted[first ^ second].T @ part
            shape = len(part), rows.stop - rows.start, width
            factors.write(first, second, part.reshape(shape), orbitals=rows)
    return factors


class DirectIntegrals(OrbitalIntegrals):
    """Exact integrals that Psi4 computes again for each J and K. The factors are fitted."""

    def __init__(
        self,
        system: System,
        constant: float,
        one_body: Floats,
        reference: Any,
        coefficients: Floats,
    ) -> None:
        super().__init__(system, constant, one_body)
        self._reference, self._coefficients = reference, coefficients
        self._orbitals = ao_to_so(reference) @ coefficients
        self._max_densities = max(1, core.get_memory() // (400 * len(self._orbitals) ** 2))

    @functools.cached_property
    def factors(self) -> Factors:
        return _fitted_factors(self._reference, self._coefficients, self.system.orbital_irreps)

    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        jk = self._built([(density, np.eye(len(density)))], with_exchange=True)
        irreps = self.system.orbital_irreps
        coulomb, exchange = (
            self._orbitals.T
            @ np.asarray(matrices[0])
            @ self._orbitals
            * (irreps[:, None] == irreps)
            for matrices in (jk.J(), jk.K())
        )
        return coulomb, exchange

    def pair_integrals(self, orbitals: Floats, irreps: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """One density holds a pair of each irrep, since symmetry tells their J matrices apart."""
        pairs, in_functions = orbital_pairs(irreps), self._orbitals @ orbitals
        products = self.system.orbital_irreps[:, None] ^ irreps
        for rows in even_slices(max(len(v) for v, _ in pairs), self._max_densities):
            chosen = [
                np.array([(v[k], w[k]) for v, w in pairs if k < len(v)]).T
                for k in range(rows.start, rows.stop)
            ]
            sides = [(orbitals[:, np.r_[v, w]] / 2, orbitals[:, np.r_[w, v]]) for v, w in chosen]
            jk = self._built(sides, with_exchange=False)
            values = self._orbitals.T @ np.array([np.asarray(J) @ in_functions for J in jk.J()])
            for irrep, (v, w) in enumerate(pairs):
                if count := len(v[rows]):
                    yield v[rows], w[rows], values[:count] * (products == irrep)

    def excitation_integrals(
        self, holes: Floats, hole_irreps: Ints, particles: Floats, particle_irreps: Ints
    ) -> ExcitationIntegrals:
        return _DirectExcitations(self, holes, hole_irreps, particles, particle_irreps)

    def exchange_integrals(self, first: Floats, second: Floats) -> Floats:
        """(ip|jq) as [j, p, q], for one orbital i, several j, and all the given p and q."""
        values = []
        for rows in even_slices(second.shape[1], self._max_densities):
            jk = self._built(
                [(first[:, None], j[:, None]) for j in second.T[rows]], with_exchange=True
            )
            values += [self._orbitals.T @ np.asarray(K) @ self._orbitals for K in jk.K()]
        return np.array(values)

    def _built(self, densities: Sequence[tuple[Floats, Floats]], *, with_exchange: bool) -> Any:
        """Each density is left @ right.T, over the given orbitals."""
        jk = core.JK.build(self._reference.basisset(), jk_type="DIRECT")
        jk.set_do_K(with_exchange)
        jk.set_print(0)
        jk.initialize()
        for left, right in densities:
            jk.C_left_add(core.Matrix.from_array(self._orbitals @ left))
            jk.C_right_add(core.Matrix.from_array(self._orbitals @ right))
        jk.compute()
        return jk


class _DirectExcitations(ExcitationsOnDemand[DirectIntegrals]):
    """Each pair of holes takes one K matrix."""

    def block(self, i: Ints, a: Ints) -> Floats:
        products = self.hole_irreps[:, None] ^ self.particle_irreps
        values = np.empty((len(i), len(a), *products.shape))
        for part, hole in zip(values, i):
            exchange = self.integrals.exchange_integrals(self.holes[:, hole], self.holes)
            part[:] = (self.particles[:, a].T @ exchange @ self.particles).transpose(1, 0, 2)
            part[:] *= products[hole, a, None, None] == products
        return values
