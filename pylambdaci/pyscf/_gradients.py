"""Whether PySCF's nuclear gradient holds for a truncated wavefunction.

It leaves out rotations among the active orbitals, so the energy must be stationary in them.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from .._runtime import Floats, InputError
from ._state import State, transformed_indices

# In PySCF's measure of an orbital gradient, which its CASSCF converges to 3e-4 by default.
_STATIONARY = 5e-4


def require_stationary(state: State, weights: Floats | None) -> None:
    """`weights` are those of a state average, whose gradient is that of the mean energy."""
    solution = state._solution
    if solution is None:
        return
    if state._is_smoothed:
        raise InputError(
            "With smooth_lambda the RDMs do not give the energy, so PySCF's gradient would "
            "be wrong. Leave it out, or take differences of energies."
        )
    weight_of = {state.root: 1.0} if weights is None else dict(zip(solution.roots, weights))
    wavefunction, integrals = solution.wavefunction, solution.request.integrals

    def averaged(rdm: Callable[[int], Floats]) -> Floats:
        total = np.sum([weight * rdm(root) for root, weight in weight_of.items()], axis=0)
        return transformed_indices(total, wavefunction.orbitals)

    one, two = averaged(wavefunction.rdm1), averaged(wavefunction.rdm2)
    size = len(one)
    fock = integrals.one_body() @ one
    fock += integrals.two_body().reshape(size, -1) @ two.reshape(size, -1).T
    gradient = float(np.linalg.norm(np.tril(fock - fock.T)))
    is_estimate = solution.uncertainties is not None
    other_cure = "" if is_estimate else ", or give the solver orbitals='optimized'"
    if gradient > _STATIONARY:
        raise InputError(
            "PySCF's gradient would be wrong: it leaves out rotations among the active orbitals, "
            f"and this truncated energy has a gradient of {gradient:.1e} along them. Converge a "
            f"CASSCF with internal_rotation=True{other_cure}."
        )
    if is_estimate:
        logging.getLogger("pylambdaci").warning(
            "The gradient is that of the variational energy, which lies %.1e Eh above e_tot.",
            -np.average(solution.corrections, weights=weights),
        )
