"""Which orbitals are frozen, correlated or dropped, by DETCI's rules."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from pylambdaci import InputError, Result
from pylambdaci._problem import Options, OrbitalCounts, System, check_states, requested_blocks
from pylambdaci._runtime import Floats, Ints

from .._host import block_diagonal, counts, irrep_of_each, orbital_energies, read_orbital_keywords


class Partition(NamedTuple):
    """Orbitals for each irrep: doubly occupied throughout, and correlated. The rest stay empty."""

    core: Ints
    correlated: Ints


@dataclasses.dataclass(frozen=True, eq=False)
class Orbitals:
    """All molecular orbitals of a reference, in Pitzer order of its own point group."""

    coefficients: Floats  # [symmetry-adapted function, orbital]
    irreps: Ints
    occupation: Ints  # in the reference determinant
    core: Ints  # indices, like `correlated`
    correlated: Ints
    labels: tuple[str, ...]
    irrep_labels: tuple[str, ...]

    def system(self) -> System:
        occupation, irreps = self.occupation[self.correlated], self.irreps[self.correlated]
        return System(
            irreps,
            int(np.count_nonzero(occupation)),
            int(np.count_nonzero(occupation == 2)),
            int(np.bitwise_xor.reduce(irreps[occupation == 1])),
            self.irrep_labels,
            tuple(self.labels[index] for index in self.correlated),
            occupation,
            self.coefficients,
        )

    def rotated(self, rotation: Floats | None) -> Orbitals:
        """Rotate the correlated orbitals by [old, new]. `irreps` is void if that mixes irreps."""
        if rotation is None:
            return self
        coefficients = self.coefficients.copy()
        coefficients[:, self.correlated] = self.coefficients[:, self.correlated] @ rotation
        return dataclasses.replace(self, coefficients=coefficients)

    def optimised_by(self, result: Result) -> Orbitals:
        """After a CASSCF its own orbitals, of which only the active ones count as correlated."""
        if result.casscf is None:
            return self
        spaces = result.casscf.spaces
        return dataclasses.replace(
            self,
            coefficients=self.coefficients @ spaces.orbitals,
            core=np.sort(spaces.doubly_occupied),
            correlated=spaces.active,
        )

    def count_by_irrep(self, indices: Ints) -> list[int]:
        return np.bincount(self.irreps[indices], minlength=len(self.irrep_labels)).tolist()


def with_fixed_signs(coefficients: Floats) -> Floats:
    """A sign convention makes a repeated SCF give the same integrals, as a checkpoint needs."""
    projections = np.cos(np.arange(len(coefficients)) ** 2) @ coefficients
    return np.asarray(coefficients * np.where(projections < 0, -1, 1))


def _checked_keywords(labels: tuple[str, ...]) -> dict[str, list[int]]:
    given = read_orbital_keywords()
    for name, values in given.items():
        if len(values) != len(labels) or not all(isinstance(n, int) and n >= 0 for n in values):
            raise InputError(
                f"{name} is {values}. Give {len(labels)} counts, for {', '.join(labels)}."
            )
    return given


def check_before_scf(molecule: Any) -> None:
    """Check the orbital keywords against the basis and DOCC, which needs no SCF."""
    labels = tuple(molecule.irrep_labels())
    if not (given := _checked_keywords(labels)):
        return
    basis = core.BasisSet.build(molecule, "ORBITAL", core.get_global_option("BASIS"), quiet=True)
    empty = core.Wavefunction.build(molecule, basis)
    sizes = counts(empty.nsopi())
    partition = _partition(given, sizes, 0 * sizes, 0 * sizes, labels, exact=False)
    if partition.core.sum() > empty.nbeta():
        raise InputError(
            f"{_core_keywords(given)} freezes {partition.core.sum()} orbitals, but only "
            f"{empty.nbeta()} are doubly occupied. Freeze fewer."
        )
    docc = core.get_option("SCF", "DOCC")
    if core.has_option_changed("SCF", "DOCC") and len(docc) == len(labels):
        _require_occupied_core(partition, np.array(docc), labels, given)


def check_states_before_scf(molecule: Any, options: Options) -> None:
    """The states can be counted only if the irreps of the frozen orbitals are known."""
    labels = tuple(molecule.irrep_labels())
    basis = core.BasisSet.build(molecule, "ORBITAL", core.get_global_option("BASIS"), quiet=True)
    empty, given = core.Wavefunction.build(molecule, basis), _checked_keywords(labels)
    sizes, frozen = counts(empty.nsopi()), core.get_global_option("NUM_FROZEN_DOCC")
    frozen = frozen or basis.n_frozen_core(core.get_global_option("FREEZE_CORE"), molecule)
    electrons = empty.nalpha() + empty.nbeta()
    if frozen and "FROZEN_DOCC" not in given:
        check_states(options, labels, electrons - 2 * frozen, int(sizes.sum()) - frozen)
        return
    partition = _partition(given, sizes, 0 * sizes, 0 * sizes, labels, exact=False)
    irreps = np.repeat(np.arange(len(labels)), partition.correlated)
    alpha, beta = (n - int(partition.core.sum()) for n in (empty.nalpha(), empty.nbeta()))
    if alpha <= len(irreps):  # else the orbital keywords are at fault, and are refused later
        requested_blocks(System(irreps, alpha, beta, None, labels, ()), options)


def read_all_orbitals(wavefunction: Any) -> Orbitals:
    """None is frozen or dropped."""
    labels, irreps = (
        tuple(wavefunction.molecule().irrep_labels()),
        irrep_of_each(wavefunction.nmopi()),
    )
    place = _places(irreps)
    alpha, beta = (counts(d)[irreps] for d in (wavefunction.nalphapi(), wavefunction.nbetapi()))
    return Orbitals(
        with_fixed_signs(block_diagonal(wavefunction.Ca())),
        irreps,
        (place < alpha).astype(np.int64) + (place < beta),
        np.arange(0),
        np.arange(len(irreps)),
        tuple(f"{number + 1}{labels[irrep]}" for number, irrep in zip(place, irreps)),
        labels,
    )


def _places(irreps: Ints) -> Ints:
    """Each orbital's number within its irrep, from 0."""
    return np.arange(len(irreps)) - np.searchsorted(irreps, irreps)


