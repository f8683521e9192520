"""When a run is saved, and whether a saved one may be resumed."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._eigensolver import Roots
from .._formats import Contents, Stage, read_checkpoint, write_checkpoint
from .._integrals import Diagonal, PackedIntegrals
from .._problem import KEYWORDS, LAMBDA_CI, LAMBDA_SD_CI, Options, System
from .._results import Wavefunction
from .._runtime import (
    Floats,
    InputError,
    Resumed,
    Runtime,
    default_thread_count,
    require_writable,
    stop_is_pending,
    stop_now,
)

# These may change between a run and its resumption; no space depends on them.
_FREE = (
    "MAXITER",
    "R_CONVERGENCE",
    "FOLLOW_ROOT",
    "SD_CYCLES",
    "EXTRAPOLATE",
    "NAT_ORBS",
    "MOLDEN_PREFIX",
    "PLOTS",
    "CHECKPOINT",
    "ACCURACY",
    "TIME_LIMIT",
    "ALLOW_UNCONVERGED",
    "DSRG_S",
)
# A repeated SCF gives the same integrals only to about its own convergence.
SAME_INTEGRALS = 1e-6
_SHORTEST_INTERVAL = 5.0  # seconds
_WORK_PER_WRITE = 20  # writing takes at most about a twentieth of the time


def require_writable_checkpoint(options: Options, runtime: Runtime) -> None:
    """Before any work, because a write that fails later is only warned of."""
    path = options.checkpoint
    if path is not None and (failure := _failure_on_first_rank(runtime, require_writable, path)):
        raise failure


class Checkpoint:
    """Saves a run's stages as it goes. Without a CHECKPOINT it does nothing.

    Attributes:
        records: The method's own arrays, as `resume` found them or as they were last saved.
    """

    def __init__(
        self, method: str, options: Options, system: System, runtime: Runtime, **problem: Any
    ) -> None:
        """`problem` holds whatever else the spaces depend on."""
        self._path, self._system, self._runtime = options.checkpoint, system, runtime
        self._most_cycles = {LAMBDA_CI: 0, LAMBDA_SD_CI: options.sd_cycles}.get(method, np.inf)
        self._settings = problem | {
            keyword.name: getattr(options, keyword.attribute)
            for keyword in KEYWORDS
            if keyword.name not in (*_FREE, *problem)
        }
        self._settings["method"] = method
        if options.part_of is not None:
            self._settings["STATES"], self._settings["BLOCKS"] = options.part_of
        self._fingerprint: Floats = np.empty(0)
        self._stages: list[Stage] = []
        self.records: Mapping[str, Any] = {}
        self._next_write = 0.0

    def resume(self, diagonal: Diagonal, integrals: PackedIntegrals) -> list[Stage]:
        """The stages that an earlier run of the same problem has left."""
        path, ranks = self._path, self._runtime.ranks
        if path is None:
            return []
        self._fingerprint = fingerprint(diagonal, integrals)
        if not ranks.agree(Path(path).exists()):
            return []
        saved = read_checkpoint(path)
        if difference := self._difference(saved):
            raise InputError(
                f"{path} is from {difference}. It is left as it is. "
                "Move it away, or choose another CHECKPOINT."
            )
        self._stages, self.records = saved.stages, saved.records
        self._runtime.report(Resumed(path, saved.stages[-1].cycle))
        return saved.stages

    def save_progress(
        self, cycle: int, stage: Callable[[], Stage], records: Mapping[str, Any] | None = None
    ) -> None:
        """Save unconverged vectors if the last write is long enough ago, or a signal has come."""
        status = time.monotonic() >= self._next_write, stop_is_pending()
        is_due, must_stop = self._runtime.ranks.agree(status)
        if self._is_progress(cycle, converged=False) and (is_due or must_stop):
            self.save(stage(), records)
        if must_stop:
            stop_now()

    def save(self, stage: Stage, records: Mapping[str, Any] | None = None) -> None:
        """Without `records`, the earlier ones are written again."""
        if not self._is_progress(stage.cycle, converged=stage.converged):
            return
        start, earlier = time.monotonic(), self._stages[: min(stage.cycle, 1)]
        self.records = self.records if records is None else dict(records)
        contents = Contents(
            self._settings, self._system, self._fingerprint, [*earlier, stage], self.records
        )
        if failure := _failure_on_first_rank(self._runtime, write_checkpoint, self._path, contents):
            self._runtime.warn(
                f"{failure} This run goes on, but the file may hold an earlier stage, or none."
            )
        # Only Lambda-CI's vectors are written again, and the others can be large.
        if stage.cycle or not stage.converged:
            stage = stage._replace(vectors=np.empty((0, 0)))
        self._stages, now = [*earlier, stage], time.monotonic()
        self._next_write = now + max(_SHORTEST_INTERVAL, _WORK_PER_WRITE * (now - start))

    def _is_progress(self, cycle: int, *, converged: bool) -> bool:
        """Nothing less advanced than the file may replace it."""
        reached = [(stage.cycle, stage.converged) for stage in self._stages]
        return self._path is not None and (cycle, converged) >= max(reached, default=(0, False))

    def _difference(self, saved: Contents) -> str:
        # A keyword that the file does not know came later, and its default is what was done then.
        settings = {keyword.name: keyword.default for keyword in KEYWORDS} | saved.settings
        for name, value in self._settings.items():
            if settings.get(name) != value:
                return f"a run with {name} {settings.get(name)!r}, not {value!r}"
        if not (
            np.array_equal(saved.system.orbital_irreps, self._system.orbital_irreps)
            and saved.fingerprint.shape == self._fingerprint.shape
            and np.allclose(saved.fingerprint, self._fingerprint, rtol=0, atol=SAME_INTEGRALS)
        ):
            return "other integrals"
        if saved.stages[-1].cycle > self._most_cycles:
            return f"a run with more SD_CYCLES than {self._most_cycles}"
        return ""


def _failure_on_first_rank(
    runtime: Runtime, action: Callable[..., None], *arguments: Any
) -> InputError | None:
    """Only one rank writes, but all must learn how that went."""
    failure = None
    if runtime.ranks.rank == 0:
        try:
            action(*arguments)
        except InputError as error:
            failure = InputError(str(error))  # without the traceback, which holds the vectors
    return runtime.ranks.agree(failure)


def fingerprint(diagonal: Diagonal, integrals: PackedIntegrals) -> Floats:
    """Fixed linear combinations of the integrals, in which any one of them counts."""
    numbers = [diagonal.constant]
    for array in (
        *diagonal[1:],
        integrals.one_body,
        *(block for _, _, block in integrals.blocks()),
    ):
        weights = 1.5 + np.cos(np.arange(len(array)) ** 2)
        weights /= max(len(array), 1) ** 0.5
        numbers += np.atleast_1d(array @ weights).tolist()
    return np.array(numbers)


def load_wavefunction(path: str | os.PathLike[str]) -> Wavefunction:
    """The latest converged wavefunction in a checkpoint. It needs no integrals."""
    contents = read_checkpoint(path)
    stage = contents.stages[-1]
    if not stage.converged:
        raise InputError(
            f"{path} is from a run that stopped before it had converged. "
            "Run it again with the same CHECKPOINT, and it will resume."
        )
    count = contents.settings.get("NUM_ROOTS")  # `lambda-fci` solves guard roots too
    roots = Roots(stage.energies[:count], stage.s2[:count], stage.vectors[:count])
    orbitals = contents.records.get("orbitals")
    return Wavefunction(
        stage.space, roots, contents.last_system(), default_thread_count(), orbitals
    )
