"""The CI problem of each spin and irrep in the active space, and its first solution."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence

import numpy as np

from .._driver import Job
from .._eigensolver import Roots
from .._full_ci import first_space, solve_afresh, trial_wavefunction
from .._integrals import Integrals, PackedIntegrals, StoredSource
from .._orbitals import rotated, with_irreps
from .._problem import (
    LAMBDA_CASSCF,
    LAMBDA_FCI,
    LAMBDA_MRPT2,
    TUNING,
    Block,
    OrbitalSpaces,
    full_ci_sizes,
    parse_states,
    requested_blocks,
)
from .._results import Extrapolation, Result, Wavefunction
from .._runtime import ConvergenceError, Floats, InputError, TooLargeError, was_stopped
from .._sci import OrbitalBasis, OrbitalKind, SelectedCI, Settings
from .._states import screened_blocks
from .active_states import ActiveStates

# `lambda-fci`, which lies in a layer above. It may start from the wavefunction.
FullCI = Callable[[Job, SelectedCI], Result]


@dataclasses.dataclass(frozen=True, eq=False)
class ActiveProblem:
    """The states that are asked for, in one set of orbitals."""

    job: Job
    spaces: OrbitalSpaces
    hamiltonian: PackedIntegrals

    @property
    def is_mostly_dynamic(self) -> bool:
        """Whether AUTO has filled a small space with orbitals that are nearly full or empty."""
        is_small = len(self.spaces.active) <= TUNING.max_orbitals_at_lower_threshold
        return is_small and self.job.options.lowers_active_threshold

    def whole_job(self) -> Job:
        """For `lambda-fci` in the active space, with all the states."""
        job = self.job
        integrals = Integrals._from_packed(self.hamiltonian, self.spaces.active_system(job.system))
        options = job.options.for_active_space()
        if self.is_mostly_dynamic:  # orbitals for each term would cost more than they save
            options = dataclasses.replace(options, orbitals="REFERENCE")
        return Job(
            StoredSource(integrals),
            LAMBDA_FCI,
            options,
            job.runtime,
            for_derivatives=job.for_derivatives,
        )

    def block_job(self, block: Block, *, is_quiet: bool = True) -> Job:
        job = self.whole_job()
        runtime = job.runtime.quiet() if is_quiet else job.runtime
        options = block.options(job.options, job.system)
        return dataclasses.replace(job, options=options, runtime=runtime)

    def blocks(self) -> list[Block]:
        """Where STATES gives only a spin, the irreps of its lowest states in these orbitals."""
        job = self.whole_job()
        blocks = requested_blocks(job.system, job.options)
        if job.options.states is None or all(block.irrep is not None for block in blocks):
            return blocks
        return screened_blocks(dataclasses.replace(job, runtime=job.runtime.quiet()))

    def solve(self, blocks: Sequence[Block], residual: float) -> ActiveStates:
        """Without a guess: completely if the space is small, or else with a trial wavefunction."""
        solutions = tuple(self.solution(block, residual) for block in blocks)
        return ActiveStates(solutions, self._weights(blocks, solutions))

    def solution(self, block: Block, residual: float) -> SelectedCI:
        """As `solve`, for one spin and irrep."""
        is_differenced = self.job.for_derivatives and self.job.options.method == LAMBDA_MRPT2
        return _solved(self.block_job(block), residual, must_be_complete=is_differenced)

    def settings(self, block: Block) -> Settings:
        return _settings(self.block_job(block))

    def rounds(
        self,
        block: Block,
        start: SelectedCI,
        full_ci: FullCI,
        *,
        accuracy: float,
        blocks_left: int,
        checkpoint: str | None = None,
    ) -> tuple[Result, str]:
        """Run `lambda-fci` in this block's share of the time. If it falls short, say why."""
        job, limit = self.block_job(block, is_quiet=False), self.job.options.time_limit
        if limit is not None:
            left = job.runtime.ranks.agree(self.job.started + limit - time.monotonic())
            limit = max(left / blocks_left, 1.0)
        options = dataclasses.replace(
            job.options, accuracy=max(accuracy, 1e-9), time_limit=limit, checkpoint=checkpoint
        )
        try:
            return full_ci(dataclasses.replace(job, options=options), start), ""
        except ConvergenceError as error:
            if error.result is None or was_stopped():
                raise
            return error.result, str(error).partition(" ALLOW_UNC")[0]

    def wavefunction_of(self, block: Block, ci: SelectedCI) -> Wavefunction:
        basis, threads = ci.basis, self.job.runtime.threads.count
        system = self.block_job(block).system.rotated(basis.given.irreps)
        orbitals, kind = (None, "active") if basis.is_given else (basis.orbitals, "rotated active")
        return Wavefunction(ci.space, ci.roots, system, threads, orbitals, kind)

    def result_of(self, block: Block, ci: SelectedCI) -> Result:
        """Without rounds of selection. It has an uncertainty, of zero, if the space is complete."""
        job, final, exact = self.block_job(block), self.wavefunction_of(block, ci), None
        if len(ci.space) == ci.full_ci_size:
            zeros, sizes = np.zeros(len(ci.energies)), np.array([len(ci.space)])
            exact = Extrapolation(ci.energies, zeros, sizes, ci.energies[None], zeros[None])
        options = dataclasses.replace(job.options, lambda_=np.inf if exact else None)
        job = dataclasses.replace(job, options=options)
        return first_space(job).result(job, final, final, None, exact)

    def as_own(self, block: Block, result: Result) -> Result:
        """A result from the active space, under the name and the options of the whole method."""
        options = block.options(self.job.options, self.job.system)
        return dataclasses.replace(result, method=self.job.method, options=options)

    def solution_of(self, block: Block, result: Result) -> SelectedCI:
        """The wavefunction that `lambda-fci` has returned, ready for more steps."""
        job, found = self.block_job(block), result.wavefunction
        basis = OrbitalBasis.of(self.hamiltonian)
        if found.orbitals is not None:
            given = with_irreps(basis.given, found._system.orbital_irreps)
            own = rotated(given, found.orbitals, job.runtime.threads)
            basis = OrbitalBasis(own, given, found.orbitals, OrbitalKind.NATURAL, is_optimised=True)
        roots = Roots(found.energies, found.s2, found.vectors)
        return SelectedCI(_settings(job), basis, found._space, roots)

    def _weights(self, blocks: Sequence[Block], found: Sequence[SelectedCI]) -> tuple[Floats, ...]:
        """Each entry of STATES takes the lowest state that fits it. Terms choose before spins."""
        options, labels = self.job.options, self.job.system.irrep_labels
        given = options.weights
        if options.states is None:
            return (given,)
        wanted = [entry for entry in parse_states(options.states) for _ in range(entry.num_roots)]
        left = sorted(
            (round(energy, 8), index, root)
            for index, ci in enumerate(found)
            for root, energy in enumerate(self.job.runtime.ranks.agree(ci.energies))
        )
        weights = tuple(np.zeros(block.num_roots) for block in blocks)
        for entry, weight in sorted(zip(wanted, given), key=lambda pair: pair[0].irrep is None):
            for place in left:
                block = blocks[place[1]]
                label = labels[block.irrep or 0].lower()
                is_irrep = entry.irrep is None or entry.irrep.lower() == label
                if is_irrep and entry.multiplicity == block.multiplicity:
                    weights[place[1]][place[2]] = weight
                    left.remove(place)
                    break
        return weights


