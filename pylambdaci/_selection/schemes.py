"""Selecting by the threshold TAU, in the four schemes of the Lambda-CI paper."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._determinants import Listing, Space
from .._eigensolver import Roots
from .._external import make_generators
from .._integrals import PackedIntegrals
from .._problem import Options
from .._pt2 import (
    ALWAYS,
    BIN_EDGES,
    BIN_SHIFT,
    NUM_BINS,
    Candidates,
    SelectionRule,
    TooManySelectedError,
    deterministic_pt2,
    of_all_ranks,
)
from .._runtime import Bools, Floats, Runtime, TooLargeError, format_bytes

# Importances that differ by less than this fraction are kept or dropped together.
_TIE = 1e-6


class Scheme(NamedTuple):
    by_energy: bool  # as in SelectionRule
    aimed: bool  # TAU bounds the sum of what is discarded; otherwise each importance
    power: int = 1  # TAU ** power is an importance


SCHEMES = {
    "ENERGY": Scheme(by_energy=True, aimed=False),
    "AMPLITUDE": Scheme(by_energy=False, aimed=False, power=2),
    "AIMED_ENERGY": Scheme(by_energy=True, aimed=True),
    "AIMED_AMPLITUDE": Scheme(by_energy=False, aimed=True),
}


class Selection(NamedTuple):
    determinants: Listing  # `Space.union` adds any spin-flip partners that are left out
    num_selected: int
    discarded_energy: Floats  # [root]: the second-order energy of those not selected
    num_external: int


def select(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    options: Options,
    runtime: Runtime,
    room: int,
) -> Selection:
    """Select among the singles and doubles. Raises TooLargeError for more than `room` of them."""
    scheme = SCHEMES[options.selection]
    psi = make_generators(space, roots, integrals, everything=options.tau == 0)
    threshold = min(min(options.tau, 1e100) ** scheme.power, ALWAYS)
    aimed = scheme.aimed and options.tau > 0
    if aimed:
        # A histogram finds the bin of the cut, so only the determinants from there up are kept.
        rule = SelectionRule(scheme.by_energy, np.inf, bins_all=True)
        bin_sums = deterministic_pt2(psi, rule, runtime)[1].bin_sums
        cut_bin = int(np.searchsorted(np.cumsum(bin_sums), options.tau * (1 - _TIE)))
        threshold = BIN_EDGES[cut_bin] * (1 - _TIE) if cut_bin < NUM_BINS else ALWAYS
    try:
        rule = SelectionRule(scheme.by_energy, float(threshold * (1 - _TIE)), bins_all=aimed)
        found, totals = deterministic_pt2(psi, rule, runtime, most=room)
    except TooManySelectedError as excess:
        raise _refusal(excess.bin_counts, threshold, room, options, runtime) from None
    found = of_all_ranks(found, runtime.ranks)
    keep = np.ones(len(found.importance), dtype=bool)
    if aimed:
        keep = _aimed_cut(found, options.tau - totals.discarded_importance[0])
    return Selection(
        Listing.of_pairs(found.alpha[keep], found.beta[keep]),
        int(found.copies[keep].sum()),
        totals.discarded_energy + found.copies[~keep] @ found.energy[~keep],
        int(totals.externals[0]),
    )


def _aimed_cut(found: Candidates, allowance: float) -> Bools:
    """Discard from the least important up, while the sum stays below the allowance."""
    ascending = np.sort(np.repeat(found.importance, found.copies))
    sums = np.cumsum(np.minimum(ascending, 1e100))
    first_kept = np.append(ascending, ALWAYS)[np.searchsorted(sums, allowance)]
    return np.asarray(found.importance >= first_kept * (1 - _TIE))


def _refusal(
    bin_counts: Floats, threshold: float, room: int, options: Options, runtime: Runtime
) -> TooLargeError:
    scheme = SCHEMES[options.selection]
    at_or_above = np.cumsum(bin_counts[::-1])[::-1]
    size = at_or_above[int(np.float64(threshold).view(np.uint64)) >> BIN_SHIFT]
    # The counts come from a part of the pass, so leave a good margin.
    cut = int(np.argmax(at_or_above <= room / 3))
    if scheme.aimed:
        tau = float(bin_counts[:cut] @ BIN_EDGES[:cut])
    else:
        tau = BIN_EDGES[cut] ** (1 / scheme.power)
    return TooLargeError(
        f"TAU {options.tau:g} selects about {size:.2g} determinants, but "
        f"{format_bytes(runtime.memory)} of memory has room for {room}. TAU {2 * tau:.0e} "
        f"should fit. Choose that, or {options.smaller_start}, or give more memory."
    )
