"""The rounds of the paper's methods: solving a space, saving it, and selecting the next."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._eigensolver import Roots, RootSolver
from .._formats import Stage
from .._model_space import with_spin_partners
from .._pt2 import second_order_energy
from .._results import Result, Wavefunction
from .._runtime import Bools, Floats, Selected
from .._selection import select
from .checkpoints import Checkpoint
from .extrapolation import extrapolate
from .job import Job
from .paper_orbitals import optimised
from .start import require_room_for_all_integrals, starting_space

# A selection must not depend on R_CONVERGENCE. Later rounds start from far larger spaces, in
# which a determinant more or less at the threshold no longer shows in the energy.
_REFERENCE_TOLERANCE = 1e-9
_LATER_TOLERANCE = 1e-6
_UNRELATED = 0.1  # an overlap


class Unsolved(NamedTuple):
    cycle: int
    space: Space
    guess: Floats | None
    discarded_energy: Floats  # for each vector of the guess


class Solved(NamedTuple):
    cycle: int
    space: Space
    roots: Roots
    discarded_energy: Floats


@contextlib.contextmanager
def open_rounds(job: Job, *, cycles: int) -> Iterator[Rounds]:
    """Find the model space and solve it, for at most so many cycles of selection to follow."""
    with contextlib.ExitStack() as held:
        yield Rounds(job, cycles, held)


class Rounds:
    """Attributes: reference: The solved model space, which is cycle 0."""

    def __init__(self, job: Job, cycles: int, held: contextlib.ExitStack) -> None:
        self._job, self._cycles = job, cycles
        system, sector, options, runtime = job.system, job.sector, job.options, job.runtime
        optimises = options.orbitals == "OPTIMIZED"
        reaches_out = cycles > 0 or options.extrapolate or optimises
        if reaches_out:
            require_room_for_all_integrals(
                job, copies=3 + runtime.threads.count if optimises else 1
            )
        self._records = {} if job.orbitals is None else {"orbitals": job.orbitals}
        self._start = starting_space(job)
        diagonal, model, space = self._start
        self._budget = job.budget()
        self._orbitals = (
            np.arange(system.num_orbitals) if reaches_out else space.occupied_orbitals()
        )
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(self._orbitals)
        self._solver = RootSolver(integrals, sector, options, runtime)

        problem: dict[str, object] = {"electrons": list(space.electrons), "irrep": model.irrep}
        problem["DETERMINANTS"] = self._start.listed() if options.checkpoint else None
        # For Lambda-CI this changes which integrals there are to compare.
        problem["EXTRAPOLATE"] = options.extrapolate and not cycles
        if job.orbitals is not None:  # natural orbitals depend on all cycles
            problem["SD_CYCLES"] = options.sd_cycles
        self._checkpoint = Checkpoint(job.method, options, system, runtime, **problem)
        self._saved = saved = self._checkpoint.resume(diagonal, integrals)

        held.enter_context(runtime.holding(integrals.two_body.nbytes + model.energies.nbytes))
        guess = space.embed(saved[0].space.listing(), saved[0].vectors) if saved else None
        nothing = np.zeros(1 if guess is None else len(guess))
        self.reference = self.solve(Unsolved(0, space, guess, nothing))
        held.enter_context(runtime.holding(space.nbytes + self.reference.roots.vectors.nbytes))

    def latest(self) -> Solved:
        """The last cycle of the checkpoint, or else the reference."""
        if len(self._saved) < 2:
            return self.reference
        stage = self._saved[1]
        return self.solve(Unsolved(stage.cycle, stage.space, stage.vectors, stage.discarded_energy))

    def solve(self, unsolved: Unsolved) -> Solved:
        cycle, space, guess, discarded_energy = unsolved
        integrals, options, runtime = self._solver.integrals, self._job.options, self._job.runtime
        tolerance = np.inf
        if cycle < self._cycles or options.extrapolate:
            tolerance = _LATER_TOLERANCE if cycle else _REFERENCE_TOLERANCE

        def progress(current: Callable[[], Floats]) -> Stage:
            vectors, none = current(), np.empty(0)
            corrections = _inherited(discarded_energy, guess, vectors)[0]
            return Stage(cycle, space, vectors, none, none, corrections)

        roots = self._solver.solve(
            space.over(self._orbitals),
            tolerance=tolerance,
            guess=guess,
            listener=lambda current: self._checkpoint.save_progress(
                cycle, lambda: progress(current), self._records
            ),
        )
        corrections, is_new = _inherited(discarded_energy, guess, roots.vectors)
        if cycle and runtime.ranks.agree(is_new.any()):
            runtime.warn(
                f"Root {np.argmax(is_new)} of cycle {cycle} is a state that the selection was not "
                "made for, so it is described less well. Raise NUM_ROOTS or SD_CYCLES, or "
                f"{options.larger_start}."
            )
            if options.tau > 0:  # else nothing was discarded
                corrections[is_new] = second_order_energy(space, roots, integrals, runtime)[is_new]
        self._checkpoint.save(
            Stage(cycle, space, roots.vectors, roots.energies, roots.s2, corrections), self._records
        )
        return Solved(cycle, space, roots, corrections)

    def select(self, current: Solved) -> Unsolved:
        """The space of the next cycle. It is the current one itself if nothing is added."""
        integrals, options, runtime = self._solver.integrals, self._job.options, self._job.runtime
        cycle, space, roots, _ = current
        room = max(self._budget.most_determinants - len(space), 0)
        with runtime.timing("Selection"):
            chosen, num_chosen, discarded_energy, num_external = select(
                space, roots, integrals, options, runtime, room
            )
            if num_chosen:
                space = space.union(chosen)
            if options.spin_complete and space is not current.space:
                space = with_spin_partners(space, self._budget)
            runtime.report(Selected(cycle + 1, num_external, len(space) - len(current.space)))
            guess = space.embed(current.space.listing(), roots.vectors)
            if len(space) > len(current.space) + num_chosen:
                # Partners that were added after the selection must not count as discarded too.
                embedded = roots._replace(vectors=guess)
                discarded_energy = second_order_energy(space, embedded, integrals, runtime)
        return Unsolved(cycle + 1, space, guess, discarded_energy)

    def result(self, final: Solved) -> Result:
        system, options, runtime = self._job.system, self._job.options, self._job.runtime
        estimate, solver, orbitals = None, self._solver, self._job.orbitals
        kind, threads = "reference" if orbitals is None else "natural", runtime.threads.count
        last = first = Wavefunction(*self.reference[1:3], system, threads, orbitals, kind)
        if options.orbitals == "OPTIMIZED":
            orbitals, integrals, roots = optimised(final.space, final.roots, solver)
            solver, kind = dataclasses.replace(solver, integrals=integrals), "optimised"
            final = final._replace(roots=roots)
            if self._cycles:
                with runtime.timing("Selection"):
                    missing = second_order_energy(final.space, roots, integrals, runtime)
                final = final._replace(discarded_energy=missing)
            stage = Stage(
                final.cycle,
                final.space,
                roots.vectors,
                roots.energies,
                roots.s2,
                final.discarded_energy,
            )
            self._checkpoint.save(stage, {"orbitals": orbitals})
        if final is not self.reference:
            last = Wavefunction(final.space, final.roots, system, threads, orbitals, kind)
        if options.extrapolate:
            with runtime.timing("Extrapolation"):
                estimate = extrapolate(final.space, final.roots, solver)
        return Result(
            self._job.method,
            options,
            last,
            first,
            final.discarded_energy if self._cycles else None,
            estimate,
            last.natural_orbitals(options.follow_root) if options.nat_orbs else None,
            runtime.timings,
            tuple(runtime.warnings),
            self._start.model,
            self._start.diagonal,
        )


def _inherited(corrections: Floats, earlier: Floats | None, later: Floats) -> tuple[Floats, Bools]:
    """Give each root the correction of the earlier one that it grew from, since roots can cross.

    Also marks the roots that grew from none.
    """
    if earlier is None:
        return np.zeros(len(later)), np.zeros(len(later), dtype=bool)
    overlaps = np.abs(later @ earlier.T)
    return corrections[overlaps.argmax(axis=1)], overlaps.max(axis=1) < _UNRELATED
