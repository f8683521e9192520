"""Make the methods and their keywords known to Psi4."""

from collections.abc import Iterable

import psi4

from pylambdaci._problem import METHODS

from ._derivatives import run_gradient, run_hessian
from ._host import compat, keywords
from ._outgoing import run_energy, run_properties


def register(package_folders: Iterable[str]) -> None:
    compat.require_matching_numpy()
    keywords.declare(package_folders)
    compat.carry_local_options(keywords.MODULE)
    compat.keep_own_derivatives(METHODS)
    compat.recover_from_failed_pieces()
    procedures = {
        "energy": run_energy,
        "properties": run_properties,
        "gradient": run_gradient,
        "hessian": run_hessian,
    }
    for method in METHODS:
        for task, procedure in procedures.items():
            psi4.driver.procedures[task][method] = procedure
        # Basis-set extrapolation looks up here which variables hold a method's energies.
        psi4.driver.driver_cbs.VARH[method] = {
            "hf": "HF TOTAL ENERGY",
            method: f"{method.upper()} TOTAL ENERGY",
        }
