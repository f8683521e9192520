"""Which file of a CHECKPOINT belongs to a calculation, and the orbitals that it resumes in.

An optimisation, a scan or an extrapolation solves many problems under one CHECKPOINT. The first
gets the name as it is given, such as run.chk, and the others run.2.chk, run.3.chk and so on.
A file is recognised by what it holds, so the order of the calculations does not matter.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pylambdaci import InputError
from pylambdaci._formats import Contents, read_checkpoint, read_orbital_coefficients
from pylambdaci._problem import LAMBDA_CASSCF, WITH_CASSCF, Options
from pylambdaci._runtime import Floats

from .._host import block_diagonal
from .orbitals import Orbitals
from .source import Psi4Source

_SAME_BASIS = 1e-7  # an overlap
_SAME_LEVEL = 1e-5  # Eh
_SAME_CONSTANT = 1e-7  # Eh; a tenth of what the core allows the integrals


def own_checkpoint(
    method: str,
    options: Options,
    reference: Any,
    orbitals: Orbitals,
    source_for: Callable[[Orbitals], Psi4Source],
) -> tuple[str, Psi4Source | None]:
    """The file of this problem. If that exists, also the integrals over its saved orbitals."""
    named = Path(str(options.checkpoint))

    def resumed_from(path: Path) -> Psi4Source | None:
        saved = read_orbital_coefficients(path)
        if saved is not None and not _is_equivalent(saved, orbitals.coefficients, reference):
            return None
        own = orbitals if saved is None else dataclasses.replace(orbitals, coefficients=saved)
        source = source_for(own)
        return source if _is_for(read_checkpoint(path), method, options, source) else None

    if named.exists() and (source := resumed_from(named)):
        return str(options.checkpoint), source
    numbered = re.compile(rf"{re.escape(named.stem)}\.\d+{re.escape(named.suffix)}")
    for path in sorted(named.parent.iterdir()):
        with contextlib.suppress(InputError):  # a file of the user's may have such a name
            if numbered.fullmatch(path.name) and (source := resumed_from(path)):
                return str(path), source
    others = (str(named.with_name(f"{named.stem}.{n}{named.suffix}")) for n in itertools.count(2))
    names = itertools.chain([str(options.checkpoint)], others)
    return next(name for name in names if not Path(name).exists()), None


def _is_equivalent(saved: Floats, new: Floats, reference: Any) -> bool:
    """Whether two sets of orbitals differ only in what an SCF leaves to rounding.

    That is how degenerate orbitals mix, and which way an open shell points. Neither changes any
    orbital's one-electron energy, whereas another state or a localisation does.
    """
    if saved.shape != new.shape:
        return False
    overlap, one_body = block_diagonal(reference.S()), block_diagonal(reference.H())
    distortion = saved.T @ overlap @ saved - np.eye(new.shape[1])
    shifts = (one_body @ saved * saved - one_body @ new * new).sum(axis=0)
    return bool(np.abs(distortion).max() <= _SAME_BASIS and np.abs(shifts).max() <= _SAME_LEVEL)


def _is_for(saved: Contents, method: str, options: Options, source: Psi4Source) -> bool:
    """Whether the method, the state and the Hamiltonian agree. The core checks the keywords."""
    theirs, ours = saved.system, source.system
    state: dict[str, object] = {"method": method, "STATES": options.states}
    if options.states is None:
        state |= {"MULTIPLICITY": options.multiplicity, "ROOT_IRREP": options.root_irrep}
    if method in WITH_CASSCF:  # whose file holds the active system; the orbitals have agreed
        state["method"] = LAMBDA_CASSCF
        state["electrons"] = [ours.num_alpha, ours.num_beta]
        return all(saved.settings.get(name) == value for name, value in state.items())
    # Without saved orbitals, the frozen core is the same only to the SCF's convergence.
    tolerance = _SAME_CONSTANT * (10 if theirs.coefficients is None else 1)
    return (
        all(saved.settings.get(name) == value for name, value in state.items())
        and theirs.num_alpha + theirs.num_beta == ours.num_alpha + ours.num_beta
        and (bool(options.multiplicity or options.states) or theirs.num_alpha == ours.num_alpha)
        and np.array_equal(theirs.orbital_irreps, ours.orbital_irreps)
        # A fingerprint begins with the energy of the nuclei and the frozen core.
        and abs(saved.fingerprint[0] - source.diagonal().constant) <= tolerance
    )
