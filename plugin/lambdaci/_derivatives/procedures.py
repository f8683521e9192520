"""What Psi4's gradient() and hessian() call.

Psi4 takes them for analytic derivatives. So it neither clears our options between the points, nor
has the determinants selected again at each.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import (
    LAMBDA_CASSCF,
    LAMBDA_CI,
    LAMBDA_FCI,
    LAMBDA_MRPT2,
    LAMBDA_SD_CI,
    Options,
)
from pylambdaci._runtime import Floats

from .._calculation import Calculation, is_invariant, output, runtime
from .._host import compat, options_of_call
from .._outgoing import finish, set_variables, start
from . import casscf, differences, mrpt2

_MODULES = {LAMBDA_CASSCF: casscf, LAMBDA_MRPT2: mrpt2}
_RESIDUAL = 1e-7  # the error of a derivative is first order in the residual
_RESIDUAL_IN_EACH_ROUND = 1e-6


def run_gradient(name: str, **kwargs: Any) -> Any:
    with options_of_call(kwargs) as options:
        centre = _centre(name, options, kwargs, order=1)
        with runtime(verbose=False) as resources:
            derivative = _MODULES.get(name, differences).gradient
            values = derivative(centre, kwargs, resources).reshape(-1, 3)
        wavefunction = _finish(centre, "GRADIENT", values)
        wavefunction.set_gradient(core.Matrix.from_array(values))
        return wavefunction


def run_hessian(name: str, **kwargs: Any) -> Any:
    with options_of_call(kwargs) as options:
        centre = _centre(name, options, kwargs, order=2)
        with runtime(verbose=False) as resources:
            derivative = _MODULES.get(name, differences).hessian
            values, dipole_gradient = derivative(
                centre, kwargs, resources, compat.requested_irrep(kwargs)
            )
        wavefunction = _finish(centre, "HESSIAN", values)
        wavefunction.set_hessian(core.Matrix.from_array(values))
        if name == LAMBDA_MRPT2:
            output.write("\n  Infrared intensities are those of the relaxed reference.")
        matrix = core.Matrix.from_array(dipole_gradient)
        set_variables(
            wavefunction,
            {f"{title} DIPOLE GRADIENT": matrix for title in (name.upper(), "CURRENT")},
        )
        return wavefunction


def _centre(method: str, options: Options, arguments: dict[str, Any], *, order: int) -> Calculation:
    if arguments.get("ref_wfn") is not None:
        raise InputError("A ref_wfn has no orbitals for displaced geometries. Leave it out.")
    if core.get_option("FINDIF", "POINTS") not in (3, 5):
        raise InputError("POINTS must be 3 or 5 for finite differences. Choose one of them.")
    if method == LAMBDA_CASSCF:
        casscf.require_one_state(options, order)
    residual = _RESIDUAL_IN_EACH_ROUND if method in (LAMBDA_FCI, LAMBDA_CASSCF) else _RESIDUAL
    options = dataclasses.replace(options, r_convergence=min(options.r_convergence, residual))
    centre = start(method, options, arguments, for_derivatives=True)
    # Other methods select enough determinants to make up for orbitals that do not relax.
    if method == LAMBDA_CI and centre.result.orbitals is not None and not is_invariant(centre):
        if order == 2:
            raise InputError(
                f"A Hessian of {method} would lack the response of ORBITALS {options.orbitals}. "
                f"Set them to REFERENCE, or use {LAMBDA_SD_CI}."
            )
        if not differences.has_stationary_orbitals(options):
            raise InputError(
                f"A gradient of {method} would lack the response of these orbitals. Set ORBITALS "
                f"to REFERENCE, or with one root to OPTIMIZED, or use {LAMBDA_SD_CI}."
            )
    return centre


def _finish(centre: Calculation, quantity: str, values: Floats) -> Any:
    """Set the central point's variables again, which each displaced SCF has overwritten."""
    for name, value in centre.reference.variables().items():
        core.set_variable(name, value)
    wavefunction, matrix = finish(centre), core.Matrix.from_array(values)
    matrix.name = f"{centre.result.method.upper()} TOTAL {quantity}"
    set_variables(wavefunction, {matrix.name: matrix, f"CURRENT {quantity}": matrix})
    if centre.result.method == LAMBDA_FCI or (centre.result.casscf and not is_invariant(centre)):
        _return_variational_energy(wavefunction, centre)
    output.write(f"\n  The {quantity.lower()}:\n")
    matrix.print_out()
    return wavefunction


def _return_variational_energy(wavefunction: Any, centre: Calculation) -> None:
    """An optimiser needs the energy that its gradient belongs to."""
    result = centre.result
    energy = float(result.wavefunction.energies[result.options.follow_root])
    correlation = energy - wavefunction.variable("CURRENT REFERENCE ENERGY")
    wavefunction.set_energy(energy)
    set_variables(
        wavefunction, {"CURRENT ENERGY": energy, "CURRENT CORRELATION ENERGY": correlation}
    )
    output.write(
        f"\n  Derivatives belong to the variational energy, {energy:.10f}, which is returned with "
        f"them.\n  The extrapolated energy is in {result.method.upper()} TOTAL ENERGY."
    )
