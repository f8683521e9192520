"""From PySCF's ways of naming a state to the core's."""

from __future__ import annotations

import dataclasses
import functools
import logging
from typing import Any

import numpy as np
from pyscf import symm

from .._integrals import Integrals
from .._problem import Options
from .._runtime import Floats, InputError, Ints
from . import _callers, _linear


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """One call of the solver."""

    method: str
    options: Options
    integrals: Integrals  # with Ms = S
    lowered: int  # by how much PySCF's Ms lies below that
    labels: Ints | None  # PySCF's irreps of the orbitals
    momentum: int | None  # |Lz| of the roots, in a linear molecule
    megabytes: float

    def continues(self, earlier: Request) -> bool:
        """Whether this asks the same of other integrals."""
        return self._question == earlier._question

    @property
    def _question(self) -> tuple[Any, ...]:
        system = self.integrals._system
        state = self.integrals.num_electrons, system.irrep, self.lowered, self.momentum
        return self.method, self.options, state, system.orbital_irreps.tolist()

    @functools.cached_property
    def generator(self) -> Floats:
        assert self.labels is not None
        return _linear.generator(self.integrals.one_body(), self.integrals.two_body(), self.labels)


def make_request(
    solver: Any,
    h1e: Floats,
    eri: Floats,
    norb: int,
    nelec: Any,
    ecore: float,
    given: dict[str, Any],
) -> Request:
    """`given` holds the keyword arguments of `kernel`, which override the solver's attributes."""
    if np.ndim(h1e) != 2:
        raise InputError(
            "The integrals are unrestricted, as those of UCASCI and UCASSCF are. Use CASCI or "
            "CASSCF, on RHF or ROHF orbitals or on the natural orbitals of the UHF."
        )
    orbsym, wfnsym, nroots = (
        getattr(solver, name) if given.get(name) is None else given[name]
        for name in ("orbsym", "wfnsym", "nroots")
    )
    options = solver._options(nroots)
    alpha, beta = _electrons(nelec, solver.spin)
    unpaired = _unpaired(solver, options, alpha - beta)
    lowered = (unpaired - (alpha - beta)) // 2
    if not 0 <= lowered <= min(beta, norb - alpha) or (unpaired - alpha + beta) % 2:
        raise InputError(
            f"Multiplicity {unpaired + 1} is impossible for {alpha} alpha and {beta} beta "
            f"electrons in {norb} orbitals. Correct nelecas, spin, multiplicity or fix_spin_."
        )
    if lowered or hasattr(solver, "ss_value"):
        options = dataclasses.replace(options, multiplicity=unpaired + 1, spin_complete=True)

    labels = None if orbsym is None or not len(orbsym) else np.asarray(orbsym)
    group = getattr(solver.mol, "groupname", None)
    is_linear = labels is not None and (
        group in ("Dooh", "Coov") or hasattr(orbsym, "degen_mapping")
    )
    irrep = _irrep(wfnsym, group, labels is not None, is_linear)
    momentum = None
    if is_linear and options.root_irrep is None and (irrep is not None or not unpaired):
        momentum = _momentum(irrep or 0, np.asarray(labels))
    integrals = Integrals(
        h1e,
        np.reshape(eri, (norb,) * 4) if np.size(eri) == norb**4 else eri,
        (alpha + lowered, beta - lowered),
        constant=ecore,
        orbital_irreps=None if labels is None else labels % _linear.LABEL_STEP,
        irrep=None if irrep is None else irrep % _linear.LABEL_STEP,
    )
    method = solver.method.lower()
    return Request(method, options, integrals, lowered, labels, momentum, solver.max_memory)


def _electrons(nelec: Any, spin: int | None) -> tuple[int, int]:
    total = int(np.sum(nelec))
    if spin is None:
        spin = int(nelec[0] - nelec[1]) if np.ndim(nelec) else total % 2
    if not 0 <= spin <= total or (total - spin) % 2:
        raise InputError(
            f"{total} electrons cannot have {spin} more alpha than beta. Give the solver an "
            f"{'odd' if total % 2 else 'even'} spin, which is 2S and the multiplicity less 1."
        )
    return (total + spin) // 2, (total - spin) // 2


def _unpaired(solver: Any, options: Options, excess: int) -> int:
    """2S of the roots. `fix_spin_` leaves its S(S+1) on the solver."""
    unpaired = options.multiplicity - 1 if options.multiplicity else excess
    square = getattr(solver, "ss_value", None)
    if square is None:
        return unpaired
    fixed = round(max(1 + 4 * square, 1) ** 0.5) - 1
    if abs(fixed * (fixed + 2) / 4 - square) > 1e-3:
        raise InputError(f"fix_spin_ has ss={square:g}. Give S(S+1): 0, 0.75, 2, 3.75 and so on.")
    if options.multiplicity and fixed != unpaired:
        raise InputError(
            f"fix_spin_ asks for multiplicity {fixed + 1}, but the solver has multiplicity="
            f"{options.multiplicity}. Keep one of them."
        )
    return fixed


def _momentum(irrep: int, labels: Ints) -> int | None:
    if _linear.has_all_partners(labels):
        return abs(_linear.momentum(irrep))
    fault = "The active space holds only one orbital of a degenerate pair, so Lz is not conserved."
    if irrep >= _linear.LABEL_STEP:
        raise InputError(f"{fault} Add the partner, or use symmetry 'd2h' or 'c2v'.")
    if not _callers.in_casscf_step():
        logging.getLogger("pylambdaci").warning("%s wfnsym counts only in D2h or C2v.", fault)
    return None


def _irrep(wfnsym: Any, group: str | None, has_labels: bool, is_linear: bool) -> int | None:
    if wfnsym is None:
        return None
    if isinstance(wfnsym, str):
        if group is None:
            raise InputError(f"wfnsym is {wfnsym!r}, but there is no molecule. Use Solver(mol).")
        wfnsym = symm.irrep_name2id(group, wfnsym)
    if not has_labels or (wfnsym >= _linear.LABEL_STEP and not is_linear):
        raise InputError(
            "wfnsym needs orbsym, and an irrep of a linear molecule, of D2h or of a subgroup. "
            "Build the molecule with such a symmetry."
        )
    return int(wfnsym)
