"""The analytic gradient of a density-fitted CASSCF energy, from Psi4's derivative integrals.

With c_Pij = sum_Q (P|Q)^-1 (Q|ij) and G_Pij = sum_kl Gamma_ijkl c_Pkl over the occupied orbitals,
the two-electron part is sum G_Pij (P|ij)' - sum G_Pij c_Qij (P|Q)' / 2.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from psi4 import core

from pylambdaci._mcscf import RDMs
from pylambdaci._runtime import Floats

from .._calculation import Calculation
from .._host import ao_to_so, compat, fill_blocks, scratch
from .._incoming import Fitted, fitting_basis, fitting_metric

_DENSITY_UNIT = 77  # PSIF_AO_TPDM
_PAGE = 65536  # bytes: an address in a scratch file is a page and an offset
_ENTRY = np.dtype([("key", "S80"), ("start", "u8", 2), ("end", "u8", 2)])


def has_fitted_gradient(centre: Calculation, arguments: dict[str, Any]) -> bool:
    """Whether this Psi4 has the derivatives of every integral in this Hamiltonian."""
    basis = centre.reference.basisset()
    return (
        centre.result.options.integrals == "DF"
        and compat.has_fitted_derivatives(basis, fitting_basis(centre.reference))
        and not (basis.has_ECP() or compat.has_external_potential(arguments))
        and not core.get_option("SCF", "PERTURB_H")
        and core.get_global_option("RELATIVISTIC") == "NO"
    )


def fitted_gradient(centre: Calculation) -> Floats:
    """As [3 * atom + axis]. Every orbital must have been optimised."""
    reference, casscf = centre.reference, centre.result.casscf
    assert casscf is not None
    spaces, rdms, orbitals = casscf.spaces, RDMs(casscf._rdms), centre.unrotated.coefficients
    occupied = orbitals[:, np.concatenate([spaces.active, spaces.doubly_occupied])]
    size = len(spaces.active)
    density = 2 * np.eye(occupied.shape[1])
    density[:size, :size] = rdms.one_body

    auxiliary, dummy = fitting_basis(reference), _one_function_on_each_atom(reference.basisset())
    values, vectors = np.linalg.eigh(fitting_metric(reference.basisset(), auxiliary))
    fitted = np.tensordot(
        vectors * np.abs(values) ** -0.5 @ vectors.T, Fitted(reference, occupied).tensor, 1
    )
    contracted = _with_rdm2(fitted, density, rdms)
    by_metric = np.tensordot(contracted, fitted, axes=((1, 2), (1, 2))) / 2
    in_functions = ao_to_so(reference) @ occupied
    lower = np.tril_indices(len(in_functions))

    # Psi4 reads the densities from a wavefunction and a scratch file, for two fitting bases.
    holder = core.Wavefunction(reference.molecule(), reference.basisset())
    holder.deep_copy(reference)
    holder.set_basisset("LAMBDACI", auxiliary)
    holder.set_basisset("LAMBDACI_NONE", dummy)
    for target in (holder.Da(), holder.Db()):
        fill_blocks(target, occupied @ density @ occupied.T / 2)
    lagrangian, fock = holder.Da().clone(), casscf._generalised_fock
    fill_blocks(lagrangian, orbitals @ (fock + fock.T) @ orbitals.T / 2)
    holder.set_lagrangian(lagrangian)
    entries = {
        "Metric Reference Density": [by_metric[np.tril_indices(len(by_metric))]],
        "3-Center Reference Density": (
            (in_functions @ part @ in_functions.T)[lower] for part in contracted
        ),
        "Metric Correlation Density": [np.zeros(dummy.nbf() ** 2)],
        "3-Center Correlation Density": [np.zeros(len(lower[0]))] * dummy.nbf(),
    }
    with scratch.new_file(_DENSITY_UNIT) as path:
        _write_entries(path, entries)
        return np.array(core.Deriv(holder).compute_df("LAMBDACI", "LAMBDACI_NONE")).ravel()


def _one_function_on_each_atom(basis: Any) -> Any:
    molecule = basis.molecule()
    shells = [[molecule.label(atom), "", [0, (1.0, 1.0)]] for atom in range(molecule.natom())]
    entries = {"key": "LAMBDACI_NONE", "name": "none", "blend": "none", "puream": 1}
    entries |= {"message": "", "shell_map": shells}
    return core.BasisSet.construct_from_pydict(molecule.clone(), entries, 1)


def _with_rdm2(fitted: Floats, density: Floats, rdms: RDMs) -> Floats:
    """The mean-field part, in which that of the active orbitals alone is replaced by their RDM."""

    def mean_field(values: Floats, density: Floats) -> Floats:
        traces = np.tensordot(values, density)
        return traces[:, None, None] * density - density @ values @ density / 2

    size = len(rdms.one_body)
    v, w = np.tril_indices(size)
    contracted, active = mean_field(fitted, density), fitted[:, :size, :size]
    exact = np.tensordot(active[:, v, w], rdms.by_pairs(), axes=(1, 2))
    contracted[:, :size, :size] += exact - mean_field(active, rdms.one_body)
    return contracted


def _write_entries(path: Path, entries: dict[str, Iterable[Floats]]) -> None:
    """In the layout of libpsio, whose writer Python can call only with a whole array in memory."""
    with path.open("wb") as stream:
        stream.write(np.uint64(len(entries)).tobytes())
        for key, parts in entries.items():
            start = stream.tell()
            stream.seek(start + _ENTRY.itemsize)
            stream.writelines(part.tobytes() for part in parts)
            end = stream.tell()
            stream.seek(start)
            stream.write(
                np.array((key, divmod(start, _PAGE), divmod(end, _PAGE)), _ENTRY).tobytes()
            )
            stream.seek(end)
