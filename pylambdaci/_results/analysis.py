"""What each state of a calculation is, and how it is reached from the lowest."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from .._runtime import Floats


class Orbital(NamedTuple):
    label: str  # such as 2B1, or only the irrep for a transition orbital
    shells: dict[str, float]  # the weights of its main atomic shells, if the basis is known


class Configuration(NamedTuple):
    """An excitation of root 0's leading configuration. An orbital is listed once per electron.

    If the state's orbitals are unlike those of root 0, every electron is listed as a particle.
    """

    weight: float
    holes: tuple[Orbital, ...]
    particles: tuple[Orbital, ...]
    open_shells: tuple[Orbital, ...]


class TransitionPair(NamedTuple):
    """Two natural transition orbitals, with their coefficients over the given orbitals."""

    weight: float  # the weights of all pairs sum to 1
    spin: str  # "alpha" or "beta" between open shells of one spin, and else empty
    hole: Orbital
    particle: Orbital
    hole_coefficients: Floats
    particle_coefficients: Floats


class TransitionDipole(NamedTuple):
    """<root 0| mu |root> in atomic units, and how far it can be trusted."""

    vector: Floats
    # "forbidden", "exact" on complete spaces, "corrected" to second order, or "variational".
    kind: str
    change: float  # the length of its change from wavefunctions of half the size


@dataclasses.dataclass(frozen=True, eq=False)
class StateAnalysis:
    """The character of one state. What does not apply, or cannot be known, is None or empty.

    Attributes:
        configurations: The leading ones, by falling weight.
        transition_rdm1s: [spin, p, q] = <root 0| p+ q |root> in the orbitals of the integrals. If
            the multiplicities differ by 2, it is that of the components with the smaller Ms.
        transition_rdm_error: A bound on the error of its elements, where unimportant pairs of
            determinants in different orbitals were left out.
        transition_orbitals: The natural transition orbitals from root 0, by falling weight.
        double_share: The share of double and higher excitation from root 0: one minus the squared
            norm of the transition 1-RDM.
        r2_change: <r^2> of all electrons minus that of root 0, in bohr^2, about the centre of the
            nuclear charge.
        transition_dipole: From root 0, with its `vector`, `kind` and `change`.
    """

    configurations: tuple[Configuration, ...]
    transition_rdm1s: Floats | None = None
    transition_rdm_error: float = 0.0
    transition_orbitals: tuple[TransitionPair, ...] = ()
    double_share: float | None = None
    r2_change: float | None = None
    transition_dipole: TransitionDipole | None = None