def orbital_counts(wavefunction: Any, orbitals: Orbitals) -> tuple[OrbitalCounts, int]:
    """For a CASSCF, which optimises the orbitals of FREEZE_CORE. Their number comes second."""
    given = _checked_keywords(orbitals.irrep_labels)
    full, empty = orbitals.occupation == 2, orbitals.occupation == 0
    frozen_core, frozen_virtual = _frozen_by_count(wavefunction, orbitals.irreps, full, empty)
    if frozen_core.any() and not {"FROZEN_DOCC", "RESTRICTED_DOCC"} & set(given):
        given["RESTRICTED_DOCC"] = frozen_core.tolist()
    if frozen_virtual.any():
        given.setdefault("FROZEN_UOCC", frozen_virtual.tolist())
    rows = {name.lower(): tuple(row) for name, row in given.items()}
    return OrbitalCounts(**rows), int(frozen_core.sum())


def read_orbitals(wavefunction: Any) -> Orbitals:
    whole = read_all_orbitals(wavefunction)
    labels, irreps, place = whole.irrep_labels, whole.irreps, _places(whole.irreps)
    given = _checked_keywords(labels)
    sizes, alpha, beta = (
        counts(d) for d in (wavefunction.nmopi(), wavefunction.nalphapi(), wavefunction.nbetapi())
    )
    frozen = _frozen_by_count(wavefunction, irreps, place < beta[irreps], place >= alpha[irreps])
    partition = _partition(given, sizes, *frozen, labels, exact=True)
    _require_occupied_core(partition, beta, labels, given)
    top = partition.core + partition.correlated
    if (top < alpha).any():
        names = " or ".join(n for n in ("ACTIVE", "RESTRICTED_UOCC", "FROZEN_UOCC") if n in given)
        raise InputError(
            f"{names} leaves out occupied {labels[int(np.argmax(top < alpha))]} orbitals: the "
            f"reference occupies {alpha.tolist()}. Widen the space, or set RESTRICTED_DOCC."
        )
    if not partition.correlated.any():
        raise InputError("No orbital is left to correlate. Enlarge ACTIVE, or freeze fewer.")
    return dataclasses.replace(
        whole,
        core=np.flatnonzero(place < partition.core[irreps]),
        correlated=np.flatnonzero((place >= partition.core[irreps]) & (place < top[irreps])),
    )


