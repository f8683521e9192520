"""Which part of PySCF is asking.

PySCF tells a solver nothing of what its answer is for, and takes every solver to be exact. A
truncated wavefunction serves some of its purposes and not others, so we read the call stack.
"""

from __future__ import annotations

import inspect
from types import FrameType
from typing import Any

_OPTIMISERS = ("pyscf.mcscf.mc1step", "pyscf.mcscf.mc2step", "pyscf.mcscf.newton_casscf")
_GRADIENTS = ("pyscf.grad.", "pyscf.df.grad.")
_WRAPPERS = ("pyscf.mcscf.addons.", "pyscf.fci.", "pyscf.lib.")


def _name(frame: FrameType) -> str:
    return f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"


def _callers() -> list[str]:
    """PySCF's running functions, the innermost first, without those that only wrap a solver."""
    names, frame = [], inspect.currentframe()
    while frame is not None:
        names.append(_name(frame))
        frame = frame.f_back
    return [name for name in names if name.startswith("pyscf.") and not name.startswith(_WRAPPERS)]


def in_casscf() -> bool:
    return any(name.startswith(_OPTIMISERS) for name in _callers())


def running_casscf() -> Any:
    """The CASSCF object that has called the solver, or None."""
    frame = inspect.currentframe()
    while frame is not None:
        if _name(frame).startswith(_OPTIMISERS) and frame.f_code.co_name == "casci":
            return frame.f_locals.get("self")
        frame = frame.f_back
    return None


def in_casscf_step() -> bool:
    """Between two of CASSCF's calls of `kernel`."""
    return in_casscf() and running_casscf() is None


def in_newton_step() -> bool:
    return "pyscf.mcscf.newton_casscf.update_orb_ci" in _callers()


def in_natural_orbitals() -> bool:
    return "pyscf.mcscf.casci.cas_natorb" in _callers()


def in_gradient() -> bool:
    """A scanner of gradients runs CASSCF too, so only the innermost function counts."""
    return any(name.startswith(_GRADIENTS) for name in _callers()[:1])


def in_response() -> bool:
    """The response equations of one state of an average, for its gradient or its couplings."""
    return any(name.startswith("pyscf.grad.lagrange.") for name in _callers())
