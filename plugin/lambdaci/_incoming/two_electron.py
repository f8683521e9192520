"""The two-electron integrals over molecular orbitals, exact or density-fitted."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._integrals import PackedIntegrals, empty_packed
from pylambdaci._runtime import Floats, Ints, TooLargeError, even_slices, format_bytes

from .._host import ao_to_so, compat, irrep_of_each, scratch
from .integral_file import read_integrals
from .reference import fitting_basis

_DFHELPER_CONDITION = 1e-12  # Python cannot change it
_DFHELPER_BYTES = 300_000_000


class TwoElectron(Protocol):
    """The integrals over some orbitals, which are fixed on construction."""

    def factors(self) -> Iterator[tuple[Floats, Floats]]:
        """Batches of L[k, p, q] and R[k, r, s], such that (pq|rs) = sum_k L R."""
        ...

    def fill(self, packed: PackedIntegrals, orbitals: Ints) -> None:
        """Write the integrals over some of the orbitals."""
        ...


def batches(length: int, item_size: int) -> list[slice]:
    """Batches of items that hold `item_size` numbers each, sized for Psi4's memory."""
    return even_slices(
        length, max(1, min(core.get_memory() // 400, 2_000_000) // max(item_size, 1))
    )


def zeros(size: int, share: float = 0.2) -> Floats:
    """An array in memory if it fits this share of Psi4's limit, else in a scratch file."""
    if 8 * size <= share * core.get_memory():
        return np.zeros(size)
    return scratch_zeros(size)


def scratch_zeros(size: int) -> Floats:
    # Writing to a mapped file on a full disk would end the process without a word.
    if 8 * size > (free := scratch.free_bytes()):
        raise TooLargeError(
            f"The integrals need {format_bytes(8 * size)} in {scratch.folder()}, which has "
            f"{format_bytes(free)} left. Set PSI_SCRATCH to a larger disk, or give more memory."
        )
    with tempfile.TemporaryFile(dir=scratch.folder()) as stream:
        return np.asarray(np.memmap(stream, dtype=np.float64, mode="w+", shape=size))


class Exact:
    """Psi4's integrals over symmetry-adapted functions, transformed a pair at a time."""

    def __init__(
        self, wavefunction: Any, coefficients: Floats, irreps: Ints, *, reuse: bool
    ) -> None:
        self._coefficients, self._irreps = coefficients, irreps
        basis_irreps = irrep_of_each(wavefunction.nsopi())
        self._basis = basis = empty_packed(basis_irreps, np.empty((0, 0)), 0.0, allocate=zeros)
        for (p, q, r, s), values in read_integrals(
            integral_file(wavefunction, reuse=reuse), basis_irreps
        ):
            basis.two_body[basis.row[p, q] + basis.column[r, s]] = values
            basis.two_body[basis.row[r, s] + basis.column[p, q]] = values

    def factors(self) -> Iterator[tuple[Floats, Floats]]:
        coefficients, everything = self._coefficients, np.arange(len(self._irreps))
        for irrep, (mu, nu, block) in enumerate(self._basis.blocks()):
            for rows in batches(len(block), len(coefficients) ** 2) if len(block) else ():
                first = coefficients[mu[rows]] * np.where(mu[rows] == nu[rows], 0.5, 1.0)[:, None]
                left = first[:, :, None] * coefficients[nu[rows], None, :]
                yield (
                    left + left.transpose(0, 2, 1),
                    self._transformed(block[rows], irrep, everything),
                )

    def fill(self, packed: PackedIntegrals, orbitals: Ints) -> None:
        size = len(self._coefficients) ** 2
        for irrep, ((p, q, target), (_, _, block)) in enumerate(
            zip(packed.blocks(), self._basis.blocks())
        ):
            if not len(p):
                continue
            half = zeros(len(p) * len(block)).reshape(len(p), len(block))
            for rows in batches(len(block), size):
                half[:, rows] = self._transformed(block[rows], irrep, orbitals)[:, p, q].T
            for rows in batches(len(p), size):
                target[rows] = self._transformed(half[rows], irrep, orbitals)[:, p, q]

    def _transformed(self, rows: Floats, irrep: int, orbitals: Ints) -> Floats:
        """[k, pair of basis functions of this irrep] to [k, p, q]."""
        out = np.zeros((len(rows), len(orbitals), len(orbitals)))
        for first in np.unique(self._irreps[orbitals]):
            second = first ^ irrep
            p, q = (np.flatnonzero(self._irreps[orbitals] == h) for h in (first, second))
            if second > first or not len(q):
                continue
            mu, nu = (np.flatnonzero(self._basis.irreps == h) for h in (first, second))
            square = rows.take(self._basis.column[np.ix_(mu, nu)], axis=1)
            half = square.reshape(-1, len(nu)) @ self._coefficients[np.ix_(nu, orbitals[q])]
            block = self._coefficients[np.ix_(mu, orbitals[p])].T @ half.reshape(
                len(rows), len(mu), len(q)
            )
            out[:, p[:, None], q] = block
            if irrep:
                out[:, q[:, None], p] = block.transpose(0, 2, 1)
        return out


def integral_file(wavefunction: Any, *, reuse: bool) -> Path:
    """With `reuse`, the file that an out-of-core SCF has just left is taken as it is."""
    if reuse and (path := scratch.find(scratch.TWO_ELECTRON_UNIT)):
        return path
    scratch.remove_integrals()
    basis = wavefunction.basisset()
    mints = core.MintsHelper(basis)
    if core.get_global_option("RELATIVISTIC") in ("X2C", "DKH"):
        names = (
            core.get_option("SCF", "BASIS_RELATIVISTIC"),
            "DECON",
            basis.name(),
        )
        relativistic = core.BasisSet.build(
            wavefunction.molecule(), "BASIS_RELATIVISTIC", *names, puream=basis.has_puream()
        )
        compat.set_relativistic_basis(mints, relativistic)
    mints.set_print(0)
    mints.integrals()
    path = scratch.find(scratch.TWO_ELECTRON_UNIT)
    if path is None:
        raise RuntimeError(f"Psi4's integrals are not in {scratch.folder()}. Set INTEGRALS DF.")
    return path


def fitting_metric(basis: Any, auxiliary: Any) -> Floats:
    none = core.BasisSet.zero_ao_basis_set()
    metric = np.array(core.MintsHelper(basis).ao_eri(auxiliary, none, auxiliary, none))
    return metric.reshape(auxiliary.nbf(), -1)


def fitting_helper(basis: Any, auxiliary: Any, memory_share: float) -> Any:
    helper = core.DFHelper(basis, auxiliary)
    # It fills whatever it is given, and is no faster with more than a few shells at a time.
    enough = max(_DFHELPER_BYTES, 8 * (150 * basis.nbf() ** 2 + 4 * auxiliary.nbf() ** 2))
    helper.set_memory(min(int(memory_share * core.get_memory()), enough) // 8)
    helper.set_nthreads(core.get_num_threads())
    # Transforming before the metric is applied spares a pass over the far larger AO tensor.
    helper.set_method("DIRECT")
    compat.keep_out_of_core(helper)
    helper.initialize()
    return helper


def ill_conditioned(basis: Any, auxiliary: Any) -> Floats:
    """The eigenvectors of the fitting metric that DF_FITTING_CONDITION leaves out, as columns."""
    values, vectors = np.linalg.eigh(fitting_metric(basis, auxiliary))
    ratios, condition = np.abs(values) / values[-1], core.get_option("SCF", "DF_FITTING_CONDITION")
    if ((ratios >= condition) & (ratios < _DFHELPER_CONDITION)).any():
        raise InputError(
            f"DF_FITTING_CONDITION {condition:g} keeps fitting functions that INTEGRALS DF cannot. "
            f"Raise it to {_DFHELPER_CONDITION:g}."
        )
    return np.asarray(vectors[:, ratios < condition])


class Fitted:
    """(pq|rs) = sum_Q B[Q, p, q] B[Q, r, s], in the auxiliary basis of a density-fitted SCF."""

    def __init__(self, wavefunction: Any, coefficients: Floats) -> None:
        basis, self._size = wavefunction.basisset(), coefficients.shape[1]
        auxiliary = fitting_basis(wavefunction)
        self._count = auxiliary.nbf()
        helper = fitting_helper(basis, auxiliary, 0.7)
        helper.add_space("p", core.Matrix.from_array(ao_to_so(wavefunction) @ coefficients))
        helper.add_transformation("B", "p", "p", "Qpq")
        helper.transform()
        self.tensor = zeros(self._count * self._size**2).reshape(
            self._count, self._size, self._size
        )
        for rows in batches(self._count, self._size**2):
            part = helper.get_tensor("B", [rows.start, rows.stop], [0, self._size], [0, self._size])
            self.tensor[rows] = np.asarray(part).reshape(-1, self._size, self._size)
        dropped, flat = ill_conditioned(basis, auxiliary), self.tensor.reshape(self._count, -1)
        for pairs in batches(self._size**2, self._count) if dropped.size else ():
            flat[:, pairs] -= dropped @ (dropped.T @ flat[:, pairs])

    def factors(self) -> Iterator[tuple[Floats, Floats]]:
        for rows in batches(self._count, self._size**2):
            yield self.tensor[rows], self.tensor[rows]

    def fill(self, packed: PackedIntegrals, orbitals: Ints) -> None:
        for p, q, target in packed.blocks():
            pairs = self.tensor[:, orbitals[p], orbitals[q]]
            np.matmul(pairs.T, pairs, out=target)
