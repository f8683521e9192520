"""Refuse a `ref_wfn` that belongs to another problem than the input asks for."""

from __future__ import annotations

from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._runtime import Floats

from .._host import NAMES_MOLECULE, ao_to_so, block_diagonal, compat, scratch
from .reference import new_scf, overriding, underlying_scf

_SAME = 1e-7  # for coordinates and one-electron integrals, in atomic units
_SOLVENT_ENERGIES = (
    "PCM POLARIZATION ENERGY",
    "DD SOLVATION ENERGY",
    "PE ENERGY",
    "EFP TOTAL ENERGY",
)


def check_given_reference(given: Any, arguments: dict[str, Any]) -> None:
    if not isinstance(given, core.Wavefunction):
        raise InputError("ref_wfn is no wavefunction. Pass the one that return_wfn=True gives.")
    if given.H() is None:
        raise InputError(
            "ref_wfn holds no orbitals, as after a composite job. Pass that of a single energy()."
        )
    if not given.same_a_b_orbs():
        raise InputError(
            "ref_wfn has unrestricted (UHF) orbitals. Set REFERENCE to RHF or ROHF for it."
        )
    known = underlying_scf(given).scalar_variables()
    if any(known.get(name) for name in _SOLVENT_ENERGIES):
        raise InputError(
            "ref_wfn was made in a solvent or a polarisable environment, which is not supported. "
            "Leave it out, or run its SCF again without that."
        )
    if has_changed_since(given):
        raise InputError(
            "The molecule of ref_wfn has been moved or changed since its SCF. Leave ref_wfn out, "
            "or run each SCF on a molecule.clone()."
        )
    if arguments.get(NAMES_MOLECULE) and not _is_same(arguments["molecule"], given.molecule()):
        raise InputError("`molecule` is not the molecule of ref_wfn. Leave out one of the two.")
    _check_basis(given)
    _check_one_electron_hamiltonian(given, arguments)


def has_changed_since(wavefunction: Any) -> bool:
    """Whether the molecule, which a wavefunction shares with the user, no longer fits it."""
    molecule, basis = wavefunction.molecule(), wavefunction.basisset()
    molecule.update_geometry()
    electrons = sum(map(molecule.Z, range(molecule.natom()))) - molecule.molecular_charge()
    alpha, beta = wavefunction.nalpha(), wavefunction.nbeta()
    if (
        electrons - alpha - beta not in (0, basis.n_ecp_core())
        or molecule.multiplicity() != alpha - beta + 1
        or len(molecule.irrep_labels()) != wavefunction.nirrep()
    ):
        return True
    # The basis functions have stayed where the atoms were.
    atoms = [basis.function_to_center(function) for function in range(basis.nbf())]
    try:
        mints = core.MintsHelper(basis)
    except RuntimeError:  # the atoms no longer have the point group
        return True
    overlap, change = np.array(mints.ao_overlap()), ao_to_so(wavefunction)
    centres = -np.array([np.diag(axis) for axis in map(np.array, mints.ao_dipole())]) / np.diag(
        overlap
    )
    return not (
        _agree(centres.T, np.array(molecule.geometry())[atoms])
        and _agree(change.T @ overlap @ change, block_diagonal(wavefunction.S()))
    )


def _is_same(first: Any, second: Any) -> bool:
    """The orientation and the origin do not count."""

    def described(molecule: Any) -> tuple[Any, Floats]:
        molecule.update_geometry()
        atoms = [(molecule.symbol(n), molecule.Z(n) == 0) for n in range(molecule.natom())]
        state = molecule.molecular_charge(), molecule.multiplicity()
        return (atoms, state), np.array(molecule.distance_matrix())

    (kind, distances), (other_kind, other_distances) = described(first), described(second)
    return kind == other_kind and _agree(distances, other_distances)


def _check_basis(given: Any) -> None:
    own, asked = given.basisset(), core.get_global_option("BASIS")
    differs = bool(core.get_global_option("PUREAM")) != own.has_puream()
    if differs and core.has_global_option_changed("PUREAM") and own.max_am() > 1:
        kind = "spherical" if own.has_puream() else "Cartesian"
        raise InputError(
            f"ref_wfn was made with {kind} functions, against PUREAM. Set PUREAM to "
            f"{own.has_puream()}, or leave ref_wfn out."
        )
    if asked.upper() in ("", "(AUTO)") or _is_basis_of(given, asked):
        return
    if asked.upper() == own.name().upper():
        raise InputError(
            f"The basis {asked} has been defined anew since ref_wfn was made in it. Restore the "
            "earlier definition, or leave ref_wfn out."
        )
    raise InputError(
        f"The basis is {asked}, but ref_wfn was made in {own.name()}. Set BASIS to "
        f"{own.name()}, or leave ref_wfn out."
    )


def _is_basis_of(given: Any, name: str) -> bool:
    """The functions decide, since one basis can have two names, and one name two definitions."""
    own, qcdb = given.basisset(), psi4.driver.qcdb
    has_name = name.upper() == own.name().upper()
    # PUREAM only reorders p functions. Nor need it still be set as it was for a basis from a file.
    is_from_file = name.upper() not in qcdb.libmintsbasisset.basishorde
    ignores_puream = own.max_am() < 2 or (has_name and is_from_file)
    try:
        with overriding({"PUREAM": own.has_puream()} if ignores_puream else {}):
            other = core.BasisSet.build(given.molecule().clone(), "ORBITAL", name, quiet=True)
    except qcdb.BasisSetNotFound:
        if has_name:  # then only ref_wfn says what the name means
            return True
        raise
    mints = core.MintsHelper(own)
    if not _agree(*(np.array(mints.ao_overlap(own, each)) for each in (own, other))):
        return False
    if own.has_ECP() and other.has_ECP():
        return _agree(*(np.array(core.MintsHelper(each).ao_ecp()) for each in (own, other)))
    return bool(own.has_ECP() == other.has_ECP())


def _check_one_electron_hamiltonian(given: Any, arguments: dict[str, Any]) -> None:
    """If the input says anything of a field, charges or relativity, ref_wfn must agree."""
    named = [name for name in ("PERTURB_H", "RELATIVISTIC") if core.has_option_changed("SCF", name)]
    has_charges = compat.has_external_potential(arguments)
    named += ["the external potential"] * has_charges
    # Psi4 allows an external potential only without symmetry.
    is_possible = not (has_charges and given.nirrep() > 1)
    if named and not (
        is_possible and _agree(_asked_for(given, arguments), block_diagonal(given.H()))
    ):
        raise InputError(
            "ref_wfn was made with another field, external potential or relativistic correction "
            f"than this input asks for with {' and '.join(named)}. Leave ref_wfn out, or give its "
            "SCF and this call the same settings."
        )


def _asked_for(given: Any, arguments: dict[str, Any]) -> Floats:
    """The one-electron Hamiltonian of an SCF that is set up now, but not iterated."""
    settings: dict[str, Any] = dict.fromkeys(("DOCC", "SOCC", "FROZEN_DOCC", "FROZEN_UOCC"))
    settings |= {"SCF_TYPE": "DIRECT", "DF_SCF_GUESS": False, "GUESS": "CORE", "PRINT": 0}
    settings |= {"BASIS": given.basisset().name(), "REFERENCE": "ROHF"}
    with overriding(settings), scratch.tidy(reference_is_ours=True):
        scf = new_scf(given.molecule(), given.basisset(), "scf", arguments)
        scf.initialize()
        return block_diagonal(scf.H())


def _agree(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-10, atol=_SAME)
