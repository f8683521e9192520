"""The steps of `lambda-mrpt2` that follow the CASSCF, and its result."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._active_space import orbital_name
from .._driver import Job, unconverged
from .._dsrg import Reference, outside_natural_orbitals, required_bytes
from .._mcscf import ActiveProblem, ActiveStates, FullCI
from .._problem import LAMBDA_CASSCF, TUNING, Block, OrbitalSpaces
from .._rdm import require_three_body_size
from .._results import MRPT2, Result
from .._runtime import (
    ConvergenceError,
    InputError,
    ReferenceSolved,
    TimeLimitError,
    TooLargeError,
    Transformed,
    format_bytes,
    stopping_at,
)
from .relaxation import relax
from .transformed_hamiltonian import TransformedHamiltonian, transformed_hamiltonian

_MOST_NAMED = 4  # orbitals in a warning


def job_for_casscf(job: Job) -> Job:
    """It is that of `lambda-casscf`, so the two methods can share a CHECKPOINT."""
    options = job.options
    kept = TUNING.time_after_casscf * (options.time_limit or 0) * options.allow_unconverged
    return dataclasses.replace(job, method=LAMBDA_CASSCF, started=job.started - kept)


def require_feasible(job: Job, spaces: OrbitalSpaces) -> None:
    """Refuse, before the CASSCF, what the later steps would have to."""
    frozen, full = job.options.num_frozen_docc, len(spaces.doubly_occupied)
    if frozen > full:
        raise InputError(
            f"FREEZE_CORE or NUM_FROZEN_DOCC leaves {frozen} orbitals uncorrelated, but only "
            f"{full} lie below the active space. Freeze fewer, or count them in RESTRICTED_DOCC."
        )
    require_three_body_size(len(spaces.active))
    core = full - max(frozen, len(spaces.frozen))
    needed = required_bytes(core, len(spaces.active), len(spaces.virtual))
    if needed > (free := min(job.runtime.ranks.gather(job.runtime.free_bytes))):
        total = format_bytes(1.1 * (job.runtime.memory - free + needed))
        raise TooLargeError(
            f"The DSRG transformation of {len(spaces.active)} active orbitals needs about {total} "
            f"of memory, not {format_bytes(job.runtime.memory)}. Give that, or choose a smaller "
            "active space."
        )


def corrected(
    job: Job, reference: Result, blocks: Sequence[Block], states: ActiveStates, full_ci: FullCI
) -> Result:
    """`reference` is the result of the CASSCF, whose `states` stand in the order of `blocks`."""
    assert reference.casscf is not None
    runtime, spaces = job.runtime, reference.casscf.spaces
    runtime.report(ReferenceSolved(reference))
    if not reference.converged and (states.is_complete or reference.uncertainties is None):
        raise ConvergenceError(
            f"{job.method} has no energy, since the orbitals of its CASSCF have not settled. "
            f"{reference.warnings[-1]}",
            result=reference,
        )
    found = _transformed_in_time(job, reference, states)
    in_order = np.array([found.unrelaxed[index][root] for index, root in reference._order])
    num_frozen = len(spaces.doubly_occupied) - found.reference.num_core
    runtime.report(
        Transformed(
            (num_frozen, found.reference.num_core, len(spaces.active), len(spaces.virtual)),
            *found.three_body,
            [state.term for state in reference.states],
            reference.energies,
            in_order,
        )
    )
    _warn_of_outside_orbitals(job, found.reference)

    hamiltonian = found.integrals
    problem = ActiveProblem(job, spaces, hamiltonian)
    known = math.hypot(found.uncertainty, found.three_body.uncertainty)
    relaxed = relax(problem, blocks, states, full_ci, known)
    mrpt2 = MRPT2(reference, in_order, *found.three_body[:2], num_frozen, hamiltonian)
    own = [
        dataclasses.replace(one, casscf=reference.casscf, mrpt2=mrpt2) for one in relaxed.results
    ]
    result = Result._of_blocks(job.options, own)
    _warn_of_new_states(job, result, [relaxed.weights[i][root] for i, root in result._order])
    result = dataclasses.replace(result, warnings=tuple(runtime.warnings))
    assert result.uncertainties is not None
    if relaxed.failure or result.uncertainties.max() > job.options.accuracy:
        short = "Time or memory has kept the wavefunction of the CASSCF too small for ACCURACY."
        return unconverged(job, result, relaxed.failure or short)
    return dataclasses.replace(result, converged=reference.converged)


def _transformed_in_time(
    job: Job, reference: Result, states: ActiveStates
) -> TransformedHamiltonian:
    """With ALLOW_UNCONVERGED it may overrun TIME_LIMIT, since there is no energy without it."""
    limit = job.options.time_limit or math.inf
    deadline = math.inf if job.options.allow_unconverged else job.started + limit
    try:
        with stopping_at(deadline, f"TIME_LIMIT {limit:g} s", job.runtime.ranks):
            return transformed_hamiltonian(job, reference, states)
    except TimeLimitError as error:
        raise TimeLimitError(
            f"{job.method} has no energy yet, though its CASSCF has converged. {error} Raise it, "
            "or set ALLOW_UNCONVERGED.",
            result=reference,
        ) from None


def _warn_of_outside_orbitals(job: Job, reference: Reference) -> None:
    with job.runtime.timing("DSRG"), job.runtime.threads.lent_to_blas():
        orbitals = outside_natural_orbitals(job.source.all_orbitals(), reference)
    large = job.runtime.ranks.agree([o for o in orbitals if o.deviation > TUNING.outside_deviation])
    labels = job.system.irrep_labels
    names = [
        f"{orbital_name(job, orbital.coefficients)} (irrep {labels[orbital.irrep]}) "
        f"would {'lose' if orbital.is_core else 'gain'} {min(orbital.deviation, 1):.2f} electrons"
        for orbital in large[:_MOST_NAMED]
    ]
    names += [f"and so would {len(large) - _MOST_NAMED} more"] * (len(large) > _MOST_NAMED)
    if names:
        cure = "Lower ACTIVE_THRESHOLD" if job.options.is_automatic else "Use ACTIVE_SPACE [AUTO]"
        job.runtime.warn(
            "Large amplitudes show that the active space is too small for second order: "
            f"{'; '.join(names)}. {cure}, or add these to the active space."
        )


def _warn_of_new_states(job: Job, result: Result, weights: Sequence[float]) -> None:
    for number, (state, weight) in enumerate(zip(result.states, weights)):
        if weight < TUNING.least_reference_weight:
            cure = "Ask for more states, so that it is averaged too"
            if not number:
                cure = (
                    "The SCF may have found a higher solution: set DOCC, or another GUESS. "
                    "Or ask for more states"
                )
            job.runtime.warn(
                f"Root {number} ({state.term}) has come down with the correlation outside the "
                f"active space, and only {weight:.0%} of it lies in the states of the CASSCF. The "
                f"transformation does not suit it, so its energy is less reliable. {cure}."
            )
