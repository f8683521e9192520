"""The linear equations for the response of roots to a perturbation."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._determinants import Space
from .._problem import TUNING
from .._runtime import Floats, Ints
from .csf_roots import CsfSolver


@dataclasses.dataclass(frozen=True)
class ResponseSolver(CsfSolver):
    def responses(
        self, space: Space, vectors: Floats, roots: Ints, sources: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Solve (E - H) x = source, orthogonally to c, for each chosen root c with E = <c|H|c>.

        The orthonormal `vectors` must nearly span the lowest roots of this spin-complete space.
        A level shift keeps x finite beside a degenerate state. Returns each x, E and <x|H|c>.
        """
        shift = TUNING.response_shift
        with self.runtime.holding(space.nbytes + vectors.nbytes + sources.nbytes):
            hamiltonian, _ = self._prepared(space, len(vectors), np.float64)
            known, sources = hamiltonian.contract(vectors), hamiltonian.contract(sources)

            def outside(trials: Floats) -> Floats:
                return np.asarray(trials - trials @ known.T @ known)

            images = hamiltonian.times(known)
            levels = _dots(known, images)
            gaps = levels[roots] - levels.T
            solutions = (sources @ known.T * gaps / (gaps**2 + shift**2)) @ known
            # Outside the known roots H - E is positive, so conjugate gradients converge.
            scales = np.maximum(hamiltonian.diagonal - levels[roots], TUNING.response_least_gap)
            residuals = -outside(sources)
            steps = outside(residuals / scales)
            sizes = _dots(residuals, steps)
            limits = TUNING.response_tolerance**2 * sizes
            for _ in range(self.options.maxiter):
                if (sizes <= limits).all():
                    break
                products = outside(hamiltonian.times(steps) - (levels[roots] - shift) * steps)
                lengths = _ratios(sizes, _dots(steps, products))
                solutions += lengths * steps
                residuals -= lengths * products
                better = outside(residuals / scales)
                earlier, sizes = sizes, _dots(residuals, better)
                steps = better + _ratios(sizes, earlier) * steps
            energies = levels[roots, 0] + hamiltonian.lowest_energy
            return hamiltonian.expand(solutions), energies, _dots(solutions, images[roots])[:, 0]


def _dots(first: Floats, second: Floats) -> Floats:
    """The scalar products of corresponding rows, as a column."""
    return np.asarray(np.einsum("ki,ki->k", first, second)[:, None])


def _ratios(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))
