"""What to tell a user whose model space is too large to list."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from .._eigensolver import Budget
from .._problem import TUNING, Options, full_ci_sizes
from .._runtime import TooLargeError, format_bytes
from .automatic import search_quickly
from .pairing import MOST_PAIRS, Problem
from .reference import Reference
from .spin_partners import with_spin_partners
from .tree import NoRoomError

_SAMPLES = 20_000
_FEWEST_HITS = 10


def refusal(
    problem: Problem, reference: Reference, options: Options, budget: Budget, *, is_slow: bool
) -> TooLargeError:
    """Say how large the space is, and advise a cutoff that a quick search shows to fit."""
    size = options.num_dets or _estimated_size(problem)
    request = f"NUM_DETS {size}" if options.num_dets else f"LAMBDA {options.lambda_:g}"
    if size is not None and size > problem.most_determinants:
        need = f"about {size:.3g} determinants and {format_bytes(budget.bytes_for_count(size))}"
    elif is_slow:
        need = f"a search of more than {MOST_PAIRS:.0e} pairs of strings"
    else:
        need = f"more than the {format_bytes(budget.limit)} given, which hold "
        need += f"{problem.most_determinants:.3g} determinants at best"
    fitting, deadline = None, time.thread_time() + TUNING.advice_seconds
    cutoff, top = 0.0, problem.cutoff or np.inf
    while cutoff < top and (not fitting or time.thread_time() < deadline):
        try:
            trial = dataclasses.replace(problem, cutoff=cutoff)
            space = search_quickly(trial, reference).found.space
            solved = with_spin_partners(space, budget) if options.spin_complete else space
        except (NoRoomError, TooLargeError):
            break
        if not budget.fits(solved):
            break
        fitting = cutoff, len(space)
        cutoff = float(f"{cutoff + (0.5 if len(space) < 1000 else 0.1) * max(cutoff, 0.5):.2g}")
    cure = "Give more memory" + ", or lower NUM_ROOTS" * (options.num_roots > 1)
    if fitting and fitting[1] >= options.num_roots:
        choice = f"LAMBDA {fitting[0]:g} ({fitting[1]} determinants)"
        choice = f"NUM_DETS {fitting[1]}" if options.num_dets else choice
        choice += " with a SMOOTH_LAMBDA below it" * (options.smooth_lambda is not None)
        cure = (
            f"{choice} would fit in {format_bytes(budget.limit)}. Choose that, or give more memory"
        )
    return TooLargeError(f"{request} needs {need}. {cure}, or freeze orbitals.")


def _estimated_size(problem: Problem) -> float | None:
    """Estimate the size from a random sample of full CI. None if too little of it is low enough."""
    diagonal, size = problem.diagonal, len(problem.orbital_irreps)
    generator = np.random.default_rng(0)
    alpha, beta = (
        generator.permuted(np.tile(np.arange(size) < count, (_SAMPLES, 1)), axis=1).astype(float)
        for count in problem.electrons
    )
    total = alpha + beta
    energies = diagonal.constant + total @ diagonal.one_body
    energies += 0.5 * ((total @ diagonal.coulomb) * total).sum(axis=1)
    energies -= 0.5 * sum(((spin @ diagonal.exchange) * spin).sum(axis=1) for spin in (alpha, beta))
    hits = int(np.count_nonzero(energies <= problem.ceiling))
    if hits < _FEWEST_HITS:
        return None
    # Determinant energies hardly depend on the irrep, so the sample covers all irreps.
    full_ci = full_ci_sizes(problem.orbital_irreps, *problem.electrons)[problem.irrep]
    return full_ci * hits / _SAMPLES
