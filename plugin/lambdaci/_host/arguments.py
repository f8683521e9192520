"""Keywords given as arguments, as in energy('lambda-fci', accuracy=1e-4)."""

from __future__ import annotations

import contextlib
import difflib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import KEYWORDS, Options, is_off

from . import compat
from .errors import as_psi4_errors
from .keywords import KINDS, MODULE, read_options

# Added to a call that names a molecule, since Psi4 passes the active one to all others.
NAMES_MOLECULE = "_names_molecule"
# What Psi4's driver reads from the arguments, or adds to them.
_PSI4S = re.compile(
    r"(_|findif_|return_|opt_|db_|cbs_|ref_|project_)\w+|(scf|corl|delta\d*)_(wfn|basis|scheme|"
    r"options|alpha|do_properties)\w*|molecule|properties|(freq_)?dertype|irrep|engine|name|label|"
    r"optimizer_keywords|hessian_with|restart_file|write_orbitals|dft_functional|use_c1|jk|banner|"
    r"bsse_type|max_nbody|levels|embedding_charges|supersystem_ie_only|charge_(method|type)|ptype|"
    r"verbose|quiet|do_timer|func|mode|cp|rlxd|symm|zpe|benchmark|tabulate|subset"
)
_OPTIONAL = [keyword.name for keyword in KEYWORDS if keyword.default is None]


def _keyword(argument: str) -> str:
    return argument.upper().removeprefix(f"{MODULE}__").rstrip("_")


def is_ours(argument: str) -> bool:
    return _keyword(argument) in (*KINDS, "DETERMINANTS")


def is_psi4s(argument: str) -> bool:
    return bool(_PSI4S.fullmatch(argument)) or argument in compat.NEWER_ARGUMENTS


def given_determinants(arguments: dict[str, Any]) -> Any:
    """The list of determinants, or its file, if one is among the arguments."""
    found = (value for name, value in arguments.items() if _keyword(name) == "DETERMINANTS")
    return next((value for value in found if not is_off(value)), None)


def check_names(arguments: dict[str, Any]) -> None:
    """Refuse a misspelt or misplaced keyword. A newer Psi4 may know other names, so those warn."""
    for name in arguments:
        if is_ours(name) or is_psi4s(name):
            continue
        if name.upper() in core.get_global_option_list():
            raise InputError(
                f"{name.upper()} is a keyword of Psi4's, and cannot be an argument. Set it with "
                "`set` or psi4.set_options."
            )
        if name == "external_potentials":
            raise InputError("This Psi4 does not read external_potentials. Set EXTERN instead.")
        for near in difflib.get_close_matches(_keyword(name), [*KINDS, "DETERMINANTS"], n=1):
            spelling = "lambda_" if near == "LAMBDA" else near.lower()
            raise InputError(f"There is no argument {name!r}. Did you mean {spelling!r}?")
        core.print_out(f"\n  Warning: lambdaci does not know the argument {name!r}.\n")


@contextlib.contextmanager
def options_of_call(arguments: dict[str, Any]) -> Iterator[Options]:
    """Surrounds each procedure: its arguments are in force, and its errors become Psi4's."""
    with as_psi4_errors(), keywords_in_force(arguments):
        check_names(arguments)
        yield read_options(given_determinants(arguments))


@contextlib.contextmanager
def keywords_in_force(arguments: dict[str, Any]) -> Iterator[None]:
    """Put our keywords among the arguments into the lambdaci block, for one call."""
    names = [_keyword(name) for name in arguments]
    with contextlib.ExitStack() as restore:
        for name, value in zip(names, arguments.values()):
            if name not in KINDS:
                continue
            if names.count(name) > 1:
                raise InputError(f"{name} is given twice, in two spellings. Keep one.")
            restore.callback(psi4.driver.p4util.OptionsState([MODULE, name]).restore)
            _set(name, value)
        yield


def _set(name: str, value: Any) -> None:
    if isinstance(value, (np.ndarray, np.generic, tuple, list)):
        value = np.array(value).tolist()
    elif name in ("STATES", "ACTIVE_SPACE") and not is_off(value):
        value = [value]
    if value is None or value == [] or (name in _OPTIONAL and is_off(value)):
        core.revoke_local_option_changed(MODULE, name)
        core.revoke_global_option_changed(name)
    elif isinstance(value, list) != (KINDS[name] is list):
        wanted = "a list with one count for each irrep" if KINDS[name] is list else "one value"
        raise InputError(f"{name} is {value!r}. Give {wanted}.")
    else:
        core.set_local_option(MODULE, name, value)
