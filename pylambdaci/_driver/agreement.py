"""Ranks that divide one run must have been given one problem, or their sums mean nothing."""

from __future__ import annotations

import numpy as np

from .._integrals import StoredSource
from .._problem import KEYWORDS, Options
from .._runtime import InputError, Ranks
from .checkpoints import SAME_INTEGRALS, fingerprint


def require_one_problem(source: StoredSource, method: str, options: Options, ranks: Ranks) -> None:
    """Raises on every rank alike."""
    if ranks.size == 1:
        return
    system = source.system
    settings = {keyword.name: getattr(options, keyword.attribute) for keyword in KEYWORDS} | {
        "PLOTS": None,  # only the first rank draws
        "CHECKPOINT": options.checkpoint is None,  # nodes may know one file by several names
        "the method": method,
        "the electrons": (system.num_alpha, system.num_beta),
        "the symmetry": (system.orbital_irreps.tolist(), system.irrep),
    }
    problems = ranks.gather((settings, fingerprint(source.diagonal(), source.packed)))
    first_settings, first_numbers = problems[0]
    for rank, (own, numbers) in enumerate(problems):
        differences = [name for name, value in own.items() if first_settings[name] != value]
        if not (differences or np.allclose(numbers, first_numbers, rtol=0, atol=SAME_INTEGRALS)):
            differences = ["their integrals"]
        if differences:
            raise InputError(
                f"Ranks 0 and {rank} differ in {differences[0]}. Give all ranks the same input: "
                "one file, or integrals that one rank has computed and broadcast."
            )
