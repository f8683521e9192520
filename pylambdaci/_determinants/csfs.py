"""Configuration state functions (CSFs): the combinations of determinants that have S = Ms.

A vector has three forms: over CSFs, over determinants, and over places. The places of a
configuration are a spare one, for a lock, and then one for each of its spin arrangements.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._runtime import Bools, Floats, Ints, Loop, Span, Words, aligned, inline, over, parallel
from .bits import parity, popcount
from .grouping import grouped
from .space import Rows, Space
from .spin_functions import SpinFunctions, spin_functions, to_arrangements, to_functions


class Csfs(NamedTuple):
    """Some configurations, by ascending number of unpaired electrons, and their CSFs."""

    paired: Words  # [configuration, word], as is the next
    unpaired: Words
    num_unpaired: Ints
    first_function: Ints  # [configuration + 1], as is the next
    first_place: Ints
    spins: SpinFunctions
    excess: int  # twice S
    spin_flip: bool

    @property
    def dimension(self) -> int:
        return int(self.first_function[-1])

    @property
    def num_places(self) -> int:
        return int(self.first_place[-1])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self[:5], self.spins.terms))

    def subset(self, chosen: Ints) -> Csfs:
        """Those of some configurations, given in ascending order."""
        return _csfs(
            self.paired[chosen], self.unpaired[chosen], self.num_unpaired[chosen], *self[6:]
        )

    def loop(self, cost: float, most_threads: int = 1 << 30) -> Loop:
        """Over the places. A kernel gets its configurations from `configurations_in`."""
        return over(self.num_places, cost, min(most_threads, len(self.num_unpaired)))

    def scratch(self, loop: Loop) -> Floats:
        """For `to_arrangements` and `to_functions`, on each thread."""
        return aligned(loop.threads, 2, -(-self.spins.longest // 8) * 8)

    def to_places(self, vectors: Floats, out: Floats) -> None:
        """From vectors [k, CSF] to out [place, k or more]. What is left over becomes zero."""
        loop = self.loop(4 * out.shape[1])
        _to_places(loop, self, vectors, self.scratch(loop), out)

    def from_places(self, places: Floats, out: Floats) -> None:
        """The transpose of `to_places`."""
        loop = self.loop(4 * len(out))
        _from_places(loop, self, places, self.scratch(loop), out)


class Placement(NamedTuple):
    """Where each determinant lies among the places. Each array has the shape [determinant]."""

    place: Ints
    sign: Ints  # from the order alpha-first to that of the orbitals
    is_complement: Bools  # its spin-flip partner is the arrangement that has this place
    first_shared: int  # from this place on, two partners share each

    @property
    def nbytes(self) -> int:
        return self.place.nbytes + self.sign.nbytes + self.is_complement.nbytes

    def expand(self, csfs: Csfs, vectors: Floats) -> Floats:
        """Coefficients of the determinants, from those of the CSFs."""
        out, places = np.empty((len(vectors), len(self.place))), np.empty((csfs.num_places, 1))
        for vector, target in zip(np.require(vectors, np.float64, ["C", "W"]), out):
            csfs.to_places(vector[None], places)
            _read_places(over(len(target)), self, places.ravel(), target)
        return out

    def contract(self, csfs: Csfs, vectors: Floats) -> Floats:
        """The transpose of `expand`."""
        out, places = np.empty((len(vectors), csfs.dimension)), np.empty((csfs.num_places, 1))
        for vector, target in zip(np.require(vectors, np.float64, ["C", "W"]), out):
            for complements in (False, True)[: 1 + csfs.spin_flip]:
                _write_places(over(len(vector)), self, vector, complements, places.ravel())
            csfs.from_places(places, target[None])
        return out


def csfs_of(space: Space, *, spin_flip: bool) -> tuple[Csfs, Placement]:
    """Of a spin-complete space. With `spin_flip`, one of two partners stands for both."""
    found, excess = space.configurations, space.electrons[0] - space.electrons[1]
    order = grouped(found.num_unpaired, int(found.num_unpaired.max()) + 1)[1]
    paired, unpaired = (words.take(order, axis=0) for words in (found.paired, found.unpaired))
    csfs = _csfs(paired, unpaired, found.num_unpaired.take(order), excess, bool(spin_flip))
    first = np.empty(len(order), dtype=np.uint32)
    first[order] = csfs.first_place[:-1] + 1
    shared = np.searchsorted(csfs.num_unpaired, 1) if spin_flip else -1
    place, sign = np.empty(len(space), dtype=np.uint32), np.empty(len(space), dtype=np.int8)
    placement = Placement(place, sign, np.empty(len(space), bool), int(csfs.first_place[shared]))
    table = binomials(int(csfs.num_unpaired[-1]))
    _place(over(len(space), 4), space.rows, found.label, first, table, csfs.spin_flip, placement)
    return csfs, placement


@functools.cache
def binomials(most: int) -> Ints:
    """[n, k], up to n = `most`."""
    rows = [[min(math.comb(n, k), 2**62) for k in range(most + 2)] for n in range(most + 1)]
    return np.array(rows)


def _csfs(paired: Words, unpaired: Words, counts: Ints, excess: int, spin_flip: bool) -> Csfs:
    spins = spin_functions(tuple(np.flatnonzero(np.bincount(counts)).tolist()), excess, spin_flip)
    first = np.zeros((2, len(counts) + 1), dtype=np.int64)
    np.cumsum(spins.num_functions.take(counts), out=first[0, 1:])
    np.cumsum((spins.num_arrangements + 1).take(counts), out=first[1, 1:])
    return Csfs(paired, unpaired, counts, first[0], first[1], spins, excess, spin_flip)


@inline
def configurations_in(csfs: Csfs, span: Span) -> range:
    """Those whose places begin within the span."""
    first = np.searchsorted(csfs.first_place, span.first)
    return range(first, np.searchsorted(csfs.first_place, span.last))


@parallel
def _to_places(span: Span, csfs: Csfs, vectors: Floats, scratch: Floats, out: Floats) -> None:
    rows = scratch[span.thread]
    for own in configurations_in(csfs, span):
        places = out[csfs.first_place[own] + 1 : csfs.first_place[own + 1]]
        for vector in range(len(vectors)):
            given = vectors[vector][csfs.first_function[own] :]
            values = rows[to_arrangements(csfs.spins, csfs.num_unpaired[own], given, rows)]
            for place in range(len(places)):
                places[place, vector] = values[place]
        for vector in range(len(vectors), out.shape[1]):
            for place in range(len(places)):
                places[place, vector] = 0.0


@parallel
def _from_places(span: Span, csfs: Csfs, given: Floats, scratch: Floats, out: Floats) -> None:
    values = scratch[span.thread, 0]
    for own in configurations_in(csfs, span):
        places = given[csfs.first_place[own] + 1 : csfs.first_place[own + 1]]
        for vector in range(len(out)):
            for place in range(len(places)):
                values[place] = places[place, vector]
            target = out[vector][csfs.first_function[own] :]
            to_functions(csfs.spins, csfs.num_unpaired[own], scratch[span.thread], target)


@inline
def _factor(placement: Placement, index: int) -> float:
    is_shared = placement.place[index] >= placement.first_shared
    return float(placement.sign[index] * (0.5**0.5 if is_shared else 1.0))


@parallel
def _read_places(span: Span, placement: Placement, places: Floats, out: Floats) -> None:
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        out[index] = _factor(placement, index) * places[placement.place[index]]


@parallel
def _write_places(
    span: Span, placement: Placement, vector: Floats, complements: bool, places: Floats
) -> None:
    """Set the places from their own determinants, or add the `complements` of those."""
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        if placement.is_complement[index] == complements:
            place = placement.place[index]
            earlier = places[place] if complements else 0.0
            places[place] = earlier + _factor(placement, index) * vector[index]


@parallel
def _place(
    span: Span, rows: Rows, label: Ints, first: Ints, binomial: Ints, flip: bool, out: Placement
) -> None:
    """Fill in the placement. first [configuration] is the place of its first arrangement.

    The arrangement is sum_k binomial[u_k, k], if the k-th unpaired alpha electron follows u_k
    unpaired ones. label [determinant] gives the configuration.
    """
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        alphas = rows.spectators.words[rows.spectator[index]]
        betas = rows.strings.words[rows.string[index]]
        number = unpaired = ups = passed = earlier = 0
        for word in range(len(alphas)):
            singly, rest = alphas[word] ^ betas[word], alphas[word] & ~betas[word]
            while rest:
                below, ups = (rest - np.uint64(1)) & ~rest, ups + 1
                number += binomial[unpaired + popcount(singly & below), ups]
                rest &= rest - np.uint64(1)
            odd = betas[word] << np.uint64(1)  # becomes the parity of the beta electrons below
            for step in range(6):
                odd ^= odd << np.uint64(1 << step)
            passed += popcount(alphas[word] & odd) + earlier * popcount(alphas[word])
            unpaired += popcount(singly)
            earlier += popcount(betas[word])
        out.is_complement[index] = is_complement = flip & (2 * number >= binomial[unpaired, ups])
        number = binomial[unpaired, ups] - 1 - number if is_complement else number
        out.place[index] = first[label[index]] + number
        out.sign[index] = parity(passed + ups * is_complement)
