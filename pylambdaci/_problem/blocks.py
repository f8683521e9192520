"""The blocks of states that are asked for. The states of a block share their spin and irrep."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from .._runtime import InputError
from .options import Options
from .states import Entry, parse_states, term_name
from .system import System, full_ci_sizes, target_sector


class Block(NamedTuple):
    """The lowest `num_roots` states of one spin and irrep.

    Attributes:
        multiplicity: 2S+1. It is 0 only under MULTIPLICITY 0, for the roots of any spin.
        irrep: An index into `System.irrep_labels`. None stands for the lowest states of any irrep,
            beyond those that the other blocks of this spin name.
    """

    multiplicity: int
    irrep: int | None
    num_roots: int

    def name(self, system: System) -> str:
        label = None if self.irrep is None else system.irrep_labels[self.irrep]
        return Entry(self.multiplicity, label, self.num_roots).name

    def options(self, options: Options, system: System) -> Options:
        """The options that ask for this block alone, by NUM_ROOTS, ROOT_IRREP and MULTIPLICITY."""
        return dataclasses.replace(
            options,
            states=None,
            state_weights=None,
            multiplicity=self.multiplicity,
            root_irrep=None if self.irrep is None else system.irrep_labels[self.irrep],
            num_roots=self.num_roots,
            follow_root=0,
        )


def requested_blocks(system: System, options: Options) -> list[Block]:
    """One block for each term or spin, in the order of STATES. Needs no integrals.

    Without STATES there is one block, from NUM_ROOTS, ROOT_IRREP and MULTIPLICITY.
    """
    if options.states is None:
        alpha, beta, irrep, any_spin = target_sector(system, options)
        return [Block(0 if any_spin else alpha - beta + 1, irrep, options.num_roots)]
    electrons = system.num_alpha + system.num_beta
    counts: dict[tuple[int, int | None], int] = collections.Counter()
    for block in check_states(options, system.irrep_labels, electrons, system.num_orbitals):
        counts[block.multiplicity, block.irrep] += block.num_roots
    blocks = [Block(*key, count) for key, count in counts.items()]
    for block in blocks:
        _require_enough_states(system, block, blocks)
    return blocks


def check_states(
    options: Options, labels: Sequence[str], electrons: int, num_orbitals: int
) -> list[Block]:
    """Refuse what the point group or the electrons rule out. Returns a block for each entry."""
    most_unpaired = min(electrons, 2 * num_orbitals - electrons)
    possible = range(electrons % 2 + 1, most_unpaired + 2, 2)
    known, blocks = [label.lower() for label in labels], []
    for entry in parse_states(options.states or []):
        if entry.multiplicity not in possible:
            choices = ", ".join(map(str, possible[:6])) + ", ..." * (len(possible) > 6)
            raise InputError(
                f"STATES has {entry.name}, but multiplicity {entry.multiplicity} is impossible for "
                f"{electrons} electrons in {num_orbitals} orbitals. Choose from {choices}."
            )
        if entry.irrep is not None and entry.irrep.lower() not in known:
            terms = ", ".join(term_name(entry.multiplicity, label) for label in labels)
            group = "the irreps here are numbered" if labels[0].isdigit() else ""
            raise InputError(
                f"STATES has {entry.name}, but {group or 'this point group lacks that irrep'}. "
                f"Choose from {terms}, or name the spin alone."
            )
        irrep = None if entry.irrep is None else known.index(entry.irrep.lower())
        blocks.append(Block(entry.multiplicity, irrep, entry.num_roots))
    return blocks


def count_states(system: System, multiplicity: int) -> list[int]:
    """The states of each irrep: the determinants with Ms = S, less those with Ms = S + 1."""
    beta = (system.num_alpha + system.num_beta - multiplicity + 1) // 2
    alpha = beta + multiplicity - 1
    sizes = full_ci_sizes(system.orbital_irreps, alpha, beta)
    if beta == 0:
        return sizes
    higher = full_ci_sizes(system.orbital_irreps, alpha + 1, beta - 1)
    return [size - others for size, others in zip(sizes, higher)]


def _require_enough_states(system: System, block: Block, blocks: list[Block]) -> None:
    counts = count_states(system, block.multiplicity)
    wanted, available = block.num_roots, sum(counts)
    if block.irrep is None:
        wanted = sum(one.num_roots for one in blocks if one.multiplicity == block.multiplicity)
    else:
        available = counts[block.irrep]
    if wanted > available:
        choices = ", ".join(
            f"{count} of {term_name(block.multiplicity, label)}"
            for label, count in zip(system.irrep_labels, counts)
            if count
        )
        raise InputError(
            f"STATES asks for {wanted} of {block.name(system)}, but the {system.num_orbitals} "
            f"correlated orbitals give only {choices}. Ask for fewer, or correlate more orbitals."
        )
