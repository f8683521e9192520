"""What a calculation returns."""

from __future__ import annotations

import dataclasses
import functools

from .._integrals import Diagonal
from .._model_space import ModelSpace
from .._problem import LAMBDA_FCI, Options
from .._runtime import Floats, SpaceFound
from .diagnostic import Diagnostic, diagnose
from .extrapolation import Extrapolation
from .wavefunction import NaturalOrbitals, Wavefunction

VERSION = "0.1.0"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a method, with what produced it.

    Attributes:
        wavefunction: The final roots, with their determinants and densities.
        reference: The Lambda-CI roots. For Lambda-CI this is `wavefunction`, unless the orbitals
            were optimised afterwards.
        pt2_corrections: For Lambda+SD-CI, the second-order energy of the determinants that the
            last selection discarded, for each root. For Lambda-FCI, that of all outside the space.
        pt2_errors: For Lambda-FCI, the statistical error of each correction.
        extrapolation: Present with `extrapolate`. For Lambda-FCI it holds the rounds.
        natural_orbitals: Those of the followed root, in terms of the wavefunction's own orbitals;
            present with `nat_orbs`.
        converged: False if Lambda-FCI has ended short of its accuracy.
        timings: Seconds for each stage.
        warnings: Whatever a user should know before trusting the energies.
    """

    method: str
    options: Options
    wavefunction: Wavefunction
    reference: Wavefunction
    pt2_corrections: Floats | None
    extrapolation: Extrapolation | None
    natural_orbitals: NaturalOrbitals | None
    timings: dict[str, float]
    warnings: tuple[str, ...]
    _model: ModelSpace
    _diagonal: Diagonal
    version: str = VERSION
    pt2_errors: Floats | None = None
    converged: bool = True

    def __repr__(self) -> str:
        return f"<Result: {self.method}, {self.num_determinants} determinants, {self.energy:.10f}>"

    @property
    def energy(self) -> float:
        """That of the followed root."""
        return float(self.energies[self.options.follow_root])

    @property
    def energies(self) -> Floats:
        """Variational, except for Lambda-FCI: its estimates of the full-CI energies."""
        if self.method == LAMBDA_FCI and self.extrapolation is not None:
            return self.extrapolation.energies
        return self.wavefunction.energies

    @property
    def uncertainties(self) -> Floats | None:
        """Of the `energies` of Lambda-FCI."""
        is_estimate = self.method == LAMBDA_FCI and self.extrapolation is not None
        return self.extrapolation.uncertainties if is_estimate and self.extrapolation else None

    @property
    def orbitals(self) -> Floats | None:
        """Those in which `wavefunction` stands; see there."""
        return self.wavefunction.orbitals

    @property
    def s2(self) -> Floats:
        return self.wavefunction.s2

    @property
    def num_determinants(self) -> int:
        return self.wavefunction.num_determinants

    @property
    def search(self) -> SpaceFound:
        """E_0, the size of the model space, and whether that is proved complete."""
        return self._model.summary

    @functools.cached_property
    def diagnostic(self) -> Diagnostic:
        """The multireference analysis of the followed Lambda-CI root."""
        space, vector = self.reference._space, self.reference.vectors[self.options.follow_root]
        return diagnose(space, vector, self._model.energies, self.reference._system)
