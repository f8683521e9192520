"""What every method is handed."""

from __future__ import annotations

import dataclasses
import functools

from .._eigensolver import Budget
from .._integrals import IntegralSource
from .._problem import Options, Sector, System, target_sector
from .._runtime import Floats, Runtime


@dataclasses.dataclass(frozen=True)
class Job:
    source: IntegralSource
    method: str
    options: Options
    runtime: Runtime
    orbitals: Floats | None = None  # those of the source, if they are not the user's
    for_derivatives: bool = False  # keep the point group, and make the orbitals stationary

    @property
    def system(self) -> System:
        return self.source.system

    @functools.cached_property
    def sector(self) -> Sector:
        return target_sector(self.system, self.options)

    def budget(self) -> Budget:
        return Budget(self.system, self.sector, self.options, self.runtime)
