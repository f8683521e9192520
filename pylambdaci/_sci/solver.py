"""Selected CI, one step at a time.

A CIPSI or SHCI iteration is `select_and_pt2` followed by `expand`. A CASSCF iteration is `rdms`
followed by `with_integrals`. Every step returns a new solution and leaves the old one as it is.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._csf_hamiltonian import csf_rdms
from .._determinants import Space
from .._eigensolver import CsfSolver, Roots, RootSolver, uses_spin_flip
from .._external import HeatBath, heat_bath_bytes, make_heat_bath
from .._integrals import PackedIntegrals, empty_packed
from .._orbitals import (
    minimise_over_rotations,
    orbital_gradient,
    orbital_hessian_diagonal,
    rotated,
    with_irreps,
)
from .._problem import TUNING, Options, Sector, full_ci_sizes
from .._pt2 import PT2, Candidates, ExternalSpace, of_all_ranks, second_order_energy, select_and_pt2
from .._rdm import averaged_rdm1, averaged_rdms
from .._runtime import Floats, Ints, Runtime, take
from .._selection import best_space
from .orbital_basis import OrbitalBasis


@dataclasses.dataclass(frozen=True)
class Settings:
    """What stays the same from step to step.

    Attributes:
        in_csfs: Solve among CSFs, which needs spin-complete spaces. Otherwise the roots are solved
            among the determinants, and those of the wanted spin are picked out.
        on_pt2: Is told of each semistochastic PT2 energy.
    """

    sector: Sector
    options: Options
    runtime: Runtime
    in_csfs: bool = False
    on_pt2: Callable[[SelectedCI, PT2], None] = lambda ci, pt2: None
    # At most one, with what it was made from. Sorting the integrals can cost more than a round.
    heat_bath: list[tuple[PackedIntegrals, bytes, HeatBath]] = dataclasses.field(
        default_factory=list
    )

    def solve(
        self,
        basis: OrbitalBasis,
        space: Space,
        guess: Floats | None = None,
        *,
        count: int | None = None,
        **details: Any,
    ) -> SelectedCI:
        """Diagonalise H among these determinants. `details` go to the eigensolver.

        Among CSFs there are `count` roots, or one for each vector of the guess. Else NUM_ROOTS.
        """
        arguments = basis.integrals, self.sector, self.options, self.runtime
        with self.runtime.holding(self.bytes_of(basis)):
            if self.in_csfs:
                details.setdefault("tolerance", self.options.r_convergence)
                count = count or (self.options.num_roots if guess is None else len(guess))
                roots = CsfSolver(*arguments).lowest(space, count, guess=guess, **details)
            else:
                roots = RootSolver(*arguments).solve(space, guess=guess, **details)
        return SelectedCI(self, basis, space, roots)

    def bytes_of(self, basis: OrbitalBasis) -> int:
        """The memory of the rotated and the sorted integrals."""
        own = 0 if basis.integrals is basis.given else 2 * basis.integrals.two_body.nbytes
        return own + self.in_csfs * heat_bath_bytes(basis.integrals)


@dataclasses.dataclass(frozen=True, eq=False)
class SelectedCI:
    """The lowest roots of one spin and irrep in a variational space. `Settings.solve` makes it."""

    settings: Settings
    basis: OrbitalBasis
    space: Space
    roots: Roots

    @property
    def runtime(self) -> Runtime:
        return self.settings.runtime

    @property
    def energies(self) -> Floats:
        """The variational energies."""
        return self.roots.energies

    @property
    def irrep(self) -> int:
        return self.space.irrep(self.basis.integrals.irreps)

    @property
    def full_ci_size(self) -> int:
        return full_ci_sizes(self.basis.integrals.irreps, *self.space.electrons)[self.irrep]

    def with_roots(self, chosen: Ints | Sequence[int]) -> SelectedCI:
        return dataclasses.replace(self, roots=take(self.roots, chosen))

    def quiet(self) -> SelectedCI:
        """For inner work, whose events and warnings are no concern of the user's."""
        settings = dataclasses.replace(self.settings, runtime=self.runtime.quiet())
        return dataclasses.replace(self, settings=settings)

    def with_integrals(self, basis: OrbitalBasis, **details: Any) -> SelectedCI:
        """Keep the determinants, and solve again with other integrals."""
        return self.settings.solve(basis, self.space, self.roots.vectors, **details)

    def basis_for(self, integrals: PackedIntegrals) -> OrbitalBasis:
        """The same orbitals, for other integrals over the given ones."""
        basis, given = self.basis, with_irreps(integrals, self.basis.given.irreps)
        own = given if basis.is_given else rotated(given, basis.orbitals, self.runtime.threads)
        return basis._replace(integrals=own, given=given)

    def in_space(self, space: Space, **details: Any) -> SelectedCI:
        """Solve again among other determinants, starting from the present roots."""
        return self.settings.solve(self.basis, space, self.vectors_in(space), **details)

    def vectors_in(self, space: Space) -> Floats:
        return space.embed(self.space.listing(), self.roots.vectors)

    def rdms(self, weights: Floats | None = None, *, fourfold: bool = False) -> PackedIntegrals:
        """The spin-free 1-RDM and 2-RDM, averaged over the roots and packed like the integrals.

        With `weights`, they are the weighted sum over the roots instead. With `fourfold`, the
        2-RDM is not averaged over the index orders that 8-fold integrals cannot tell apart.
        """
        spin_flip = uses_spin_flip(self.settings.sector) and self.space.has_spin_flip
        held = self.settings.bytes_of(self.basis) + self._nbytes
        with self.runtime.timing("RDMs"), self.runtime.holding(held):
            vectors = self.roots.vectors
            if weights is not None:
                scales = np.sqrt(np.count_nonzero(weights) * weights)
                vectors = (scales[:, None] * vectors)[weights > 0]
            like = self.basis.integrals
            if fourfold:
                like = empty_packed(like.irreps, like.one_body, 0.0, fourfold=True)
            problem, found = (self.space, vectors, like, self.runtime), None
            if self.settings.in_csfs and not self.settings.sector.any_spin:
                found = csf_rdms(*problem, spin_flip=spin_flip)
            return found or averaged_rdms(*problem, spin_flip=spin_flip)

    def rdm1(self) -> Floats:
        """The 1-RDM of `rdms` alone, which needs neither the time nor the memory of the 2-RDM."""
        spin_flip = uses_spin_flip(self.settings.sector) and self.space.has_spin_flip
        with self.runtime.timing("RDMs"):
            problem = self.space, self.roots.vectors, self.runtime.threads
            return self.runtime.ranks.agree(averaged_rdm1(*problem, spin_flip=spin_flip))

    def deterministic_pt2(self) -> Floats:
        """The Epstein-Nesbet PT2 energy of each root, with no screening and no sampling."""
        return second_order_energy(self.space, self.roots, self.basis.integrals, self.runtime)

    def select_and_pt2(
        self, size: int, precision: float = np.inf, relative_error: float | None = None
    ) -> ExternalSpace:
        """The semistochastic PT2 energy, and enough candidates to expand to `size` determinants.

        `precision` is the statistical error allowed. If it is infinite, nothing is sampled.
        The error may also be as large as `relative_error` times the PT2 energy.
        """
        best = int(TUNING.candidates_per_determinant * max(size - len(self.space), size / 3))
        with self.runtime.holding(self.settings.bytes_of(self.basis) + self._nbytes):
            problem = self.space, self.roots, self.basis.integrals, self._heat_bath(), self.runtime
            found = select_and_pt2(
                *problem, best=best, precision=precision, relative_error=relative_error
            )
        self.settings.on_pt2(self, found.correction)
        return found

    def expand(self, size: int, external: ExternalSpace | None = None) -> SelectedCI:
        """Solve among the best `size` determinants, from inside the space and outside it."""
        candidates = (external or self.select_and_pt2(size)).candidates
        with self.runtime.timing("Expansion"):
            space = self._best_space(size, of_all_ranks(candidates, self.runtime.ranks))
        with self.runtime.holding(self._nbytes + sum(array.nbytes for array in candidates)):
            return self.in_space(space)

    def truncate(self, size: int) -> SelectedCI | None:
        """Solve among its own best `size` determinants. None if that would lose a root."""
        space = self._best_space(size, None)
        guess = self.vectors_in(space)
        if self.runtime.ranks.agree(np.linalg.eigvalsh(guess @ guess.T)[0] <= 0.5):
            return None
        return self.settings.solve(self.basis, space, guess)

    def optimise_orbitals(
        self, *, max_steps: int, min_gain: float, tolerance: float
    ) -> tuple[SelectedCI, bool]:
        """Rotate all orbitals to lower the mean energy. Also says whether that has converged.

        As in Yao and Umrigar, J. Chem. Theory Comput. 17, 4183 (2021). The roots are solved to the
        residual `tolerance` at every step, so that L-BFGS learns their response too.
        """
        settings, runtime, given = self.settings, self.runtime, self.basis.given
        settings.heat_bath.clear()  # its memory goes to the RDMs and the trial integrals

        def rotate(ci: SelectedCI, rotation: Floats) -> SelectedCI:
            orbitals = runtime.ranks.agree(ci.basis.orbitals @ rotation)
            integrals = rotated(given, orbitals, runtime.threads)
            basis = ci.basis._replace(integrals=integrals, orbitals=orbitals)
            return ci.with_integrals(basis, tolerance=tolerance)

        with runtime.timing("Orbitals"):
            integrals, rdms = self.basis.integrals, self.rdms()
            slopes = orbital_gradient(integrals, rdms), orbital_hessian_diagonal(integrals, rdms)
            del rdms
            last, has_converged = minimise_over_rotations(
                self,
                *slopes,
                free=given.irreps[:, None] == given.irreps,
                rotate=rotate,
                energy_of=lambda ci: float(ci.energies.mean()),
                gradient_of=lambda ci: orbital_gradient(ci.basis.integrals, ci.rdms()),
                max_steps=max_steps,
                min_gain=min_gain,
                ranks=runtime.ranks,
            )
        basis = last.basis._replace(is_optimised=True)
        return dataclasses.replace(last, basis=basis), has_converged

    @property
    def _nbytes(self) -> int:
        return self.space.nbytes + self.roots.vectors.nbytes

    def _best_space(self, size: int, candidates: Candidates | None) -> Space:
        integrals, ranks = self.basis.integrals, self.runtime.ranks
        return best_space(self.space, self.roots, integrals, candidates, size, ranks)

    def _heat_bath(self) -> HeatBath:
        space, integrals, kept = self.space, self.basis.integrals, self.settings.heat_bath
        leading = np.argmax(np.abs(self.roots.vectors[0]).round(6))
        occupation = np.zeros(space.num_orbitals, dtype=np.int64)
        occupation[space.alpha.occupied[space.alpha_index[leading]]] += 1
        occupation[space.beta.occupied[space.beta_index[leading]]] += 1
        if not kept or kept[0][0] is not integrals or kept[0][1] != occupation.tobytes():
            kept.clear()  # first let go of its memory
            with self.runtime.timing("Selection"):
                bath = make_heat_bath(integrals, occupation, self.runtime.threads)
            kept.append((integrals, occupation.tobytes(), bath))
        return kept[0][2]
