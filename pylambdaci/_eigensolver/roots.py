"""The lowest roots of the wanted spin in a given space."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._hamiltonian import Hamiltonian, Operator, spin_square
from .._integrals import PackedIntegrals
from .._problem import Options, Sector
from .._runtime import (
    Bools,
    ConvergenceError,
    Floats,
    Ints,
    Runtime,
    StoppedError,
    TimeLimitError,
    TooFewRootsError,
    TooLargeError,
    format_bytes,
    take,
)
from .budget import index_bytes, uses_spin_flip, vector_bytes
from .davidson import (
    DEGENERATE,
    Davidson,
    Eigenpairs,
    Listener,
    Tolerance,
    block_bytes,
    subspace_range,
)

_MIXED = 0.25  # skipping a root with this weight of the wanted spin draws a warning
_PURE_RESIDUAL = 1e-9  # the residual is lowered at most to this, to separate the spins
_SMALLEST_RESIDUAL = 1e-11  # below this, rounding is all that is left


class Roots(NamedTuple):
    energies: Floats
    s2: Floats
    vectors: Floats  # [root, determinant]


@dataclasses.dataclass(frozen=True)
class RootSolver:
    """Solves spaces over one set of integrals."""

    integrals: PackedIntegrals
    sector: Sector
    options: Options
    runtime: Runtime

    def solve(
        self,
        space: Space,
        *,
        tolerance: float = np.inf,
        guess: Floats | None = None,
        listener: Listener = lambda vectors: None,
    ) -> Roots:
        """Converge to R_CONVERGENCE, and on to `tolerance` as far as MAXITER allows.

        The roots are eigenvectors of H alone. Those of another spin are solved too and then
        passed over, because in a spin-incomplete space a penalty would bias the energy.
        """
        runtime, wanted = self.runtime, self.options.num_roots
        limits = Tolerance(self._reachable(tolerance), self._reachable(np.inf))
        with runtime.holding(index_bytes(space) + (0 if guess is None else guess.nbytes)):
            hamiltonian = self._hamiltonian(space)
            davidson = Davidson(
                hamiltonian,
                runtime,
                self.options.maxiter,
                lambda current: listener(lambda: hamiltonian.expand(current())),
            )
            start = None if guess is None else hamiltonian.contract(guess)
            most = min(hamiltonian.dimension, 10 * wanted + 50)
            count = min(wanted, most)

            def converge(count: int, tolerance: Tolerance) -> Roots:
                nonlocal start
                size = self._divide_memory(hamiltonian, count, len(space))
                with runtime.timing("Davidson-Liu"):
                    pairs = davidson.solve(
                        count, tolerance=tolerance, subspace_size=size, guess=start
                    )
                    start = pairs.vectors
                    return self._with_spin(space, hamiltonian, pairs)

            while True:
                roots = self._purified(space, functools.partial(converge, count), limits)
                matching = np.flatnonzero(self._has_wanted_spin(space, roots.s2))
                if len(matching) >= wanted:
                    self._warn_of_mixtures(space, roots, matching[:wanted])
                    return take(roots, matching[:wanted])
                if len(roots.s2) >= most:
                    return self._too_few(roots, len(matching), len(space), hamiltonian.dimension)
                more = max(wanted - len(matching), len(roots.s2) // 3)
                count = min(len(roots.s2) + more, most)

    def _purified(
        self, space: Space, converge: Callable[[Tolerance], Roots], limits: Tolerance
    ) -> Roots:
        """Converge, and go on to smaller residuals while spins mix that should not."""
        roots, tolerance = converge(limits), limits.target
        while self._should_be_purer(space, roots.s2):
            if tolerance > _PURE_RESIDUAL:
                tolerance /= 10
                try:
                    roots = converge(Tolerance(tolerance, tolerance))
                    continue
                except ConvergenceError as error:
                    if isinstance(error, (StoppedError, TimeLimitError)):
                        raise
            self.runtime.warn(
                "Roots of different spin lie too close to be told apart, so <S^2> is impure. "
                "Raise MAXITER or NUM_ROOTS."
            )
            break
        return roots

    def _uses_spin_flip(self, space: Space) -> bool:
        return uses_spin_flip(self.sector) and space.has_spin_flip

    def _hamiltonian(self, space: Space) -> Hamiltonian:
        start, stop = self.options.smooth_lambda, self.options.lambda_
        smoothing = None if start is None or stop is None else (start, stop)
        with self.runtime.timing("Hamiltonian"):
            spin_flip = self._uses_spin_flip(space)
            return Hamiltonian(
                space, self.integrals, self.runtime, spin_flip=spin_flip, smoothing=smoothing
            )

    def _should_be_purer(self, space: Space, s2: Floats) -> bool:
        """Whether spins mix in a spin-complete space, which only too large a residual causes."""
        is_complete = self.options.spin_complete or space.is_full_ci(self.integrals.irreps)
        if self.options.smooth_lambda is not None or not is_complete:
            return False
        multiplicity = np.sqrt(1 + 4 * s2)
        excess = (multiplicity - 1 - sum(space.electrons)) / 2
        return bool((np.abs(excess - excess.round()) > 1e-4).any())

    def _reachable(self, tolerance: float) -> float:
        if self.options.r_convergence < _SMALLEST_RESIDUAL:
            self.runtime.warn(
                f"R_CONVERGENCE {self.options.r_convergence:g} is below what double precision can "
                f"reach. The roots are converged to {_SMALLEST_RESIDUAL:g}."
            )
        return max(min(tolerance, self.options.r_convergence), _SMALLEST_RESIDUAL)

    def _divide_memory(self, hamiltonian: Operator, count: int, size: int) -> int:
        """Give Davidson-Liu its subspace, and H the rest. Returns the size of that subspace."""
        runtime = self.runtime
        free = runtime.free_bytes - hamiltonian.workspace_bytes - 16 * count * size
        free = min(runtime.ranks.gather(free - block_bytes(hamiltonian.dimension, count)))

        def cost(subspace_size: int) -> int:
            length = -(-hamiltonian.dimension // hamiltonian.vector_ranks.size)
            return length * vector_bytes(count, subspace_size)

        fewest, subspace_size = subspace_range(count)
        while subspace_size > fewest and cost(subspace_size) > 0.6 * free:
            subspace_size -= 1
        if cost(subspace_size) > free:
            # Up to 35 % of any added memory goes elsewhere, and the figure is rounded.
            needed = 1.01 * runtime.memory + 1.6 * (cost(subspace_size) - free)
            fewer = ", or lower NUM_ROOTS" * (self.options.num_roots > 1)
            raise TooLargeError(
                f"Solving for {count} root{'s' * (count > 1)} among {size} determinants needs "
                f"about {format_bytes(needed)} of memory, not {format_bytes(runtime.memory)}. "
                f"Give more, or {self.options.smaller_space}{fewer}."
            )
        with runtime.timing("Hamiltonian"):
            if plan := hamiltonian.store(free - cost(subspace_size)):
                runtime.report(plan)
        return subspace_size

    def _with_spin(self, space: Space, hamiltonian: Operator, pairs: Eigenpairs) -> Roots:
        """Expand the roots in determinants, and make degenerate ones as pure in spin as can be."""
        values, vectors = pairs.values.copy(), hamiltonian.expand(pairs.vectors)
        s2 = np.empty(len(values))
        edges = np.flatnonzero(np.diff(values) > DEGENERATE) + 1
        for level in np.split(np.arange(len(values)), edges):
            block = slice(level[0], level[-1] + 1)
            matrix = spin_square(
                space, vectors[block], self.runtime.threads, spin_flip=self._uses_spin_flip(space)
            )
            rotation = np.ones((1, 1))
            if len(level) > 1:
                # Any fixed spin-free operator keeps rounding from choosing among equal spins.
                tie_breaker = (vectors[block] * _orbital_fingerprint(space)) @ vectors[block].T
                rotation = np.linalg.eigh(matrix + 1e-3 * tie_breaker)[1].T
                vectors[block] = rotation @ vectors[block]
            values[block] = rotation**2 @ values[block]
            s2[block] = np.maximum(np.diag(rotation @ matrix @ rotation.T), 0.0)
        fix_signs(vectors)
        energies, s2 = self.runtime.ranks.agree((values + hamiltonian.lowest_energy, s2))
        return Roots(energies, s2, vectors)

    def _has_wanted_spin(self, space: Space, s2: Floats, least_share: float = 0.5) -> Bools:
        """Whether <S^2> implies that weight of the wanted spin, mixed with the next higher one."""
        spin = (self.sector.num_alpha - self.sector.num_beta) / 2
        following = spin + (2 if self._uses_spin_flip(space) else 1)
        limit = least_share * spin * (spin + 1) + (1 - least_share) * following * (following + 1)
        return (s2 < limit - 1e-6) | self.sector.any_spin

    @property
    def _spin_complete_advice(self) -> str:
        is_smoothed = self.options.smooth_lambda is not None
        return "set SPIN_COMPLETE" + " in place of SMOOTH_LAMBDA" * is_smoothed

    def _warn_of_mixtures(self, space: Space, roots: Roots, chosen: Ints) -> None:
        passed_over = np.setdiff1d(np.arange(chosen[-1]), chosen)
        for root in passed_over[self._has_wanted_spin(space, roots.s2[passed_over], _MIXED)][:1]:
            self.runtime.warn(
                f"A lower root, {roots.energies[root]:.6f} with <S^2> = {roots.s2[root]:.2f}, "
                "mixes the wanted spin with a higher one, and is skipped. Set MULTIPLICITY 0 to "
                f"take it, or {self._spin_complete_advice} to separate the spins."
            )

    def _too_few(self, roots: Roots, available: int, size: int, dimension: int) -> Roots:
        wanted = self.options.num_roots
        multiplicity = self.sector.num_alpha - self.sector.num_beta + 1
        among = f"the space of {size} determinants"
        if len(roots.s2) < dimension:
            among = f"the lowest {len(roots.s2)} roots of {among}"
        enlarge = self.options.larger_start
        if wanted == 1:
            self.runtime.warn(
                f"There is no root of multiplicity {multiplicity} in {among}. The lowest root is "
                f"used, with <S^2> = {roots.s2[0]:.3f}. "
                f"{enlarge[0].upper()}{enlarge[1:]}, or {self._spin_complete_advice}."
            )
            return take(roots, [0])
        kind = "" if self.sector.any_spin else f" of multiplicity {multiplicity}"
        raise TooFewRootsError(
            f"NUM_ROOTS is {wanted}, but there are only {available} roots{kind} in {among}. "
            f"Lower NUM_ROOTS, or {enlarge}, or correlate more orbitals.",
            available,
        )


def fix_signs(vectors: Floats) -> None:
    """Make the first of the largest coefficients of each vector positive, in place."""
    for vector in vectors:
        size = np.abs(vector)
        vector[:] *= np.sign(vector[np.argmax(size > 0.99 * size.max())])


def _orbital_fingerprint(space: Space) -> Floats:
    """A number in [-1, 1] for each determinant, which depends only on its configuration."""
    alpha, beta = (np.sqrt(s.occupied + 2.0).sum(axis=1) for s in (space.alpha, space.beta))
    return np.asarray(np.sin(alpha.take(space.alpha_index) + beta.take(space.beta_index)))
