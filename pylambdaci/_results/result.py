"""What a calculation returns."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._integrals import Diagonal
from .._model_space import ModelSpace
from .._problem import LAMBDA_CI, LAMBDA_SD_CI, Options
from .._runtime import Floats, SpaceFound
from .analysis import StateAnalysis
from .casscf import CASSCF
from .diagnostic import Diagnostic, diagnose
from .extrapolation import Extrapolation
from .mrpt2 import MRPT2
from .state import State
from .wavefunction import NaturalOrbitals, Wavefunction

VERSION = "0.1.0"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a method, with what produced it.

    The roots are counted by energy, and `states` describes each. If STATES asks for several spins
    or irreps, each of those has a wavefunction of its own. `wavefunction`, `reference`,
    `extrapolation` and `search` are then those of the followed state's spin and irrep.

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
        oscillator_strengths: From root 0 to each root, where the dipole integrals are known.
        analysis: With several roots, what each is and how it is reached from root 0.
        casscf: For Lambda-CASSCF and Lambda-MRPT2, the optimised orbitals.
        mrpt2: For Lambda-MRPT2, the CASSCF's own result and the unrelaxed energies.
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
    oscillator_strengths: Floats | None = None
    analysis: tuple[StateAnalysis, ...] = ()
    casscf: CASSCF | None = None
    mrpt2: MRPT2 | None = None
    # Under STATES: the result of each spin and irrep, and the (block, root) of each state.
    _blocks: tuple[Result, ...] = ()
    _order: tuple[tuple[int, int], ...] = ()

    @classmethod
    def _of_blocks(
        cls, options: Options, blocks: Sequence[Result], counts: Sequence[int] | None = None
    ) -> Result:
        """Join results of one spin and irrep each. Only the lowest `counts` of their roots stay."""
        counts = [len(block.energies) for block in blocks] if counts is None else counts
        order = [(index, root) for index, count in enumerate(counts) for root in range(count)]
        order.sort(key=lambda place: round(blocks[place[0]].energies[place[1]], 8))
        index, root = order[options.follow_root]
        followed = blocks[index]

        def joined(name: str) -> Floats | None:
            if getattr(followed, name) is None:
                return None
            return np.array([getattr(blocks[index], name)[root] for index, root in order])

        natural = followed.wavefunction.natural_orbitals(root) if options.nat_orbs else None
        return dataclasses.replace(
            followed,
            options=options,
            pt2_corrections=joined("pt2_corrections"),
            pt2_errors=joined("pt2_errors"),
            natural_orbitals=natural,
            warnings=tuple(dict.fromkeys(text for block in blocks for text in block.warnings)),
            converged=all(block.converged for block in blocks),
            _blocks=tuple(blocks),
            _order=tuple(order),
        )

    def __repr__(self) -> str:
        return f"<Result: {self.method}, {self.num_determinants} determinants, {self.energy:.10f}>"

    @property
    def energy(self) -> float:
        """That of the followed root."""
        return float(self.energies[self.options.follow_root])

    @property
    def energies(self) -> Floats:
        """Variational, except for Lambda-FCI: its estimates of the full-CI energies."""
        if self._blocks:
            return self._column(lambda block: block.energies)
        return (self._estimate or self.wavefunction).energies

    @property
    def uncertainties(self) -> Floats | None:
        """Of the `energies` of Lambda-FCI."""
        if self._estimate is None:
            return None
        return np.array([state.uncertainty for state in self.states])

    @property
    def excitation_energies(self) -> Floats:
        """How far each root lies above root 0, in hartree."""
        return np.asarray(self.energies - self.energies[0])

    @property
    def excitation_uncertainties(self) -> Floats | None:
        """Of the `excitation_energies`: those of the two roots, added in quadrature."""
        if (own := self.uncertainties) is None:
            return None
        return np.array([0.0, *(math.hypot(own[0], other) for other in own[1:])])

    @functools.cached_property
    def states(self) -> tuple[State, ...]:
        """Each root with its term symbol, energy and wavefunction, in the order of `energies`."""
        return tuple(block._state(root) for block, root in self._roots)

    @property
    def orbitals(self) -> Floats | None:
        """Those in which `wavefunction` stands; see there."""
        return self.wavefunction.orbitals

    @property
    def s2(self) -> Floats:
        return self._column(lambda block: block.wavefunction.s2)

    @property
    def num_determinants(self) -> int:
        return self.wavefunction.num_determinants

    @property
    def search(self) -> SpaceFound:
        """E_0, the size of the model space, and whether that is proved complete."""
        return self._model.summary

    @functools.cached_property
    def diagnostic(self) -> Diagnostic:
        """The multireference analysis of the followed root."""
        return diagnose(
            self.reference, self.wavefunction, self._followed_root, self._model.energies
        )

    @property
    def _roots(self) -> list[tuple[Result, int]]:
        """For each state, the result of its spin and irrep alone, and its root there."""
        if self._blocks:
            return [(self._blocks[index], root) for index, root in self._order]
        return [(self, root) for root in range(len(self.wavefunction.energies))]

    @property
    def _followed_root(self) -> int:
        """Which root of `wavefunction`, `reference` and `extrapolation` is the followed one."""
        return self._roots[self.options.follow_root][1]

    @property
    def _estimate(self) -> Extrapolation | None:
        """The paper's methods return variational energies, even with EXTRAPOLATE."""
        return None if self.method in (LAMBDA_CI, LAMBDA_SD_CI) else self.extrapolation

    @property
    def _extrapolated(self) -> Floats | None:
        """Two rows: the extrapolated energy of each state, and its uncertainty."""
        series = [(own, root) for block, root in self._roots if (own := block.extrapolation)]
        pairs = [(own.energies[root], own.uncertainties[root]) for own, root in series]
        return np.array(pairs).T if pairs else None

    def _column(self, values_of: Callable[[Result], Floats]) -> Floats:
        """One number for each state, from a function that gives one for each root of a block."""
        return np.array([values_of(block)[root] for block, root in self._roots])

    def _state(self, root: int) -> State:
        wavefunction, estimate = self.wavefunction, self._estimate
        alpha, beta = wavefunction._space.electrons
        # The nearest spin that this Ms allows.
        excess = math.sqrt(1 + 4 * max(wavefunction.s2[root], 0)) - (alpha - beta + 1)
        multiplicity = alpha - beta + 1 + 2 * max(round(excess / 2), 0)
        uncertainty = None if estimate is None else float(estimate.uncertainties[root])
        energy = float(self.energies[root])
        return State(multiplicity, self.search.irrep, energy, uncertainty, wavefunction, root)
