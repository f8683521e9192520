"""The restricted wavefunction whose orbitals are correlated: the user's, or a new SCF."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import Options
from pylambdaci._runtime import Ints

from .._host import compat

_RESTRICTED = ("RHF", "ROHF", "RKS")


def check_reference(molecule: Any, given: Any) -> None:
    """Refuse, before any SCF, what cannot give restricted orbitals and a fixed Hamiltonian."""
    if given is not None:
        if not isinstance(given, core.Wavefunction):
            raise InputError("ref_wfn is no wavefunction. Pass the one that return_wfn=True gives.")
        if not given.same_a_b_orbs():
            raise InputError(
                "ref_wfn has unrestricted (UHF) orbitals. Set REFERENCE to RHF or ROHF for it."
            )
    elif (reference := core.get_option("SCF", "REFERENCE")) not in _RESTRICTED:
        raise InputError(
            f"REFERENCE is {reference}, which is not restricted. Set it to RHF or ROHF."
        )
    elif reference != "ROHF" and molecule.multiplicity() != 1:
        raise InputError(
            f"REFERENCE is {reference}, but the molecule has open shells. Set it to ROHF."
        )
    # A reaction field is not in the one-electron Hamiltonian that we correlate.
    active = compat.solvent_models_in_use()
    if active or hasattr(molecule, "EFP"):
        raise InputError(
            f"{(active or ['EFP'])[0]} is on, but a self-consistent environment is not supported. "
            "Turn it off, or use fixed external charges."
        )


def run_scf(method: str, options: Options, **kwargs: Any) -> Any:
    with _scf_type_for(options):
        return psi4.driver.scf_helper(method, **kwargs)


def run_scf_from(guess: tuple[Any, Any], options: Options, arguments: dict[str, Any]) -> Any:
    """The same SCF from given occupied orbitals of each spin, with no properties and no files."""
    passed_on = {name: arguments[name] for name in ("external_potentials",) if name in arguments}
    with _scf_type_for(options), overriding({"GUESS": "READ"}):
        scf = psi4.driver.scf_wavefunction_factory(
            arguments.get("dft_functional") or "scf",
            core.Wavefunction.build(arguments["molecule"], core.get_global_option("BASIS")),
            core.get_option("SCF", "REFERENCE"),
            **passed_on,
        )
        compat.make_current(scf)
        scf.guess_Ca(guess[0])
        scf.guess_Cb(guess[1])
        scf.compute_energy()
    return scf


def _scf_type_for(options: Options) -> contextlib.AbstractContextManager[None]:
    """With INTEGRALS DF the SCF is density-fitted too, unless the user has chosen its type."""
    fitted = options.integrals == "DF" and not core.has_global_option_changed("SCF_TYPE")
    return overriding({"SCF_TYPE": "DF"} if fitted else {})


def underlying_scf(wavefunction: Any) -> Any:
    """The wavefunction itself, or the SCF that it descends from."""
    while (earlier := wavefunction.reference_wavefunction()) is not None:
        wavefunction = earlier
    return wavefunction


@contextlib.contextmanager
def overriding(values: dict[str, Any]) -> Iterator[None]:
    """Set options of the SCF for a while; None unsets one. Afterwards all is as it was."""
    stash = psi4.driver.p4util.OptionsState(*(["SCF", name] for name in values))
    try:
        for name, value in values.items():
            core.revoke_local_option_changed("SCF", name)
            if value is None:
                core.revoke_global_option_changed(name)
            else:
                core.set_global_option(name, value)
        yield
    finally:
        stash.restore()


def occupation_options(docc: Ints, socc: Ints) -> dict[str, Any]:
    return {"DOCC": docc.tolist(), "SOCC": socc.tolist()}
