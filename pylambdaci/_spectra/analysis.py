"""The analysis of all the states of a result."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._driver import Job
from .._problem import LAMBDA_FCI, TUNING
from .._results import Result, StateAnalysis, TransitionDipole
from .._runtime import ConvergenceError, Floats, StoppedError, TooLargeError, stopping_at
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
    with job.runtime.timing("Analysis of states"):
        analysis = _analyse(result, job, properties)
    moments = [state.transition_dipole for state in analysis[1:]]
    strengths = None
    if all(moments):
        squares = [0.0, *(moment.vector @ moment.vector for moment in moments if moment)]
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
    moments = [None] + [
        _variational_dipole(lowest, own, found.transition_rdm1s, dipole, job)
        for own, found in zip(vectors[1:], analysis[1:])
    ]
    if result.method == LAMBDA_FCI and result.converged and not job.for_derivatives:
        _correct(moments, result, job, dipole)
    changes = [None] + [float(np.vdot(extent, own.rdm1(threads) - density)) for own in vectors[1:]]
    return [
        dataclasses.replace(found, r2_change=change, transition_dipole=moment)
        for found, change, moment in zip(analysis, changes, moments)
    ]


def _variational_dipole(
    lowest: StateVector, state: StateVector, rdms: Floats | None, dipole: Floats, job: Job
) -> TransitionDipole:
    is_spin_flip = state.twice_ms != lowest.twice_ms
    moment = np.zeros(3) if rdms is None or is_spin_flip else transition_moment(dipole, rdms)
    if np.linalg.norm(moment) < _FORBIDDEN:
        return TransitionDipole(np.zeros(3), "forbidden", 0.0)
    if lowest.is_complete and state.is_complete:
        return TransitionDipole(moment, "exact", 0.0)
    halves, _ = transition_rdms(lowest.halved(), state.halved(), job.runtime.threads)
    change = np.linalg.norm(moment - transition_moment(dipole, halves))
    return TransitionDipole(moment, "variational", float(change))


def _correct(
    moments: list[TransitionDipole | None], result: Result, job: Job, dipole: Floats
) -> None:
    """Replace the variational moments, one spin and irrep at a time, as far as the limits allow."""
    runtime, states = job.runtime, result.states
    deadline = job.started + (job.options.time_limit or math.inf)
    for wavefunction in dict.fromkeys(state.wavefunction for state in states):
        wanted = {
            index: moment.vector
            for index, (state, moment) in enumerate(zip(states, moments))
            if state.wavefunction is wavefunction
            and moment is not None
            and moment.kind == "variational"
            and np.linalg.norm(moment.vector) > TUNING.least_corrected_dipole
            and not StateVector.of(state).is_complete
        }
        if not wanted:
            continue
        by_root = {states[index].root: vector for index, vector in wanted.items()}
        try:
            with stopping_at(deadline, "TIME_LIMIT", runtime.ranks):
                lowest = StateVector.of(states[0])
                corrected = corrected_dipoles(job, lowest, wavefunction, dipole, by_root)
        except StoppedError:
            raise
        except (ConvergenceError, TooLargeError) as error:
            runtime.warn(
                f"The transition dipoles to the {states[min(wanted)].term} states have no "
                f"second-order correction, and may be far off. {error}"
            )
            continue
        for index in wanted:
            moments[index] = corrected[states[index].root]