def _settings(job: Job) -> Settings:
    return Settings(job.sector, job.options, job.runtime, in_csfs=True)


def _solved(job: Job, residual: float, *, must_be_complete: bool) -> SelectedCI:
    count, sector = job.options.num_roots, job.sector
    sizes = full_ci_sizes(job.system.orbital_irreps, sector.num_alpha, sector.num_beta)
    size = max(sizes) if sector.irrep is None else sizes[sector.irrep]
    most = min(job.runtime.ranks.gather(job.budget().most_determinants))
    most = min(most, TUNING.differenced_size if must_be_complete else TUNING.casscf_complete_size)
    is_small = size <= most
    if must_be_complete and not is_small:
        raise TooLargeError(
            f"Derivatives of {LAMBDA_MRPT2} are differences of energies, which need the active "
            f"space solved completely. It has {size:,} determinants, and the limit is {most:,}. "
            f"Choose a smaller space, or use {LAMBDA_CASSCF}."
        )
    options = dataclasses.replace(job.options, lambda_=np.inf if is_small else None)
    space = first_space(dataclasses.replace(job, options=options)).space
    basis = OrbitalBasis.of(job.source.restricted(np.arange(job.system.num_orbitals)))
    if is_small:
        ci = _settings(job).solve(basis, space, tolerance=min(residual, options.r_convergence))
    else:
        ci = trial_wavefunction(job, solve_afresh(_settings(job), basis, space))
    if len(ci.energies) < count:
        raise InputError(
            f"{count} states of one spin and irrep are asked for, but the active space has given "
            f"only {len(ci.energies)}. Ask for fewer, or enlarge the active space."
        )
    return ci.with_roots(range(count))
