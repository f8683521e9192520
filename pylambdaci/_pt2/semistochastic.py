"""Semistochastic PT2: the large couplings are summed exactly, and the rest is sampled.

The division is that of SHCI: Li, Otten, Holmes, Sharma and Umrigar, J. Chem. Phys. 149, 214110
(2018). The threshold epsilon and the batches that are sampled depend on the wavefunction alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots
from .._external import Generators, HeatBath, make_generators, threshold_for
from .._integrals import PackedIntegrals
from .._problem import TUNING
from .._runtime import Runtime, return_freed_memory
from .batches import CODE_BITS
from .candidate_pool import of_all_ranks
from .deterministic import deterministic_pt2, estimate_work
from .epstein_nesbet import PT2, Candidates, SelectionRule
from .leading_terms import leading_terms
from .stochastic import stochastic_pt2

_NEGLIGIBLE = 1e-18  # Eh: a determinant with a smaller term is coupled only by rounding
_FEWEST_BITS = 4  # a sample covers at most about 2**-4 of the external space


class ExternalSpace(NamedTuple):
    correction: PT2
    candidates: Candidates  # this rank's
    num_candidates: int  # of all ranks
    couplings: int  # how many the deterministic part has summed


def select_and_pt2(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    bath: HeatBath,
    runtime: Runtime,
    *,
    best: int,
    precision: float,
    relative_error: float | None = None,
) -> ExternalSpace:
    """Find about the `best` most important external determinants, and the PT2 correction.

    Its statistical error is at most `precision`, or `relative_error` times the correction if
    that is more. With an infinite precision nothing is sampled, and its small terms are missing.
    """
    is_sampled, agree = precision < np.inf, runtime.ranks.agree
    relative_error = TUNING.pt2_relative_error if relative_error is None else relative_error
    passing = TUNING.deterministic_couplings / (1 if is_sampled else 6)
    passing += TUNING.couplings_per_determinant * len(space)
    with runtime.timing("Selection"):
        psi = make_generators(space, roots, integrals, bath=bath)
    couplings, nothing = estimate_work(psi).couplings, PT2(*np.zeros((3, len(roots.energies))))
    # A sparse sample would seldom meet the few leading determinants, and misjudge its own error.
    is_sparse = is_sampled and len(space) < TUNING.leading_terms
    is_sparse &= couplings > TUNING.sparse_sample * _first_sample_size(psi)
    best = max(best, TUNING.leading_terms * is_sparse)
    while True:
        fraction = passing / couplings if passing < TUNING.max_passing_fraction * couplings else 1.0
        epsilon = agree(threshold_for(bath, psi.kets["weight"], fraction)) if fraction < 1 else 0.0
        rule = SelectionRule(True, _NEGLIGIBLE if best else np.inf, epsilon)
        with runtime.timing("Selection"):
            found, totals = deterministic_pt2(psi, rule, runtime, best=best, passing=fraction)
        count = sum(runtime.ranks.gather(len(found.importance)))
        rest, needed, leading, sampled = nothing, 0.0, nothing, psi
        if len(space) >= TUNING.min_size_to_trim:
            return_freed_memory()
        if epsilon and is_sampled:
            limit = agree(max(precision, relative_error * np.abs(totals.energy).min()))
            with runtime.timing("Second-order sample"):
                if is_sparse and count:
                    every = of_all_ranks(found, runtime.ranks)
                    sampled, leading = leading_terms(space, roots, integrals, bath, every, runtime)
                most = TUNING.max_sample_fraction * passing
                rest, needed = _sample_remainder(sampled, epsilon, couplings, limit, most, runtime)
        if not needed:
            energy = totals.energy + leading.energy + rest.energy
            pt2 = PT2(energy, rest.error, totals.norm + leading.norm + rest.norm)
            return ExternalSpace(agree(pt2), found, count, int(totals.couplings[0]))
        # The variance falls about as the square of the couplings passing. Balance the two costs.
        passing *= max((TUNING.sample_cost * needed / passing) ** (1 / 3), 2)
        del found


def _first_sample_size(psi: Generators) -> int:
    return max(
        TUNING.sample_per_generator * int(np.count_nonzero(psi.kets["weight"] > 0)),
        TUNING.min_sample,
    )


def _sample_remainder(
    psi: Generators,
    epsilon: float,
    couplings: float,
    precision: float,
    most: float,
    runtime: Runtime,
) -> tuple[PT2, float]:
    """Sample batches until the error of what screening has left out is within `precision`.

    The second result is zero, unless that would take more than `most` couplings: it is then the
    number that it would take.
    """
    bits = round(math.log2(couplings / _first_sample_size(psi)))
    bits = min(max(bits, _FEWEST_BITS), CODE_BITS - 4)
    sums, fraction, end = np.zeros((3, len(psi.energies))), 0.0, 0.0
    while True:
        batch = math.ceil(end * 2**bits)  # the first of this size beyond all those sampled
        sums += stochastic_pt2(psi, epsilon, couplings, bits, range(batch, batch + 1), runtime)
        fraction, end = fraction + 2.0**-bits, (batch + 1) / 2**bits
        variance = sums[1] * (1 - fraction) / fraction**2
        rest = PT2(sums[0] / fraction, np.sqrt(variance), sums[2] / fraction)
        needed = fraction * variance.max() / precision**2
        if needed <= fraction:
            return rest, 0.0
        if needed > min(most / couplings, 2.0 ** (1 - _FEWEST_BITS)):
            return rest, needed * couplings
        bits = min(bits, round(-math.log2(needed - fraction)))
