"""The public functions that give access to a calculation's results and integrals."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import psi4

import pylambdaci
from pylambdaci._formats import write_with_surroundings
from pylambdaci._problem import LAMBDA_CI, Options

from ._calculation import Calculation, active_space_keywords, prepared
from ._host import MODULE, NAMES_MOLECULE, as_psi4_errors, check_names, keywords_in_force
from ._outgoing import surroundings


def _calculation(wavefunction: Any) -> Calculation:
    calculation = getattr(wavefunction, "_lambdaci", None)
    if not isinstance(calculation, Calculation):
        raise psi4.ValidationError(
            "This is not a wavefunction of lambdaci. Pass the one that "
            "energy('lambda-ci', return_wfn=True) returns."
        )
    return calculation


def result(wavefunction: Any) -> pylambdaci.Result:
    """The determinants, CI vectors, RDMs and diagnostic behind a Psi4 wavefunction.

    Args:
        wavefunction: What energy(..., return_wfn=True) returns for one of lambdaci's methods.

    Returns:
        The result, with the correlated orbitals numbered irrep by irrep. NAT_ORBS does not
        change it.

    Raises:
        psi4.ValidationError: If the wavefunction is not one of lambdaci's.
    """
    return _calculation(wavefunction).result


def active_space(wavefunction: Any) -> dict[str, list[int]]:
    """The active space that the multireference diagnostic suggests.

    Args:
        wavefunction: What energy(..., return_wfn=True) returns for one of lambdaci's methods.

    Returns:
        "frozen_docc", "restricted_docc" and "active", ready for psi4.set_options. The dictionary
        is empty if no orbital needs to be active.

    Raises:
        psi4.ValidationError: If the wavefunction is not one of lambdaci's.
    """
    calculation = _calculation(wavefunction)
    return active_space_keywords(calculation.orbitals, calculation.result.diagnostic)


def write_fcidump(path: str | os.PathLike[str], **kwargs: Any) -> None:
    """Write the integrals that energy() would correlate, without running the CI.

    Args:
        path: The FCIDUMP file to write.
        **kwargs: As for energy(): `ref_wfn`, `molecule`, `integrals` and the per-irrep keywords.

    Raises:
        psi4.ValidationError: If energy() would refuse the input, or the file cannot be written.
    """
    with as_psi4_errors(), keywords_in_force(kwargs):
        check_names(kwargs)
        arguments = kwargs | {NAMES_MOLECULE: "molecule" in kwargs}
        options = Options(lambda_=0.0, integrals=psi4.core.get_option(MODULE, "INTEGRALS"))
        with prepared(LAMBDA_CI, options, arguments) as (source, _):
            packed = source.restricted(np.arange(source.system.num_orbitals))
        pylambdaci.write_fcidump(path, pylambdaci.Integrals._from_packed(packed, source.system))


def write_trexio(
    path: str | os.PathLike[str], wavefunction: Any, *, root: int | None = None
) -> None:
    """Write the molecule, basis, ECPs and orbitals, and one root's determinants and 1-RDM.

    The file's orbitals are the frozen ones, those of `result(wavefunction)`, and the dropped ones.

    Args:
        path: The TREXIO file to write.
        wavefunction: What energy(..., return_wfn=True) returns for one of lambdaci's methods.
        root: Counted from 0. The default is FOLLOW_ROOT.

    Raises:
        psi4.ValidationError: If the wavefunction is not one of lambdaci's, its molecule or basis
            has changed since, or the file cannot be written.
    """
    calculation = _calculation(wavefunction)
    found = calculation.result
    with as_psi4_errors():
        root = found.options.follow_root if root is None else root
        if found._blocks:
            if root not in range(len(found.states)):
                raise pylambdaci.InputError(
                    f"There is no root {root!r}: STATES gave {len(found.states)}, counted from 0."
                )
            calculation = calculation.of_state(root)
            found, root = calculation.result, calculation.result._followed_root
        write_with_surroundings(path, found.wavefunction, None, root, surroundings(calculation))
