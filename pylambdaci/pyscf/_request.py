"""Translates PySCF's electrons, spin and irrep into the problem that the core solves."""

from __future__ import annotations

import dataclasses
import functools
import logging
from typing import Any

import numpy as np
from pyscf import symm

from .._integrals import Integrals
from .._problem import Options, count_states, full_ci_sizes, target_sector
from .._runtime import Floats, InputError, Ints
from . import _hooks, _linear


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """What one call of the solver asks for."""

    method: str
    options: Options
    integrals: Integrals  # with Ms = S
    electrons: tuple[int, int]  # alpha and beta, as PySCF has them
    orbsym: Ints | None  # PySCF's irreps of the orbitals
    is_linear: bool
    wfnsym: int | None  # PySCF's irrep of the roots
    needs_all_roots: bool  # as a state average does; otherwise there may be fewer than asked for
    max_memory: float

    @property
    def ms_lowering(self) -> int:
        """S - |Ms|: how often S- must be applied to the core's roots, which have Ms = S."""
        return self.integrals.num_electrons[0] - max(self.electrons)

    @property
    def spins_exchanged(self) -> bool:
        """Whether PySCF's beta electrons are the core's alpha ones, which are never the fewer."""
        return self.electrons[0] < self.electrons[1]

    @property
    def conserves_lz(self) -> bool:
        return self.is_linear and self.orbsym is not None and _linear.has_all_partners(self.orbsym)

    @property
    def lz(self) -> int | None:
        """|Lz| of the roots in a linear molecule, or None if any will do."""
        if not (self.conserves_lz and self._chooses_lz):
            return None
        return abs(_linear.momentum(self.wfnsym or 0))

    @property
    def _chooses_lz(self) -> bool:
        alpha, beta = self.integrals.num_electrons
        is_known = self.wfnsym is not None or alpha == beta
        return self.is_linear and is_known and self.options.root_irrep is None

    @property
    def num_full_ci_roots(self) -> int:
        """How many roots of this spin and irrep exist. Without an irrep, the most that any has."""
        system, (alpha, beta) = self.integrals._system, self.integrals.num_electrons
        if self.options.multiplicity == 0:
            counts = full_ci_sizes(system.orbital_irreps, alpha, beta)
        else:
            counts = count_states(system, alpha - beta + 1)
        irrep = target_sector(system, self.options).irrep
        if irrep is None and alpha != beta:
            return max(counts)
        return counts[irrep or 0]

    def with_irrep(self, wfnsym: int | None) -> Request:
        """The same request for roots of the irrep with this label of PySCF's."""
        irrep = None if wfnsym is None else wfnsym % _linear.LABEL_STEP
        old = self.integrals
        system = dataclasses.replace(old._system, irrep=irrep)
        integrals = Integrals._from_packed(old._packed, system, old._doubts)
        return dataclasses.replace(self, integrals=integrals, wfnsym=wfnsym)

    def check_degenerate_pairs(self) -> None:
        if self.conserves_lz or not self._chooses_lz:
            return
        fault = (
            "The active space holds only one orbital of a degenerate pair, so Lz is not conserved."
        )
        if (self.wfnsym or 0) >= _linear.LABEL_STEP:
            raise InputError(f"{fault} Add the partner, or use symmetry 'd2h' or 'c2v'.")
        if not _hooks.in_orbital_step():
            logging.getLogger("pylambdaci").warning("%s wfnsym counts only in D2h or C2v.", fault)

    def continues(self, earlier: Request) -> bool:
        """Whether this differs from an earlier request only in its integrals."""
        return self._problem == earlier._problem

    @property
    def _problem(self) -> tuple[Any, ...]:
        system = self.integrals._system
        state = self.integrals.num_electrons, self.electrons, system.irrep, self.lz
        return self.method, self.options, state, system.orbital_irreps.tolist()

    @functools.cached_property
    def lz_matrix(self) -> Floats:
        assert self.orbsym is not None
        return _linear.lz_matrix(self.integrals.one_body(), self.integrals.two_body(), self.orbsym)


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
    options = solver._options(nroots, given.get("tol"), given.get("max_cycle"))
    norb, electrons = int(norb), _electrons(nelec, solver.spin)
    alpha, beta = max(electrons), min(electrons)
    unpaired = _unpaired(solver, options, alpha - beta)
    ms_lowering = (unpaired - (alpha - beta)) // 2
    if not 0 <= ms_lowering <= min(beta, norb - alpha) or (unpaired - alpha + beta) % 2:
        raise InputError(
            f"Multiplicity {unpaired + 1} is impossible for {electrons[0]} alpha and "
            f"{electrons[1]} beta electrons in {norb} orbitals. Correct nelecas, spin, "
            "multiplicity or fix_spin_."
        )
    if ms_lowering or hasattr(solver, "ss_value"):
        options = dataclasses.replace(options, multiplicity=unpaired + 1, spin_complete=True)

    group = getattr(solver.mol, "groupname", None)
    is_linear = group in ("Dooh", "Coov") or hasattr(orbsym, "degen_mapping")
    orbsym = None if orbsym is None or not len(orbsym) else np.asarray(orbsym)
    is_linear = is_linear and orbsym is not None
    integrals = Integrals(
        h1e,
        np.reshape(eri, (norb,) * 4) if np.size(eri) == norb**4 else eri,
        (alpha + ms_lowering, beta - ms_lowering),
        constant=ecore,
        orbital_irreps=None if orbsym is None else orbsym % _linear.LABEL_STEP,
    )
    if integrals._packed.is_fourfold:
        raise InputError(
            "eri lacks the 8-fold symmetry of real orbitals, which PySCF's own steps assume. Give "
            "such integrals to pylambdaci.solve instead."
        )
    # state_average_ and state_specific_ leave these attributes on the solver.
    needs_all_roots = hasattr(solver, "weights") or hasattr(solver, "state") or _hooks.in_casscf()
    request = Request(
        solver.method.lower(),
        options,
        integrals,
        electrons,
        orbsym,
        is_linear,
        None,
        needs_all_roots,
        solver.max_memory,
    )
    return request.with_irrep(_irrep(wfnsym, group, orbsym is not None, is_linear))


def _electrons(nelec: Any, spin: int | None) -> tuple[int, int]:
    total = int(np.sum(nelec))
    if spin is None:
        spin = int(nelec[0]) - int(nelec[1]) if np.ndim(nelec) else total % 2
    if abs(spin) > total or (total - spin) % 2:
        raise InputError(
            f"{total} electrons cannot have {spin} more alpha than beta. Give the solver an "
            f"{'odd' if total % 2 else 'even'} spin, which is 2S and the multiplicity less 1."
        )
    return (total + int(spin)) // 2, (total - int(spin)) // 2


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
