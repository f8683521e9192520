"""Solving the blocks of STATES one after another, from one set of integrals."""

from __future__ import annotations

import dataclasses
import time
from pathlib import Path

import numpy as np

from .._driver import Curve, Job, has_room_for_all_integrals, with_stored_integrals
from .._problem import LAMBDA_FCI, Block, requested_blocks
from .._results import Result
from .._runtime import (
    BlockBegun,
    Caution,
    ConvergenceError,
    Event,
    InputError,
    Runtime,
    was_stopped,
)
from .plan import Method, blocks_to_solve
from .screening import Estimate, counts_by_spin, rank

_LEAST_TIME = 1e-3  # seconds; a block that has none left still makes its first estimate


def solve_states(method: Method, job: Job) -> Result:
    """Run a method for each spin and irrep, and join the lowest states in one result."""
    first, *others = requested_blocks(job.system, job.options)
    if others or (first.irrep is None and job.system.orbital_irreps.any()):
        _refuse_what_needs_one_term(job)
        if has_room_for_all_integrals(job, copies=2):  # else each block transforms its own
            job = with_stored_integrals(job)
    sequence = _Sequence(method, job, blocks_to_solve(method, job))
    try:
        sequence.solve()
    except ConvergenceError as error:
        if not sequence.results:
            raise
        lacking = [one.name(job.system) for one in sequence.blocks if one not in sequence.results]
        message = str(error) + f" The result lacks {', '.join(lacking)}." * bool(lacking)
        partial = dataclasses.replace(_joined(job, sequence.results), converged=False)
        raise ConvergenceError(message, error.iterations, result=partial) from None
    result = _joined(job, sequence.results)
    if result.converged or (job.options.allow_unconverged and not job.for_derivatives):
        return result
    names = [one.name(job.system) for one, own in sequence.results.items() if not own.converged]
    cure = " ALLOW_UNCONVERGED returns these estimates without an error." * (
        not job.for_derivatives
    )
    raise ConvergenceError(
        f"{job.method} has not converged to ACCURACY {job.options.accuracy:g} for "
        f"{', '.join(names)}. The warnings say what each would need.{cure}",
        result=result,
    )


def _refuse_what_needs_one_term(job: Job) -> None:
    if job.options.determinants is not None:
        raise InputError(
            f"A list of determinants has one spin and irrep, but STATES is {job.options.states}. "
            "Give STATES one term, or leave out the list."
        )
    if job.for_derivatives:
        raise InputError(
            f"A derivative belongs to one state, but STATES is {job.options.states}. Give STATES "
            "that state's term alone, and choose among its roots with FOLLOW_ROOT."
        )


class _Sequence:
    """Attributes: results: Those of the blocks that have been solved so far."""

    def __init__(self, method: Method, job: Job, blocks: list[Block]) -> None:
        self._method, self._job, self.blocks = method, job, blocks
        self.results: dict[Block, Result] = {}
        self._curves = _curves_of_blocks(job.curve, blocks)

    def solve(self) -> None:
        """Each block has a share of the time by its roots, and what is left goes to any in need."""
        given = {}
        for index, block in enumerate(self.blocks):
            given[block] = self._share(self.blocks[index:])
            self._solve(block, given[block])
        late = [block for block in self.blocks if not self.results[block].converged]
        for index, block in enumerate(late):
            seconds, before = self._share(late[index:]), given[block]
            if (
                seconds
                and before
                and seconds > (0.5 if self._job.options.checkpoint else 2) * before
            ):
                self._solve(block, seconds)
        if (curve := self._job.curve) is not None:
            curve.anchor = self._curves

    def _share(self, waiting: list[Block]) -> float | None:
        job = self._job
        if job.options.time_limit is None:
            return None
        left = job.runtime.ranks.agree(job.started + job.options.time_limit - time.monotonic())
        share = left * waiting[0].num_roots / sum(block.num_roots for block in waiting)
        return max(float(f"{share:.3g}"), _LEAST_TIME)

    def _solve(self, block: Block, seconds: float | None) -> None:
        job, name = self._job, block.name(self._job.system)
        plan = ", ".join(f"{one.name(job.system)}, {one.num_roots}" for one in self.blocks)
        is_first = block == self.blocks[0]
        options = dataclasses.replace(
            block.options(job.options, job.system),
            time_limit=seconds,
            allow_unconverged=job.method == LAMBDA_FCI,
            nat_orbs=False,
            checkpoint=job.options.checkpoint if is_first else _file(job.options.checkpoint, name),
            part_of=(str(job.options.states), plan) if is_first else None,
        )
        job.runtime.report(
            BlockBegun(name, block.num_roots, self.blocks.index(block) + 1, len(self.blocks))
        )
        own = dataclasses.replace(
            job,
            options=options,
            runtime=self._runtime(name),
            curve=self._curves.get(block),
            started=time.monotonic(),
            overtime_share=1 / min(len(self.blocks), 3),
        )
        anchor = own.curve and own.curve.anchor
        try:
            result = self._method(own)
        except ConvergenceError as error:
            if error.result is not None:
                self.results[block] = error.result
            if error.result is None and was_stopped():
                raise
            raise ConvergenceError(_reworded(name, str(error)), error.iterations) from None
        except InputError as error:
            error.args = (_reworded(name, str(error)),)
            raise
        if own.curve is not None and own.curve.anchor is not anchor:
            own.curve.rotation = None  # this point is the anchor now
        earlier = self.results.get(block)
        if earlier is None or _worst(result) < _worst(earlier) or result.converged:
            self.results[block] = result

    def _runtime(self, name: str) -> Runtime:
        """Names the block in its warnings, and counts the memory of the earlier ones."""
        whole = self._job.runtime
        kept = [result.wavefunction for result in self.results.values()]
        runtime = whole.quiet(sum(one._space.nbytes + one.vectors.nbytes for one in kept))

        def report(event: Event) -> None:
            if isinstance(event, Caution):
                event = Caution(_reworded(name, event.message))
            whole.report(event)

        runtime.report = report
        return runtime


