"""All that reaches into PySCF beyond its solver interface. docs/explanation/patches.md lists it.

PySCF takes every solver to be exact. It does not say what an answer is for, and gives the solver
no say in the orbital steps. A truncated wavefunction needs both, so this file reads the call stack
and wraps one method, `CASSCF.rotate_mo`. No object of the user's is changed, so an exception
leaves nothing to be undone.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import pkgutil
import re
import weakref
from collections.abc import Callable
from types import FrameType
from typing import Any

import pyscf
from pyscf.mcscf import mc1step

from .._runtime import Floats, InputError

_CASSCF_DRIVERS = tuple(
    f"pyscf.mcscf.{module}:kernel" for module in ("mc1step", "mc2step", "newton_casscf")
)
_CI_STEPS = ("pyscf.mcscf.mc1step:CASSCF.casci", "pyscf.mcscf.newton_casscf:CASSCF.casci")
_GRADIENTS = ("pyscf.grad.casci:grad_elec", "pyscf.grad.casscf:grad_elec")
_GRADIENT_PACKAGES = ("pyscf.grad.", "pyscf.df.grad.")
_SOLVER_WRAPPERS = ("pyscf.mcscf.addons", "pyscf.fci.", "pyscf.lib.")


@dataclasses.dataclass
class CasscfRun:
    """One call of a CASSCF object's `kernel`."""

    solvers: set[int] = dataclasses.field(default_factory=set)  # the ids of those that have solved
    step_control: Callable[[Any, Floats, Floats], None] | None = None


# PySCF makes a logger for each run, and passes it to both `casci` and `rotate_mo`.
_RUNS: weakref.WeakKeyDictionary[Any, CasscfRun] = weakref.WeakKeyDictionary()


def cannot_tell(reason: str) -> InputError:
    return InputError(
        f"Solver cannot tell what PySCF {pyscf.__version__} wants of a truncated wavefunction, "
        f"because {reason}. Use PySCF 2.15 on CPython, or PySCF's own solver."
    )


def _function(name: str) -> Any:
    """The function that PySCF has under a name of the form "module:attribute"."""
    try:
        function = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        function = None
    if not inspect.isfunction(function):
        raise cannot_tell(f"it has no function {name.replace(':', '.')}")
    return function


def _stack() -> list[FrameType]:
    """The running functions, the innermost first."""
    frames, frame = [], inspect.currentframe()
    if frame is None:
        raise cannot_tell("this Python does not show its call stack")
    while (frame := frame.f_back) is not None:
        frames.append(frame)
    return frames


def _frame_of(*names: str) -> FrameType | None:
    """The innermost running call of any of these functions."""
    codes = {inspect.unwrap(_function(name)).__code__ for name in names}
    # Another package may have replaced the function by one that calls the original.
    originals = {(name.partition(":")[0], re.split("[:.]", name)[-1]) for name in names}
    for frame in _stack():
        place = frame.f_globals.get("__name__"), frame.f_code.co_name
        if frame.f_code in codes or place in originals:
            return frame
    return None


def _pyscf_modules() -> list[str]:
    """Those of the running functions, the innermost first, without the wrappers of a solver."""
    names = (str(frame.f_globals.get("__name__")) for frame in _stack())
    return [n for n in names if n.startswith("pyscf.") and not n.startswith(_SOLVER_WRAPPERS)]


def in_casscf() -> bool:
    return _frame_of(*_CASSCF_DRIVERS, *_CI_STEPS) is not None


def in_orbital_step() -> bool:
    """Whether a CASSCF is between two of its calls of the solver's `kernel`."""
    return in_casscf() and _frame_of(*_CI_STEPS) is None


def in_newton_step() -> bool:
    return _frame_of("pyscf.mcscf.newton_casscf:update_orb_ci") is not None


def in_natural_orbitals() -> bool:
    return _frame_of("pyscf.mcscf.casci:cas_natorb") is not None


def in_gradient() -> bool:
    """A scanner of gradients runs CASSCF too, so only PySCF's innermost function counts."""
    packages = (*_GRADIENT_PACKAGES, *(_function(name).__module__ for name in _GRADIENTS))
    return any(module.startswith(packages) for module in _pyscf_modules()[:1])


def in_response_equations() -> bool:
    """Those of one state of an average, which give its gradient or its nonadiabatic couplings."""
    return _function("pyscf.grad.lagrange:Gradients.kernel").__module__ in _pyscf_modules()


def casscf_run() -> CasscfRun | None:
    """The run whose CI step has called the solver, or None."""
    frame = _frame_of(*_CI_STEPS)
    if frame is None:
        return None
    if "log" not in frame.f_locals:
        raise cannot_tell("its CASSCF.casci has no logger that identifies the run")
    return _RUNS.setdefault(frame.f_locals["log"], CasscfRun())


def control_steps(run: CasscfRun, control: Callable[[Any, Floats, Floats], None]) -> None:
    """Have `control(casscf, mo, u)` see each orbital step of this run. It may change u in place."""
    run.step_control = control
    original = _function("pyscf.mcscf.mc1step:CASSCF.rotate_mo")
    if getattr(original, "controls_steps", False):
        return

    @functools.wraps(original)
    def rotate_mo(self: Any, mo: Floats, u: Floats, log: Any = None) -> Any:
        running = _RUNS.get(log) if isinstance(log, pyscf.lib.logger.Logger) else None
        if running is not None and running.step_control is not None:
            running.step_control(self, mo, u)
        return original(self, mo, u, log)

    rotate_mo.controls_steps = True  # type: ignore[attr-defined]
    mc1step.CASSCF.rotate_mo = rotate_mo
