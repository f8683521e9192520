"""A proof for localised orbitals: list the low configurations, and then their spin arrangements.

There, electrons of opposite spin can trade places at almost no cost, so that neither string tells
anything about the energy. With n = n_alpha + n_beta, s = n_alpha - n_beta and o = |s|,

    E = h.n + n.(J - K / 2).n / 2 - o.|K|.o / 4 + sum_{p<q} (|K_pq| o_p o_q - K_pq s_p s_q) / 2.

Only the sum depends on the spins, and none of its terms is negative. Both steps go through the
orbitals in turn, and drop a partial assignment once a lower bound on its energy is too high.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._determinants import Listing, Space, words_from_bits
from .._integrals import Diagonal
from .._problem import TUNING
from .._runtime import Floats, Ints, Words, concatenate, even_slices, take
from .pairing import TIE, Found, Problem
from .reference import Reference
from .tree import NoRoomError

_BATCH = 4096
_OPEN = 3  # a singly occupied orbital whose spin is undecided; else the state is 0, 2, or the spin


class _GivenUpError(Exception):
    """A branch-and-bound search has used up its steps."""


class _Nodes(NamedTuple):
    state: Ints  # [node, orbital], in one byte each
    energy: Floats  # of what has been decided
    left: Ints  # electrons, or alpha spins, that are still to be placed


class _Determinants(NamedTuple):
    alpha: Words
    beta: Words
    energy: Floats


def proved_by_configurations(problem: Problem, reference: Reference) -> Found | None:
    """The whole model space, or None if listing it takes too long. Raises NoRoomError."""
    try:
        charges = _low_configurations(problem, reference.occupied.sum(axis=0))
        return problem.found([_low_arrangements(problem, charges, TUNING.max_spin_steps)])
    except _GivenUpError:
        return None


def with_rearranged_spins(problem: Problem, found: Found) -> Found | None:
    """Add the low spin arrangements of the lowest determinants; None if that takes too long."""
    lowest = np.argsort(found.energies, kind="stable")[: TUNING.spin_check_size]
    charges = np.unique(_charges(found.space, lowest), axis=0)
    problem = dataclasses.replace(problem, lowest=float(found.energies.min()))
    try:
        arranged = _low_arrangements(problem, charges, TUNING.max_spin_check_steps)
    except _GivenUpError:
        return None
    if (found.space.locate(arranged) >= 0).all():
        return found
    return problem.found([found.space.listing(), arranged])


def _attraction(diagonal: Diagonal) -> Floats:
    """|K|, with its diagonal as it is: that is negative in an attractive Hubbard model."""
    is_diagonal = np.eye(len(diagonal.exchange), dtype=bool)
    return np.where(is_diagonal, diagonal.exchange, np.abs(diagonal.exchange))


def _charges(space: Space, chosen: Ints) -> Ints:
    charges = np.zeros((len(chosen), space.num_orbitals), dtype=np.int8)
    for strings, index in ((space.alpha, space.alpha_index), (space.beta, space.beta_index)):
        charges[np.arange(len(chosen))[:, None], strings.occupied[index[chosen]]] += 1
    return charges


def _walk(
    start: _Nodes, orbitals: Ints, branch: Callable[[_Nodes, int], _Nodes], most_steps: int
) -> Iterator[_Nodes]:
    """Yield batches of complete nodes. Taking the lowest first, depth first, finds E_0 early."""
    stack = [(0, start)]
    while stack:
        depth, nodes = stack.pop()
        if len(nodes.energy) > _BATCH:
            order = np.argsort(-nodes.energy, kind="stable")
            stack += [(depth, take(nodes, order[span])) for span in even_slices(len(order), _BATCH)]
        elif depth == len(orbitals):
            yield nodes
        elif len(nodes.energy):
            most_steps -= len(nodes.energy)
            if most_steps < 0:
                raise _GivenUpError
            stack.append((depth + 1, branch(nodes, orbitals[depth])))


def _low_configurations(problem: Problem, centre: Ints) -> Ints:
    """[configuration, orbital]: all of the irrep that can hold a determinant under the ceiling."""
    size, electrons = len(centre), int(centre.sum())
    floor, costs, rows = _charge_bound(problem.diagonal, centre)
    # least[p, k]: of the costs from orbital p on, with k electrons. Negative k find the padding.
    least = np.full((size + 1, electrons + 3), np.inf)
    least[size, 0], counts = 0.0, np.arange(electrons + 1)
    for orbital in reversed(range(size)):
        choices = costs[orbital] + least[orbital + 1, counts[:, None] - np.arange(3)]
        least[orbital, counts] = choices.min(axis=1)

    def branch(nodes: _Nodes, orbital: int) -> _Nodes:
        row, left = rows[orbital, : orbital + 1], nodes.left[:, None] - np.arange(3)
        offsets = nodes.state[:, :orbital] @ row[:-1] - row @ centre[: orbital + 1]
        squares = (offsets[:, None] + row[-1] * np.arange(3)) ** 2
        energy = nodes.energy[:, None] + costs[orbital] + squares / 2
        parent, charge = np.nonzero(energy + least[orbital + 1, left] <= problem.ceiling)
        state = nodes.state[parent]
        state[:, orbital] = charge
        return _Nodes(state, energy[parent, charge], left[parent, charge])

    start = _Nodes(np.zeros((1, size), dtype=np.int8), np.array([floor]), np.array([electrons]))
    batches = _walk(start, np.arange(size), branch, TUNING.max_charge_steps)
    charges = np.concatenate([start.state[:0], *(nodes.state for nodes in batches)])
    irreps = np.bitwise_xor.reduce((charges == 1) * problem.orbital_irreps.astype(np.int8), axis=1)
    return charges[irreps == problem.irrep]


def _charge_bound(diagonal: Diagonal, centre: Ints) -> tuple[float, Floats, Floats]:
    """E >= floor + sum_p costs[p, n_p] + |rows (n - centre)|^2 / 2, with lower triangular rows.

    Since o_p o_q <= (o_p + o_q) / 2 and o = n (2 - n), E lies above a quadratic form in n. Its
    least curvature goes into the costs, which can be minimised over whole numbers.
    """
    size, exchange = len(centre), _attraction(diagonal).sum(axis=1)
    linear = diagonal.one_body - exchange / 2
    curvature = diagonal.coulomb - diagonal.exchange / 2 + np.diag(exchange / 2)
    gradient = linear + curvature @ centre
    floor = diagonal.constant + float((linear + gradient) @ centre) / 2
    curvature += 1 + np.abs(curvature).max()  # adds nothing, as n - centre sums to zero
    least = np.linalg.eigvalsh(curvature)[0] - 1e-4
    changes = np.arange(3) - centre[:, None]
    rows = np.linalg.cholesky((curvature - least * np.eye(size))[::-1, ::-1]).T[::-1, ::-1]
    return floor, gradient[:, None] * changes + least / 2 * changes**2, rows


def _low_arrangements(problem: Problem, charges: Ints, most_steps: int) -> Listing:
    """The determinants of some configurations that lie within the cutoff of the lowest."""
    exchange, ceiling = problem.diagonal.exchange, problem.ceiling

    def branch(nodes: _Nodes, orbital: int) -> _Nodes:
        is_open = nodes.state[:, orbital] == _OPEN
        parents, coupling = take(nodes, np.flatnonzero(is_open)), exchange[orbital, :orbital]
        spins = parents.state[:, :orbital] * (parents.state[:, :orbital] != 2)
        base, field = parents.energy + np.abs(spins) @ np.abs(coupling) / 2, spins @ coupling / 2
        later = np.count_nonzero(parents.state[:, orbital + 1 :] == _OPEN, axis=1)
        children = [take(nodes, np.flatnonzero(~is_open))]
        for spin in (1, -1):
            child = _Nodes(parents.state, base - spin * field, parents.left - (spin > 0))
            is_possible = (child.left >= 0) & (child.left <= later)
            children.append(take(child, np.flatnonzero(is_possible & (child.energy <= ceiling))))
            children[-1].state[:, orbital] = spin
        return concatenate(children)

    def under_ceiling(pieces: list[_Determinants]) -> _Determinants:
        words = concatenate(pieces)
        return take(words, np.flatnonzero(words.energy <= ceiling))

    nothing = words_from_bits(charges[:0] > 0)
    pieces, count = [_Determinants(nothing, nothing, np.empty(0))], 0
    orbitals = np.flatnonzero((charges == 1).any(axis=0))
    for state, energy, _ in _walk(_undecided(problem, charges), orbitals, branch, most_steps):
        ceiling = min(ceiling, float(energy.min(initial=np.inf)) + problem.cutoff + 2 * TIE)
        alpha, beta = (words_from_bits((state == 2) | (state == spin)) for spin in (1, -1))
        pieces.append(_Determinants(alpha, beta, energy))
        if (count := count + len(energy)) > 1.25 * problem.most_determinants:
            pieces = [under_ceiling(pieces)]
            if (count := len(pieces[0].energy)) > problem.most_determinants:
                raise NoRoomError
    return Listing.of_pairs(*under_ceiling(pieces)[:2])


def _undecided(problem: Problem, charges: Ints) -> _Nodes:
    """The configurations that can have the wanted Ms, with their energies but for the spins."""
    diagonal, attraction, energies = problem.diagonal, _attraction(problem.diagonal), []
    for span in even_slices(len(charges), _BATCH):
        total, single = charges[span].astype(float), (charges[span] == 1).astype(float)
        field = diagonal.one_body + total @ (diagonal.coulomb - diagonal.exchange / 2) / 2
        exchange = (single @ attraction * single).sum(axis=1) / 4
        energies.append(diagonal.constant + (field * total).sum(axis=1) - exchange)
    doubles = np.count_nonzero(charges == 2, axis=1)
    state = np.where(charges == 1, np.int8(_OPEN), charges)
    nodes = _Nodes(state, np.concatenate(energies), problem.electrons[0] - doubles)
    is_possible = doubles <= problem.electrons[1]
    return take(nodes, np.flatnonzero(is_possible & (nodes.energy <= problem.ceiling)))
