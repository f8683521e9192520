"""The second-order energy of a large wavefunction: its large terms exactly, the rest from a sample.

The division is that of Li, Otten, Holmes, Sharma and Umrigar, J. Chem. Phys. 149, 214110 (2018).
What is screened and what is drawn depend on the wavefunction alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots
from .._integrals import PackedIntegrals
from .._runtime import Floats, Runtime
from .draws import drawn
from .heat_bath import HeatBath, threshold_for
from .leading import mend
from .origin import Origin, make_origin
from .sample import CODE_BITS
from .sweep import census, sweep
from .weights import Candidates, Rule

_NEGLIGIBLE = 1e-18  # Eh: a determinant worth less is coupled only by rounding
_ALWAYS_PASSING = 6_000_000  # couplings; a sixth as many serve a selection alone
_PASSING_PER_DETERMINANT = 120  # couplings; the pass then costs about as much as solving
_FEWEST_SAMPLED, _SAMPLED_PER_DETERMINANT = 1_000_000, 16  # couplings
_SPARSE, _LEADING = 2000, 200_000  # one coupling in so many; determinants
_RELATIVE_ERROR = 0.004
_FEWEST_BITS = 4  # no sample goes much beyond one part in 2**4
_MOST_PASSING = 0.3  # of all couplings; beyond this an exact pass is no dearer
_SAMPLE_COST = 10  # a sampled coupling costs as much as five in a pass, and counts twice
_DEAREST_SAMPLE = 0.7  # of the couplings passing; rather than draw more, lower the screen


class PT2(NamedTuple):
    """For each root."""

    energy: Floats  # Epstein-Nesbet, to second order
    error: Floats  # its standard deviation
    norm: Floats  # the squared length of the first-order wavefunction


class ExternalSpace(NamedTuple):
    correction: PT2
    candidates: Candidates
    couplings: int  # that passed the screen


def select_and_pt2(
    space: Space,
    roots: Roots,
    integrals: PackedIntegrals,
    bath: HeatBath,
    runtime: Runtime,
    *,
    best: int,
    precision: float,
) -> ExternalSpace:
    """Find about the `best` external determinants, and the correction.

    Its statistical error is at most `precision`, or 0.4 % of the correction if that is more. With
    an infinite precision nothing is sampled, and the correction lacks its small terms.
    """
    is_sampled = precision < np.inf
    passing = _PASSING_PER_DETERMINANT * len(space) + _ALWAYS_PASSING / (1 if is_sampled else 6)
    with runtime.timing("Selection"):
        origin = make_origin(space, roots, integrals, bath=bath)
    couplings, nothing = census(origin).couplings, PT2(*np.zeros((3, len(roots.energies))))
    # A sparse sample would seldom meet the few leading determinants, and misjudge its own error.
    is_sparse = is_sampled and couplings > _SPARSE * _first_draw(origin) and len(space) < _LEADING
    best = max(best, _LEADING * is_sparse)
    while True:
        share = passing / couplings if passing < _MOST_PASSING * couplings else 1.0
        screen = (
            runtime.ranks.agree(threshold_for(bath, origin.weight, share)) if share < 1 else 0.0
        )
        rule = Rule(by_energy=True, threshold=_NEGLIGIBLE if best else np.inf, screen=screen)
        with runtime.timing("Selection"):
            found, totals = sweep(origin, rule, runtime, best=best, passing=share)
        rest, needed, settled, sampled = nothing, 0.0, nothing, origin
        if screen and is_sampled:
            limit = runtime.ranks.agree(
                max(precision, _RELATIVE_ERROR * np.abs(totals.energy).min())
            )
            with runtime.timing("Second-order sample"):
                if is_sparse and len(found.importance):
                    wider, embedded, *mended = mend(space, roots, integrals, found, runtime)
                    sampled, settled = (
                        make_origin(wider, embedded, integrals, bath=bath),
                        PT2(mended[0], nothing.error, mended[1]),
                    )
                rest, needed = _left_out(
                    sampled, screen, couplings, limit, _DEAREST_SAMPLE * passing, runtime
                )
        if not needed:
            energy, norm = (
                totals.energy + settled.energy + rest.energy,
                totals.norm + settled.norm + rest.norm,
            )
            return ExternalSpace(
                runtime.ranks.agree(PT2(energy, rest.error, norm)),
                found,
                int(totals.couplings[0]),
            )
        # The variance falls about as the square of what passes. This evens out the two costs.
        passing *= max((_SAMPLE_COST * needed / passing) ** (1 / 3), 2)
        del found


def _first_draw(origin: Origin) -> int:
    return max(_SAMPLED_PER_DETERMINANT * int((origin.weight > 0).sum()), _FEWEST_SAMPLED)


def _left_out(
    origin: Origin, screen: float, couplings: float, precision: float, most: float, runtime: Runtime
) -> tuple[PT2, float]:
    """Draw until the error is small enough.

    Also returns the couplings that this would take if that is more than `most`, and else zero.
    """
    bits = min(max(round(math.log2(couplings / _first_draw(origin))), _FEWEST_BITS), CODE_BITS - 4)
    sums, fraction, end = np.zeros((3, len(origin.energies))), 0.0, 0.0
    while True:
        share = math.ceil(end * 2**bits)  # the first of this size that lies beyond all drawn
        sums += drawn(origin, screen, couplings, bits, range(share, share + 1), runtime)
        fraction, end = fraction + 2.0**-bits, (share + 1) / 2**bits
        variance = sums[1] * (1 - fraction) / fraction**2
        rest = PT2(sums[0] / fraction, np.sqrt(variance), sums[2] / fraction)
        needed = fraction * variance.max() / precision**2
        if needed <= fraction:
            return rest, 0.0
        if needed > min(most / couplings, 2.0 ** (1 - _FEWEST_BITS)):
            return rest, needed * couplings
        bits = min(bits, round(-math.log2(needed - fraction)))
