"""Keeps a running CASSCF from climbing, and brings it to an end.

PySCF takes every orbital step that it proposes, and takes rotations among the active orbitals to
cost nothing. A truncated energy does depend on them, and two steps across the edge of the active
space add up to one within it. So PySCF's steps can wander for ever, or climb by many hartree.

Once PySCF's steps fail, the energy is minimised over all rotations instead.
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

_RESERVE = 15  # macro iterations at the end of max_cycle_macro, which are not left to PySCF
_ROUNDING = 1e-11  # Eh
_STEPS_PER_SELECTION = 100
_SOFTEST = 1e-3  # Eh; the least curvature that the preconditioner believes
_TARGET = 0.05  # of conv_tol_grad. Below 0.09 PySCF proposes no further step.


class StepControl:
    """Checks the orbital steps of one CASSCF run, and replaces them once they fail."""

    def __init__(self) -> None:
        self._steps, self._minimising = 0, False

    def __call__(self, casscf: Any, mo: Floats, u: Floats) -> None:
        """PySCF judges convergence by the rotation `u`, so that is changed in place."""
        if hasattr(casscf, "with_solvent"):
            return  # the energy of a solvent is not in the integrals that the steps are judged by
        self._steps += 1
        patience = max(casscf.max_cycle_macro - _RESERVE, casscf.max_cycle_macro // 2)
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


def _slope(casscf: Any, mo: Floats) -> tuple[float, Floats, Floats]:
    """The energy, with half of its gradient and of its Hessian's diagonal, as PySCF packs them."""
    integrals, active = casscf.ao2mo(mo), slice(casscf.ncore, casscf.ncore + casscf.ncas)
    energy, states = _solved(casscf, mo, np.array(integrals.ppaa[active, active]))
    densities = casscf.fcisolver.make_rdm12(states, casscf.ncas, casscf.nelecas)
    gradient, _, _, curvature = mc1step.gen_g_hop(casscf, mo, 1, *densities, integrals)
    return float(energy), gradient, curvature


def _best_rotation(casscf: Any, mo: Floats) -> Floats:
    """Minimise by L-BFGS. The CI is solved at every point, so its response is in the Hessian."""
    target = _TARGET * (casscf.conv_tol_grad or casscf.conv_tol**0.5)
    start, gradient, curvature = _slope(casscf, mo)
    lowest, best = start, np.eye(mo.shape[1])
    if np.linalg.norm(gradient) < target:
        return best
    # In these units the first step, which has length 1, is Newton's with a diagonal Hessian.
    scale = np.maximum(np.abs(curvature), _SOFTEST) ** -0.5
    unit = float(np.linalg.norm(scale * gradient))

    def evaluate(point: Floats) -> tuple[float, Floats]:
        nonlocal lowest, best
        generator = casscf.unpack_uniq_var(unit * scale * point)
        rotation = scipy.linalg.expm(generator)
        energy, local, _ = _slope(casscf, mo @ rotation)
        is_done = np.linalg.norm(local) < target and energy < lowest + _ROUNDING
        if energy < lowest or is_done:
            lowest, best = energy, rotation
        if is_done:
            raise StopIteration
        direction = rotation @ casscf.unpack_uniq_var(local)
        chart = scipy.linalg.expm_frechet(generator.T, direction, compute_expm=False)
        return (energy - start) / unit**2, scale * casscf.pack_uniq_var(chart - chart.T) / unit

    options = {"maxfun": _STEPS_PER_SELECTION, "maxcor": 50, "ftol": 0, "gtol": 0}
    with contextlib.suppress(StopIteration):
        scipy.optimize.minimize(evaluate, 0 * scale, jac=True, method="L-BFGS-B", options=options)
    return best
