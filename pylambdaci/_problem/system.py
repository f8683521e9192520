"""The orbitals and electrons of a problem, and the block of states that the options ask for."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime import Floats, InputError, Ints
from .options import Options

NUM_IRREPS = 8  # of D2h; the product of two irreps is the XOR of their indices


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """What is known of the correlated orbitals, apart from their integrals."""

    orbital_irreps: Ints
    num_alpha: int
    num_beta: int
    irrep: int | None  # of the reference; None if unknown
    irrep_labels: tuple[str, ...]
    orbital_labels: tuple[str, ...]
    occupation: Ints | None = None  # 0, 1 or 2 electrons in each orbital of the SCF determinant
    # [basis function, orbital], also of those not correlated. Only a checkpoint keeps them.
    coefficients: Floats | None = None
    # <p| r x nabla |q> in the given orbitals, as [axis, p, q]: about the axis of a linear molecule,
    # or about all three for an atom. Only the term symbols need them.
    rotations: Floats | None = None
    has_fourfold_integrals: bool = False  # which take about four times the memory

    @property
    def num_orbitals(self) -> int:
        return len(self.orbital_irreps)

    def rotated(self, irreps: Ints) -> System:
        """For mixtures of the orbitals. In a lower symmetry they are merely numbered."""
        if np.array_equal(irreps, self.orbital_irreps):
            return self
        labels = tuple(str(number + 1) for number in range(len(irreps)))
        return dataclasses.replace(
            self,
            orbital_irreps=irreps,
            irrep=0,
            irrep_labels=tuple("01234567"),
            orbital_labels=labels,
        )


class Sector(NamedTuple):
    """The block of the Hamiltonian that is solved, and the spin of the roots wanted from it."""

    num_alpha: int
    num_beta: int
    irrep: int | None
    any_spin: bool


def target_sector(system: System, options: Options) -> Sector:
    """Apply MULTIPLICITY and ROOT_IRREP to a system. Needs no integrals, so it can fail early."""
    electrons = system.num_alpha + system.num_beta
    unpaired = (
        options.multiplicity - 1 if options.multiplicity else system.num_alpha - system.num_beta
    )
    most_unpaired = min(electrons, 2 * system.num_orbitals - electrons)
    if unpaired > most_unpaired or (electrons - unpaired) % 2:
        possible = ", ".join(str(n + 1) for n in range(electrons % 2, most_unpaired + 1, 2))
        raise InputError(
            f"MULTIPLICITY {unpaired + 1} is impossible for {electrons} correlated electrons in "
            f"{system.num_orbitals} orbitals. Choose from {possible}."
        )
    num_alpha, num_beta = (electrons + unpaired) // 2, (electrons - unpaired) // 2

    irrep = system.irrep
    if options.root_irrep is not None:
        irrep = irrep_index(options.root_irrep, system.irrep_labels)
    if irrep is not None:
        sizes = full_ci_sizes(system.orbital_irreps, num_alpha, num_beta)
        if sizes[irrep] == 0:
            filled = [label for label, size in zip(system.irrep_labels, sizes) if size]
            raise InputError(
                f"No determinant of multiplicity {unpaired + 1} has irrep "
                f"{system.irrep_labels[irrep]}. Set ROOT_IRREP to one of {', '.join(filled)}, "
                "or correlate more orbitals."
            )
    return Sector(num_alpha, num_beta, irrep, options.multiplicity == 0)


def irrep_index(label: str, labels: Sequence[str]) -> int:
    known = [name.lower() for name in labels]
    if label.lower() not in known:
        raise InputError(
            f"ROOT_IRREP is {label!r}, which this point group lacks. "
            f"Choose from {', '.join(labels)}."
        )
    return known.index(label.lower())


def full_ci_sizes(orbital_irreps: Ints, num_alpha: int, num_beta: int) -> list[int]:
    """Count the determinants of each irrep, in Python integers, which cannot overflow."""
    return list(_full_ci_sizes(tuple(np.asarray(orbital_irreps).tolist()), num_alpha, num_beta))


@functools.lru_cache(maxsize=64)
def _full_ci_sizes(orbital_irreps: tuple[int, ...], num_alpha: int, num_beta: int) -> list[int]:
    irreps = np.arange(NUM_IRREPS)
    strings = np.zeros((max(num_alpha, num_beta) + 1, NUM_IRREPS), dtype=object)
    strings[0, 0] = 1
    for irrep in orbital_irreps:
        strings[1:] = strings[1:] + strings[:-1, irreps ^ irrep]
    return [int(strings[num_alpha] @ strings[num_beta, irreps ^ irrep]) for irrep in irreps]
