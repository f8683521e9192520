"""The checkpoint of a CASSCF: its orbitals and spaces, and the latest wavefunction."""

from __future__ import annotations

import contextlib
import dataclasses
import zlib
from pathlib import Path

import numpy as np

from .._driver import Checkpoint, Job
from .._formats import read_checkpoint
from .._full_ci import as_stage
from .._problem import OrbitalSpaces
from .._runtime import InputError
from .optimiser import Point


def saved_spaces(job: Job) -> OrbitalSpaces | None:
    """The orbitals in the CHECKPOINT, if there is one."""
    path, system = job.options.checkpoint, job.system
    if path is None or not job.runtime.ranks.agree(Path(path).exists()):
        return None
    saved, size = read_checkpoint(path), system.num_orbitals
    orbitals, kinds = (saved.records.get(f"casscf_{name}") for name in ("orbitals", "spaces"))
    if orbitals is None or kinds is None:
        origin = f"a run of {saved.settings.get('method')}"
    elif not (
        (orbitals.shape, kinds.shape) == ((size, size), (size,))
        and np.isin(kinds, range(5)).all()
        and np.allclose(orbitals.T @ orbitals, np.eye(size), rtol=0, atol=1e-8)
        and not orbitals[system.orbital_irreps[:, None] != system.orbital_irreps].any()
    ):
        origin = "other integrals"
    else:
        electrons = system.num_alpha + system.num_beta
        return OrbitalSpaces.of_kinds(orbitals, system.orbital_irreps, kinds, electrons)
    raise InputError(
        f"{path} is from {origin}. It is left as it is. Move it away, or choose another CHECKPOINT."
    )


class SavedOrbitals:
    """Without a CHECKPOINT it does nothing.

    Attributes:
        is_settled: Whether the run that is resumed had reached its final rounds of selection.
    """

    def __init__(self, job: Job, spaces: OrbitalSpaces) -> None:
        self._job, self._rounds_files = job, set[str]()
        self.is_settled = False
        if job.options.checkpoint is None:
            return
        system = spaces.active_system(job.system)
        system = dataclasses.replace(system, coefficients=job.system.coefficients)
        problem: dict[str, object] = {
            "electrons": [job.system.num_alpha, job.system.num_beta],
            "orbital counts": [own and list(own) for own in job.options.counts],
        }
        if job.options.lowers_active_threshold:
            problem["ACTIVE_THRESHOLD"] = "left to lambda-mrpt2"
        self._file = Checkpoint(job.method, job.options, system, job.runtime, **problem)
        # The given orbitals identify the integrals, since they do not change from run to run.
        given = np.eye(len(spaces.irreps))
        columns = given[:, spaces.doubly_occupied], given[:, spaces.active]
        probe = job.source.all_orbitals().packed(*columns, system.orbital_irreps)
        self._file.resume(probe.diagonal(), probe)
        self.is_settled = "casscf_settled" in self._file.records

    def save(self, point: Point, *, is_settled: bool = False) -> None:
        if self._job.options.checkpoint is None:
            return
        spaces, ci = point.spaces, min(point.states.solutions, key=lambda ci: ci.energies[0])
        records = {"casscf_orbitals": spaces.orbitals, "casscf_spaces": spaces.kinds}
        records |= {"casscf_settled": np.ones(1)} if is_settled else {}
        records |= {} if ci.basis.is_given else {"orbitals": ci.basis.orbitals}
        self._file.save(as_stage(0, ci), records)
        # Rounds in earlier orbitals are of no more use.
        for name in self._rounds_files if self._job.runtime.ranks.rank == 0 else ():
            with contextlib.suppress(OSError):
                Path(name).unlink()
        self._rounds_files.clear()

    def file_for_rounds(self, spaces: OrbitalSpaces, index: int) -> str | None:
        """The checkpoint of `lambda-fci` for one spin and irrep. It is named after the orbitals."""
        if (path := self._job.options.checkpoint) is None:
            return None
        name = f"{path}.{zlib.crc32(spaces.orbitals.tobytes()):08x}.{index + 1}"
        self._rounds_files.add(name)
        return name
