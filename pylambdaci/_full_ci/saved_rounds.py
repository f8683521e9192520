"""The wavefunction and the rounds of `lambda-fci`, as the stages and records of a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._extrapolation import Round
from .._formats import Stage
from .._runtime import InputError
from .._sci import OrbitalBasis, OrbitalKind, SelectedCI


def as_stage(cycle: int, ci: SelectedCI) -> Stage:
    energies, s2, vectors = ci.roots
    return Stage(cycle, ci.space, vectors, energies, s2, np.zeros(len(s2)))


def as_records(basis: OrbitalBasis, rounds: list[Round], num_roots: int) -> dict[str, Any]:
    records = {
        "sizes": np.array([one.size for one in rounds], dtype=np.int64),
        "rounds": np.array([one[1:] for one in rounds], dtype=float).reshape(-1, 4, num_roots),
    }
    if basis.is_given:
        return records
    words = ["optimised"] * basis.is_optimised + [basis.kind.value]
    kind = np.array(list(" ".join(words).encode()), dtype=np.int64)
    irreps = basis.given.irreps
    return records | {"orbitals": basis.orbitals, "irreps": irreps, "orbital_kind": kind}


def restored(
    stage: Stage, records: Mapping[str, Any], reference: SelectedCI
) -> tuple[SelectedCI, list[Round]]:
    """The rounds end before that of the stage, since the next one needs its candidates."""
    settings, basis = reference.settings, reference.basis
    try:
        table = records["rounds"].reshape(-1, 4, settings.options.num_roots)
        sizes = records["sizes"][: stage.cycle - 1]
        rounds = [Round(size, *row) for size, row in zip(sizes, table)]
        if "orbitals" in records:
            *optimised, kind = bytes(records["orbital_kind"].tolist()).decode().split()
            basis = basis.rotated(
                records["orbitals"], OrbitalKind(kind), settings.runtime.threads, records["irreps"]
            )._replace(is_optimised=bool(optimised))
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            f"The rounds in {settings.options.checkpoint} are damaged. It is left as it is. Move "
            "it away, or choose another CHECKPOINT."
        ) from None
    # It is solved again, because a tighter ACCURACY asks for a smaller residual.
    return settings.solve(basis, stage.space, stage.vectors), rounds
