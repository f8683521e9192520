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
from .._problem import Packed
from .._runtime import Floats, Runtime, TooLargeError, even_slices
from .heat_bath import HeatBath, threshold_for
from .judge import Candidates, Rule
from .origin import Origin, make_origin, origin_bytes
from .sample import (
    CODE_BITS,
    COUPLING_BYTES,
    Sampler,
    add_share,
    judge_share,
    make_sampler,
    make_shares,
)
from .sweep import census, sweep

_NEGLIGIBLE = 1e-18  # Eh: a determinant worth less is coupled only by rounding
_ALWAYS_PASSING = 6_000_000  # couplings; a sixth as many serve a selection alone
_PASSING_PER_DETERMINANT = 120  # couplings; the pass then costs about as much as solving
_FEWEST_SAMPLED, _SAMPLED_PER_DETERMINANT = 1_000_000, 16  # couplings
_SHARE_COUPLINGS = 4_000_000
_RELATIVE_ERROR = 0.004
_FEWEST_BITS = 3  # a sample of much more than one part in 2**3 costs more than the exact pass


class Correction(NamedTuple):
    """For each root."""

    energy: Floats  # Epstein-Nesbet, to second order
    error: Floats  # its standard deviation
    norm: Floats  # the squared length of the first-order wavefunction


class Survey(NamedTuple):
    correction: Correction
    candidates: Candidates
    couplings: int  # that passed the screen


def survey(
    space: Space,
    roots: Roots,
    integrals: Packed,
    bath: HeatBath,
    runtime: Runtime,
    *,
    best: int,
    precision: float,
) -> Survey:
    """Find about the `best` external determinants, and the correction.

    Its statistical error is at most `precision`, or 0.4 % of the correction if that is more. With
    an infinite precision nothing is sampled, and the correction lacks its small terms.
    """
    with runtime.timing("Selection"):
        origin = make_origin(space, roots, integrals, bath=bath)
        couplings = census(origin).couplings
        passing = (
            _PASSING_PER_DETERMINANT * len(space)
            + _ALWAYS_PASSING / (1 + 5 * (precision == np.inf))
        ) / couplings
        rule = Rule(by_energy=True, threshold=_NEGLIGIBLE if best else np.inf)
        rest: Correction | None = None
        if passing < 0.3:
            screen = runtime.ranks.agree(threshold_for(bath, origin.weight, passing))
            screened = rule._replace(screen=screen)
            found, totals = sweep(origin, screened, runtime, best=best, passing=passing)
            limit = runtime.ranks.agree(
                max(precision, _RELATIVE_ERROR * np.abs(totals.energy).min())
            )
            with runtime.timing("Second-order sample"):
                rest = _left_out(origin, screen, couplings, limit, runtime)
        if rest is None:
            found, totals = sweep(origin, rule, runtime, best=best)
            rest = Correction(*np.zeros((3, len(origin.energies))))
    correction = Correction(totals.energy + rest.energy, rest.error, totals.norm + rest.norm)
    return Survey(runtime.ranks.agree(correction), found, int(totals.couplings[0]))


def _left_out(
    origin: Origin, screen: float, couplings: float, precision: float, runtime: Runtime
) -> Correction | None:
    """Draw until the error is small enough. None if that would cost more than an exact pass."""
    if precision == np.inf:
        return Correction(*np.zeros((3, len(origin.energies))))
    first = max(_SAMPLED_PER_DETERMINANT * len(origin.string), _FEWEST_SAMPLED)
    bits = min(max(round(math.log2(couplings / first)), _FEWEST_BITS), CODE_BITS - 4)
    sums, fraction, end = np.zeros((3, len(origin.energies))), 0.0, 0.0
    while fraction + 2.0**-bits <= 2 * 2.0**-_FEWEST_BITS:
        share = math.ceil(end * 2**bits)  # the first of this size that lies beyond all drawn
        sums += _drawn(origin, screen, couplings, bits, range(share, share + 1), runtime)
        fraction, end = fraction + 2.0**-bits, (share + 1) / 2**bits
        variance = sums[1] * (1 - fraction) / fraction**2
        if variance.max() <= precision**2:
            return Correction(sums[0] / fraction, np.sqrt(variance), sums[2] / fraction)
        missing = fraction * (variance.max() / precision**2 - 1)
        bits = min(bits, round(-math.log2(missing)))
    return None


def _drawn(
    origin: Origin, screen: float, couplings: float, bits: int, drawn: range, runtime: Runtime
) -> Floats:
    """The sums of `judge_share` over some of 2**bits shares, split as the workers need."""
    threads, ranks = runtime.threads, runtime.ranks
    free = (runtime.free_bytes - origin_bytes(origin)) // (2 * threads.count)
    room = min(max(_SHARE_COUPLINGS, 32 * len(origin.string)), free // (2 * COUPLING_BYTES))
    pieces = max(couplings / 2**bits / max(room, 1000), threads.count * ranks.size / len(drawn))
    finer = ranks.agree(max(math.ceil(math.log2(pieces)), 0))
    expected = couplings / 2 ** (bits + finer)
    spans = even_slices(len(origin.string), 50_000)
    total = np.zeros((3, len(origin.energies)))
    waiting = list(ranks.share(range(drawn.start << finer, drawn.stop << finer)))
    for level in range(bits + finer, CODE_BITS + 1):
        shares = make_shares(origin.integrals.irreps, level, seed=len(origin.string))

        def work(share: int, own: Sampler) -> Floats | None:
            own.size[:] = 0
            for span in spans:
                threads.give_up_if_failed()
                add_share(origin, shares, share, screen, span.start, span.stop, own)  # noqa: B023
                if own.size.max() > own.key.shape[1]:
                    return None
            judge_share(origin, own, sums := np.zeros((3, len(origin.energies))))
            return sums

        found, _ = threads.run(
            work, waiting, scratch=lambda: make_sampler(origin, expected), label="Sampling"
        )
        total += sum(sums for sums in found if sums is not None)
        # A share that has overfilled a pile is halved.
        waiting = [
            2 * s + half for s, sums in zip(waiting, found) if sums is None for half in (0, 1)
        ]
        if not waiting:
            ranks.sum_in_place(total)
            return ranks.agree(total)
    raise TooLargeError("The second-order sample has no room for its sums. Give more memory.")
