"""The stages of a CASSCF, from the starting orbitals to the result."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .._driver import Job, unconverged
from .._problem import LAMBDA_MRPT2, TUNING, OrbitalSpaces
from .._results import Result
from .._runtime import BlockBegun, ConvergenceError, stopping_at
from .._states import after_comparing_irreps
from .active_states import ActiveStates
from .optimiser import Optimiser, Point, transform
from .outcome import assemble, with_canonical_orbitals
from .problem import ActiveProblem, FullCI
from .saved_orbitals import SavedOrbitals

_SAME_ENERGY = 1e-8  # Eh
_TIGHT_RESIDUAL = 1e-8


class Procedure:
    """The methods are its stages, in order."""

    def __init__(self, job: Job, spaces: OrbitalSpaces) -> None:
        self._job, runtime = job, job.runtime
        self._deadline = job.started + (job.options.time_limit or math.inf)
        self._interruption: ConvergenceError | None = None
        self._rounds: list[Result] = []
        spaces = runtime.ranks.agree(spaces.in_pitzer_order())
        self._first_active = spaces.orbitals[:, spaces.active]
        self._saved = SavedOrbitals(job, spaces)
        transformed = transform(job.source.all_orbitals(), spaces, runtime)
        problem = ActiveProblem(job, spaces, transformed.active)
        self.blocks = problem.blocks()
        states = problem.solve(self.blocks, _TIGHT_RESIDUAL)
        self._optimiser = Optimiser(Point(transformed, states, runtime))
        self.is_complete = states.is_complete
        self.is_settled = self._saved.is_settled and not self.is_complete
        if not self.is_settled:
            self._saved.save(self._point)
            self._optimiser.on_point = self._saved.save

    @contextlib.contextmanager
    def within_limits(self, *, is_timed: bool = True) -> Iterator[None]:
        """Ends the block early if it fails to converge, and leaves the reason for `result`."""
        limit = f"TIME_LIMIT {self._job.options.time_limit or 0:g} s"
        deadline = self._deadline if is_timed else math.inf
        try:
            with stopping_at(deadline, limit, self._job.runtime.ranks):
                yield
        except ConvergenceError as error:
            self._interruption = error.with_traceback(None)

    @property
    def is_interrupted(self) -> bool:
        return self._interruption is not None

    def converge_complete_space(self) -> None:
        """To a minimum, at which no other state and no direction of the orbitals is lower."""
        optimiser = self._optimiser
        while True:
            optimiser.minimise(TUNING.casscf_gain, self._max_gradient)
            if not (self._finds_lower_states() or optimiser.leave_saddle_point(_SAME_ENERGY)):
                return

    def converge_nearby(self) -> None:
        self._optimiser.minimise(TUNING.casscf_gain, self._max_gradient)

    def settle_with_trial_wavefunction(self) -> None:
        """Most of the way is covered with a few thousand determinants."""
        gain = TUNING.casscf_stage_gain * self._job.options.accuracy
        self._settle(max(gain, TUNING.casscf_trial_gain))
        if self._finds_lower_states():
            self._settle(max(gain, TUNING.casscf_trial_gain))
        if self._optimiser.leave_saddle_point(_SAME_ENERGY):
            self._settle(max(gain, TUNING.casscf_trial_gain))

    def grow_while_orbitals_change(self) -> None:
        optimiser, accuracy = self._optimiser, self._job.options.accuracy
        while self._has_room_to_grow():
            gain = TUNING.casscf_stage_gain * accuracy
            larger = self._point.states.selected_again(gain, TUNING.casscf_growth)
            expansion = optimiser.take_if_lower(larger, "more determinants", _SAME_ENERGY)
            before = self._point.energy
            optimiser.minimise(max(gain, TUNING.round_orbital_gain * expansion))
            have_moved = before - self._point.energy > TUNING.casscf_growth_gain * accuracy
            # Second shells respond only to determinants that a small wavefunction lacks.
            is_small = self._point.states.num_determinants < TUNING.casscf_small_size
            is_early = is_small and expansion > TUNING.casscf_large_expansion * accuracy
            if self._problem.is_mostly_dynamic:  # its orbitals are too soft ever to stop moving
                have_moved, is_early = have_moved and is_small, False
            if not (expansion and (have_moved or is_early)):
                return

    def solve_to_accuracy(self, full_ci: FullCI) -> None:
        """Run the rounds of `full_ci`, and let the orbitals relax for their wavefunctions.

        What that changes in an energy counts as uncertain. If it is too much, both are repeated.
        """
        optimiser, options = self._optimiser, self._job.options
        optimiser.on_point = lambda point: None  # the checkpoint keeps the orbitals of the rounds
        for number in range(TUNING.casscf_max_passes):
            if not self.is_settled:
                optimiser.replace(with_canonical_orbitals(self._point))
                self._saved.save(self._point, is_settled=True)
            self.is_settled = False
            self.run_rounds(full_ci, TUNING.casscf_rounds_share * TUNING.casscf_tightening**number)
            gain = TUNING.casscf_stage_gain * options.accuracy
            with self.within_limits():
                if self._job.for_derivatives:
                    optimiser.minimise(gain, TUNING.casscf_selected_gradient)
                elif self._is_first_order:
                    optimiser.minimise(gain * options.accuracy, max_steps=1)
                optimiser.minimise(gain)
            if self.is_interrupted or self._uncertainty() <= options.accuracy:
                return
        raise ConvergenceError(
            "The orbitals still change with the selected determinants. Raise ACCURACY."
        )

    def compare_irreps(self) -> None:
        """Without STATES, warn if another irrep has a lower state even in these orbitals."""
        if self._job.options.states is None:
            after_comparing_irreps(self._problem.whole_job())

    def result(self) -> Result:
        """Raises ConvergenceError, with the result, if the run has ended short of convergence."""
        error = self._interruption
        if error is not None or self._rounds:
            self._optimiser.replace(with_canonical_orbitals(self._point))
        if error is None:
            self._warn_if_far_from_start()
            return self._assembled()
        return unconverged(self._job, self._assembled(), str(error), self._optimiser.iterations)

    @property
    def states(self) -> ActiveStates:
        """In the order of `blocks`."""
        return self._point.states

    @property
    def _point(self) -> Point:
        return self._optimiser.point

    @property
    def _problem(self) -> ActiveProblem:
        return ActiveProblem(self._job, self._point.spaces, self._point.transformed.active)

    @property
    def _max_gradient(self) -> float:
        return TUNING.casscf_tight_gradient if self._is_first_order else TUNING.casscf_gradient

    @property
    def _is_first_order(self) -> bool:
        """Whether the result is wrong in the first order of an error in the orbitals."""
        job = self._job
        return self.states.is_averaged or job.for_derivatives or job.options.method == LAMBDA_MRPT2

    def _warn_if_far_from_start(self) -> None:
        """Which orbital moves in then depends on the path, and each choice has its own minimum."""
        spaces = self._point.spaces
        kept = np.linalg.svd(self._first_active.T @ spaces.orbitals[:, spaces.active])[1] ** 2
        if count := np.count_nonzero(kept < TUNING.casscf_replaced_weight):
            self._job.runtime.warn(
                f"The optimisation has replaced {count} of the {len(kept)} active orbitals by "
                "others. From such a start, another program or another start can reach another "
                "minimum, which may be lower. Check that these are the orbitals that you want. If "
                "not, choose other starting orbitals by ACTIVE_SPACE."
            )

    def _settle(self, min_gain: float) -> None:
        """Alternate a few orbital steps with a new selection of the same size."""
        optimiser = self._optimiser
        while True:
            is_stationary = optimiser.minimise(min_gain, max_steps=TUNING.casscf_steps_to_select)
            again = self._point.states.selected_again(min_gain)
            gain = optimiser.take_if_lower(again, "selected again", _SAME_ENERGY)
            if is_stationary and gain < TUNING.casscf_selection_gain * min_gain:
                return

    def _finds_lower_states(self) -> bool:
        """Solve without a guess. A state may have come down that the last roots do not overlap."""
        optimiser = self._optimiser
        optimiser.replace(with_canonical_orbitals(self._point))
        problem = self._problem
        blocks = problem.blocks()
        states = problem.solve(blocks, _TIGHT_RESIDUAL)
        if blocks == self.blocks and not self.is_complete:
            states = self._point.states.or_lower(states)
        remark = "lower states" if self.is_complete or blocks != self.blocks else "selected afresh"
        if optimiser.take_if_lower(states, remark, _SAME_ENERGY):
            self.blocks = blocks
            return True
        if self.is_complete and blocks == self.blocks:  # the same, but in the natural orbitals
            same = self._point.with_states(states)
            if same.energy < self._point.energy + _SAME_ENERGY / 100:
                optimiser.replace(same)
        return False

    def _has_room_to_grow(self) -> bool:
        ranks, problem = self._job.runtime.ranks, self._problem
        return all(
            TUNING.casscf_growth * len(self.blocks) * len(ci.space)
            < min(ranks.gather(problem.block_job(block).budget().most_determinants))
            for block, ci in zip(self.blocks, self._point.states.solutions)
        )

    def run_rounds(self, full_ci: FullCI, share: float = TUNING.casscf_rounds_share) -> None:
        """To this share of ACCURACY."""
        problem, runtime, found = self._problem, self._job.runtime, []
        self._rounds = []
        for index, block in enumerate(self.blocks):
            if self._job.options.states is not None:
                place = index + 1, len(self.blocks)
                runtime.report(BlockBegun(block.name(self._job.system), block.num_roots, *place))
            result, failure = problem.rounds(
                block,
                self.states.solutions[index],
                full_ci,
                accuracy=share * self._job.options.accuracy,
                blocks_left=len(self.blocks) - index,
                checkpoint=self._saved.file_for_rounds(self._point.spaces, index),
            )
            found.append(result)
            if failure:
                self._interruption = ConvergenceError(failure)
        solutions = tuple(map(problem.solution_of, self.blocks, found))
        states = dataclasses.replace(self._point.states, solutions=solutions)
        self._rounds, self._optimiser.point = found, self._point.with_states(states)
        self._optimiser.begin_table(self._point, "from the rounds")

    def _uncertainty(self) -> float:
        uncertainties = self._assembled().uncertainties
        assert uncertainties is not None
        return self._job.runtime.ranks.agree(float(np.max(uncertainties)))

    def _assembled(self) -> Result:
        return assemble(self._job, self._optimiser, self.blocks, self._rounds)
