"""How multireference a root is, and which orbitals make it so."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._determinants import Configurations, Space, bits_from_words
from .._runtime import Bools, Floats, Ints
from .wavefunction import Wavefunction

# A root is multireference if a second configuration has this fraction of the first one's weight.
WEIGHT_RATIO = 0.05
# An orbital is suggested as active if its occupation is this far from both 0 and 2.
ACTIVE_OCCUPATION = 0.02
MOST_ACTIVE = 14
_NEGLIGIBLE_WEIGHT = 1e-8
_WEIGHTS_KEPT = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnostic:
    """The analysis of the followed root. Orbitals are the correlated ones, from 0.

    The verdict and the weights of configurations are those of the final wavefunction, in its own
    orbitals. All else describes the Lambda-CI root that the method began with.

    Attributes:
        verdict: "single-reference", "multireference", or "inconclusive" if the space holds nothing
            that could mix with its leading configuration.
        gap: From the lowest determinant to the next, in hartree; None if there is no other.
        weights: Those of the leading determinants, descending.
        configuration_weights: The same for spatial configurations, which sum over spin partners.
        occupations: The electrons in each orbital.
        core, active, virtual: The orbitals that are full in every determinant, that vary, and
            that are empty in every one. Rotations within the core or the virtuals change nothing.
        suggested_inactive, suggested_active: The doubly occupied and the active orbitals of a
            CAS that holds the leading configurations. Within an irrep each is a contiguous run.
        suggested_electrons: The electrons of that CAS.
        reason: What the verdict rests on.
    """

    verdict: str
    gap: float | None
    weights: Floats
    configuration_weights: Floats
    occupations: Floats
    core: Ints
    active: Ints
    virtual: Ints
    suggested_inactive: Ints
    suggested_active: Ints
    suggested_electrons: int
    reason: str = ""


def diagnose(
    reference: Wavefunction, final: Wavefunction, root: int, energies: Floats
) -> Diagnostic:
    """`energies` are those of the determinants of the model space."""
    space, system, weights = reference._space, reference._system, reference.vectors[root] ** 2
    found, by_configuration = weighted_configurations(final._space, final.vectors[root])
    verdict, reason = _verdict(final, found, by_configuration)
    occupations = occupation_numbers(space, weights)
    counts = occupation_numbers(space, np.ones(len(space)))
    inactive, active = _suggestion(occupations, system.orbital_irreps, sum(space.electrons))
    return Diagnostic(
        verdict,
        float(np.ptp(np.partition(energies, 1)[:2])) if len(energies) > 1 else None,
        _largest(weights),
        _largest(by_configuration),
        occupations,
        core=np.flatnonzero(counts == 2 * len(space)),
        active=np.flatnonzero((counts > 0) & (counts < 2 * len(space))),
        virtual=np.flatnonzero(counts == 0),
        suggested_inactive=np.flatnonzero(inactive),
        suggested_active=np.flatnonzero(active),
        suggested_electrons=sum(space.electrons) - 2 * int(inactive.sum()),
        reason=reason,
    )


def _verdict(final: Wavefunction, found: Configurations, weights: Floats) -> tuple[str, str]:
    if len(weights) == 1:
        return "inconclusive", "Nothing mixes with the leading configuration."
    order, space = np.argsort(-weights)[:_WEIGHTS_KEPT], final._space
    ratios, num_unpaired = weights[order] / weights[order[0]], found.num_unpaired[order]
    # In localised orbitals a broken bond is one configuration, with opposite spins in open shells.
    if "localised" in final._orbital_kind and num_unpaired[0] > np.ptp(space.electrons):
        reason = (
            "In localised orbitals, the leading configuration has open shells of opposite spin."
        )
        return "multireference", reason
    # Orbitals that serve several states suit none, and single excitations make up for that.
    paired, unpaired = (bits_from_words(words[order], space.num_orbitals) for words in found[1:3])
    electrons = 2 * paired.astype(int) + unpaired
    is_single = np.abs(electrons - electrons[0]).sum(axis=1) == 2
    is_rotation = is_single & ((num_unpaired == num_unpaired[0]) | (num_unpaired[0] == 0))
    ratio = ratios[1:][~is_rotation[1:]].max(initial=0.0)
    reason = (
        f"The second configuration has {ratio:.1%} of the first one's weight; "
        f"multireference means {WEIGHT_RATIO:.0%} or more."
    )
    if is_rotation[1]:
        reason += " Single excitations that only change the first one's orbitals do not count."
    return "multireference" if ratio >= WEIGHT_RATIO else "single-reference", reason


def weighted_configurations(space: Space, vector: Floats) -> tuple[Configurations, Floats]:
    """The configurations of all but the negligible determinants, and the weight of each."""
    weights = vector**2
    matters = space.with_spin_flip_partners(weights > _NEGLIGIBLE_WEIGHT)
    found = space.subset(matters).configurations
    return found, np.bincount(found.label, weights[matters]).astype(float)


def occupation_numbers(space: Space, weights: Floats) -> Floats:
    """sum_I weight_I n_p(I)."""
    occupations = np.zeros(space.num_orbitals)
    for strings, index in ((space.alpha, space.alpha_index), (space.beta, space.beta_index)):
        by_string = np.bincount(index, weights)
        for orbitals in strings.occupied.T:
            occupations += np.bincount(orbitals, by_string, space.num_orbitals)
    return occupations


def _largest(values: Floats) -> Floats:
    count = min(len(values), _WEIGHTS_KEPT)
    return np.sort(np.partition(values, -count)[-count:])[::-1].copy()


def _suggestion(occupations: Floats, irreps: Ints, num_electrons: int) -> tuple[Bools, Bools]:
    """Mark the inactive and the active orbitals."""
    openness = np.minimum(occupations, 2 - occupations)
    ranked = np.append(np.sort(openness)[::-1], np.zeros(MOST_ACTIVE + 1))
    active = openness > max(ACTIVE_OCCUPATION, ranked[MOST_ACTIVE] + 1e-6)
    # A correlated pair needs an orbital to leave and one to go to.
    for side in (occupations > 1, occupations <= 1):
        if active.any() and side.any() and not (active & side).any():
            best = openness[side].max()
            active |= side & (openness > max(best - 1e-6, 0.1 * ACTIVE_OCCUPATION))
    for irrep in np.unique(irreps):
        own = np.flatnonzero(irreps == irrep)
        # Psi4 takes each irrep as inactive, active, virtual: whatever breaks that order is active.
        after_inactive = np.logical_or.accumulate(active[own] | (occupations[own] < 1))
        before_virtual = np.logical_or.accumulate((active[own] | (occupations[own] > 1))[::-1])[
            ::-1
        ]
        active[own] = after_inactive & before_virtual
    inactive = ~active & (occupations > 1)
    if not 0 <= num_electrons - 2 * inactive.sum() <= 2 * active.sum():
        return np.zeros_like(active), np.zeros_like(active)
    return inactive, active
