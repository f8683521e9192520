"""Every change that importing lambdaci makes to Psi4. docs/explanation/patches.md lists them."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import psi4
from psi4 import core

from pylambdaci._problem import LAMBDA_CASSCF, LAMBDA_MRPT2, METHODS

from ._derivatives import run_gradient, run_hessian
from ._host import (
    MODULE,
    NAMES_MOLECULE,
    as_psi4_errors,
    check_names,
    compat,
    given_determinants,
    is_ours,
    is_psi4s,
    keywords,
    keywords_in_force,
)
from ._outgoing import run_energy, run_properties

_Function = Callable[..., Any]


def apply(package_folders: Iterable[str]) -> None:
    compat.require_matching_numpy()
    core.plugin_load(keywords.declare(package_folders))
    _register_methods()
    _wrap(core, "set_global_option", _set_global_option)
    _wrap(core, "set_local_option", _set_local_option)
    _wrap(psi4.driver.p4util, "kwargs_lower", _kwargs_lower)
    _wrap(psi4.driver.driver_cbs, "_validate_cbs_inputs", _validate_cbs_inputs)
    if compat.HAS_TASK_PLANNER:
        _wrap(psi4.driver.task_planner, "task_planner", _task_planner)
        _wrap(psi4.driver.p4util, "hold_options_state", _hold_options_state)
        _wrap(psi4.driver.task_planner, "negotiate_derivative_type", _negotiate_derivative_type)
    else:
        _wrap(psi4.driver.driver_cbs, "_cbs_gufunc", _cbs_gufunc)


def _wrap(module: Any, name: str, replacement: _Function) -> None:
    """Replace a function of Psi4's. The replacement takes the original as its first argument."""
    original = getattr(module, name)

    @functools.wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return replacement(original, *args, **kwargs)

    setattr(module, name, wrapper)


def _register_methods() -> None:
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
    psi4.driver.driver_cbs.VARH[LAMBDA_MRPT2] |= psi4.driver.driver_cbs.VARH[LAMBDA_CASSCF]
    # Psi4 passes a module's block on to the parts of a composite job only if it is in this list.
    psi4.driver.p4util.procutil._modules.append(MODULE)


def _set_global_option(original: _Function, key: str, value: Any) -> Any:
    """Check our keywords' values as they are set, because Psi4 drops some in silence."""
    return original(key, keywords.converted(key, value))


def _set_local_option(original: _Function, module: str, key: str, value: Any) -> Any:
    if module.upper() != MODULE:
        return original(module, key, value)
    if key.upper() not in keywords.KINDS and key.upper() in core.get_global_option_list():
        raise psi4.ValidationError(
            f"{key.upper()} is not a lambdaci keyword, and would have no effect in its block. "
            "Set it globally."
        )
    return original(module, key, keywords.converted(key, value))


def _kwargs_lower(original: _Function, kwargs: dict[str, Any]) -> dict[str, Any]:
    """Keep our arguments as given. Psi4 would put a file name in lower case, and make 1 True."""
    ours = {name: value for name, value in kwargs.items() if is_ours(name)}
    others = original({name: value for name, value in kwargs.items() if name not in ours})
    if "ref_wfn" in others:
        others.setdefault(NAMES_MOLECULE, "molecule" in others)
    return dict(others | ours)


def _task_planner(
    original: _Function, driver: str, method: str, molecule: Any, **kwargs: Any
) -> Any:
    """The parts of a composite job get Psi4's options but no arguments, so ours become options."""
    others = {name: value for name, value in kwargs.items() if not is_ours(name)}
    # A method can also be named in an argument, such as corl_wfn or levels.
    if not any(name in f"{method} {others}".lower() for name in METHODS):
        return original(driver, method, molecule, **kwargs)
    with as_psi4_errors(), keywords_in_force(kwargs):
        plan = original(driver, method, molecule, **others)
        if not isinstance(plan, psi4.driver.task_planner.AtomicComputer):
            check_names(kwargs)
            if given_determinants(kwargs) is not None or kwargs.get("ref_wfn") is not None:
                name = "determinants" if kwargs.get("ref_wfn") is None else "ref_wfn"
                raise psi4.ValidationError(
                    f"`{name}` belongs to one geometry and basis, and Psi4 splits this job into "
                    "several. Leave it out, or make one call for each."
                )
    return plan


def _validate_cbs_inputs(original: _Function, given: Any, *args: Any, **kwargs: Any) -> Any:
    """Extrapolate what MRPT2 adds to its CASSCF, unless the user has named another reference.

    Psi4 would start from the SCF. But a CASSCF converges with the basis as fast as an SCF does.
    """
    stages = original(given, *args, **kwargs)
    if given and given[0]["wfn"].lower() == LAMBDA_MRPT2 and "wfn_lo" not in given[0]:
        stages[0]["wfn"] = stages[1]["wfn_lo"] = LAMBDA_CASSCF
    return stages


def _cbs_gufunc(original: _Function, function: _Function, name: str, **kwargs: Any) -> Any:
    """Pass on the arguments that Psi4's basis-set extrapolation would drop."""
    if not any(method in name.lower() for method in METHODS):
        return original(function, name, **kwargs)
    kept = {
        key: value for key, value in kwargs.items() if key == "write_orbitals" or not is_psi4s(key)
    }
    return original(functools.partial(function, **kept), name, **kwargs)


@contextlib.contextmanager
def _hold_options_state(original: _Function) -> Iterator[None]:
    """Restore the options and the output file even if a part of a composite job fails.

    The next job would otherwise run in the basis and the point group of the part that failed.
    It would also write to a closed file, which crashes Psi4.
    """
    output_file = core.get_output_file()
    held = contextlib.ExitStack()
    held.enter_context(original())
    try:
        yield
    except BaseException:
        core.set_output_file(output_file, True)
        raise
    finally:
        held.close()  # Psi4 restores the options only if it sees no exception


def _negotiate_derivative_type(
    original: _Function, target: str, method: Any, *args: Any, **kwargs: Any
) -> Any:
    """Keep our derivatives where Psi4 lacks derivative integrals, since ours need none.

    Psi4 would take its own finite differences with RELATIVISTIC, and for Hessians in some builds
    of Libint.
    """
    if not all(name in METHODS for name in ([method] if isinstance(method, str) else method)):
        return original(target, method, *args, **kwargs)
    tools = psi4.driver.p4util
    actual = getattr(tools, "libint2_configuration", None)
    with tools.OptionsStateCM(["RELATIVISTIC"]):
        core.set_global_option("RELATIVISTIC", "NO")
        # The highest angular momentum for each order of derivative; None would mean no such order.
        tools.libint2_configuration = lambda: {"eri": [0, 0, 0]}
        try:
            return original(target, method, *args, **kwargs)
        finally:
            tools.libint2_configuration = actual
