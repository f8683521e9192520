"""Everything in which Psi4 1.3.2 and current releases differ."""

import contextlib
import functools
import sys
import traceback
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import psi4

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


def outer_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a step of 1.3.2's finite differences, which its basis extrapolation drops."""
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "_process_displacement":
            return dict(frame.f_locals.get("kwargs", arguments))
    return arguments


def leave_finite_differences() -> None:
    """If its finite differences fail, 1.3.2 goes on taking DOCC for that of their first group."""
    if hasattr(psi4.core, "set_parent_symmetry"):
        psi4.core.set_parent_symmetry("")


def recover_from_failed_pieces() -> None:
    """Have current releases put back the options and the output file if a composite job fails.

    The next job would otherwise run in the basis and the point group of the piece that we refused.
    It would also write to a closed file, which crashes Psi4.
    """
    tools = psi4.driver.p4util
    hold = getattr(tools, "hold_options_state", None)
    if hold is None:
        return

    @contextlib.contextmanager
    def hold_options_state() -> Iterator[None]:
        output_file = psi4.core.get_output_file()
        held = contextlib.ExitStack()
        held.enter_context(hold())
        try:
            yield
        except BaseException:
            psi4.core.set_output_file(output_file, True)
            raise
        finally:
            held.close()  # as after a success, which alone restores the options

    tools.hold_options_state = hold_options_state


def keep_own_derivatives(methods: Collection[str]) -> None:
    """Current releases pass over any method's derivatives where they lack derivative integrals.

    That is so with RELATIVISTIC, and for Hessians in some builds of Libint. Ours use none.
    """
    planner = getattr(psi4.driver, "task_planner", None)
    if planner is None:
        return
    negotiate = planner.negotiate_derivative_type

    @functools.wraps(negotiate)
    def negotiate_derivative_type(target: str, method: Any, *args: Any, **kwargs: Any) -> Any:
        if not all(name in methods for name in ([method] if isinstance(method, str) else method)):
            return negotiate(target, method, *args, **kwargs)
        with _as_if_with_derivative_integrals():
            return negotiate(target, method, *args, **kwargs)

    planner.negotiate_derivative_type = negotiate_derivative_type


@contextlib.contextmanager
def _as_if_with_derivative_integrals() -> Iterator[None]:
    tools = psi4.driver.p4util
    actual = getattr(tools, "libint2_configuration", None)
    with tools.OptionsStateCM(["RELATIVISTIC"]):
        psi4.core.set_global_option("RELATIVISTIC", "NO")
        # The highest angular momentum for each order of derivative; None would mean no such order.
        tools.libint2_configuration = lambda: {"eri": [0, 0, 0]}
        try:
            yield
        finally:
            tools.libint2_configuration = actual


def causes_of_steps() -> str:
    """What makes Psi4 take finite differences of a method that has derivatives of its own."""
    if not hasattr(psi4.driver, "task_planner"):
        return "`dertype` and `irrep`"
    if psi4.core.get_global_option("RELATIVISTIC") != "NO":
        return "`dertype`, and with RELATIVISTIC any basis extrapolation"
    return "`dertype`"


def make_current(scf: Any) -> None:
    """Parts of 1.3.2 look up the wavefunction under way in a global."""
    if hasattr(psi4.core, "set_legacy_wavefunction"):
        psi4.core.set_legacy_wavefunction(scf)


def name_module(wavefunction: Any) -> None:
    """Say who made a wavefunction, for the provenance in QCSchema output."""
    if hasattr(wavefunction, "set_module"):
        wavefunction.set_module("lambdaci")
