"""Listing strings by excitation level, pruned by a score that is quadratic in the occupations.

The holes of a string are taken ever deeper and its particles ever higher, so each string has one
parent and no duplicates arise. The searches by strings differ only in their score.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._determinants import copy_string, lowest_bit, toggle, words_from_orbitals
from .._runtime import (
    Bools,
    Floats,
    Ints,
    Threads,
    Words,
    concatenate,
    even_slices,
    head,
    kernel,
    take,
)


class NoRoomError(Exception):
    """A search has met more strings or determinants than it has room for."""


class Score(NamedTuple):
    """sum_x cost[x] + sum_{x<y} coupling[x, y], over the holes and particles x, y of a string.

    Both are indexed by rank: first the holes, then the particles, each cheapest first.
    """

    reference: Words
    orbital: Ints  # of each rank
    rank: Ints  # of each orbital
    cost: Floats
    coupling: Floats
    step: Floats  # [hole, particle]: their coupling, or infinity if their spins differ


class Level(NamedTuple):
    words: Words
    score: Floats
    after: Ints  # [string, 2]: the first hole and the first particle that a child may take


class Tree:
    """The excitations of a string under the score linear . d + d . quadratic . d / 2.

    Here d is the change in the occupations. A `rigorous` tree prunes only what cannot come back
    under the limit. Otherwise a string above the limit is taken to have no descendant below it.
    """

    def __init__(
        self,
        occupied: Bools,
        linear: Floats,
        quadratic: Floats,
        *,
        rigorous: bool,
        spins: Ints | None = None,
    ) -> None:
        """`spins` marks each orbital of a joint string of both spins; -1 is padding."""
        spins = np.zeros(len(occupied), dtype=int) if spins is None else spins
        change = np.where(occupied, -1.0, 1.0)
        cost = change * linear + 0.5 * np.diag(quadratic)
        orbital = np.lexsort((cost, spins, ~occupied))
        orbital = orbital[spins[orbital] >= 0]
        rank = np.zeros(len(occupied), dtype=np.int64)
        rank[orbital] = np.arange(len(orbital))
        coupling = (quadratic * np.outer(change, change))[np.ix_(orbital, orbital)]
        split = int(occupied.sum())
        same_spin = spins[orbital[:split], None] == spins[orbital[split:]]
        step = np.where(same_spin, coupling[:split, split:], np.inf)
        reference = words_from_orbitals(np.flatnonzero(occupied)[None], len(occupied))[0]
        self._score = Score(reference, orbital, rank, cost[orbital], coupling, step)
        self._lookahead = np.zeros((min(step.shape), *step.shape))
        if rigorous:
            _bound_later_steps(self._score, self._lookahead)

    def root(self) -> Level:
        return Level(self._score.reference[None], np.zeros(1), np.zeros((1, 2), dtype=np.uint16))

    def levels(self) -> Iterator[Floats]:
        """The lookahead [hole, particle] for `children`, at each excitation level from 1."""
        return iter(self._lookahead)

    def children(
        self, parents: Level, lookahead: Floats, limit: float, room: int, threads: Threads
    ) -> Level:
        """The next level. It can hold strings above the limit, if they may lead to some below."""
        score, found = self._score, [0]
        size = min(len(parents.score) * score.step.size, 32_768) + score.step.size
        floor = (score.step + lookahead).min(axis=1)

        def scratch() -> tuple[Level, Floats]:
            buffer = take(self.root(), np.zeros(size, dtype=np.intp))
            return buffer, np.empty(len(score.cost))

        def expand(span: slice, own: tuple[Level, Floats]) -> list[Level]:
            pieces, done = [], span.start
            while done < span.stop:
                done, count = _expand(
                    score, lookahead, floor, limit, parents, done, span.stop, *own
                )
                found.append(count)
                if sum(found) > room:
                    raise NoRoomError
                pieces.append(head(own[0], count))
            return pieces

        parts, _ = threads.run(expand, even_slices(len(parents.score), 16_384), scratch=scratch)
        return concatenate([piece for part in parts for piece in part])

    def strings(self, limit: float, room: int, threads: Threads) -> tuple[Words, Floats]:
        """The strings whose score is within the limit, with those scores, ascending."""
        levels = [self.root()]
        for lookahead in self.levels():
            if len(levels[-1].score):
                levels.append(self.children(levels[-1], lookahead, limit, room, threads))
                room -= len(levels[-1].score)
        words, scores, _ = concatenate(levels)
        order = np.flatnonzero(scores <= limit)
        order = order[np.argsort(scores[order])]
        return words.take(order, axis=0), scores[order]


def _bound_later_steps(score: Score, lookahead: Floats) -> None:
    """lookahead[k, i, a]: the most that a score can still fall after step k, which moved i to a.

    A later step couples to one hole and one particle of each step before it. At worst these are
    the ones that attract it most.
    """
    split, count = len(score.step), len(score.cost)
    is_hole = np.arange(count) < split
    unlike = is_hole[:, None] != is_hole
    earlier_alike = ~unlike & np.tri(count, k=-1, dtype=bool)
    attraction = sum(
        np.cumsum(np.sort(np.where(mask, score.coupling, np.inf), axis=1), axis=1)
        for mask in (unlike, earlier_alike)
    )
    for level in range(len(lookahead) - 2, -1, -1):
        cost = score.cost + attraction[:, level]  # type: ignore[index]
        best = cost[:split, None] + cost[split:] + score.step + lookahead[level + 1]
        best = np.minimum.accumulate(np.minimum.accumulate(best[::-1, ::-1], axis=0), axis=1)
        lookahead[level, :-1, :-1] = np.minimum(best[::-1, ::-1][1:, 1:], 0.0)


@kernel
def _expand(
    score: Score,
    lookahead: Floats,
    floor: Floats,
    limit: float,
    parents: Level,
    first: int,
    last: int,
    out: Level,
    field: Floats,
) -> tuple[int, int]:
    """Write the children of the parents first <= p < last whose score + lookahead is in the limit.

    lookahead is [hole, particle], floor [hole] is the least step + lookahead, and field [rank] is
    scratch. It stops before `out` can overflow, and returns the next parent and the count.
    """
    num_holes, count = len(score.step), 0
    particles = field[num_holes:]
    for parent in range(first, last):
        if count + score.step.size > len(out.score):
            return parent, count
        first_hole, first_particle = parents.after[parent, 0], parents.after[parent, 1]
        if first_hole == num_holes:
            continue
        for rank in range(len(field)):
            field[rank] = score.cost[rank]
        for position in range(len(score.reference)):
            changed = parents.words[parent, position] ^ score.reference[position]
            while changed:
                coupling = score.coupling[score.rank[64 * position + lowest_bit(changed)]]
                changed &= changed - np.uint64(1)
                for rank in range(len(field)):
                    field[rank] += coupling[rank]
        cheapest = np.inf
        for cost in particles[first_particle:]:
            cheapest = cost if cost < cheapest else cheapest
        for hole in range(first_hole, num_holes):
            base = parents.score[parent] + field[hole]
            if base + cheapest + floor[hole] > limit:
                continue
            for particle in range(first_particle, len(particles)):
                value = base + particles[particle] + score.step[hole, particle]
                if value + lookahead[hole, particle] <= limit:
                    copy_string(parents.words[parent], out.words[count])
                    toggle(out.words[count], score.orbital[hole])
                    toggle(out.words[count], score.orbital[num_holes + particle])
                    out.score[count] = value
                    out.after[count, 0], out.after[count, 1] = hole + 1, particle + 1
                    count += 1
    return last, count
