"""The space that every method starts from."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._determinants import Space
from .._formats import read_determinants
from .._integrals import Diagonal, Integrals, StoredSource, packed_bytes
from .._model_space import ModelSpace, find_model_space, given_model_space, with_spin_partners
from .._problem import LAMBDA_CI, Options
from .._results import Extrapolation, Result, Wavefunction
from .._runtime import Floats, TooLargeError, format_bytes
from .job import Job


class Start(NamedTuple):
    diagonal: Diagonal
    model: ModelSpace
    space: Space  # the model space, with any spin partners

    def identity(self, options: Options) -> dict[str, object]:
        """What a checkpoint must share with this run, besides its keywords and integrals."""
        model, listed = self.model, None
        if options.checkpoint and options.determinants is not None:
            listed = f"{len(model.space)} with checksum {model.space.checksum()}"
        return {"electrons": [*self.space.electrons], "irrep": model.irrep, "DETERMINANTS": listed}

    def result(
        self,
        job: Job,
        final: Wavefunction,
        reference: Wavefunction,
        pt2: Floats | None,
        estimate: Extrapolation | None,
        pt2_errors: Floats | None = None,
    ) -> Result:
        options, runtime = job.options, job.runtime
        natural = final.natural_orbitals(options.follow_root) if options.nat_orbs else None
        found = final, reference, pt2, estimate, natural, runtime.timings, tuple(runtime.warnings)
        return Result(job.method, options, *found, self.model, self.diagonal, pt2_errors=pt2_errors)


def starting_space(job: Job, max_size: int | None = None) -> Start:
    """A search that meets more than `max_size` determinants gives up at once."""
    sector, runtime = job.sector, job.runtime
    with runtime.timing("Integrals"):
        diagonal = job.source.diagonal()
    with runtime.timing("Search"):
        problem = diagonal, job.system, sector, job.options, runtime
        if job.options.determinants is None:
            model = find_model_space(*problem, max_size)
        else:
            listed = read_determinants(
                job.options.determinants, job.system.num_orbitals, runtime.free_bytes
            )
            model = given_model_space(listed, *problem)
        runtime.report(model.summary)
        space = model.space
        if job.options.spin_complete:
            space = with_spin_partners(space, job.budget())
    return Start(diagonal, model, space)


def with_stored_integrals(job: Job) -> Job:
    """For several solutions from one transformation of the integrals."""
    if isinstance(job.source, StoredSource):
        return job
    with job.runtime.timing("Integrals"):
        packed = job.source.restricted(np.arange(job.system.num_orbitals))
    # The other methods use all of them, and count their memory themselves.
    held = job.runtime._held + packed.two_body.nbytes * (job.method == LAMBDA_CI)
    source = StoredSource(Integrals._from_packed(packed, job.system))
    return dataclasses.replace(
        job, source=source, runtime=dataclasses.replace(job.runtime, _held=held)
    )


def _integral_bytes(job: Job) -> int:
    return packed_bytes(job.system.orbital_irreps, fourfold=job.system.has_fourfold_integrals)


def has_room_for_all_integrals(job: Job, copies: int = 1) -> bool:
    return copies * _integral_bytes(job) <= 0.8 * job.runtime.free_bytes


def require_room_for_all_integrals(job: Job, copies: int = 1) -> None:
    if not has_room_for_all_integrals(job, copies):
        size = copies * _integral_bytes(job)
        raise TooLargeError(
            f"Singles and doubles need the integrals of all {job.system.num_orbitals} orbitals, "
            f"which take {format_bytes(size)}{' in all their forms' * (copies > 1)}. "
            f"Give at least {format_bytes(2 * size)} of memory, "
            "or freeze orbitals."
        )
