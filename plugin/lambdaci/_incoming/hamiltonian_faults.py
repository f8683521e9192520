"""Where Psi4's one-electron Hamiltonian is not the one that the input asks for."""

from __future__ import annotations

from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError

from .._host import compat
from .reference import underlying_scf


def check_hamiltonian(reference: Any) -> None:
    basis, field = reference.basisset(), underlying_scf(reference).get_dipole_field_strength()
    if core.get_global_option("RELATIVISTIC") == "X2C":
        if basis.has_ECP():
            raise InputError(
                "Psi4's X2C leaves out the ECPs of the basis. Use an all-electron basis, or set "
                "RELATIVISTIC to NO."
            )
        if np.any(field) and compat.X2C_DROPS_FIELD:
            raise InputError(
                "Before release 1.10, Psi4's X2C leaves out the field of PERTURB_H. Set "
                "RELATIVISTIC to NO, or turn PERTURB_H off."
            )
    if np.any(field):
        for axis, strength, dipole in zip("xyz", field, core.MintsHelper(basis).so_dipole()):
            if strength and dipole.symmetry():
                raise InputError(
                    f"The {axis} component of the field of PERTURB_H breaks the point group, so "
                    "Psi4 leaves it out. Add 'symmetry c1' to the molecule."
                )
    if compat.GHOSTS_KEEP_ECP and (ghosts := _ghosts_with_ecp(basis)):
        raise InputError(
            f"Before release 1.10, Psi4 leaves the ECP on a ghost atom, as here on {ghosts[0]}. "
            "Give the ghost a label of its own, and assign it a basis without an ECP in a basis "
            "block."
        )


def parsed_basis(basis: Any) -> Any:
    """A basis as Psi4's parser reads it. The compiled basis does not hand out its ECPs."""
    parser, molecule = psi4.driver.qcdb.libmintsbasisset, basis.molecule().to_dict()
    recipe = parser.basishorde.get(basis.name().upper(), basis.name())
    return parser.BasisSet.pyconstruct(molecule, "BASIS", recipe, return_dict=True)[1]


def _ghosts_with_ecp(basis: Any) -> list[str]:
    molecule = basis.molecule()
    ghosts = [atom for atom in range(molecule.natom()) if not molecule.Z(atom)]
    if not ghosts or not basis.has_ECP():
        return []
    parsed = parsed_basis(basis)
    # Each atom's entry holds its label, a hash, its core electrons, and then its shells.
    return [molecule.label(atom) for atom in ghosts if parsed["ecp_shell_map"][atom][3:]]
