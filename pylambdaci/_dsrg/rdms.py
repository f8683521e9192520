"""Spin-free RDMs as full arrays over the active orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime import Floats
from .._sci import SelectedCI


class SpinFreeRDMs(NamedTuple):
    """one_body[p, q] = <p+ q> and two_body[p, q, r, s] = <p+ r+ s q>, summed over the spins."""

    one_body: Floats
    two_body: Floats

    def rotated(self, orbitals: Floats) -> SpinFreeRDMs:
        return SpinFreeRDMs(*(in_orbitals(array, orbitals) for array in self))


def in_orbitals(array: Floats, orbitals: Floats, *, skip: int = 0) -> Floats:
    """Transform all but the first `skip` indices by `orbitals`, which is [old, new]."""
    for _ in range(array.ndim - skip):
        array = np.tensordot(array, orbitals, axes=(skip, 0))
    return array


def rdms_of_roots(ci: SelectedCI) -> list[SpinFreeRDMs]:
    """In the given orbitals, whichever the determinants stand in."""
    return [_weighted_rdms(ci, weights) for weights in np.eye(len(ci.energies))]


def _weighted_rdms(ci: SelectedCI, weights: Floats) -> SpinFreeRDMs:
    packed = ci.rdms(weights, fourfold=True)
    rdms = SpinFreeRDMs(packed.one_body, 2 * packed.dense())
    with ci.runtime.timing("RDMs"), ci.runtime.threads.lent_to_blas():
        rdms = rdms if ci.basis.is_given else rdms.rotated(ci.basis.orbitals.T)
    return ci.runtime.ranks.agree(rdms)


def weighted_sum(rdms: Sequence[SpinFreeRDMs], weights: Sequence[float] | Floats) -> SpinFreeRDMs:
    return SpinFreeRDMs(
        *(np.asarray(sum(w * array for w, array in zip(weights, arrays))) for arrays in zip(*rdms))
    )


def ensemble_rdms(solutions: Sequence[SelectedCI], weights: Sequence[Floats]) -> SpinFreeRDMs:
    """The weighted average over the roots of all the solutions."""
    each = [_weighted_rdms(ci, own) for ci, own in zip(solutions, weights) if own.any()]
    return weighted_sum(each, np.ones(len(each)))
