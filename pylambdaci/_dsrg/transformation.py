"""What the second-order DSRG adds to the Hamiltonian of the active space.

As in Li and Evangelista, J. Chem. Theory Comput. 11, 2097 (2015) and J. Chem. Phys. 155, 114111
(2021). The amplitudes of a few particles are made, used and dropped, so none is stored that has two
virtual orbitals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._integrals import ExcitationIntegrals, OrbitalIntegrals
from .._runtime import Runtime, even_slices
from .amplitudes import Excitations, first_order
from .commutator import VirtualSums, one_core, one_virtual, two_core
from .operators import ThreeBodyOperator, TwoBodyOperator
from .reference import Reference

_BATCH = 1_000_000  # amplitudes in a task, unless one particle has more
_ARRAYS_PER_TASK = 6
_ACTIVE_ARRAYS = 5  # of four active indices, in each thread
_THREE_BODY_ARRAYS = 7  # as large as a factor of the three-body operator


class Correction(NamedTuple):
    """Both parts are in the active orbitals of the wavefunction.

    Attributes:
        operator: All but the term of the three-body cumulant. It is Hermitian.
        three_body: Its contraction with that cumulant is still to be added to the constant.
    """

    operator: TwoBodyOperator
    three_body: ThreeBodyOperator


def required_bytes(num_core: int, num_active: int, num_virtual: int, threads: int = 1) -> int:
    """The memory of `second_order`, without that of the integrals."""
    task = max((num_core + num_active) ** 2 * (num_active + num_virtual), _BATCH)
    own = _ARRAYS_PER_TASK * task + _ACTIVE_ARRAYS * num_active**4
    factor = (num_core + num_virtual) * num_active**3
    shared = 2 * factor + 2 * (num_core * num_active) ** 2 + _ACTIVE_ARRAYS * num_active**4
    return 8 * (shared + max(threads * own, (_THREE_BODY_ARRAYS - 2) * factor))


def second_order(
    integrals: OrbitalIntegrals, reference: Reference, flow: float, runtime: Runtime
) -> Correction:
    """`flow` is the parameter s, in 1 / hartree^2."""
    with runtime.timing("DSRG"):
        with runtime.threads.lent_to_blas():
            excitations = integrals.excitation_integrals(
                *reference.holes[:2], *reference.particles[:2]
            )
        with runtime.holding(excitations.nbytes):
            operator, three_body = _commutator(excitations, reference, flow, runtime)
        del excitations
        with runtime.threads.lent_to_blas():
            operator = operator.plus(three_body.reduced(reference.rdms)).hermitian()
            back = reference.rotation.T
            return runtime.ranks.agree(Correction(operator.rotated(back), three_body.rotated(back)))


def _commutator(
    excitations: ExcitationIntegrals, reference: Reference, flow: float, runtime: Runtime
) -> tuple[TwoBodyOperator, ThreeBodyOperator]:
    core, size = reference.num_core, reference.num_active
    num_holes, num_particles = reference.fock.shape
    virtual = num_particles - size
    # T and V of the classes that have at most two orbitals outside, and no pair of a c and a v.
    to_virtual, from_core = (
        [Excitations(np.empty(shape), np.empty((*shape, size, size))) for _ in range(2)]
        for shape in ((size, virtual), (core, size))
    )
    core_pairs = np.empty((2, core, size, core, size))

    def work(particles: slice, sums: VirtualSums) -> None:
        indices = np.arange(num_holes), np.arange(num_particles)[particles]
        both = first_order(reference, excitations.block(*indices), particles, flow)
        if is_virtual := particles.start >= size:
            sums.add(*both)
        holes = slice(core, None) if is_virtual else slice(core)
        place = indices[1] - size * is_virtual
        for found, kept, pairs in zip(both, to_virtual if is_virtual else from_core, core_pairs):
            kept.singles[:, place] = found.singles[holes]
            kept.doubles[:, place] = found.doubles[holes, :, core:, :size]
            if not is_virtual:
                pairs[:, place] = found.doubles[:core, :, :core, :size]

    width = max(_BATCH // (num_holes**2 * num_particles), 1)
    tasks = [
        slice(start + span.start, start + span.stop)
        for start, count in ((size, virtual), (0, size))
        for span in even_slices(count, width)
        if count
    ]
    fitting = sum(
        required_bytes(core, size, virtual, count + 1) <= runtime.free_bytes
        for count in range(runtime.threads.count)
    )
    _, sums = runtime.threads.run(
        work,
        tasks,
        scratch=lambda: VirtualSums(reference),
        label="DSRG amplitudes",
        most_threads=fitting,
    )
    with runtime.threads.lent_to_blas():
        operator, of_virtual = one_virtual(*to_virtual)
        more, of_core = one_core(*from_core)
        operator = operator.plus(more).plus(two_core(*core_pairs))
        for own in sums:
            operator = operator.plus(own.total())
    return operator, ThreeBodyOperator._make(map(np.concatenate, zip(of_virtual, of_core)))
