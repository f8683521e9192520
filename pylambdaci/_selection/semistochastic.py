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
    Sampler,
    add_share,
    judge_share,
    make_sampler,
    make_shares,
    slot_bytes,
)
from .sums import FULL
from .sweep import census, sweep

_NEGLIGIBLE = 1e-18  # Eh: a determinant worth less is coupled only by rounding
_ALWAYS_EXACT = 2_000_000  # couplings
_PASSING_PER_DETERMINANT = 150  # couplings; the pass then costs a fraction of building H
_FEWEST_SAMPLED, _SAMPLED_PER_DETERMINANT = 300_000, 4  # couplings
_SHARE_COUPLINGS = 2_000_000
_FEWEST_BITS = 4  # a sample of more than one part in 2**4 costs more than the exact pass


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
    """Find about the `best` external determinants, and the correction to within `precision`.

    With an infinite precision nothing is sampled, and the correction lacks its small terms.
    """
    origin = make_origin(space, roots, integrals, bath=bath)
    couplings = census(origin).couplings
    passing = max(_PASSING_PER_DETERMINANT * len(space), _ALWAYS_EXACT) / couplings
    rule = Rule(by_energy=True, threshold=_NEGLIGIBLE if best else np.inf)
    if passing < 0.3:
        screen = runtime.ranks.agree(threshold_for(bath, origin.weight, passing))
        with runtime.timing("Second-order sample"):
            rest = _left_out(origin, screen, couplings, precision, runtime)
        if rest is not None:
            with runtime.timing("Selection"):
                rule = rule._replace(screen=screen)
                found, totals = sweep(origin, rule, runtime, best=best, passing=passing)
            correction = Correction(
                totals.energy + rest.energy, rest.error, totals.norm + rest.norm
            )
            return Survey(runtime.ranks.agree(correction), found, int(totals.couplings[0]))
    with runtime.timing("Selection"):
        found, totals = sweep(origin, rule, runtime, best=best)
    correction = Correction(totals.energy, np.zeros_like(totals.energy), totals.norm)
    return Survey(runtime.ranks.agree(correction), found, int(totals.couplings[0]))


def _left_out(
    origin: Origin, screen: float, couplings: float, precision: float, runtime: Runtime
) -> Correction | None:
    """Draw until the error is small enough. None if that would cost more than an exact pass."""
    if precision == np.inf:
        return Correction(*np.zeros((3, len(origin.energies))))
    first = max(_SAMPLED_PER_DETERMINANT * len(origin.string), _FEWEST_SAMPLED)
    bits = min(max(int(math.log2(couplings / first)), _FEWEST_BITS), CODE_BITS - 4)
    sums = _drawn(origin, screen, couplings, bits, range(1), runtime)
    while True:
        variance = sums[1] * 2.0**bits * (2.0**bits - 1)
        if variance.max() <= precision**2:
            return Correction(sums[0] * 2.0**bits, np.sqrt(variance), sums[2] * 2.0**bits)
        doublings = math.ceil(math.log2(variance.max() / precision**2))
        if bits - doublings < _FEWEST_BITS:
            return None
        sums += _drawn(origin, screen, couplings, bits, range(1, 1 << doublings), runtime)
        bits -= doublings


def _drawn(
    origin: Origin, screen: float, couplings: float, bits: int, drawn: range, runtime: Runtime
) -> Floats:
    """The sums of `judge_share` over some of 2**bits shares, split as the workers need."""
    threads, ranks = runtime.threads, runtime.ranks
    free = (runtime.free_bytes - origin_bytes(origin)) // (2 * threads.count)
    room = min(max(_SHARE_COUPLINGS, 4 * len(origin.string)), free // (4 * slot_bytes(origin)))
    pieces = max(couplings / 2**bits / max(room, 1000), threads.count * ranks.size / len(drawn))
    finer = ranks.agree(max(math.ceil(math.log2(pieces)), 0))
    table_bits = max(math.ceil(math.log2(2 * couplings / 2 ** (bits + finer))), 12)
    spans = even_slices(len(origin.string), 50_000)
    total = np.zeros((3, len(origin.energies)))
    waiting = list(ranks.share(range(drawn.start << finer, drawn.stop << finer)))
    for level in range(bits + finer, CODE_BITS + 1):
        shares = make_shares(origin.integrals.irreps, level, seed=len(origin.string))

        def work(share: int, own: Sampler) -> Floats | None:
            sums, state = np.zeros((3, len(origin.energies))), 0
            for span in spans:
                threads.give_up_if_failed()
                arguments = share, screen, table_bits, span.start, span.stop, own
                if (state := add_share(origin, shares, *arguments)) == FULL:  # noqa: B023
                    break
            judge_share(origin, own, sums)
            return None if state == FULL else sums

        found, _ = threads.run(
            work, waiting, scratch=lambda: make_sampler(origin, 1 << table_bits), label="Sampling"
        )
        total += sum(sums for sums in found if sums is not None)
        # A share that has overfilled the table is halved.
        waiting = [
            2 * s + half for s, sums in zip(waiting, found) if sums is None for half in (0, 1)
        ]
        if not waiting:
            ranks.sum_in_place(total)
            return ranks.agree(total)
    raise TooLargeError("The second-order sample has no room for its sums. Give more memory.")
