"""From Psi4's objects to the core's data."""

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
    """The determinants, vectors, densities and diagnostic behind a returned wavefunction.

    It counts the correlated orbitals irrep by irrep. NAT_ORBS does not change it.
    """
    return _calculation(wavefunction).result


def active_space(wavefunction: Any) -> dict[str, list[int]]:
    """The active space that the diagnostic suggests, for `set_options`. It can be empty."""
    calculation = _calculation(wavefunction)
    return active_space_keywords(calculation.orbitals, calculation.result.diagnostic)


def write_fcidump(path: str | os.PathLike[str], **kwargs: Any) -> None:
    """Write the integrals that energy() would correlate, without solving anything.

    Takes `ref_wfn` and `molecule` as energy() does. The orbital keywords and INTEGRALS apply.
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
    """Write the molecule, basis, ECPs and orbitals, and one root's determinants and density.

    `wavefunction` is the one that energy() returns, and `root` is by default the followed one.
    The file's orbitals are the frozen ones, those of `result(wavefunction)`, and the dropped ones.
    """
    calculation = _calculation(wavefunction)
    found = calculation.result
    with as_psi4_errors():
        root = found.options.follow_root if root is None else root
        write_with_surroundings(path, found.wavefunction, None, root, surroundings(calculation))
