"""The moves of `lambda-fci`: solving, growing, turning the orbitals, and surveying what is left."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import CsfSolver, Roots, uses_spin_flip
from .._external import HeatBath, heat_bath_bytes, make_heat_bath
from .._integrals import PackedIntegrals
from .._orbitals import Point, optimise_orbitals
from .._problem import full_ci_sizes
from .._pt2 import ExternalSpace, select_and_pt2
from .._rdm import averaged_rdms
from .._runtime import Floats, Ints, take
from .._selection import best_space
from .job import Job
from .means import Means

_CANDIDATES_PER_PLACE = 1.5
_KEPT_WEIGHT = 0.5


class Frame(NamedTuple):
    """Orbitals, with their integrals."""

    kind: str  # what they are called in the output
    orbitals: Floats  # [given orbital, orbital]
    integrals: PackedIntegrals
    given: PackedIntegrals  # the integrals in the given orbitals, laid out for the irreps of these


class State(NamedTuple):
    frame: Frame
    space: Space
    roots: Roots

    def with_roots(self, chosen: Ints | list[int]) -> State:
        return self._replace(roots=take(self.roots, chosen))


class Climb:
    def __init__(self, job: Job, means: Means, irrep: int, *, held: int) -> None:
        """`irrep` is that of the roots, and `held` the bytes of the given integrals."""
        self.job, self._means, self.irrep = job, means, irrep
        # The rounds are reported whole, not iteration by iteration.
        self.runtime = job.runtime.quiet(held)
        self._bath: tuple[PackedIntegrals, bytes, HeatBath] | None = None

    def full_ci_size(self, state: State) -> int:
        return full_ci_sizes(state.frame.given.irreps, *state.space.electrons)[self.irrep]

    def solved(self, frame: Frame, space: Space, count: int, guess: Floats | None = None) -> State:
        with self.runtime.holding(_frame_bytes(frame)):
            roots = self._solver(frame.integrals).lowest(
                space,
                count,
                tolerance=self.job.options.r_convergence,
                guess=guess,
                listener=lambda _: self._means.check_time(),
            )
        return State(frame, space, roots)

    def surveyed(self, state: State, size: int, precision: float = np.inf) -> ExternalSpace:
        """The correction, and enough candidates to grow to `size` determinants."""
        (_, _, integrals, _), space, roots = state
        self._means.check_time()
        leading = np.argmax(np.abs(roots.vectors[0]).round(6))
        occupation = np.zeros(space.num_orbitals, dtype=np.int64)
        occupation[space.alpha.occupied[space.alpha_index[leading]]] += 1
        occupation[space.beta.occupied[space.beta_index[leading]]] += 1
        best = int(_CANDIDATES_PER_PLACE * max(size - len(space), size / 3))
        held = _frame_bytes(state.frame) + space.nbytes + roots.vectors.nbytes
        with self.runtime.holding(held):
            bath = self._heat_bath(integrals, occupation)
            return select_and_pt2(
                space, roots, integrals, bath, self.runtime, best=best, precision=precision
            )

    def grown(self, state: State, size: int, found: ExternalSpace | None = None) -> State:
        """The best `size` determinants, solved."""
        frame, old, roots = state
        candidates = (found or self.surveyed(state, size)).candidates
        with self.runtime.timing("Growth"):
            space = best_space(old, roots, frame.integrals, candidates, size, self.runtime.ranks)
            guess = space.embed(old.listing(), roots.vectors)
        with self.runtime.holding(
            old.nbytes + roots.vectors.nbytes + sum(a.nbytes for a in candidates)
        ):
            return self.solved(frame, space, len(guess), guess)

    def parts(self, state: State, fractions: Sequence[float]) -> Iterator[State]:
        """Its best determinants, solved; but no part that would lose a root."""
        frame, old, roots = state
        sizes = {len(old)}
        for fraction in fractions if len(old) < self.full_ci_size(state) else ():
            size = int(fraction * len(old))
            space = best_space(old, roots, frame.integrals, None, size, self.runtime.ranks)
            guess = space.embed(old.listing(), roots.vectors)
            keeps_roots = np.linalg.eigvalsh(guess @ guess.T)[0] > _KEPT_WEIGHT
            if self.runtime.ranks.agree(keeps_roots) and len(space) not in sizes:
                sizes.add(len(space))
                yield self.solved(frame, space, len(guess), guess)

    def densities(self, state: State) -> PackedIntegrals:
        with self.runtime.timing("Densities"):
            spin_flip = uses_spin_flip(self.job.sector)
            return averaged_rdms(
                state.space,
                state.roots.vectors,
                state.frame.integrals,
                self.runtime,
                spin_flip=spin_flip,
            )

    def optimised(self, state: State, *, most_steps: int, least_gain: float) -> State:
        frame, space, roots = state
        self._bath = None  # its room goes to the densities and the orbitals tried
        functions = self._solver(frame.integrals).functions(space)
        tolerance = min(max(least_gain, 1e-7) ** 0.5 / 10, 1e-3)

        def solve(integrals: PackedIntegrals, guess: Floats) -> Roots:
            self._means.check_time()
            return self._solver(integrals).lowest(
                space, len(guess), tolerance=tolerance, guess=guess, functions=functions
            )

        def densities(integrals: PackedIntegrals, vectors: Floats) -> PackedIntegrals:
            return self.densities(
                State(frame._replace(integrals=integrals), space, roots._replace(vectors=vectors))
            )

        with self.runtime.holding(_frame_bytes(frame)), self.runtime.timing("Orbitals"):
            point, _ = optimise_orbitals(
                frame.given,
                Point(frame.orbitals, frame.integrals, roots),
                solve,
                densities,
                self.runtime,
                most_steps=most_steps,
                least_gain=least_gain,
            )
        kind = frame.kind if "optimised" in frame.kind else f"optimised {frame.kind}"
        frame = Frame(kind, point.orbitals, point.integrals, frame.given)
        return self.solved(frame, space, len(roots.energies), point.roots.vectors)

    def _heat_bath(self, integrals: PackedIntegrals, occupation: Ints) -> HeatBath:
        """Kept from round to round, since sorting can cost more than a small round."""
        if (
            not self._bath
            or self._bath[0] is not integrals
            or self._bath[1] != occupation.tobytes()
        ):
            self._bath = None  # first let go of its memory
            with self.runtime.timing("Selection"):
                bath = make_heat_bath(integrals, occupation, self.runtime.threads)
            self._bath = integrals, occupation.tobytes(), bath
        return self._bath[2]

    def _solver(self, integrals: PackedIntegrals) -> CsfSolver:
        return CsfSolver(integrals, self.job.sector, self.job.options, self.runtime)


def _frame_bytes(frame: Frame) -> int:
    own = 0 if frame.integrals is frame.given else 2 * frame.integrals.two_body.nbytes
    return own + heat_bath_bytes(frame.integrals)