def _frozen_by_count(wavefunction: Any, irreps: Ints, full: Any, empty: Any) -> tuple[Ints, Ints]:
    """FREEZE_CORE and the NUM_FROZEN keywords as they are now; else as they were for the SCF."""
    size, order = wavefunction.nirrep(), np.argsort(orbital_energies(wavefunction), kind="stable")
    occupied, virtual = counts(wavefunction.frzcpi()), counts(wavefunction.frzvpi())
    changed = core.has_global_option_changed
    if changed("FREEZE_CORE") or changed("NUM_FROZEN_DOCC"):
        basis, molecule = wavefunction.basisset(), wavefunction.molecule()
        count = core.get_global_option("NUM_FROZEN_DOCC") or basis.n_frozen_core(
            core.get_global_option("FREEZE_CORE"), molecule
        )
        if count > full.sum():
            raise InputError(
                f"FREEZE_CORE or NUM_FROZEN_DOCC freezes {count} orbitals, but only {full.sum()} "
                "are doubly occupied. Freeze fewer."
            )
        occupied = np.bincount(irreps[order[full[order]][:count]], minlength=size)
    if changed("NUM_FROZEN_UOCC"):
        count = core.get_global_option("NUM_FROZEN_UOCC")
        if count > empty.sum():
            raise InputError(
                f"NUM_FROZEN_UOCC is {count}, but only {empty.sum()} orbitals are empty. Lower it."
            )
        virtual = np.bincount(irreps[order[empty[order]][::-1][:count]], minlength=size)
    return occupied, virtual


def _partition(
    given: dict[str, list[int]],
    sizes: Ints,
    frozen_core: Ints,
    frozen_virtual: Ints,
    labels: tuple[str, ...],
    *,
    exact: bool,
) -> Partition:
    def total(*names: str) -> Ints:
        return np.sum([np.array(given.get(name, 0 * sizes)) for name in names], axis=0)

    explicit_core = "FROZEN_DOCC" in given or "RESTRICTED_DOCC" in given
    inner = total("FROZEN_DOCC", "RESTRICTED_DOCC") if explicit_core else frozen_core
    outer = total("RESTRICTED_UOCC") + given.get("FROZEN_UOCC", frozen_virtual)
    spare = sizes - inner - outer - total("ACTIVE")
    leftover = exact and "ACTIVE" in given and "FROZEN_UOCC" in given and (spare > 0).any()
    if (spare < 0).any() or leftover:
        irrep = int(np.argmax(spare < 0 if (spare < 0).any() else spare > 0))
        raise InputError(
            f"{', '.join(given) or 'Freezing'}: these account for {sizes[irrep] - spare[irrep]} "
            f"{labels[irrep]} orbitals, but there are {sizes[irrep]}. Make the counts add up."
        )
    correlated = total("ACTIVE") if "ACTIVE" in given else spare
    return Partition(inner, correlated)


def _core_keywords(given: dict[str, list[int]]) -> str:
    return (
        " with ".join(n for n in ("FROZEN_DOCC", "RESTRICTED_DOCC") if n in given) or "FREEZE_CORE"
    )


def _require_occupied_core(
    partition: Partition, docc: Ints, labels: tuple[str, ...], given: dict[str, list[int]]
) -> None:
    if (partition.core > docc).any():
        irrep = int(np.argmax(partition.core > docc))
        raise InputError(
            f"{_core_keywords(given)} freezes {partition.core[irrep]} {labels[irrep]} orbitals, "
            f"but only {docc[irrep]} are doubly occupied. Freeze fewer, or set DOCC."
        )
