"""The reference: the restricted wavefunction whose orbitals are correlated.

It is a new SCF or the user's `ref_wfn`. The geometry, the basis, the one-electron Hamiltonian, the
fitting basis and the reference energy all come from it, never from the active molecule or the
global BASIS. `given_reference` refuses a `ref_wfn` if the input asks for others.
"""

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


def check_scf_options(molecule: Any) -> None:
    """Refuse, before the SCF, what cannot give restricted orbitals."""
    if (reference := core.get_option("SCF", "REFERENCE")) not in _RESTRICTED:
        raise InputError(
            f"REFERENCE is {reference}, which is not restricted. Set it to RHF or ROHF."
        )
    if reference != "ROHF" and molecule.multiplicity() != 1:
        raise InputError(
            f"REFERENCE is {reference}, but the molecule has open shells. Set it to ROHF."
        )


def check_no_solvent(molecule: Any) -> None:
    # A reaction field is not in the one-electron Hamiltonian that we correlate.
    active = compat.solvent_models_in_use()
    if active or hasattr(molecule, "EFP"):
        raise InputError(
            f"{(active or ['EFP'])[0]} is on, but a self-consistent environment is not supported. "
            "Turn it off, or use fixed external charges."
        )


def run_scf(method: str, options: Options, molecule: Any, arguments: dict[str, Any]) -> Any:
    """It runs on a copy of the molecule, so that moving the user's leaves the result alone."""
    own = molecule.clone()
    own.update_geometry()
    vars(own).update(vars(molecule))  # among them the frame of any external charges
    with _scf_type_for(options):
        return psi4.driver.scf_helper(method, **arguments | {"molecule": own, "ref_wfn": None})


def run_scf_from(guess: tuple[Any, Any], options: Options, arguments: dict[str, Any]) -> Any:
    """The same SCF from given occupied orbitals of each spin, with no properties and no files."""
    with _scf_type_for(options), overriding({"GUESS": "READ"}):
        basis, functional = core.get_global_option("BASIS"), arguments.get("dft_functional")
        scf = new_scf(arguments["molecule"], basis, functional or "scf", arguments)
        scf.guess_Ca(guess[0])
        scf.guess_Cb(guess[1])
        scf.compute_energy()
    return scf


def new_scf(molecule: Any, basis: Any, functional: Any, arguments: dict[str, Any]) -> Any:
    """An SCF object that has not yet been run."""
    passed_on = {name: arguments[name] for name in ("external_potentials",) if name in arguments}
    empty, kind = core.Wavefunction.build(molecule, basis), core.get_option("SCF", "REFERENCE")
    scf = psi4.driver.scf_wavefunction_factory(functional, empty, kind, **passed_on)
    compat.make_current(scf)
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


def nuclear_energy(reference: Any) -> float:
    """The SCF's own value includes the nuclei's energy in a field or among external charges."""
    scf = underlying_scf(reference)
    if scf.has_variable("NUCLEAR REPULSION ENERGY"):
        return float(scf.variable("NUCLEAR REPULSION ENERGY"))
    return float(scf.molecule().nuclear_repulsion_energy(scf.get_dipole_field_strength()))


def hartree_fock_energy(reference: Any) -> float | None:
    """The energy of the Hartree-Fock calculation behind a wavefunction, if there is one.

    After a correlated method and a file, only the variable still holds it.
    """
    scf = underlying_scf(reference)
    known = scf.scalar_variables()
    if "DFT XC ENERGY" in known:
        return None
    if isinstance(scf, core.HF) and "DISPERSION CORRECTION ENERGY" not in known:
        return float(scf.energy())
    return float(known["HF TOTAL ENERGY"]) if "HF TOTAL ENERGY" in known else None


def fitting_basis(reference: Any) -> Any:
    """DF_BASIS_SCF if it is set, else the SCF's own, else the default for the reference's basis."""
    basis, name = reference.basisset(), core.get_option("SCF", "DF_BASIS_SCF")
    if not name:
        # A wavefunction from a file has none, and an SCF with exact integrals has a dummy.
        with contextlib.suppress(RuntimeError):
            if (own := underlying_scf(reference).get_basisset("DF_BASIS_SCF")).nbf() > 1:
                return own
    return core.BasisSet.build(
        reference.molecule(), "DF_BASIS_SCF", name, "JKFIT", basis.name(), puream=basis.has_puream()
    )


@contextlib.contextmanager
def overriding(values: dict[str, Any]) -> Iterator[None]:
    """Set options of the SCF within a block, and restore them afterwards. None unsets one."""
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