def _worst(result: Result) -> float:
    return max(state.uncertainty or 0.0 for state in result.states)


def _reworded(name: str, message: str) -> str:
    """A block is solved with keywords that the user has not set in that form."""
    message = message.replace("NUM_ROOTS", "its count in STATES")
    return f"For {name}: {message.replace('TIME_LIMIT', 'its share of TIME_LIMIT')}".replace(
        ". its", ". Its"
    )


def _file(checkpoint: str | None, term: str) -> str | None:
    """The first block has the file that CHECKPOINT names, and the others such as run.3B1.chk."""
    if checkpoint is None:
        return None
    path = Path(checkpoint)
    return str(path.with_name(f"{path.stem}.{term.replace(':', '-')}{path.suffix}"))


def _curves_of_blocks(curve: Curve | None, blocks: list[Block]) -> dict[Block, Curve]:
    """Each block has an anchor of its own, whose rotation is carried on from point to point."""
    if curve is None:
        return {}
    curves = {block: Curve() for block in blocks}
    for block, earlier in (curve.anchor or {}).items():
        if block in curves and curve.rotation is not None and earlier.anchor is not None:
            is_anchor = earlier.rotation is None
            rotation = curve.rotation if is_anchor else curve.rotation @ earlier.rotation
            curves[block] = Curve(earlier.anchor, rotation)
    return curves


def _joined(job: Job, results: dict[Block, Result]) -> Result:
    """Keep the lowest states of each spin that was asked for alone."""
    counts = {block: block.num_roots for block in results}
    warnings = [
        _reworded(block.name(job.system), text)
        for block, result in results.items()
        for text in result.warnings
    ]
    for multiplicity, named in counts_by_spin(job).items():
        own = [block for block in results if block.multiplicity == multiplicity]
        if None not in named or not own:
            continue
        estimates = {block.irrep or 0: _as_estimate(job, results[block]) for block in own}
        choices = rank(multiplicity, estimates, named)
        counts |= {block: choice.block.num_roots for block, choice in zip(own, choices)}
        if close := [one.name(job.system) for one, _, most in choices if one.num_roots < most]:
            job.runtime.warn(
                f"A state of {' and of '.join(close)} is left out, though within the uncertainties "
                "it is as low as the highest one listed of its spin. Ask for more in STATES to "
                "have it too, or lower ACCURACY if the two are not degenerate."
            )
    kept = [block for block in results if counts[block]]
    followed = min(job.options.follow_root, sum(counts.values()) - 1)  # a stopped run has fewer
    options = dataclasses.replace(job.options, follow_root=followed)
    result = Result._of_blocks(options, [results[b] for b in kept], [counts[b] for b in kept])
    return dataclasses.replace(result, warnings=(*job.runtime.warnings, *warnings))


def _as_estimate(job: Job, result: Result) -> Estimate:
    margins = np.array([state.uncertainty or 0.0 for state in result.states])
    return Estimate(*job.runtime.ranks.agree((result.energies, margins)))
