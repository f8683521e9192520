"""The model space when the user lists it: exactly those determinants, once each."""

from __future__ import annotations

import numpy as np

from .._determinants import Listed, Listing, Space, bits_from_words, exact_space, words_from_bits
from .._eigensolver import Budget
from .._integrals import Diagonal
from .._problem import Options, Sector, System
from .._runtime import InputError, Ints, Runtime, SpaceFound, TooLargeError, format_bytes
from .reference import scf_reference
from .search import ModelSpace

_SAMPLE = 1000  # determinants that are read backwards, to see whether they make more sense so


def given_model_space(
    listed: Listed,
    diagonal: Diagonal,
    system: System,
    sector: Sector,
    options: Options,
    runtime: Runtime,
) -> ModelSpace:
    _require_electrons(listed, sector)
    electrons, size = (sector.num_alpha, sector.num_beta), system.num_orbitals
    space = exact_space([listed.listing], size, electrons)
    energies = space.energies(diagonal)
    if listed.is_text and _reversed(space).energies(diagonal).mean() < energies.min() - 1e-6:
        runtime.warn(
            f"The bit strings of {listed.origin} have far lower energies when read backwards. The "
            "first orbital must stand at the right."
        )
    irreps = space.irreps(system.orbital_irreps)
    irrep = _chosen_irrep(listed, space, irreps, system, sector, options, runtime)
    if (irreps != irrep).any():
        # What is left may have spin-flip symmetry, though the whole list had none.
        space = exact_space([space.subset(irreps == irrep).listing()], size, electrons)
        energies = space.energies(diagonal)
    budget = Budget(system, sector, options, runtime)
    if not budget.fits(space):
        raise TooLargeError(
            f"The {len(space)} determinants of the list and their integrals do not fit in "
            f"{format_bytes(budget.limit)}. Give more memory, or fewer determinants."
        )
    summary = SpaceFound(
        system.irrep_labels[irrep],
        float(energies.min()),
        float(np.ptp(energies)),
        len(space),
        len(space.occupied_orbitals()),
        "given",
        0.0,
        (),
    )
    return ModelSpace(space, energies, irrep, scf_reference(diagonal, system, sector), summary)


def _require_electrons(listed: Listed, sector: Sector) -> None:
    """Refuse a wrong number of electrons, since kernels rely on it and check no bounds."""
    alpha, beta = (
        np.unpackbits(words.view(np.uint8), axis=1).sum(axis=1, dtype=np.int32).take(index)
        for words, index in zip(listed.listing[:2], listed.listing[2:])
    )
    wrong = (alpha != sector.num_alpha) | (beta != sector.num_beta)
    if not wrong.any():
        return
    row = int(wrong.argmax())
    cure = "Leave out such determinants."
    if wrong.all() and not (np.ptp(alpha) or np.ptp(beta)):
        cure = "List the correlated electrons of these integrals, and no frozen ones."
        if alpha[0] + beta[0] == sector.num_alpha + sector.num_beta:
            cure = f"Set MULTIPLICITY to {alpha[0] - beta[0] + 1}."
            cure = cure if alpha[0] >= beta[0] else "Put the spin with more electrons first."
    raise InputError(
        f"{listed.place(row)}: there are {alpha[row]} alpha and {beta[row]} beta electrons, not "
        f"{sector.num_alpha} and {sector.num_beta}. {cure}"
    )


def _reversed(space: Space) -> Space:
    """A sample of the determinants, with the order of the orbitals reversed."""
    step = -(-len(space) // _SAMPLE)
    alpha, beta = (
        words_from_bits(bits_from_words(strings.words[index[::step]], space.num_orbitals)[:, ::-1])
        for strings, index in ((space.alpha, space.alpha_index), (space.beta, space.beta_index))
    )
    return exact_space([Listing.of_pairs(alpha, beta)], space.num_orbitals, space.electrons)


def _chosen_irrep(
    listed: Listed,
    space: Space,
    irreps: Ints,
    system: System,
    sector: Sector,
    options: Options,
    runtime: Runtime,
) -> int:
    """The irrep that ROOT_IRREP names, or else the only one in the list."""
    labels, counts = system.irrep_labels, np.bincount(irreps, minlength=len(system.irrep_labels))
    summary = ", ".join(f"{counts[i]} of irrep {labels[i]}" for i in np.flatnonzero(counts))
    if options.root_irrep is not None and sector.irrep is not None:
        kept, label = counts[sector.irrep], labels[sector.irrep]
        if not kept:
            raise InputError(
                f"ROOT_IRREP is {label}, but the determinants listed are {summary}. Leave it out, "
                "or choose one of these."
            )
        if kept < len(space):
            runtime.warn(f"The list has {summary}. ROOT_IRREP keeps only those of irrep {label}.")
        return sector.irrep
    by_row = irreps.take(space.locate(listed.listing)) if np.ptp(irreps) else irreps
    irrep = int(counts.argmax())
    if (by_row != irrep).any():
        row = int((by_row != irrep).argmax())
        raise InputError(
            f"{listed.place(row)}: the determinant has irrep {labels[by_row[row]]}, in a list that "
            f"mixes irreps: {summary}. Set ROOT_IRREP to keep one of them, or solve them together "
            "without symmetry (--ignore-symmetry, or no orbital_irreps)."
        )
    if sector.irrep is not None and sector.irrep != irrep:
        runtime.warn(
            f"The list has irrep {labels[irrep]} and is solved as it is, though the integrals ask "
            f"for irrep {labels[sector.irrep]}. Set ROOT_IRREP to {labels[irrep]} if that is meant."
        )
    return irrep
