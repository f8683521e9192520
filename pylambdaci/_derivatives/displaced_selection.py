"""The determinants that derivatives need, beyond those of the energy.

A determinant can have almost no weight at one geometry, and gain it as the atoms move. Without
such determinants a wavefunction cannot follow the atoms, and its bonds are too short and too stiff.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from .._determinants import Listing, Space
from .._eigensolver import Budget, Roots
from .._integrals import Diagonal, PackedIntegrals
from .._model_space import ModelSpace, find_model_space, with_spin_partners
from .._problem import LAMBDA_CI, LAMBDA_FCI, LAMBDA_SD_CI, TUNING, Options, Sector, System
from .._results import Result, Wavefunction
from .._runtime import InputError, Ints, Runtime, TooLargeError
from .._sci import OrbitalBasis, Settings
from .._selection import select
from .response import CIVector, Response, combined

_NEGLIGIBLE = 1e-10  # a threshold is lowered at most halfway to this, in its logarithm
_SAME = 0.9  # the least overlap of a root with itself in a larger space


@dataclasses.dataclass(frozen=True)
class DisplacedSelection:
    """Selects the determinants for displacements of one irrep, in the subgroup that they leave."""

    result: Result
    system: System  # the result's orbitals, with their irreps in the subgroup
    runtime: Runtime

    @property
    def needs_selection(self) -> bool:
        return self.result.method != LAMBDA_CI and not self._is_full_ci

    def with_newly_allowed(self, space: Space, diagonal: Diagonal) -> Space:
        """Add the determinants that lie within Lambda of its lowest, but in another irrep."""
        result = self.result
        if self._keeps_symmetry or result.options.determinants is not None:
            return space
        system = self.system
        if result.orbitals is not None:
            system = dataclasses.replace(system, occupation=None)

        def search(cutoff: float) -> ModelSpace:
            options = result.options.without_start()
            options = dataclasses.replace(options, lambda_=cutoff)
            return find_model_space(diagonal, system, self._sector, options, self.runtime)

        drop = max(float(space.energies(diagonal).min() - search(0.0).energies.min()), 0.0)
        if drop > 1e-8 and result.options.smooth_lambda is not None:
            raise InputError(
                "In the lower symmetry of a displaced geometry another determinant is the lowest, "
                "which shifts SMOOTH_LAMBDA. Give the molecule `symmetry c1`."
            )
        is_whole = self._is_full_ci and result.options.smooth_lambda is None
        cutoff = np.inf if is_whole else result.search.cutoff + drop
        return self._joined(space, search(cutoff).space.listing())

    def at_the_centre(self, integrals: PackedIntegrals) -> CIVector:
        """The root, in a space joined with a tighter selection. That is enough for a gradient."""
        return self._solved(self._tightened(integrals), integrals)

    def _tightened(self, integrals: PackedIntegrals) -> Space:
        """The candidates are the method's own, but ranked by the final coefficients too.

        Those of single excitations vanish in a small model space, and grow only among the doubles.
        """
        generators, final, options = (
            self._generators,
            self.result.wavefunction,
            self._tight_options(),
        )
        root = [options.follow_root]
        vectors = generators.vectors[root]
        if generators is not final:
            later = generators._space.embed(final._space.listing(), final.vectors[root])
            vectors = np.vstack([vectors, later])
        roots = Roots(
            generators.energies[root].repeat(len(vectors)), np.zeros(len(vectors)), vectors
        )
        return self._joined(
            final._space, self._select(generators._space, roots, integrals, options)
        )

    def to_both_sides(
        self, state: CIVector, integrals: PackedIntegrals, slopes: Iterable[PackedIntegrals]
    ) -> CIVector:
        """The root, in a space joined with tighter selections along each direction.

        `slopes` are the derivatives of the integrals. Both they and the root that is selected
        from are displaced to first order, which needs no further SCF or eigensolver.
        """
        generators, options = self._generators, self._tight_options()
        parent = CIVector(generators._space, generators.vectors[options.follow_root])
        parent = parent.within(self.with_newly_allowed(parent.space, integrals.diagonal()))
        response = Response(parent, integrals, options, self.runtime)
        space = self._tightened(integrals) if self._keeps_symmetry else state.space
        space = space.union(parent.space.listing())
        for slope in slopes:
            change = response.to(slope)
            # A displacement that lowers the symmetry has its mirror image on the other side.
            for side in (1, -1) if self._keeps_symmetry else (1,):
                step = side * TUNING.selection_displacement
                vector = parent.vector + step * change.vector
                energy = response.energy + step * change.energy
                root = Roots(np.array([energy]), np.zeros(1), vector[None] / np.linalg.norm(vector))
                there = combined((1.0, integrals), (step, slope))
                space = self._joined(space, self._select(parent.space, root, there, options))
            if options.tau == 0:  # which has taken every single and double
                break
        del response
        if len(space) > self._budget.most_determinants:
            raise self._too_large(options)
        # Determinants of another irrep do not couple to the root at the central geometry.
        return self._solved(space, integrals) if self._keeps_symmetry else state.within(space)

    def _select(
        self, space: Space, root: Roots, integrals: PackedIntegrals, options: Options
    ) -> Listing:
        room = self._budget.most_determinants
        try:
            return select(space, root, integrals, options, self.runtime, room).determinants
        except TooLargeError:
            raise self._too_large(options) from None

    def _joined(self, space: Space, listing: Listing) -> Space:
        if not self._keeps_symmetry:
            found = space.union(listing)
            new = found.irreps(self._full_irreps) != self.result._model.irrep
            listing = found.listing()._replace(
                alpha_index=found.alpha_index[new], beta_index=found.beta_index[new]
            )
        space = space.union(listing)
        if self.result.options.spin_complete:
            return with_spin_partners(space, self._budget)
        return space

    def _solved(self, space: Space, integrals: PackedIntegrals) -> CIVector:
        own, options = self.result.wavefunction, self.result.options
        guess = space.embed(own._space.listing(), own.vectors)
        if len(space) == own.num_determinants:
            return CIVector(space, guess[options.follow_root])
        settings = Settings(self._sector, options, self.runtime)
        roots = settings.solve(OrbitalBasis.of(integrals), space, guess).roots
        overlaps = np.abs(roots.vectors @ guess[options.follow_root])
        if overlaps.max() < _SAME:
            raise InputError(
                "Among the further determinants that derivatives need, the followed root mixes "
                "with another, or falls behind it. Raise NUM_ROOTS, and "
                f"{self.result.options.larger_start}."
            )
        return CIVector(space, roots.vectors[overlaps.argmax()])

    def _tight_options(self) -> Options:
        options = self.result.options
        power = 2 if options.selection == "AMPLITUDE" else 1
        own = min(options.tau, 1.0) ** power
        if self.result.method == LAMBDA_FCI:
            own = options.accuracy * TUNING.tau_per_accuracy
        tight = min(max(own / TUNING.derivative_tightening, (own * _NEGLIGIBLE) ** 0.5), own)
        return dataclasses.replace(options, tau=tight ** (1 / power))

    def _too_large(self, options: Options) -> TooLargeError:
        loosened = "ACCURACY" if self.result.method == LAMBDA_FCI else "TAU"
        return TooLargeError(
            f"Derivatives select determinants down to {options.tau:g}, and there is room for only "
            f"{self._budget.most_determinants}. Give more memory, or raise {loosened}."
        )

    @property
    def _generators(self) -> Wavefunction:
        """The roots to select from: with one cycle, those of Lambda-CI, as in the method itself."""
        result = self.result
        one_cycle = result.method == LAMBDA_SD_CI and result.options.sd_cycles == 1
        is_alike = result.reference.orbitals is result.orbitals
        return result.reference if one_cycle and is_alike else result.wavefunction

    @property
    def _is_full_ci(self) -> bool:
        return self.result.wavefunction._space.is_full_ci(self._full_irreps)

    @property
    def _full_irreps(self) -> Ints:
        return self.result.wavefunction._system.orbital_irreps

    @property
    def _keeps_symmetry(self) -> bool:
        return self.system.irrep_labels == self.result.wavefunction._system.irrep_labels

    @property
    def _sector(self) -> Sector:
        space = self.result.wavefunction._space
        irrep = space.irrep(self.system.orbital_irreps)
        return Sector(*space.electrons, irrep, self.result.options.multiplicity == 0)

    @property
    def _budget(self) -> Budget:
        return Budget(self.system, self._sector, self.result.options, self.runtime)
