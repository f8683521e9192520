"""Transition dipoles of `lambda-fci`, with a second-order correction.

A space that was selected for the energy of a state correlates that state, but not the states that
mix into it. They lie too high there, mix in too little, and the moment converges very slowly.
The moment <0|mu|c> depends on the error of c through the response x = (E - H)^-1 mu |0>. So a
smaller space is selected for both c and x, and what lies outside it is added as
sum_I <x|H|I> <I|H|c> / (E - H_II). The lowest state, which is far from others, is taken as it is.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._driver import Job
from .._eigensolver import ResponseSolver, Roots
from .._problem import TUNING, Sector
from .._pt2 import of_all_ranks
from .._rdm import StringMatrix, projected
from .._results import TransitionDipole, Wavefunction
from .._runtime import ConvergenceError, Floats, Ints
from .._sci import OrbitalBasis, OrbitalKind, SelectedCI, Settings
from .._selection import best_space
from .densities import StateVector, transition_moment, transition_rdms

_FIELD = 1e-4  # the step of a central difference
_SAME_STATES = 0.7  # the least overlap of the roots of the smaller space with the final ones


def corrected_dipoles(
    job: Job,
    lowest: StateVector,
    wavefunction: Wavefunction,
    dipole: Floats,
    variational: dict[int, Floats],
) -> list[TransitionDipole]:
    """Correct the dipoles of some roots of a wavefunction, each along its own direction.

    Raises ConvergenceError if a smaller space does not hold the same states.
    """
    final, roots = _as_selected_ci(job, wavefunction), np.array(list(variational))
    runtime, basis = final.runtime, final.basis
    directions = np.array([moment / np.linalg.norm(moment) for moment in variational.values()])
    operators = np.einsum("kx,xpq->kpq", directions, dipole)
    solver = ResponseSolver(basis.integrals, final.settings.sector, job.options, runtime)

    # The first round only selects. The other two each give an estimate.
    guide, candidates, estimates = final, None, []
    for size, bra in zip(_sizes(final), (None, lowest.halved(), lowest)):
        space = best_space(
            guide.space, guide.roots, basis.integrals, candidates, size, runtime.ranks
        )
        ci = _aligned(final.in_space(space), final)
        sources = _applied(operators, lowest, ci)
        responses, energies, inside = solver.responses(space, ci.roots.vectors, roots, sources)
        lengths = np.maximum(np.linalg.norm(responses, axis=1), 1e-12)
        guide = _sums_and_differences(ci, roots, responses / lengths[:, None], energies)
        noise = TUNING.dipole_noise * math.sqrt(job.options.accuracy)
        precision = math.inf if bra is None else 2**0.5 * noise / lengths.max()
        external = guide.select_and_pt2(0 if bra is lowest else 2 * size, precision)
        pt2, candidates = external.correction, of_all_ranks(external.candidates, runtime.ranks)
        if bra is not None:
            plus, minus = pt2.energy[: 2 * len(roots)].reshape(2, -1)
            corrections = inside + lengths * (plus - minus) / 2
            kets = (
                StateVector(space, vector, basis.orbitals) for vector in ci.roots.vectors[roots]
            )
            rdms = (transition_rdms(bra, ket, runtime.threads)[0] for ket in kets)
            moments = np.array([transition_moment(dipole, one) for one in rdms])
            estimates.append(moments + corrections[:, None] * directions)
    return [
        TransitionDipole(last, "corrected", float(np.linalg.norm(last - earlier)))
        for earlier, last in zip(*estimates)
    ]


def _sizes(final: SelectedCI) -> list[int]:
    least = TUNING.min_response_size * math.sqrt(len(final.energies))
    size = min(len(final.space), max(least, TUNING.response_fraction * len(final.space)))
    return [math.ceil(size / divisor) for divisor in (4, 2, 1)]


def _applied(operators: Floats, state: StateVector, ci: SelectedCI) -> Floats:
    """[k, I] = <I| operator k |state> for the determinants of `ci`, from the leading strings.

    That is the derivative of <I|state> as the orbitals are multiplied by 1 + field * operator.
    """
    leading = StringMatrix.of(state.space, state.vector).within(TUNING.response_strings)
    overlap = state.orbitals.T @ ci.basis.orbitals

    def derivative(operator: Floats) -> Floats:
        step = _FIELD * state.orbitals.T @ operator @ ci.basis.orbitals
        up, down = (projected(leading, overlap + sign * step, ci.space) for sign in (1, -1))
        return (up - down) / (2 * _FIELD)

    return np.array(ci.runtime.threads.map(derivative, list(operators)))


def _sums_and_differences(
    ci: SelectedCI, roots: Ints, others: Floats, energies: Floats
) -> SelectedCI:
    """Replace the chosen roots c by all (c + x) / sqrt(2), and then all (c - x) / sqrt(2).

    These select for c and x alike, and their PT2 energies differ by twice the term between the two.
    """
    own, rest = ci.roots.vectors[roots], np.setdiff1d(np.arange(len(ci.energies)), roots)
    vectors = np.vstack([(own + others) / 2**0.5, (own - others) / 2**0.5, ci.roots.vectors[rest]])
    levels = np.concatenate([energies, energies, ci.energies[rest]])
    return dataclasses.replace(ci, roots=Roots(levels, np.zeros(len(levels)), vectors))


def _as_selected_ci(job: Job, wavefunction: Wavefunction) -> SelectedCI:
    given = job.source.restricted(np.arange(job.system.num_orbitals))
    space, irreps, basis = (
        wavefunction._space,
        wavefunction._system.orbital_irreps,
        OrbitalBasis.of(given),
    )
    if wavefunction.orbitals is not None:
        basis = basis.rotated(
            wavefunction.orbitals, OrbitalKind.NATURAL, job.runtime.threads, irreps
        )
    sector = Sector(*space.electrons, space.irrep(irreps), job.options.multiplicity == 0)
    runtime = dataclasses.replace(job.runtime.quiet(given.two_body.nbytes), timings={})
    roots = Roots(wavefunction.energies, wavefunction.s2, wavefunction.vectors)
    return SelectedCI(Settings(sector, job.options, runtime, in_csfs=True), basis, space, roots)


def _aligned(ci: SelectedCI, final: SelectedCI) -> SelectedCI:
    """Rotate the roots to be most like the final ones, since close ones can swap or mix."""
    left, overlaps, right = np.linalg.svd(final.vectors_in(ci.space) @ ci.roots.vectors.T)
    if len(overlaps) < len(final.energies) or overlaps.min() < _SAME_STATES:
        raise ConvergenceError("A smaller space holds other states. Ask for more states.")
    rotation = left @ right
    roots = ci.roots._replace(
        energies=rotation**2 @ ci.energies, vectors=rotation @ ci.roots.vectors
    )
    return dataclasses.replace(ci, roots=roots)
