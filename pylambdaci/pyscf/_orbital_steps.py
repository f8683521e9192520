"""Makes the energy of a truncated CASSCF fall at every orbital step, so that it converges.

PySCF takes every step that it proposes, and assumes that rotations among the active orbitals leave
the energy as it is. A truncated energy does depend on them, and successive rotations into and out
of the active space add up to one within it. PySCF's steps may then never converge, or raise the
energy by many hartree. Once they fail, the energy is minimised over all rotations instead.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
from pyscf import lib
from pyscf.mcscf import mc1step

from .._runtime import Floats

_RESERVED_CYCLES = 15  # the last of max_cycle_macro, in which PySCF's steps are always replaced
_ROUNDING = 1e-11  # Eh
_STEPS_PER_SELECTION = 100
_MIN_CURVATURE = 1e-3  # Eh; smaller diagonal elements of the Hessian are raised to this
_GRADIENT_TARGET = 0.05  # of conv_tol_grad; below 0.09, PySCF proposes no further step


class StepControl:
    """Checks the orbital steps of one CASSCF run, and replaces them once they fail."""

    def __init__(self) -> None:
        self._steps, self._minimising = 0, False

    def __call__(self, casscf: Any, mo: Floats, u: Floats) -> None:
        """PySCF judges convergence by the rotation `u`, so that is changed in place."""
        if hasattr(casscf, "with_solvent"):
            return  # the energy of a solvent is not in the integrals that the steps are judged by
        self._steps += 1
        patience = max(casscf.max_cycle_macro - _RESERVED_CYCLES, casscf.max_cycle_macro // 2)
        if casscf.internal_rotation or self._steps > patience:
            self._minimising = True
        if not self._minimising:
            rise = _energy(casscf, mo @ u) - _energy(casscf, mo)
            self._minimising = rise > casscf.conv_tol
            if rise > _ROUNDING:
                u[:] = np.eye(len(u))
        if self._minimising:
            lib.logger.info(casscf, "lambdaci: minimising over all rotations, active ones included")
            with lib.temporary_env(casscf, internal_rotation=True):
                u[:] = _best_rotation(casscf, mo)


def _energy(casscf: Any, mo: Floats) -> float:
    return float(_solved(casscf, mo, casscf.get_h2eff(mo))[0])


def _solved(casscf: Any, mo: Floats, two_body: Floats) -> tuple[float, Any]:
    """The energy and the states of the present determinants in other orbitals."""
    one_body, constant = casscf.get_h1eff(mo)
    return casscf.fcisolver.approx_kernel(
        one_body, two_body, casscf.ncas, casscf.nelecas, ecore=constant
    )


def _derivatives(casscf: Any, mo: Floats) -> tuple[float, Floats, Floats]:
    """The energy, with half of its gradient and of its Hessian's diagonal, as PySCF packs them."""
    integrals, active = casscf.ao2mo(mo), slice(casscf.ncore, casscf.ncore + casscf.ncas)
    energy, states = _solved(casscf, mo, np.array(integrals.ppaa[active, active]))
    rdms = casscf.fcisolver.make_rdm12(states, casscf.ncas, casscf.nelecas)
    gradient, _, _, hessian_diagonal = mc1step.gen_g_hop(casscf, mo, 1, *rdms, integrals)
    return float(energy), gradient, hessian_diagonal


def _best_rotation(casscf: Any, mo: Floats) -> Floats:
    """Minimise by L-BFGS. The CI is solved at every point, so its response is in the Hessian.

    This uses SciPy and not `minimise_over_rotations`, which can stop higher when the molecule has
    more symmetry than is imposed: by 26 mEh for a CASSCF(6,6) of water in C1.
    """
    target = _GRADIENT_TARGET * (casscf.conv_tol_grad or casscf.conv_tol**0.5)
    start, gradient, hessian_diagonal = _derivatives(casscf, mo)
    lowest, best = start, np.eye(mo.shape[1])
    if np.linalg.norm(gradient) < target:
        return best
    # In these units the first step, which has length 1, is Newton's with a diagonal Hessian.
    scale = np.maximum(np.abs(hessian_diagonal), _MIN_CURVATURE) ** -0.5
    unit = float(np.linalg.norm(scale * gradient))

    def evaluate(point: Floats) -> tuple[float, Floats]:
        nonlocal lowest, best
        generator = casscf.unpack_uniq_var(unit * scale * point)
        rotation = scipy.linalg.expm(generator)
        energy, gradient, _ = _derivatives(casscf, mo @ rotation)
        is_done = np.linalg.norm(gradient) < target and energy < lowest + _ROUNDING
        if energy < lowest or is_done:
            lowest, best = energy, rotation
        if is_done:
            raise StopIteration
        # The gradient is by rotations from this point. SciPy needs it by the angles from `mo`.
        direction = rotation @ casscf.unpack_uniq_var(gradient)
        by_angle = scipy.linalg.expm_frechet(generator.T, direction, compute_expm=False)
        scaled_gradient = scale * casscf.pack_uniq_var(by_angle - by_angle.T) / unit
        return (energy - start) / unit**2, scaled_gradient

    options = {"maxfun": _STEPS_PER_SELECTION, "maxcor": 50, "ftol": 0, "gtol": 0}
    with contextlib.suppress(StopIteration):
        scipy.optimize.minimize(evaluate, 0 * scale, jac=True, method="L-BFGS-B", options=options)
    return best
