"""What every method is handed."""

from __future__ import annotations

import dataclasses
import functools
import time
from typing import Any

from .._eigensolver import Budget
from .._integrals import IntegralSource
from .._problem import Options, Sector, System, target_sector
from .._runtime import Floats, Runtime


@dataclasses.dataclass
class Curve:
    """What the points of a potential curve hand on to each other.

    Attributes:
        anchor: The last point that `lambda-fci` has solved in full. It sets this itself.
            For `lambda-casscf` it holds the optimised orbitals of the last point.
        rotation: [orbital here, orbital of the anchor], which matches the two sets of given
            orbitals. The caller sets it for each point, or sets None if they do not match.
        origin: What differs at the anchor, for the output: its "geometry" or its "basis".
    """

    anchor: Any = None
    rotation: Floats | None = None
    origin: str = "geometry"


@dataclasses.dataclass(frozen=True)
class Job:
    source: IntegralSource
    method: str
    options: Options
    runtime: Runtime
    orbitals: Floats | None = None  # those of the source, if they are not the user's
    for_derivatives: bool = False  # keep the point group, and make the orbitals stationary
    curve: Curve | None = None
    started: float = dataclasses.field(default_factory=time.monotonic)  # TIME_LIMIT counts from it
    overtime_share: float = 1.0  # of the time past TIME_LIMIT that a first estimate may take
    keeps_orbitals: bool = False  # MRPT2 is wanted in those of another program

    @property
    def system(self) -> System:
        return self.source.system

    @functools.cached_property
    def sector(self) -> Sector:
        return target_sector(self.system, self.options)

    def budget(self) -> Budget:
        return Budget(self.system, self.sector, self.options, self.runtime)
