"""A series of wavefunctions, and the full-CI energies that it points to."""

from __future__ import annotations

import dataclasses

from .._runtime import Floats, Ints


@dataclasses.dataclass(frozen=True, eq=False)
class Extrapolation:
    """The estimated full-CI energies, and the points behind them, smallest wavefunction first.

    Attributes:
        energies, uncertainties: One for each root.
        sizes: The determinants at each point.
        variational, corrections: The energy and its Epstein-Nesbet correction, as [point, root].
    """

    energies: Floats
    uncertainties: Floats
    sizes: Ints
    variational: Floats
    corrections: Floats

    def _of_roots(self, roots: Ints) -> Extrapolation:
        series = self.variational[:, roots], self.corrections[:, roots]
        return Extrapolation(self.energies[roots], self.uncertainties[roots], self.sizes, *series)
