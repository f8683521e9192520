"""Choose the search, turn NUM_DETS into a cutoff, and refuse what cannot fit."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Budget
from .._integrals import Diagonal
from .._problem import Options, Sector, System, full_ci_sizes
from .._runtime import Floats, InputError, Runtime, SpaceFound, TooLargeError, format_bytes
from .automatic import Outcome, locate_lowest, search_automatically
from .pairing import TIE, Found, Problem, TooManyPairsError
from .paper import breadth_first, prescreen
from .reference import Reference, scf_reference
from .refusal import refusal
from .tree import NoRoomError

_FULL_CI = 1e7  # Eh: a cutoff that is finite, yet above any determinant
_PAPER_SEARCHES = {"PRESCREEN": prescreen, "BFS": breadth_first}


class ModelSpace(NamedTuple):
    space: Space
    energies: Floats  # E_I
    irrep: int
    scf: Reference
    summary: SpaceFound


def find_model_space(
    diagonal: Diagonal,
    system: System,
    sector: Sector,
    options: Options,
    runtime: Runtime,
    max_size: int | None = None,
) -> ModelSpace:
    """With `max_size`, a larger space is refused quickly, and without advice."""
    scf = scf_reference(diagonal, system, sector)
    irrep = sector.irrep
    if irrep is None:
        irrep = 0 if sector.num_alpha == sector.num_beta else scf.irrep(system.orbital_irreps)
    budget = Budget(system, sector, options, runtime)
    problem = Problem(
        diagonal,
        system.orbital_irreps,
        (sector.num_alpha, sector.num_beta),
        irrep,
        cutoff=min(options.lambda_ or 0.0, _FULL_CI),
        lowest=np.inf,
        most_strings=budget.most_strings,
        most_determinants=min(budget.most_determinants, max_size or budget.most_determinants),
        threads=runtime.threads,
    )
    problem, reference, outcome = _search_within(
        budget, problem, scf, options, advises=max_size is None
    )
    if outcome.completeness == "unchecked":
        runtime.warn(
            "The search could not be checked, so determinants may be missing. Give more memory, "
            f"{options.smaller_start}, or use delocalised orbitals."
        )

    if (
        system.occupation is None
        and options.root_irrep is None
        and sector.num_alpha > sector.num_beta
    ):
        # Programs often write ISYM=1 whatever the open-shell state is.
        other = reference.irrep(system.orbital_irreps)
        if other != irrep and reference.energy < problem.lowest - TIE:
            runtime.warn(
                f"Irrep {system.irrep_labels[irrep]} is solved as the input says, but irrep "
                f"{system.irrep_labels[other]} has a lower determinant. Set ROOT_IRREP to choose."
            )

    found, trials = _run_paper_searches(problem, scf, outcome.found, options, runtime)
    summary = SpaceFound(
        system.irrep_labels[irrep],
        float(found.energies.min()),
        problem.cutoff if options.lambda_ is None else options.lambda_,
        len(found.space),
        len(found.space.occupied_orbitals()),
        "incomplete" if _lost(found, outcome.found) else outcome.completeness,
        outcome.margin,
        trials,
    )
    return ModelSpace(found.space, found.energies, int(irrep), scf, summary)


def _search_within(
    budget: Budget, problem: Problem, scf: Reference, options: Options, *, advises: bool
) -> tuple[Problem, Reference, Outcome]:
    """Run the automatic search. Raises TooLargeError if the space exceeds the budget."""
    reference = None
    try:
        lowest, reference = locate_lowest(problem, scf)
        problem = dataclasses.replace(problem, lowest=lowest)
        if options.num_dets is not None:
            problem, outcome = _lowest_determinants(problem, reference, options.num_dets)
        else:
            outcome = search_automatically(problem, reference)
        if budget.fits(outcome.found.space):
            return problem, reference, outcome
        del outcome
    except NoRoomError as error:
        is_slow = isinstance(error, TooManyPairsError)
    else:
        is_slow = False
    # Outside the handler, whose traceback would keep the big arrays alive.
    if reference is not None and advises:
        raise refusal(problem, reference, options, budget, is_slow=is_slow)
    raise TooLargeError(
        f"With {format_bytes(budget.limit)} of memory, not even the lowest determinants can be "
        "found. Give more memory, or use delocalised orbitals."
    )


def _lowest_determinants(
    problem: Problem, reference: Reference, count: int
) -> tuple[Problem, Outcome]:
    """Raise the cutoff until it takes in `count` determinants, then lower it onto the last."""
    count = min(count, full_ci_sizes(problem.orbital_irreps, *problem.electrons)[problem.irrep])
    if count > problem.most_determinants:
        raise NoRoomError
    below, above, cutoff = 0.0, np.inf, 0.5
    while True:
        try:
            outcome = search_automatically(dataclasses.replace(problem, cutoff=cutoff), reference)
        except NoRoomError:
            above = cutoff
            if above - below < 1e-3:
                raise
        else:
            if len(outcome.found.space) >= count:
                break
            below = cutoff
        cutoff = min(1.2 * below + 0.1, (below + above) / 2)
    cutoff = _cutoff_for(outcome.found, count)
    if outcome.completeness == "unchecked":  # the lower cutoff may be within reach of a proof
        lowest = float(outcome.found.energies.min())
        trial = dataclasses.replace(problem, cutoff=cutoff, lowest=lowest)
        with contextlib.suppress(NoRoomError):
            if len((again := search_automatically(trial, reference)).found.space) >= count:
                outcome, cutoff = again, _cutoff_for(again.found, count)
    outcome = outcome._replace(found=outcome.found.within(cutoff))
    return dataclasses.replace(problem, cutoff=cutoff), outcome


def _cutoff_for(found: Found, count: int) -> float:
    return float(np.partition(found.energies, count - 1)[count - 1] - found.energies.min())


def _lost(found: Found | None, whole: Found) -> int:
    if found is None:
        return len(whole.space)
    if found is whole:
        return 0
    return int(np.count_nonzero(found.space.locate(whole.space.listing()) < 0))


def _run_paper_searches(
    problem: Problem, scf: Reference, whole: Found, options: Options, runtime: Runtime
) -> tuple[Found, tuple[tuple[str, float, int], ...]]:
    """The space that the options ask for, checked against `whole` from the automatic search."""
    names = list(_PAPER_SEARCHES) if options.search == "BOTH" else [options.search]
    if options.search == "AUTO":
        if options.lambda_prime is None:
            return whole, ()
        names = ["PRESCREEN"]
    problem = dataclasses.replace(problem, lowest=max(scf.energy, float(whole.energies.min())))
    trials, listings = [], []
    for name in names:
        lambda_prime, found = _run_paper_search(name, problem, scf, whole, options.lambda_prime)
        trials.append((name, lambda_prime, 0 if found is None else len(found.space)))
        listings += [] if found is None else [found.space.listing()]
    union = problem.found(listings)
    if union is None:
        raise InputError(
            f"LAMBDA_PRIME {options.lambda_prime:g} reaches no determinant of the model space. "
            "Raise it, or leave it to the program."
        )
    if any(count != len(union.space) for _, _, count in trials):
        counts = " and ".join(f"{name} {count}" for name, _, count in trials)
        runtime.warn(f"The searches differ: {counts}. Their union of {len(union.space)} is used.")
    if lost := _lost(union, whole):
        runtime.warn(
            f"LAMBDA_PRIME {trials[0][1]:g} loses {lost} of the {len(whole.space)} determinants "
            "of the model space. Raise it, or leave it to the program."
        )
    return union, tuple(trials)


def _run_paper_search(
    name: str, problem: Problem, scf: Reference, whole: Found, given: float | None
) -> tuple[float, Found | None]:
    """Search with the given Lambda', or else widen it until nothing is lost."""
    lambda_prime = problem.cutoff if given is None else min(given, _FULL_CI)
    try:
        while True:
            found = _PAPER_SEARCHES[name](problem, scf, lambda_prime)
            if given is not None or not _lost(found, whole):
                return lambda_prime, found
            lambda_prime = round(max(lambda_prime + 0.25, 1.1 * lambda_prime), 2)
    except NoRoomError:
        raise TooLargeError(
            f"SEARCH {name} is too large at LAMBDA_PRIME {lambda_prime:g}. "
            "Use SEARCH AUTO without LAMBDA_PRIME, or give more memory."
        ) from None
