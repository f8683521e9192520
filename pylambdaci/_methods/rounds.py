"""A whole calculation: integrals, search, Lambda-CI, rounds of selection, result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._determinants import Space, configurations, spin_complete_size, spin_completed
from .._eigensolver import Budget, Roots, RootSolver
from .._formats import Stage
from .._problem import (
    LAMBDA_SD_CI,
    IntegralSource,
    Options,
    Sector,
    System,
    packed_bytes,
    target_sector,
)
from .._results import Result, Wavefunction
from .._runtime import Bools, Floats, Ints, Runtime, Selected, TooLargeError, format_bytes
from .._search import find_model_space
from .._selection import second_order_energy, select
from .checkpoints import Checkpoint
from .extrapolation import extrapolate

# A selection must not depend on R_CONVERGENCE. Later rounds start from far larger spaces, in
# which a determinant more or less at the threshold no longer shows in the energy.
_REFERENCE_TOLERANCE = 1e-9
_LATER_TOLERANCE = 1e-6
_UNRELATED = 0.1  # an overlap


class _Solved(NamedTuple):
    space: Space
    roots: Roots
    discarded_energy: Floats


def run(source: IntegralSource, method: str, options: Options, runtime: Runtime) -> Result:
    options.check_method(method)
    system, sector = source.system, target_sector(source.system, options)
    reaches_out = method == LAMBDA_SD_CI or options.extrapolate
    if reaches_out:
        _require_room_for_integrals(system, runtime)
    with runtime.timing("Integrals"):
        diagonal = source.diagonal()
    with runtime.timing("Search"):
        model = find_model_space(diagonal, system, sector, options, runtime)
        budget = Budget(system, sector, options, runtime)
        runtime.report(model.summary)
        space = _spin_completed(model.space, budget) if options.spin_complete else model.space
    orbitals = np.arange(system.num_orbitals) if reaches_out else space.occupied_orbitals()
    with runtime.timing("Integrals"):
        integrals = source.restricted(orbitals)

    problem = {"electrons": list(space.electrons), "irrep": model.irrep}
    # For Lambda-CI this changes which integrals there are to compare.
    problem["EXTRAPOLATE"] = options.extrapolate and method != LAMBDA_SD_CI
    checkpoint = Checkpoint(method, options, system, runtime, **problem)
    saved = checkpoint.resume(diagonal, integrals)
    cycles = options.sd_cycles if method == LAMBDA_SD_CI else 0
    with runtime.holding(integrals.two_body.nbytes + model.energies.nbytes):
        rounds = _Rounds(
            RootSolver(integrals, sector, options, runtime), checkpoint, budget, cycles
        )
        guess = space.embed(saved[0].space.listing(), saved[0].vectors) if saved else None
        reference = rounds.solve(
            0, space, guess, np.zeros(1 if guess is None else len(guess)), orbitals
        )
        with runtime.holding(space.nbytes + reference.roots.vectors.nbytes):
            final = rounds.enlarge(reference, saved[1] if len(saved) > 1 else None)
            estimate = None
            if options.extrapolate:
                with runtime.timing("Extrapolation"):
                    estimate = extrapolate(final.space, final.roots, rounds.solver)

    threads = runtime.threads.count
    first = Wavefunction(space, reference.roots, system, threads)
    last = Wavefunction(final.space, final.roots, system, threads) if cycles else first
    return Result(
        method,
        options,
        last,
        first,
        final.discarded_energy if cycles else None,
        estimate,
        last.natural_orbitals(options.follow_root) if options.nat_orbs else None,
        runtime.timings,
        tuple(runtime.warnings),
        model,
        diagonal,
    )


def run_in_space(
    source: IntegralSource, space: Space, guess: Floats | None, options: Options, runtime: Runtime
) -> Wavefunction:
    """Solve among given determinants, which keeps the energy smooth while the integrals change."""
    orbitals = space.occupied_orbitals()
    sector = Sector(*space.electrons, None, any_spin=options.multiplicity == 0)
    solver = RootSolver(source.restricted(orbitals), sector, options, runtime)
    with runtime.holding(solver.integrals.two_body.nbytes):
        roots = solver.solve(space.over(orbitals), guess=guess)
    return Wavefunction(space, roots, source.system, runtime.threads.count)


@dataclasses.dataclass(frozen=True)
class _Rounds:
    """Solves the space of each cycle, and selects the next."""

    solver: RootSolver
    checkpoint: Checkpoint
    budget: Budget
    cycles: int

    def solve(
        self,
        cycle: int,
        space: Space,
        guess: Floats | None,
        discarded_energy: Floats,
        orbitals: Ints | None = None,
    ) -> _Solved:
        """`orbitals` are those that the integrals span, if not all."""
        tolerance = np.inf
        if cycle < self.cycles or self.solver.options.extrapolate:
            tolerance = _LATER_TOLERANCE if cycle else _REFERENCE_TOLERANCE

        def progress(current: Callable[[], Floats]) -> Stage:
            vectors, none = current(), np.empty(0)
            corrections = _inherited(discarded_energy, guess, vectors)[0]
            return Stage(cycle, space, vectors, none, none, corrections)

        roots = self.solver.solve(
            space if orbitals is None else space.over(orbitals),
            tolerance=tolerance,
            guess=guess,
            listener=lambda current: self.checkpoint.save_progress(
                cycle, lambda: progress(current)
            ),
        )
        corrections, is_new = _inherited(discarded_energy, guess, roots.vectors)
        integrals, runtime = self.solver.integrals, self.solver.runtime
        if cycle and runtime.ranks.agree(is_new.any()):
            runtime.warn(
                f"Root {np.argmax(is_new)} of cycle {cycle} is a state that the selection was not "
                "made for, so it is described less well. Raise LAMBDA, NUM_ROOTS or SD_CYCLES."
            )
            if self.solver.options.tau > 0:  # else nothing was discarded
                corrections[is_new] = second_order_energy(space, roots, integrals, runtime)[is_new]
        self.checkpoint.save(
            Stage(cycle, space, roots.vectors, roots.energies, roots.s2, corrections)
        )
        return _Solved(space, roots, corrections)

    def enlarge(self, current: _Solved, saved: Stage | None) -> _Solved:
        if saved is not None:
            current = self.solve(saved.cycle, saved.space, saved.vectors, saved.discarded_energy)
        for cycle in range(1 if saved is None else saved.cycle + 1, self.cycles + 1):
            with self.solver.runtime.timing("Selection"):
                space, guess, discarded_energy = self._select(cycle, current)
            if space is current.space:
                return current._replace(discarded_energy=discarded_energy)
            del current  # its vectors live on in the guess
            current = self.solve(cycle, space, guess, discarded_energy)
        return current

    def _select(self, cycle: int, current: _Solved) -> tuple[Space, Floats, Floats]:
        integrals, runtime = self.solver.integrals, self.solver.runtime
        options = self.solver.options
        space, roots, _ = current
        room = max(self.budget.most_determinants - len(space), 0)
        chosen, discarded_energy, num_external = select(
            space, roots, integrals, options, runtime, room
        )
        if len(chosen.alpha_index):
            space = space.union(chosen)
        if options.spin_complete and space is not current.space:
            space = _spin_completed(space, self.budget)
        runtime.report(Selected(cycle, num_external, len(space) - len(current.space)))
        guess = space.embed(current.space.listing(), roots.vectors)
        if len(space) > len(current.space) + len(chosen.alpha_index):
            # Partners that were added after the selection must not count as discarded too.
            embedded = roots._replace(vectors=guess)
            discarded_energy = second_order_energy(space, embedded, integrals, runtime)
        return space, guess, discarded_energy


def _inherited(corrections: Floats, earlier: Floats | None, later: Floats) -> tuple[Floats, Bools]:
    """Give each root the correction of the earlier one that it grew from, since roots can cross.

    Also marks the roots that grew from none.
    """
    if earlier is None:
        return np.zeros(len(later)), np.zeros(len(later), dtype=bool)
    overlaps = np.abs(later @ earlier.T)
    return corrections[overlaps.argmax(axis=1)], overlaps.max(axis=1) < _UNRELATED


def _spin_completed(space: Space, budget: Budget) -> Space:
    found = configurations(space)
    size = spin_complete_size(space, found)
    if size > budget.most_determinants:
        raise TooLargeError(
            f"SPIN_COMPLETE turns {len(space)} determinants into {size}, which need about "
            f"{format_bytes(budget.bytes_for_count(size))} of memory. Give that, or choose a "
            "smaller space."
        )
    return spin_completed(space, found)


def _require_room_for_integrals(system: System, runtime: Runtime) -> None:
    size = packed_bytes(system.orbital_irreps)
    if size > 0.8 * runtime.free_bytes:
        raise TooLargeError(
            f"Singles and doubles need the integrals of all {system.num_orbitals} orbitals, which "
            f"take {format_bytes(size)}. Give at least {format_bytes(2 * size)} of memory, or "
            "freeze orbitals."
        )
