"""The integrals over all the orbitals of PySCF's CASSCF or CASCI, exact or density-fitted."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from pyscf import ao2mo, lib, mcscf, symm

from .._integrals import (
    Diagonal,
    FactorisedIntegrals,
    Factors,
    OrbitalIntegrals,
    PackedIntegrals,
    StoredIntegrals,
    empty_packed,
    members,
    packed_bytes,
)
from .._problem import NUM_IRREPS, System
from .._runtime import Floats, InputError, Ints, TooLargeError, even_slices, format_bytes
from ._linear import LABEL_STEP

_BATCH = 2_000_000  # numbers in a temporary array
_SYMMETRIC = 1e-5  # Eh; the largest h_pq between orbitals of different irreps
_SAME_INTEGRAL = 1e-5


@dataclasses.dataclass(frozen=True, eq=False)
class PySCFSource:
    """The IntegralSource behind a CASSCF. Its given orbitals are `mo_coeff`."""

    system: System
    integrals: OrbitalIntegrals

    def diagonal(self) -> Diagonal:
        return self.restricted(np.arange(self.system.num_orbitals)).diagonal()

    def restricted(self, orbitals: Ints) -> PackedIntegrals:
        given = np.eye(self.system.num_orbitals)
        irreps = self.system.orbital_irreps[orbitals]
        return self.integrals.packed(given[:, :0], given[:, orbitals], irreps)

    def all_orbitals(self) -> OrbitalIntegrals:
        return self.integrals

    def molecule(self) -> None:
        return None


def source_of(casscf: Any, *, has_symmetry: bool, memory: int) -> PySCFSource:
    orbitals, size = np.asarray(casscf.mo_coeff), casscf.mo_coeff.shape[1]
    irreps = np.zeros(size, dtype=np.int64)
    if has_symmetry:
        molecule = casscf.mol
        labels = symm.label_orb_symm(molecule, molecule.irrep_id, molecule.symm_orb, orbitals)
        irreps = np.asarray(labels, dtype=np.int64) % LABEL_STEP
    alpha, beta = (casscf.ncore + count for count in sorted(casscf.nelecas, reverse=True))
    names = tuple(map(str, range(NUM_IRREPS))), tuple(map(str, range(1, size + 1)))
    system = System(irreps, alpha, beta, None, *names)
    one_body, is_allowed = orbitals.T @ casscf.get_hcore() @ orbitals, irreps[:, None] == irreps
    if np.abs(one_body * ~is_allowed).max() > _SYMMETRIC:
        raise InputError(
            "The Hamiltonian lacks the symmetry of the molecule. Build that with symmetry=False."
        )
    constant, one_body = float(casscf.energy_nuc()), one_body * is_allowed
    integrals: OrbitalIntegrals
    if isinstance(casscf, mcscf.df._DFCAS) and casscf.with_df:
        factors = _fitted(casscf.with_df, orbitals, irreps, memory)
        integrals = FactorisedIntegrals(system, constant, one_body, factors)
    else:
        _require_room(packed_bytes(irreps), memory, "Use density_fit(), or raise max_memory.")
        packed = empty_packed(irreps, one_body, constant)
        _fill_exact(casscf, orbitals, packed, memory - packed.two_body.nbytes)
        integrals = StoredIntegrals(system, packed)
    _require_same_hamiltonian(casscf, integrals)
    return PySCFSource(system, integrals)


def _require_room(needed: int, memory: int, cure: str) -> None:
    if needed > 0.7 * memory:
        raise TooLargeError(
            f"MRPT2 needs {format_bytes(1.5 * needed)} for the integrals of all orbitals, but "
            f"max_memory is {format_bytes(memory)}. {cure}"
        )


def _fitted(fitting: Any, orbitals: Floats, irreps: Ints, memory: int) -> Factors:
    """PySCF's fitting functions have no irreps, so each block holds all of them."""
    own, count, done = members(irreps), fitting.get_naoaux(), 0
    _require_room(8 * count * len(irreps) ** 2, memory, "Raise it.")
    blocks = {(g, h): np.empty((len(own[g]), count, len(own[h]))) for g in own for h in own}
    for rows in fitting.loop(blksize=max(1, _BATCH // len(orbitals) ** 2)):
        batch = orbitals.T @ lib.unpack_tril(rows) @ orbitals
        for (g, h), block in blocks.items():
            block[:, done : done + len(batch)] = batch[:, own[g][:, None], own[h]].swapaxes(0, 1)
        done += len(batch)
    return Factors(irreps, blocks)


def _fill_exact(casscf: Any, orbitals: Floats, packed: PackedIntegrals, memory: int) -> None:
    """PySCF gives them without symmetry. If that takes too much memory, it goes through a file."""
    p, q = np.tril_indices(len(packed.irreps))
    products, blocks = packed.irreps[p] ^ packed.irreps[q], packed.blocks()
    with lib.H5TmpFile() as file:
        if (stored := getattr(casscf._scf, "_eri", None)) is not None and 24 * len(p) ** 2 < memory:
            whole = ao2mo.full(stored, orbitals).reshape(len(p), len(p))
        else:
            ao2mo.full(casscf.mol, orbitals, file, max_memory=memory / 2e6, verbose=0)
            whole = file["eri_mo"]
        for span in even_slices(len(p), max(1, _BATCH // len(p))):
            for pair, row in enumerate(whole[span], start=span.start):
                block = blocks[products[pair]][2]
                block[packed.column[p[pair], q[pair]]] = row[products == products[pair]]


def _require_same_hamiltonian(casscf: Any, integrals: OrbitalIntegrals) -> None:
    """PySCF lets any part of a CASSCF be replaced, so compare with what its solver receives."""
    given, active = np.eye(len(integrals.one_body)), slice(casscf.ncore, casscf.ncore + casscf.ncas)
    irreps = integrals.system.orbital_irreps[active]
    ours = integrals.packed(given[:, : casscf.ncore], given[:, active], irreps)
    one_body, constant = casscf.get_h1eff()
    two_body = ao2mo.restore(1, casscf.get_h2eff(), casscf.ncas)
    differences = ours.constant - constant, ours.one_body - one_body, ours.dense() - two_body
    if (largest := max(np.abs(each).max() for each in differences)) > _SAME_INTEGRAL:
        raise InputError(
            f"The Hamiltonian of this CASSCF differs by {largest:.1e} from that of get_hcore() and "
            "its two-electron integrals, which MRPT2 uses. Use exact integrals throughout, or "
            "density_fit() on both the SCF and the CASSCF."
        )
