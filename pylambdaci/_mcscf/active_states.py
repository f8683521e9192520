"""The states of the average, solved in the active space."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._integrals import PackedIntegrals, empty_packed
from .._orbitals import rotated
from .._problem import TUNING
from .._runtime import Floats
from .._sci import SelectedCI


class RDMs(NamedTuple):
    """E = constant + sum h_tu one_body_tu + sum (tu|vw) two_body_tuvw / 2, summed over spin.

    The 2-RDM is averaged over the eight index orders that leave (tu|vw) the same. So it is stored
    like integrals, as `packed`, and is transformed like them.
    """

    packed: PackedIntegrals

    @property
    def one_body(self) -> Floats:
        return self.packed.one_body

    def by_pairs(self) -> Floats:
        """[t, u, pair v >= w], with a pair v > w counted twice."""
        size = len(self.one_body)
        values = np.zeros((size, size, size * (size + 1) // 2))
        for t, u, block in self.packed.blocks():
            pairs, doubled = t * (t + 1) // 2 + u, block * np.where(t == u, 1, 2)
            values[t[:, None], u[:, None], pairs] = values[u[:, None], t[:, None], pairs] = doubled
        return values


@dataclasses.dataclass(frozen=True, eq=False)
class ActiveStates:
    """One selected CI for each spin and irrep, and the weights of its roots.

    The determinants of each may stand in orbitals of their own, which mix the active ones.
    """

    solutions: tuple[SelectedCI, ...]
    weights: tuple[Floats, ...]

    @property
    def energy(self) -> float:
        """The weighted average."""
        return float(sum(own @ ci.energies for ci, own in zip(self.solutions, self.weights)))

    @property
    def num_determinants(self) -> int:
        return sum(len(ci.space) for ci in self.solutions)

    @property
    def is_complete(self) -> bool:
        return all(len(ci.space) == ci.full_ci_size for ci in self.solutions)

    @property
    def is_averaged(self) -> bool:
        return sum(map(len, self.weights)) > 1

    def with_integrals(self, integrals: PackedIntegrals, tolerance: float) -> ActiveStates:
        """Keep the determinants, and solve again to the residual `tolerance`."""

        def solved(ci: SelectedCI) -> SelectedCI:
            residual = min(tolerance, ci.settings.options.r_convergence)
            ci.settings.heat_bath.clear()
            return ci.with_integrals(ci.basis_for(integrals), tolerance=residual)

        return self.each(solved)

    def selected_again(self, min_gain: float, growth: int = 1) -> ActiveStates:
        """Rotate the active orbitals among themselves, and select `growth` times the determinants.

        A truncated energy depends on those rotations. No state's block ends higher than it began.
        """

        def improved(ci: SelectedCI) -> SelectedCI:
            if len(ci.space) == ci.full_ci_size:
                return ci
            new = ci
            may_rotate = ci.settings.options.orbitals != "REFERENCE"
            if may_rotate and len(ci.space) < TUNING.casscf_max_size_to_rotate:
                steps, residual = TUNING.round_orbital_steps, min(min_gain**0.5 / 10, 1e-3)
                new, _ = ci.optimise_orbitals(
                    max_steps=steps, min_gain=min_gain, tolerance=residual
                )
            return new.expand(min(growth * len(ci.space), ci.full_ci_size))

        return self.or_lower(self.each(improved))

    def or_lower(self, other: ActiveStates) -> ActiveStates:
        """For each spin and irrep, whichever solution has the lower weighted energy."""
        chosen = [
            new if old.runtime.ranks.agree(own @ new.energies <= own @ old.energies) else old
            for old, new, own in zip(self.solutions, other.solutions, self.weights)
        ]
        return dataclasses.replace(self, solutions=tuple(chosen))

    def rdms(self, like: PackedIntegrals) -> RDMs:
        """The weighted average, in the active orbitals themselves, whose integrals are `like`."""
        total = empty_packed(like.irreps, np.zeros_like(like.one_body), 0.0)
        for ci, own in zip(self.solutions, self.weights):
            if not own.any():
                continue
            part = ci.rdms(own)
            for t, u, block in part.blocks():  # from derivatives by the stored integrals
                count = np.where(t == u, 1, 2)
                block[:] *= 2 / np.outer(count, count)
            if not ci.basis.is_given:
                part = rotated(part, ci.basis.orbitals.T, ci.runtime.threads)
            # If the determinants have a lower symmetry, only the totally symmetric part counts.
            total.one_body[:] += part.one_body * (like.irreps[:, None] == like.irreps)
            for t, u, block in total.blocks():
                block[:] += part.two_body[part.row[t, u][:, None] + part.column[t, u]]
        return RDMs(total)

    def each(self, step: Callable[[SelectedCI], SelectedCI]) -> ActiveStates:
        return dataclasses.replace(self, solutions=tuple(map(step, self.solutions)))
