"""The default search: prove the model space complete if that is affordable, else check it."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from .._problem import TUNING
from .._runtime import Floats
from .configurations import proved_by_configurations, with_rearranged_spins
from .pairing import Found, Problem, TooManyPairsError, pair_up
from .paper import prescreened
from .reference import Reference, descend, single_excitation_energies
from .tree import NoRoomError, Tree

_ROUNDING = 1e-8  # Eh; a bound must not lose a determinant to rounding


class Outcome(NamedTuple):
    found: Found
    completeness: str
    margin: float = 0.0


def locate_lowest(problem: Problem, start: Reference) -> tuple[float, Reference]:
    """The energy of a low determinant of the irrep, and a local minimum near it to search from."""
    reference, rise = descend(problem.diagonal, start.occupied), 0.0
    while True:
        trial = dataclasses.replace(problem, cutoff=0.0, lowest=reference.energy + rise)
        found = _estimated(trial, reference, TUNING.min_search_step)
        if found is not None:
            break
        rise = max(0.1, 1.5 * rise)
    lowest = float(found.energies.min())
    if lowest < reference.energy - _ROUNDING:
        space, occupied = found.space, np.zeros_like(reference.occupied)
        occupied[0, space.alpha.occupied[space.alpha_index[0]]] = True
        occupied[1, space.beta.occupied[space.beta_index[0]]] = True
        reference = descend(problem.diagonal, occupied)
    return lowest, reference


def search_automatically(problem: Problem, reference: Reference) -> Outcome:
    """Find the model space, with a proof if possible. Raises NoRoomError if it does not fit."""
    proved = _proved(problem, reference)
    return Outcome(proved, "proved") if proved is not None else search_quickly(problem, reference)


def search_quickly(problem: Problem, reference: Reference) -> Outcome:
    """Find the model space without trying the proof by strings, which is slow to fail."""
    if (proved := proved_by_configurations(problem, reference)) is not None:
        return Outcome(proved, "proved")
    outcome = _widen(problem, reference)
    # Widening cannot see across a gap, such as the many swaps between two domains of spins.
    rearranged = with_rearranged_spins(problem, outcome.found)
    if rearranged is not None and outcome.found.same_as(rearranged):
        return outcome
    return Outcome(rearranged or outcome.found, "unchecked", outcome.margin)


def _proved(problem: Problem, reference: Reference) -> Found | None:
    """Every determinant within Lambda of the lowest, or None if the proof would cost too much.

    With n = n_alpha + n_beta,  E = h.n + n.J.n / 2 - sum_spin n_spin.K.n_spin / 2.  J is positive
    semidefinite, so the Coulomb term lies above its tangent at the reference. That leaves a lower
    bound which is a sum of one score for each string. For a model Hamiltonian whose J has a
    negative eigenvalue -s, the term -s |n_spin - mean|^2 in each score restores the bound.
    """
    diagonal, threads = problem.diagonal, problem.threads
    total = reference.occupied.sum(axis=0).astype(float)
    shift = max(0.0, -float(np.linalg.eigvalsh(diagonal.coulomb)[0]))
    linear = diagonal.one_body + diagonal.coulomb @ total + shift * total
    quadratic = -diagonal.exchange - 2 * shift * np.eye(len(total))
    floor = diagonal.constant - 0.5 * total @ (diagonal.coulomb @ total + shift * total)

    same = problem.electrons[0] == problem.electrons[1]
    trees: list[Tree] = []
    for occupied in reference.occupied[[0, 0] if same else [0, 1]]:
        gradient = linear + quadratic @ occupied
        floor += 0.5 * (linear + gradient) @ occupied
        trees.append(
            trees[0] if same and trees else Tree(occupied, gradient, quadratic, rigorous=True)
        )
    limit = problem.ceiling - floor + _ROUNDING
    room = min(problem.most_strings, TUNING.max_proof_strings)
    try:
        best = [tree.strings(0.0, room, threads)[1][0] for tree in trees[: 2 - same]]
        alpha = trees[0].strings(limit - best[-1], room, threads)
        beta = alpha if same else trees[1].strings(limit - best[0], room, threads)
    except NoRoomError:
        return None
    with contextlib.suppress(TooManyPairsError):
        return pair_up(problem, alpha, beta, limit, most_pairs=TUNING.max_proof_pairs)
    return None


def _widen(problem: Problem, reference: Reference) -> Outcome:
    """Search with a growing margin, until a whole step of it finds nothing more.

    While there is room it also grows past the worst overshoot of the estimate so far. In an open
    d shell, families of determinants that overshoot a little more can lie beyond an empty step.
    """
    step = margin = max(TUNING.min_search_step, 1.1 * _strongest_attraction(problem, reference))
    while (found := _estimated(problem, reference, margin)) is None:
        margin += step
    is_steady, needed = False, 0.0
    while not is_steady or margin < needed:
        try:
            wider = _estimated(problem, reference, margin + step)
        except NoRoomError:
            break
        margin += step
        is_steady = wider is None or found.same_as(wider)
        if is_steady:
            needed = TUNING.search_margin_factor * _largest_overshoot(problem, reference, found)
        elif wider is not None:
            found = wider
    return Outcome(found, "checked" if is_steady else "unchecked", margin)


def _largest_overshoot(problem: Problem, reference: Reference, found: Found) -> float:
    """The most that the estimate exceeds an energy found: -(alpha - alpha_0).J.(beta - beta_0)."""
    diagonal, space = problem.diagonal, found.space
    fields = reference.occupied @ diagonal.coulomb

    def overshoots(alpha_field: Floats, beta_field: Floats) -> Floats:
        alpha, beta = (
            strings.energies(diagonal) + field[strings.occupied].sum(axis=1)
            for strings, field in ((space.alpha, beta_field), (space.beta, alpha_field))
        )
        rest = diagonal.constant - fields[0] @ reference.occupied[1]
        return alpha[space.alpha_index] + beta[space.beta_index] + rest - found.energies

    own = overshoots(*fields)
    # It is enough to find one of two spin-flip partners.
    return float((np.minimum(own, overshoots(*fields[::-1])) if space.has_spin_flip else own).max())


def _estimated(problem: Problem, reference: Reference, margin: float) -> Found | None:
    """Prescreen by the exact cost of exciting each spin alone, without the alpha-beta term."""
    limit = problem.ceiling - reference.energy + margin
    same_spin = problem.diagonal.coulomb - problem.diagonal.exchange
    return prescreened(problem, reference, same_spin, limit, rigorous=False)


def _strongest_attraction(problem: Problem, reference: Reference) -> float:
    """How far the estimate overshoots for one cheap alpha excitation together with one of beta.

    With localised orbitals it is large: two electrons that trade places leave no net charge. A
    smaller step could then find nothing new and stop too early.
    """
    singles = single_excitation_energies(problem.diagonal, reference)
    moves = []
    for costs in singles:
        cheapest = np.argsort(costs, axis=None)[: min(500, np.isfinite(costs).sum())]
        moves.append((*np.unravel_index(cheapest, costs.shape), costs.ravel()[cheapest]))
    (i, a, alpha_cost), (j, b, beta_cost) = moves
    potential = problem.diagonal.coulomb[a] - problem.diagonal.coulomb[i]
    interplay: Floats = potential[:, b] - potential[:, j]
    energies = reference.energy + alpha_cost[:, None] + beta_cost + interplay
    matters = energies <= problem.ceiling + TUNING.min_search_step
    return -float(interplay[matters].min(initial=0.0))
