"""The analysis of all the states of a result."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._integrals import Integrals, StoredSource
from .._problem import TUNING
from .._results import Result, StateAnalysis, TransitionDipole, Wavefunction
from .._runtime import ConvergenceError, Floats, Threads, TooLargeError, stopping_at, was_stopped
from .character import ShellsOf, excitation_amplitudes, leading_configurations, transition_orbitals
from .corrected_dipoles import corrected_dipoles
from .densities import StateVector, transition_moment, transition_rdms

_FORBIDDEN = 1e-10  # a dipole that is only rounding


class Properties(NamedTuple):
    """What only a basis set tells of the orbitals that the wavefunctions are given over."""

    dipole: Floats  # [axis, p, q], with the charge of the electron
    extent: Floats  # <p| r^2 |q>
    shells_of: ShellsOf


def with_analysis(result: Result, job: Job, properties: Properties | None = None) -> Result:
    """Add `analysis` and, given the properties, `oscillator_strengths`. One state gets neither."""
    if len(result.states) < 2:
        return result
    if result.casscf is not None:  # whose wavefunctions span only the active orbitals
        hamiltonian = (result.mrpt2 or result.casscf)._hamiltonian
        active = Integrals._from_packed(hamiltonian, result.reference._system)
        options = job.options.for_active_space()
        job = dataclasses.replace(job, source=StoredSource(active), options=options)
    with job.runtime.timing("Analysis of states"):
        analysis = _analyse(result, job, properties)
    moments = [state.transition_dipole for state in analysis[1:]]
    strengths = None
    if all(moments):
        squares = np.array([0.0, *(moment.vector @ moment.vector for moment in moments if moment)])
        strengths = 2 / 3 * result.excitation_energies * squares
    return dataclasses.replace(
        result,
        analysis=tuple(analysis),
        oscillator_strengths=strengths,
        warnings=tuple(dict.fromkeys([*result.warnings, *job.runtime.warnings])),
    )


def _analyse(result: Result, job: Job, properties: Properties | None) -> list[StateAnalysis]:
    threads, system = job.runtime.threads, result.reference._system
    shells_of = (lambda _: {}) if properties is None else properties.shells_of
    vectors = [StateVector.of(state) for state in result.states]
    lowest, analysis = vectors[0], []
    for state, own in zip(result.states, vectors):
        labels = state.wavefunction._system.orbital_labels
        found = StateAnalysis(leading_configurations(own, lowest, labels, shells_of))
        if own is not lowest and abs(own.twice_ms - lowest.twice_ms) <= 2:
            rdms, error = transition_rdms(lowest, own, threads)
            amplitudes = excitation_amplitudes(rdms, (lowest.twice_ms, own.twice_ms))
            singles = sum(float(np.vdot(matrix, matrix)) for matrix in amplitudes.values())
            pairs = transition_orbitals(amplitudes, system, shells_of)
            found = StateAnalysis(found.configurations, rdms, error, pairs, max(1 - singles, 0.0))
        analysis.append(found)
    if properties is None:
        return analysis

    dipole, extent, _ = properties
    density = lowest.rdm1(threads)
    # About the electrons' own centre, a moment does not depend on the overlap of truncated states.
    centre = np.einsum("xpq,pq->x", dipole, density) / np.trace(density)
    dipole = dipole - centre[:, None, None] * np.eye(len(density))
    moments = {
        index: transition_moment(dipole, found.transition_rdm1s)
        for index, (own, found) in enumerate(zip(vectors, analysis))
        if found.transition_rdm1s is not None and own.twice_ms == lowest.twice_ms
    }
    is_corrected = result.uncertainties is not None and result.converged and not job.for_derivatives
    corrected = _corrected(moments, result, job, dipole) if is_corrected else {}
    for index, own in enumerate(vectors[1:], start=1):
        moment = corrected.get(index) or _uncorrected(
            moments.get(index), lowest, own, dipole, threads
        )
        change = float(np.vdot(extent, own.rdm1(threads) - density))
        analysis[index] = dataclasses.replace(
            analysis[index], r2_change=change, transition_dipole=moment
        )
    return analysis


def _uncorrected(
    moment: Floats | None, lowest: StateVector, state: StateVector, dipole: Floats, threads: Threads
) -> TransitionDipole:
    if moment is None or np.linalg.norm(moment) < _FORBIDDEN:
        return TransitionDipole(np.zeros(3), "forbidden", 0.0)
    if lowest.is_complete and state.is_complete:
        return TransitionDipole(moment, "exact", 0.0)
    halves, _ = transition_rdms(lowest.halved(), state.halved(), threads)
    change = np.linalg.norm(moment - transition_moment(dipole, halves))
    return TransitionDipole(moment, "variational", float(change))


def _corrected(
    moments: dict[int, Floats], result: Result, job: Job, dipole: Floats
) -> dict[int, TransitionDipole]:
    """Correct the moments of one spin and irrep at a time, as far as time and memory allow."""
    runtime, states = job.runtime, result.states
    corrected: dict[int, TransitionDipole] = {}
    lowest, deadline = StateVector.of(states[0]), job.started + (job.options.time_limit or math.inf)
    by_wavefunction: dict[Wavefunction, list[int]] = {}
    for index, moment in moments.items():
        is_allowed = np.linalg.norm(moment) > TUNING.least_corrected_dipole
        if is_allowed and not StateVector.of(states[index]).is_complete:
            by_wavefunction.setdefault(states[index].wavefunction, []).append(index)
    for wavefunction, indices in by_wavefunction.items():
        by_root = {states[index].root: moments[index] for index in indices}
        try:
            with stopping_at(deadline, "TIME_LIMIT", runtime.ranks):
                found = corrected_dipoles(job, lowest, wavefunction, dipole, by_root)
            corrected.update(zip(indices, found))
        except (ConvergenceError, TooLargeError) as error:
            if was_stopped():
                raise
            runtime.warn(
                f"The transition dipole to root {' and '.join(map(str, indices))} has no "
                f"second-order correction, and may be far off. {error}"
            )
    return corrected
