"""Everything in which Psi4 1.3.2 and current releases differ."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import psi4

from pylambdaci import InputError
from pylambdaci._runtime import Floats

# 1.3.2 keeps a dipole as three scalars in debye; later releases as one array in atomic units.
_SCALAR_DIPOLES = psi4.__version__.startswith("1.3")


def require_matching_numpy() -> None:
    """Under NumPy 2, Psi4 1.3.2 starts, but takes each array for copies of its first element."""
    if not any(psi4.core.Matrix(2, 2).np.strides):
        raise ImportError(
            f"Psi4 {psi4.__version__} gives wrong numbers under NumPy {np.__version__}. Go back to "
            f'NumPy 1: {sys.executable} -m pip install "numpy<2" scipy matplotlib numba'
        )


def carry_local_options(module: str) -> None:
    """Have Psi4 keep a module's local options across clean_options.

    Current releases clean the options around each piece of a composite or finite-difference job.
    They forward and restore the local ones only for the modules in this list.
    """
    modules = psi4.driver.p4util.procutil._modules
    if module not in modules:
        modules.append(module)


def dipole_variables(name: str, dipole: Floats) -> dict[str, Any]:
    """The variables that stand for a dipole given in atomic units."""
    if not _SCALAR_DIPOLES:
        return {name: dipole}
    debye = dipole * psi4.constants.dipmom_au2debye
    return {f"{name} {axis}": float(value) for axis, value in zip("XYZ", debye)}


def set_relativistic_basis(mints: Any, basis: Any) -> None:
    if hasattr(mints, "set_rel_basisset"):
        mints.set_rel_basisset(basis)
    else:
        mints.set_basisset("BASIS_RELATIVISTIC", basis)


def keep_frame(molecule: Any) -> None:
    """Current releases want a clone's own coordinates before they place external potentials."""
    molecule._initial_cartesian = molecule.geometry()


def without_parent_symmetry() -> dict[str, str]:
    """Inside its own finite differences, current Psi4 would take our DOCC for the full group's."""
    return (
        {"PARENT_SYMMETRY": ""} if "PARENT_SYMMETRY" in psi4.core.get_global_option_list() else {}
    )


@contextlib.contextmanager
def refusing_parent_symmetry() -> Iterator[None]:
    """1.3.2 cannot tell its parent symmetry, so there it cannot be set aside and put back."""
    try:
        yield
    except RuntimeError as error:
        if "DOCC array has the wrong dimensions" not in str(error):
            raise
        psi4.core.set_parent_symmetry("")  # Psi4 would leave it on for all later jobs
        raise InputError(
            "This Psi4 cannot take differences of our gradients in a lower symmetry. Leave out "
            "`irrep` and `dertype`, or give `dertype=0`."
        ) from None


def name_module(wavefunction: Any) -> None:
    """Say who made a wavefunction, for the provenance in QCSchema output."""
    if hasattr(wavefunction, "set_module"):
        wavefunction.set_module("lambdaci")
