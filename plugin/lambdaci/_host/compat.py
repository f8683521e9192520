"""Every difference between the supported releases of Psi4: 1.3.2, and the current 1.9 to 1.11."""

import re
import sys
import traceback
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psi4

from pylambdaci._runtime import Floats

_RELEASE = [int(part) for part in re.findall(r"\d+", psi4.__version__)[:2]]
# 1.3.2 keeps a dipole as three scalars in debye; later releases as one array in atomic units.
_SCALAR_DIPOLES = _RELEASE < [1, 4]
# Current releases plan a composite or finite-difference job, and run each part through QCSchema.
HAS_TASK_PLANNER = hasattr(psi4.driver, "task_planner")
NEWER_ARGUMENTS = ("basis", "external_potentials") if HAS_TASK_PLANNER else ()
# 1.3.2 reads the one-electron Hamiltonian from a file that only a running SCF writes.
HAMILTONIAN_NEEDS_SCF = _RELEASE < [1, 4]
X2C_DROPS_FIELD = GHOSTS_KEEP_ECP = _RELEASE < [1, 10]


def require_matching_numpy() -> None:
    """Under NumPy 2, Psi4 1.3.2 starts, but takes each array for copies of its first element."""
    if not any(psi4.core.Matrix(2, 2).np.strides):
        raise ImportError(
            f"Psi4 {psi4.__version__} gives wrong numbers under NumPy {np.__version__}. Go back to "
            f'NumPy 1: {sys.executable} -m pip install "numpy<2" scipy matplotlib numba'
        )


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
    """In its own finite differences, current Psi4 would read our DOCC in the full point group."""
    return (
        {"PARENT_SYMMETRY": ""} if "PARENT_SYMMETRY" in psi4.core.get_global_option_list() else {}
    )


def leave_finite_differences() -> None:
    """After its finite differences fail, 1.3.2 would still read DOCC in their point group."""
    if hasattr(psi4.core, "set_parent_symmetry"):
        psi4.core.set_parent_symmetry("")


def causes_of_finite_differences() -> str:
    """What makes Psi4 take finite differences of a method that has derivatives of its own."""
    if not HAS_TASK_PLANNER:
        return "`dertype` and `irrep`"
    if psi4.core.get_global_option("RELATIVISTIC") != "NO":
        return "`dertype`, and with RELATIVISTIC any basis extrapolation"
    return "`dertype`"


def requested_irrep(arguments: dict[str, Any]) -> int | None:
    """The `irrep=` of hessian(). Given one, 1.3.2 takes finite differences and never calls ours."""
    irrep = arguments.get("findif_irrep", -1)
    return None if irrep == -1 else int(irrep)


def has_external_potential(arguments: dict[str, Any]) -> bool:
    """1.3.2 takes external charges from the option EXTERN, current releases from an argument."""
    sources = getattr(psi4.core, "EXTERN", None), arguments.get("external_potentials")
    is_set = psi4.core.has_option_changed("SCF", "EXTERN")
    return is_set or any(source is not None for source in sources)


def solvent_models_in_use() -> list[str]:
    """1.3.2 knows only PCM."""
    known = psi4.core.get_global_option_list()
    return [
        name for name in ("PCM", "PE", "DDX") if name in known and psi4.core.get_option("SCF", name)
    ]


def lasting_output_file() -> Path | None:
    """Psi4's output file, unless it is the temporary one of a part that QCSchema runs."""
    file = Path(psi4.core.get_output_file())
    return file if file.is_file() and file.suffix != ".qcschema_tmpout" else None


def make_current(scf: Any) -> None:
    """Parts of 1.3.2 look up the current wavefunction in a global variable."""
    if hasattr(psi4.core, "set_legacy_wavefunction"):
        psi4.core.set_legacy_wavefunction(scf)


def name_module(wavefunction: Any) -> None:
    """Say who made a wavefunction, for the provenance in QCSchema output."""
    if hasattr(wavefunction, "set_module"):
        wavefunction.set_module("lambdaci")


def has_fitted_derivatives(*bases: Any) -> bool:
    """1.3.2 cannot contract them from Python, and Libint has them up to some angular momentum."""
    if not hasattr(psi4.driver.p4util, "libint2_configuration"):
        return False
    limits = psi4.driver.p4util.libint2_configuration()["eri3"]
    return (limits[1] or 0) >= max(basis.max_am() for basis in bases)


class Call(NamedTuple):
    """A call of Psi4's driver. `arguments` is the same object for as long as it lasts."""

    arguments: dict[str, Any]
    text: str  # the name of the method and the arguments, in lower case
    molecule: Any  # the whole one, at its latest geometry
    is_optimisation: bool
    is_many_body: bool  # as for a counterpoise correction


def running_call() -> Call | None:
    """The user's own call of energy(), optimize() or the like, of which this may be one part.

    Current releases tell a procedure nothing of that, so the call is looked up on the stack.
    """
    frames = [
        frame
        for frame, _ in traceback.walk_stack(None)
        if frame.f_globals.get("__name__") == "psi4.driver.driver" and "kwargs" in frame.f_locals
    ]
    if not frames:
        return None
    outer, arguments = frames[-1].f_locals, frames[-1].f_locals["kwargs"]
    whole = next((f.f_locals for f in frames if f.f_locals["kwargs"].get("bsse_type")), outer)
    return Call(
        arguments,
        f"{outer.get('name')} {arguments}".lower(),
        whole.get("molecule") or whole["kwargs"].get("molecule") or psi4.core.get_active_molecule(),
        any(frame.f_code.co_name in ("optimize", "optimize_geometric") for frame in frames),
        arguments.get("bsse_type") is not None,
    )


def keep_out_of_core(helper: Any) -> None:
    """Current releases would still hold a DFHelper's AO integrals, or fail if those do not fit."""
    helper.set_AO_core(False)
    if hasattr(helper, "set_subalgo"):
        helper.set_subalgo("OUT_OF_CORE")
