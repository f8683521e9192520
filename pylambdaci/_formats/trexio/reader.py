"""The integrals of a file, with its Core orbitals frozen and its Deleted ones dropped."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..._integrals import (
    NOISE,
    Integrals,
    ListedExchanges,
    PackedIntegrals,
    check_integrals,
    empty_packed,
    logged,
    packed_bytes,
)
from ..._problem import System
from ..._runtime import (
    Bools,
    Floats,
    InputError,
    Ints,
    TooLargeError,
    available_bytes,
    format_bytes,
)
from .library import ContentError, File, reading
from .orbitals import Classes, irreps_of, read_classes, state_label

_COMPLEX = ("mo_coefficient_im", "mo_1e_int_core_hamiltonian_im", "mo_1e_int_kinetic_im")
_WRONG_SYMMETRY = (
    "mo_symmetry contradicts its integrals. Correct it, or set ignore_symmetry (--ignore-symmetry)."
)


def read_trexio(
    path: str | os.PathLike[str], *, ignore_symmetry: bool = False, memory: int | None = None
) -> Integrals:
    """Read real integrals over restricted molecular orbitals from a TREXIO file or folder.

    Core orbitals are frozen and Deleted ones dropped. For the file's determinants, pass its path
    to `solve` as `determinants`. Warnings are reported as by `read_fcidump`.

    Args:
        path: An HDF5 file, or a folder of TREXIO's text back end.
        ignore_symmetry: Disregard `mo_symmetry`, and work in C1.
        memory: The bytes that the integrals may take. The default is all that is available.

    Returns:
        The integrals over the correlated orbitals. The spin with more electrons is alpha.

    Raises:
        InputError: The file cannot be used, or the trexio package is not installed.
        TooLargeError: The integrals would not fit in `memory`.
    """
    return logged(read_trexio_quietly(path, ignore_symmetry=ignore_symmetry, memory=memory))


def read_trexio_quietly(
    path: str | os.PathLike[str], *, ignore_symmetry: bool = False, memory: int | None = None
) -> Integrals:
    """`read_trexio` without logging, for a calculation that reports the warnings itself."""
    warnings: list[str] = []
    with reading(path) as file:
        if not file.has("mo_2e_int_eri"):
            raise ContentError(
                "it lacks mo_2e_int_eri, the integrals over molecular orbitals. Export those, or "
                "give an FCIDUMP of the same orbitals, and this file as the determinants."
            )
        classes = read_classes(file)
        kept = ~classes.deleted
        irreps, labels = _irreps(file, kept, ignore_symmetry, warnings)
        system = _system(file, classes, irreps[~classes.core[kept]], labels)
        needed = packed_bytes(irreps) + bool(classes.core.any()) * packed_bytes(
            system.orbital_irreps
        )
        if needed > (limit := available_bytes() if memory is None else memory):
            raise TooLargeError(
                f"The integrals of {os.fsdecode(path)} need {format_bytes(needed)}, but the limit "
                f"is {format_bytes(limit)}. Allow more memory, or mark orbitals as Deleted."
            )
        constant = file.read("nucleus_repulsion") if file.has("nucleus_repulsion") else None
        if constant is None:
            warnings.append(
                "The file has no nucleus_repulsion, so all energies lack that constant."
            )
        packed = empty_packed(irreps, _one_body(file, kept, irreps), _finite(constant or 0.0))
        exchanges = _fill_two_body(file, packed, kept)
        _require_integrals_outside_active(packed, classes)
        try:
            warnings += check_integrals(
                packed, exchanges.has_pqpq()[np.ix_(kept, kept)], _orbital_labels(kept)
            )
        except InputError as error:
            raise ContentError(str(error)) from None
    return Integrals._from_packed(_with_frozen_core(packed, classes.core[kept]), system, warnings)


def _irreps(
    file: File, kept: Bools, ignore_symmetry: bool, warnings: list[str]
) -> tuple[Ints, tuple[str, ...]]:
    if file.has("mo_symmetry") and not ignore_symmetry:
        labels = file.read("mo_symmetry")
        if len(labels) == len(kept) and (found := irreps_of(np.array(labels)[kept].tolist())):
            return found
        warnings.append(
            "mo_symmetry does not name irreps of D2h or a subgroup, so symmetry is not used and "
            "the roots may be of any irrep."
        )
    return np.zeros(np.count_nonzero(kept), dtype=np.int64), ("A",)


def _system(file: File, classes: Classes, irreps: Ints, labels: tuple[str, ...]) -> System:
    up, down, core = file.read("electron_up_num"), file.read("electron_dn_num"), classes.core.sum()
    alpha, beta = int(max(up, down) - core), int(min(up, down) - core)
    if beta < 0 or not 0 < len(irreps) >= alpha:
        raise ContentError(
            f"{up} and {down} electrons do not fit {core} Core and {len(irreps)} correlated "
            "orbitals. Correct mo_class."
        )
    states = [state_label(label) for label in labels]
    state = file.read("state_current_label") if file.has("state_current_label") else ""
    names = _orbital_labels(classes.correlated)
    return System(
        irreps, alpha, beta, states.index(state) if state in states else None, labels, names
    )


def _orbital_labels(chosen: Bools) -> tuple[str, ...]:
    return tuple(str(orbital + 1) for orbital in np.flatnonzero(chosen))


def _require_integrals_outside_active(packed: PackedIntegrals, classes: Classes) -> None:
    """Some programs list every orbital of a CASCI, but write integrals for the Active ones only."""
    kept = ~classes.deleted
    is_empty = ~(packed.one_body.any(axis=1) | packed.diagonal().coulomb.any(axis=1))
    if (missing := is_empty & ~classes.active[kept]).any():
        raise ContentError(
            f"orbital {_orbital_labels(kept)[missing.argmax()]} (counted from 1) has no integrals "
            "at all, as when only those of the Active orbitals are written. Write the integrals of "
            "all orbitals, or an FCIDUMP of the active space."
        )


def _finite(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise ContentError("an integral is NaN or infinite. Compute the integrals again.")
    return values


def _one_body(file: File, kept: Bools, irreps: Ints) -> Floats:
    def matrix(name: str) -> Floats:
        return _finite(file.read(f"mo_1e_int_{name}")[np.ix_(kept, kept)])

    if any(file.has(name) and np.abs(file.read(name)).max() > NOISE for name in _COMPLEX):
        raise ContentError("its orbitals are complex. Write real ones.")
    if (
        file.has("mo_1e_int_overlap")
        and np.abs(matrix("overlap") - np.eye(len(irreps))).max() > NOISE
    ):
        raise ContentError("its orbitals are not orthonormal. Orthonormalise them.")
    if file.has("mo_1e_int_core_hamiltonian") or not file.has("mo_1e_int_kinetic"):
        one_body = matrix("core_hamiltonian")
    else:
        one_body = matrix("kinetic") + matrix("potential_n_e")
        if file.has("mo_1e_int_ecp") or file.has("ecp_num"):
            one_body += matrix("ecp")
    if np.abs(one_body - one_body.T).max() > NOISE:
        raise ContentError("its one-electron integrals are not symmetric. Write real orbitals.")
    allowed = irreps[:, None] == irreps
    if np.abs(one_body[~allowed]).max(initial=0) > NOISE:
        raise ContentError(_WRONG_SYMMETRY)
    return (one_body + one_body.T) / 2 * allowed


def _fill_two_body(file: File, packed: PackedIntegrals, kept: Bools) -> ListedExchanges:
    """Any of the eight permutations of an integral may stand for it, and repeats must agree."""
    position, two_body = np.cumsum(kept) - 1, packed.two_body
    exchanges = ListedExchanges(len(kept))
    for indices, listed in file.batches("mo_2e_int_eri", "mo_2e_int_eri_size"):
        if indices.min() < 0 or indices.max() >= len(kept):
            raise ContentError("mo_2e_int_eri names an orbital that is absent. Write it again.")
        used = kept[indices].all(axis=1)
        orbitals, values = position[indices[used]], _finite(listed[used])
        exchanges.add(indices[used].T[[0, 2, 1, 3]], values)
        allowed = np.bitwise_xor.reduce(packed.irreps[orbitals], axis=1) == 0
        if np.abs(values[~allowed]).max(initial=0) > NOISE:
            raise ContentError(_WRONG_SYMMETRY)
        (p, r, q, s), values = orbitals[allowed].T, values[allowed]  # <pr|qs> = (pq|rs)
        places = packed.row[p, q] + packed.column[r, s], packed.row[r, s] + packed.column[p, q]
        low, high = np.minimum(*places), np.maximum(*places)
        earlier = two_body[high]
        two_body[high] = values
        two_body[low] = stored = two_body[high]
        if (np.abs(values - np.where(earlier != 0, earlier, stored)) > 10 * NOISE).any():
            raise ContentError(
                "mo_2e_int_eri gives one integral two values. Write <pq|rs> in physicists' order, "
                "over real orbitals."
            )
    return exchanges


def _with_frozen_core(packed: PackedIntegrals, is_core: Bools) -> PackedIntegrals:
    """The integrals of the other orbitals, with the core's Fock matrix F in place of h.

    The constant gains the energy of the core, sum_c (h_cc + F_cc).
    """
    fock = packed.fock(2 * is_core)
    constant = packed.constant + float(np.diag(packed.one_body + fock)[is_core].sum())
    return packed._replace(constant=constant, one_body=fock).restricted(np.flatnonzero(~is_core))
