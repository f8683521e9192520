"""The state and the rounds of `lambda-fci`, as the stages and records of a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._eigensolver import Roots
from .._formats import Stage
from .._orbitals import rotated, with_irreps
from .._runtime import InputError
from .climb import Frame, State
from .job import Job
from .series import Round


def as_stage(cycle: int, state: State) -> Stage:
    energies, s2, vectors = state.roots
    return Stage(cycle, state.space, vectors, energies, s2, np.zeros(len(s2)))


def as_records(frame: Frame, rounds: list[Round], num_roots: int) -> dict[str, Any]:
    records = {
        "sizes": np.array([one.size for one in rounds], dtype=np.int64),
        "rounds": np.array([one[1:] for one in rounds], dtype=float).reshape(-1, 4, num_roots),
    }
    if frame.kind == "reference":
        return records
    kind = np.array(list(frame.kind.encode()), dtype=np.int64)
    return records | {
        "orbitals": frame.orbitals,
        "irreps": frame.given.irreps,
        "orbital_kind": kind,
    }


def restored(
    stage: Stage, records: Mapping[str, Any], frame: Frame, job: Job
) -> tuple[State, list[Round]]:
    """The rounds end before that of the stage, since the next one needs its candidates."""
    try:
        table = records["rounds"].reshape(-1, 4, job.options.num_roots)
        rounds = [
            Round(size, *row) for size, row in zip(records["sizes"][: stage.cycle - 1], table)
        ]
        if "orbitals" in records:
            orbitals, kind = records["orbitals"], bytes(records["orbital_kind"].tolist()).decode()
            given = with_irreps(frame.given, records["irreps"])
            frame = Frame(kind, orbitals, rotated(given, orbitals, job.runtime.threads), given)
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            f"The rounds in {job.options.checkpoint} are damaged. It is left as it is. Move it "
            "away, or choose another CHECKPOINT."
        ) from None
    return State(frame, stage.space, Roots(stage.energies, stage.s2, stage.vectors)), rounds
