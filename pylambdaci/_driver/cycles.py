"""The cycles of the paper's methods: solving a space, saving it, and selecting the next by TAU."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._extrapolation import extrapolate_nested
from .._formats import Stage
from .._model_space import with_spin_partners
from .._problem import TUNING
from .._results import Result, Wavefunction
from .._runtime import Bools, Floats, Selected
from .._sci import OrbitalBasis, SelectedCI, Settings
from .._selection import select
from .checkpoints import Checkpoint
from .job import Job
from .start import require_room_for_all_integrals, starting_space

# A selection must not depend on R_CONVERGENCE. Later cycles start from far larger spaces, in
# which a determinant more or less at the threshold no longer shows in the energy.
_REFERENCE_TOLERANCE = 1e-9
_LATER_TOLERANCE = 1e-6
_UNRELATED = 0.1  # an overlap


class Unsolved(NamedTuple):
    cycle: int
    space: Space
    guess: Floats | None
    pt2: Floats  # of the determinants that the selection discarded, for each vector of the guess


class Solved(NamedTuple):
    cycle: int
    ci: SelectedCI
    pt2: Floats

    def stage(self) -> Stage:
        energies, s2, vectors = self.ci.roots
        return Stage(self.cycle, self.ci.space, vectors, energies, s2, self.pt2)


@contextlib.contextmanager
def open_cycles(job: Job, count: int) -> Iterator[Cycles]:
    """Find the model space and solve it. At most `count` cycles of selection are to follow."""
    with contextlib.ExitStack() as held:
        yield Cycles(job, count, held)


class Cycles:
    """Attributes: reference: The solved model space, which is cycle 0."""

    def __init__(self, job: Job, count: int, held: contextlib.ExitStack) -> None:
        self._job, self._count = job, count
        system, options, runtime = job.system, job.options, job.runtime
        optimises = options.orbitals == "OPTIMIZED"
        needs_all_orbitals = count > 0 or options.extrapolate or optimises
        if needs_all_orbitals:
            require_room_for_all_integrals(job, 4 if optimises else 1)
        self._records = {} if job.orbitals is None else {"orbitals": job.orbitals}
        self._start = starting_space(job)
        diagonal, model, space = self._start
        self._budget = job.budget()
        self._orbitals = (
            np.arange(system.num_orbitals) if needs_all_orbitals else space.occupied_orbitals()
        )
        with runtime.timing("Integrals"):
            integrals = job.source.restricted(self._orbitals)
        self._basis = OrbitalBasis.of(integrals)

        problem = self._start.identity(options)
        # For Lambda-CI this changes which integrals there are to compare.
        problem["EXTRAPOLATE"] = options.extrapolate and not count
        if job.orbitals is not None:  # natural orbitals depend on all cycles
            problem["SD_CYCLES"] = options.sd_cycles
        self._checkpoint = Checkpoint(job.method, options, system, runtime, **problem)
        self._saved = saved = self._checkpoint.resume(diagonal, integrals)

        held.enter_context(runtime.holding(integrals.two_body.nbytes + model.energies.nbytes))
        guess = space.embed(saved[0].space.listing(), saved[0].vectors) if saved else None
        nothing = np.zeros(1 if guess is None else len(guess))
        self.reference = self.solve(Unsolved(0, space, guess, nothing))
        held.enter_context(runtime.holding(space.nbytes + self.reference.ci.roots.vectors.nbytes))

    def latest(self) -> Solved:
        """The last cycle of the checkpoint, or else the reference."""
        if len(self._saved) < 2:
            return self.reference
        stage = self._saved[1]
        return self.solve(Unsolved(stage.cycle, stage.space, stage.vectors, stage.discarded_energy))

    def solve(self, unsolved: Unsolved) -> Solved:
        cycle, space, guess, earlier_pt2 = unsolved
        options, runtime, tolerance = self._job.options, self._job.runtime, np.inf
        if cycle < self._count or options.extrapolate:
            tolerance = _LATER_TOLERANCE if cycle else _REFERENCE_TOLERANCE

        def save_progress(current: Callable[[], Floats]) -> None:
            def stage() -> Stage:
                vectors, none = current(), np.empty(0)
                pt2 = _inherited(earlier_pt2, guess, vectors)[0]
                return Stage(cycle, space, vectors, none, none, pt2)

            self._checkpoint.save_progress(cycle, stage, self._records)

        settings, own = Settings(self._job.sector, options, runtime), space.over(self._orbitals)
        ci = settings.solve(self._basis, own, guess, tolerance=tolerance, listener=save_progress)
        pt2, is_new = _inherited(earlier_pt2, guess, ci.roots.vectors)
        if cycle and runtime.ranks.agree(is_new.any()):
            runtime.warn(
                f"Root {np.argmax(is_new)} of cycle {cycle} is a state that the selection was not "
                "made for, so it is described less well. Raise NUM_ROOTS or SD_CYCLES, or "
                f"{options.larger_start}."
            )
            if options.tau > 0:  # else nothing was discarded
                pt2[is_new] = ci.deterministic_pt2()[is_new]
        # Number the orbitals as the user does. That differs only if no further step follows.
        solved = Solved(cycle, dataclasses.replace(ci, space=space), pt2)
        self._checkpoint.save(solved.stage(), self._records)
        return solved

    def select(self, current: Solved) -> Unsolved:
        """The space of the next cycle. It is the current one itself if nothing is added."""
        options, runtime, (cycle, ci, _) = self._job.options, self._job.runtime, current
        room = max(self._budget.most_determinants - len(ci.space), 0)
        with runtime.timing("Selection"):
            chosen, num_chosen, pt2, num_external = select(
                ci.space, ci.roots, ci.basis.integrals, options, runtime, room
            )
            space = ci.space.union(chosen) if num_chosen else ci.space
            if options.spin_complete and num_chosen:
                space = with_spin_partners(space, self._budget)
            runtime.report(Selected(cycle + 1, num_external, len(space) - len(ci.space)))
            guess = ci.vectors_in(space)
            if len(space) > len(ci.space) + num_chosen:
                # Partners that were added after the selection must not count as discarded too.
                roots = ci.roots._replace(vectors=guess)
                pt2 = dataclasses.replace(ci, space=space, roots=roots).deterministic_pt2()
        return Unsolved(cycle + 1, space, guess, pt2)

    def result(self, final: Solved) -> Result:
        job, orbitals, estimate = self._job, self._job.orbitals, None

        def wavefunction(ci: SelectedCI, kind: str) -> Wavefunction:
            threads = job.runtime.threads.count
            return Wavefunction(ci.space, ci.roots, job.system, threads, orbitals, kind)

        kind = "reference" if orbitals is None else "natural"
        last = first = wavefunction(self.reference.ci, kind)
        if job.options.orbitals == "OPTIMIZED":
            final = self._in_optimised_orbitals(final)
            orbitals, kind = final.ci.basis.orbitals, "optimised"
            self._checkpoint.save(final.stage(), {"orbitals": orbitals})
        if final is not self.reference:
            last = wavefunction(final.ci, kind)
        if job.options.extrapolate:
            with job.runtime.timing("Extrapolation"):
                estimate = extrapolate_nested(final.ci)
        return self._start.result(job, last, first, final.pt2 if self._count else None, estimate)

    def _in_optimised_orbitals(self, solved: Solved) -> Solved:
        steps, gain = TUNING.paper_orbital_steps, TUNING.paper_orbital_gain
        ci, has_converged = solved.ci.quiet().optimise_orbitals(
            max_steps=steps, min_gain=gain, tolerance=_LATER_TOLERANCE
        )
        ci = dataclasses.replace(ci, settings=solved.ci.settings)
        if not has_converged:
            ci.runtime.warn(
                f"The orbitals were still gaining after {steps} steps. The energy is an upper "
                "bound, but not the lowest. Start from better orbitals, such as those of CASSCF."
            )
        with ci.runtime.timing("Selection"):
            return Solved(solved.cycle, ci, ci.deterministic_pt2() if self._count else solved.pt2)


def _inherited(pt2: Floats, earlier: Floats | None, later: Floats) -> tuple[Floats, Bools]:
    """Give each root the PT2 energy of the earlier one that it grew from, since roots can cross.

    Also marks the roots that grew from none.
    """
    if earlier is None:
        return np.zeros(len(later)), np.zeros(len(later), dtype=bool)
    overlaps = np.abs(later @ earlier.T)
    return pt2[overlaps.argmax(axis=1)], overlaps.max(axis=1) < _UNRELATED
