"""What a TREXIO file holds beyond the correlated orbitals: molecule, basis, ECPs and orbitals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._formats import Surroundings

from .._calculation import Calculation
from .._host import ao_to_so, block_diagonal, orbital_energies
from .._incoming import has_changed_since, nuclear_energy, parsed_basis

_NO_POTENTIAL: list[Any] = [0, (1.0, 0.0, 2)]  # l, and one (exponent, coefficient, power)


def surroundings(calculation: Calculation) -> Surroundings:
    reference, orbitals = calculation.reference, calculation.orbitals
    if has_changed_since(reference):
        raise InputError(
            "The molecule of this calculation's ref_wfn has been moved or changed since. Write the "
            "file right after energy(), or run the SCF on a molecule.clone()."
        )
    basis, to_so = reference.basisset(), ao_to_so(reference)
    used = np.concatenate([orbitals.core, orbitals.correlated])
    deleted = np.setdiff1d(np.arange(len(orbitals.irreps)), used)
    order = np.concatenate([used, deleted])
    fields = _nuclei(basis.molecule()) | _basis(basis) | (_ecps(basis) if basis.has_ECP() else {})
    fields |= {
        # These two also hold any field, external charges or relativistic correction.
        "nucleus_repulsion": nuclear_energy(reference),
        "ao_1e_int_core_hamiltonian": to_so @ block_diagonal(reference.H()) @ to_so.T,
        "ao_1e_int_overlap": to_so @ block_diagonal(reference.S()) @ to_so.T,
        "mo_coefficient": (to_so @ orbitals.coefficients)[:, order].T.copy(),
        "mo_type": reference.name(),
        "mo_energy": orbital_energies(reference)[order],
    }
    irreps, wavefunction = orbitals.irreps, calculation.result.wavefunction
    if wavefunction.orbitals is not None:
        fields |= {"mo_type": wavefunction._orbital_kind.capitalize(), "mo_energy": None}
    if (casscf := calculation.result.casscf) is not None:
        energies = casscf.orbital_energies[order] if wavefunction.orbitals is None else None
        fields |= {"mo_type": "CASSCF", "mo_energy": energies}
    if not np.array_equal(wavefunction._system.orbital_irreps, irreps[orbitals.correlated]):
        fields |= {
            "mo_symmetry": None,
            "state_current_label": None,
        }  # the orbitals have a lower symmetry
    return Surroundings(
        irreps[orbitals.core], irreps[deleted], fields, (f"Psi4 {psi4.__version__}",)
    )


def _nuclei(molecule: Any) -> dict[str, Any]:
    """A charge leaves out the electrons of an ECP, and is zero for a ghost."""
    atoms = range(molecule.natom())
    return {
        "nucleus_num": len(atoms),
        "nucleus_charge": [molecule.Z(atom) for atom in atoms],
        "nucleus_coord": np.array(molecule.geometry()),
        "nucleus_label": [molecule.symbol(atom).capitalize() for atom in atoms],
        "nucleus_point_group": molecule.point_group().symbol().capitalize(),
        "pbc_periodic": 0,
    }


def _basis(basis: Any) -> dict[str, Any]:
    """Psi4 orders its functions as the format does, and gives them the same signs.

    It normalises z^l, which also normalises the format's solid harmonics. A Cartesian function
    such as xy keeps that factor, so no function needs one of its own.
    """
    shells = [basis.shell(index) for index in range(basis.nshell())]
    primitives = [(shell, k) for shell in shells for k in range(shell.nprimitive)]
    factors = np.array([_normalisation(shell.am, shell.exp(k)) for shell, k in primitives])
    numbers = np.arange(len(shells))
    return {
        "basis_type": "Gaussian",
        "basis_shell_num": len(shells),
        "basis_prim_num": len(primitives),
        "basis_nucleus_index": [basis.shell_to_center(index) for index in range(len(shells))],
        "basis_shell_ang_mom": [shell.am for shell in shells],
        "basis_shell_factor": np.ones(len(shells)),
        "basis_r_power": [0] * len(shells),
        "basis_shell_index": np.repeat(numbers, [shell.nprimitive for shell in shells]).tolist(),
        "basis_exponent": [shell.exp(k) for shell, k in primitives],
        "basis_coefficient": np.array([shell.coef(k) for shell, k in primitives]) / factors,
        "basis_prim_factor": factors,
        "ao_cartesian": int(not basis.has_puream()),
        "ao_num": basis.nbf(),
        "ao_shell": np.repeat(numbers, [shell.nfunction for shell in shells]).tolist(),
        "ao_normalization": np.ones(basis.nbf()),
    }


def _normalisation(momentum: int, exponent: float) -> float:
    """Of z^l exp(-exponent r^2)."""
    double_factorial = math.prod(range(1, 2 * momentum, 2))
    return (2 * exponent / math.pi) ** 0.75 * math.sqrt(
        (4 * exponent) ** momentum / double_factorial
    )


def _ecps(basis: Any) -> dict[str, Any]:
    terms, local_channels, electrons = [], [], []
    for atom, (_, _, count, *channels) in enumerate(_ecp_parameters(basis)):
        if channels and not basis.molecule().Z(atom):
            raise InputError("A ghost atom has an ECP, which cannot be exported. Leave it out.")
        # The local channel comes first. Programs that read the file expect one on every atom.
        local, *semilocal = channels or [_NO_POTENTIAL]
        highest = max((channel[0] for channel in semilocal), default=-1) + 1
        for momentum, primitives in [(highest, local[1:])] + [(c[0], c[1:]) for c in semilocal]:
            terms += [(atom, momentum, *primitive) for primitive in primitives]
        local_channels.append(highest)
        electrons.append(count)
    atoms, momenta, exponents, coefficients, powers = map(list, zip(*terms))
    return {
        "ecp_num": len(terms),
        "ecp_max_ang_mom_plus_1": local_channels,
        "ecp_z_core": electrons,
        "ecp_nucleus_index": atoms,
        "ecp_ang_mom": momenta,
        "ecp_exponent": exponents,
        "ecp_coefficient": coefficients,
        "ecp_power": [power - 2 for power in powers],  # basis files give n of r^(n - 2)
    }


def _ecp_parameters(basis: Any) -> Any:
    """The ECPs are read again from the basis file, and must give the same integrals."""
    molecule, qcdb = basis.molecule().clone(), psi4.driver.qcdb
    try:
        entries = parsed_basis(basis)
    except (qcdb.BasisSetNotFound, qcdb.BasisSetFileNotFound):
        entries = {}
    if "ecp_shell_map" in entries:
        again = core.BasisSet.construct_from_pydict(molecule, entries, int(basis.has_puream()))
        first, second = (np.array(core.MintsHelper(own).ao_ecp()) for own in (basis, again))
        if first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-9):
            return entries["ecp_shell_map"]
    raise InputError(
        f"The basis {basis.name()} or PUREAM has changed since the calculation, so its ECPs cannot "
        "be exported. Write the file right after energy()."
    )
