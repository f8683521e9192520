"""Which of the solved states are partners of one degenerate term."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._integrals import Diagonal
from .state import State
from .terms import num_components

_EQUAL = 1e-6  # Eh
_SPLIT_BY_TRUNCATION = 0.02  # Eh; each partner has determinants of its own


def degeneracy_notes(states: Sequence[State], diagonal: Diagonal) -> list[str]:
    """A few words for each state that has partners, whether or not those were solved."""
    has_degenerate_orbitals = bool((np.diff(np.sort(diagonal.one_body)) < _EQUAL).any())
    levels: list[list[int]] = []
    for index, state in enumerate(states):
        for level in levels:
            if _joins([states[other] for other in level], state, has_degenerate_orbitals):
                level.append(index)
                break
        else:
            levels.append([index])
    notes = [""] * len(states)
    for level in levels:
        first, last = states[level[0]], states[level[-1]]
        count = num_components(first.term)
        for index in level:
            others = [str(other) for other in level if other != index]
            if others:
                is_sure = count is not None or last.energy - first.energy < _EQUAL
                partners = ", ".join(others) if len(others) < 3 else f"{len(others)} others"
                notes[index] = "probably " * (not is_sure) + f"degenerate with {partners}"
            elif count is not None and count > 1:
                notes[index] = f"one of {count} components"
    return notes


def _joins(level: list[State], state: State, has_degenerate_orbitals: bool) -> bool:
    first = level[0]
    gap, margin = state.energy - first.energy, (state.uncertainty or 0) + (first.uncertainty or 0)
    if (count := num_components(state.term)) is not None:
        is_close = gap < max(margin, _SPLIT_BY_TRUNCATION)
        # Components in one irrep share their determinants, so truncation splits them less.
        is_expected = state.irrep != first.irrep or gap < max(margin, _SPLIT_BY_TRUNCATION / 10)
        return state.term == first.term and len(level) < count and is_close and is_expected
    is_close = gap < _EQUAL + margin * has_degenerate_orbitals
    return state.multiplicity == first.multiplicity and is_close
