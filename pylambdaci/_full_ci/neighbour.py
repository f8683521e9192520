"""Neighbouring points of a curve share their orbitals and determinants, so their errors are alike.

One point is solved in full. A point near it solves the same determinants, and takes from the first
only the part of the estimate that lies beyond PT2, scaled by its own PT2 energy.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .._extrapolation import Round
from .._problem import TUNING
from .._results import Extrapolation
from .._runtime import Floats
from .._sci import SelectedCI

_RESIDUAL = 1e-7  # PT2 is linear in the residual
_SAME_STATE = 0.95  # the least overlap of a root with itself at the other point


@dataclasses.dataclass
class Anchor:
    """A point that was solved in full."""

    ci: SelectedCI
    estimate: Extrapolation
    precise: Round | None = None  # its last round again, made when a neighbour first needs it

    def carried_to(
        self, start: SelectedCI, rotation: Floats
    ) -> tuple[SelectedCI, Round, Extrapolation] | None:
        """The solution at the point of `start`, or None if that is too far for ACCURACY.

        `rotation` is [given orbital there, given orbital here], and matches the two sets.
        """
        settings, old, count = start.settings, self.ci, start.settings.options.num_roots
        orbitals, irreps = rotation @ old.basis.orbitals, old.basis.given.irreps
        basis = start.basis.rotated(orbitals, old.basis.kind, settings.runtime.threads, irreps)
        old = dataclasses.replace(old, settings=settings)
        with settings.runtime.holding(3 * old.basis.integrals.two_body.nbytes):
            ci = old.with_integrals(basis._replace(is_optimised=True), tolerance=_RESIDUAL)
            overlaps = np.linalg.svd(ci.roots.vectors @ old.roots.vectors.T, compute_uv=False)
            if overlaps.min() < _SAME_STATE:
                return None
            rough = _round(ci, settings.options.accuracy / 20)
            if self._uncertainties(rough.renormalised[:count]).max() > settings.options.accuracy:
                return None
            precision = TUNING.neighbour_precision * settings.options.accuracy
            if self.precise is None:
                old = old.with_integrals(old.basis, tolerance=_RESIDUAL)
                self.precise = _round(old, precision, 0.0)
            found = _round(ci, precision, 0.0)
        order = np.argsort(found.total.round(8), kind="stable")
        there = self.precise.of_roots(
            np.argsort(self.precise.total.round(8), kind="stable")[:count]
        )
        here = found.of_roots(order[:count])
        beyond_pt2 = (self.estimate.energies - there.total) * here.renormalised / there.renormalised
        estimate = Extrapolation(
            here.total + beyond_pt2,
            self._uncertainties(here.renormalised),
            np.array([len(ci.space)]),
            here.energy[None],
            here.renormalised[None],
        )
        is_accurate = estimate.uncertainties.max() <= settings.options.accuracy
        return (ci.with_roots(order), here, estimate) if is_accurate else None

    def _uncertainties(self, pt2: Floats) -> Floats:
        own = self.estimate.corrections[-1]
        scaled = self.estimate.uncertainties * np.maximum(pt2 / own, 1)
        return np.hypot(scaled, TUNING.neighbour_uncertainty * (pt2 - own))


def _round(ci: SelectedCI, precision: float, relative_error: float | None = None) -> Round:
    pt2 = ci.select_and_pt2(0, precision, relative_error).correction
    return Round(len(ci.space), ci.energies, *pt2)
