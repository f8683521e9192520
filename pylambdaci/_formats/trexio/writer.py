"""Writing one root, the integrals, or both to a TREXIO file in HDF5 format."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._determinants import Strings, bits_from_words, words_from_bits
from ..._integrals import Integrals, PackedIntegrals
from ..._orbitals import rotated, with_irreps
from ..._problem import System
from ..._results import VERSION, Wavefunction
from ..._runtime import Floats, InputError, Ints, Threads, Words, even_slices
from .library import BATCH, File, writing
from .orbitals import state_label, written_labels


class Surroundings(NamedTuple):
    """What Psi4 adds to a file: the Core and Deleted orbitals, the molecule and the basis."""

    core_irreps: Ints
    deleted_irreps: Ints
    fields: Mapping[str, Any]  # each count ahead of the arrays that it sizes; None drops one
    codes: tuple[str, ...] = ()

    @property
    def padding(self) -> tuple[int, int]:
        return len(self.core_irreps), len(self.deleted_irreps)


def write_trexio(
    path: str | os.PathLike[str],
    wavefunction: Wavefunction | None = None,
    integrals: Integrals | None = None,
    *,
    root: int = 0,
) -> None:
    """Write a root's determinants and one-particle RDMs, the integrals, or both, as TREXIO.

    Args:
        path: The HDF5 file. One that exists is replaced only when the new one is complete.
        wavefunction: Such as `result.wavefunction`.
        integrals: Those that were given to `solve`. They are written in the wavefunction's
            orbitals, and their constant as the nuclear repulsion.
        root: The root to write, counted from 0.

    Raises:
        InputError: Neither a wavefunction nor integrals are given, the two do not match, the file
            cannot be written, or the trexio package is not installed.
    """
    is_typed = isinstance(wavefunction, Wavefunction | None) and isinstance(
        integrals, Integrals | None
    )
    if not is_typed or (wavefunction is None and integrals is None):
        raise InputError(
            "Give write_trexio a Wavefunction, such as result.wavefunction, or `integrals=`."
        )
    if wavefunction is not None and integrals is not None:
        space = wavefunction._space
        sizes = integrals.num_orbitals, sum(integrals.num_electrons)
        if sizes != (space.num_orbitals, sum(space.electrons)):
            raise InputError(
                "The wavefunction and the integrals differ in their orbitals or electrons. Give "
                "the integrals that it was solved with."
            )
    if integrals is not None:
        require_writable_as_trexio(integrals)
    none = np.empty(0, dtype=np.int64)
    write_with_surroundings(path, wavefunction, integrals, root, Surroundings(none, none, {}))


def require_writable_as_trexio(integrals: Integrals) -> None:
    if integrals._packed.is_fourfold:
        raise InputError(
            "These integrals have only 4-fold symmetry, and readers of TREXIO files assume 8-fold. "
            "Use write_fcidump for the integrals, and write_trexio for the wavefunction alone."
        )


def write_with_surroundings(
    path: str | os.PathLike[str],
    wavefunction: Wavefunction | None,
    integrals: Integrals | None,
    root: int,
    surroundings: Surroundings,
) -> None:
    if wavefunction is None:
        assert integrals is not None
        system = integrals._system
        fields = _common_fields(system, integrals.num_electrons, system.irrep, surroundings)
    else:
        system, space = wavefunction._system, wavefunction._space
        irrep = space.irrep(system.orbital_irreps)
        fields = _common_fields(system, space.electrons, irrep, surroundings)
        fields |= _root_fields(wavefunction, root, surroundings)
    with writing(path) as file:
        for name, value in (fields | dict(surroundings.fields)).items():
            if value is not None:
                file.write(name, value)
        if wavefunction is not None:
            _write_determinants(file, wavefunction, root, surroundings)
        if integrals is not None:
            _write_integrals(file, _in_orbitals_of(wavefunction, integrals._packed))


def _common_fields(
    system: System, electrons: tuple[int, int], irrep: int | None, surroundings: Surroundings
) -> dict[str, Any]:
    (core, deleted), labels = surroundings.padding, written_labels(system)
    irreps = [*surroundings.core_irreps, *system.orbital_irreps, *surroundings.deleted_irreps]
    codes = [*surroundings.codes, f"lambdaci {VERSION}"]
    fields = {
        "metadata_code_num": len(codes),
        "metadata_code": codes,
        "electron_up_num": electrons[0] + core,
        "electron_dn_num": electrons[1] + core,  # the library adds the two up
        "mo_num": len(irreps),
        "mo_class": ["Core"] * core + ["Active"] * system.num_orbitals + ["Deleted"] * deleted,
        "mo_symmetry": [labels[index] for index in irreps],
    }
    return fields if irrep is None else fields | {"state_current_label": state_label(labels[irrep])}


def _root_fields(
    wavefunction: Wavefunction, root: int, surroundings: Surroundings
) -> dict[str, Any]:
    alpha, beta = (np.pad(density, surroundings.padding) for density in wavefunction.rdm1s(root))
    core = np.arange(len(surroundings.core_irreps))
    alpha[core, core] = beta[core, core] = 1.0
    return {
        "state_id": int(root),
        "state_energy": float(wavefunction.energies[root]),
        "mo_occupation": np.diag(alpha + beta).copy(),
        "rdm_1e": alpha + beta,
        "rdm_1e_up": alpha,
        "rdm_1e_dn": beta,
    }


def _write_determinants(
    file: File, wavefunction: Wavefunction, root: int, surroundings: Surroundings
) -> None:
    """The largest coefficient comes first, as QMC programs expect. The sign conventions agree."""
    space, vector = wavefunction._space, wavefunction.vectors[root]

    def widened(strings: Strings) -> Words:
        bits = bits_from_words(strings.words, space.num_orbitals)
        padding = (0, 0), surroundings.padding
        return words_from_bits(np.pad(bits, padding, constant_values=((0, 0), (True, False))))

    alpha, beta = widened(space.alpha), widened(space.beta)
    order = np.argsort(-np.abs(vector), kind="stable")
    for span in even_slices(len(order), BATCH):
        chosen = order[span]
        words = np.hstack([alpha[space.alpha_index[chosen]], beta[space.beta_index[chosen]]])
        file.write("determinant_list", int(span.start), len(chosen), words.view(np.int64))
        file.write("determinant_coefficient", int(span.start), len(chosen), vector[chosen])


def _in_orbitals_of(wavefunction: Wavefunction | None, packed: PackedIntegrals) -> PackedIntegrals:
    if wavefunction is None or wavefunction.orbitals is None:
        return packed
    if wavefunction.orbitals[packed.irreps[:, None] != packed.irreps].any():
        packed = with_irreps(packed, wavefunction._system.orbital_irreps)
    with Threads(wavefunction._threads) as threads:
        return rotated(packed, wavefunction.orbitals, threads)


def _write_integrals(file: File, packed: PackedIntegrals) -> None:
    file.write("nucleus_repulsion", packed.constant)
    file.write("mo_1e_int_core_hamiltonian", packed.one_body)
    offset = 0
    for indices, values in _unique_integrals(packed):
        file.write("mo_2e_int_eri", offset, len(values), indices, values)
        offset += len(values)


def _unique_integrals(packed: PackedIntegrals) -> Iterator[tuple[Ints, Floats]]:
    """(pq|rs) as <pr|qs>. Zeros stay on the diagonal, so that the list is never empty."""
    for p, q, block in packed.blocks():
        for span in even_slices(len(block), max(BATCH // max(len(block), 1), 1)):
            wanted = block[span] != 0
            np.fill_diagonal(wanted[:, span], True)
            rows, columns = np.nonzero(np.tril(wanted, span.start))
            rows += span.start
            if len(rows):
                indices = np.column_stack([p[rows], p[columns], q[rows], q[columns]])
                yield indices.astype(np.int32), block[rows, columns]
