"""A solver for PySCF's CASCI and CASSCF: `casscf.fcisolver = Solver(mol, lambda_=2.0)`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from pyscf import lib, symm

from ._api import check_without_psi4, log_event
from ._methods import run, run_in_space
from ._problem import LAMBDA_CI, Integrals, Options, StoredSource, options_from_keywords
from ._results import Wavefunction
from ._runtime import Floats, InputError, Runtime, Threads

__all__ = ["Solver", "State"]

# While orbitals are optimised, new determinants replace the old only if they gain this much.
_WORTH_SWITCHING = 1e-5  # Eh
# PySCF's labels for the irreps of a linear molecule end in those of D2h or C2v.
_LINEAR_LABELS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """One root of a wavefunction. It stands where PySCF's own solver has a CI vector."""

    wavefunction: Wavefunction
    root: int
    _optimising: bool = False


class Solver(lib.StreamObject):  # type: ignore[misc]
    """Lambda-CI or Lambda+SD-CI behind PySCF's `fcisolver` interface.

    It takes the method and the keywords of `pylambdaci.solve`. PySCF's own attributes work too:
    `nroots`, `wfnsym`, `orbsym` and `max_memory`. Unlike PySCF's solver, it returns roots of
    spin S = Ms only, unless `multiplicity=0`.
    """

    def __init__(
        self,
        mol: Any = None,
        method: str = LAMBDA_CI,
        *,
        threads: int | None = None,
        **keywords: Any,
    ) -> None:
        # CASSCF's gradient is linear in the error of the densities.
        self._options = options_from_keywords({"r_convergence": 1e-7} | keywords)
        self._method, self._threads = method.lower(), threads
        check_without_psi4(self._method, self._options)
        if (
            self._options.checkpoint
            or self._options.plots
            or self._options.extrapolate
            or self._options.nat_orbs
        ):
            raise InputError(
                "checkpoint, plots, extrapolate and nat_orbs have no place in an fcisolver. "
                "Use pylambdaci.solve for them."
            )
        self.mol = mol
        self.nroots = self._options.num_roots
        self.max_memory = lib.param.MAX_MEMORY if mol is None else mol.max_memory
        self.orbsym = self.wfnsym = self.spin = None
        self.converged = False

    def dump_flags(self, verbose: Any = None) -> Solver:
        if self.mol is not None:
            lib.logger.new_logger(self.mol, verbose).info(
                "lambdaci: %s, %s", self._method, self._options
            )
        return self

    def kernel(
        self,
        h1e: Floats,
        eri: Floats,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0.0,
        **kwargs: Any,
    ) -> tuple[Any, Any]:
        """Choose the determinants for these integrals, and solve.

        Within CASSCF the earlier determinants stay unless the new ones are clearly better. The
        energy then only falls, and the orbitals converge on one smooth surface.
        """
        source, options = self._problem(h1e, eri, norb, nelec, ecore, kwargs)
        earlier = _first_state(ci0)
        optimising = earlier is not None and earlier._optimising
        with Threads(self._threads or lib.num_threads()) as threads:
            runtime = Runtime(threads, int(1e6 * self.max_memory), report=log_event)
            found = run(source, self._method, options, runtime).wavefunction
            if earlier is not None and optimising:
                old = earlier.wavefunction
                kept = run_in_space(source, old._space, old.vectors, options, runtime)
                if found.energies.mean() > kept.energies.mean() - _WORTH_SWITCHING:
                    found = kept
        return self._returned(found, optimising)

    def approx_kernel(
        self,
        h1e: Floats,
        eri: Floats,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0.0,
        **kwargs: Any,
    ) -> tuple[Any, Any]:
        """CASSCF's step between two calls of `kernel`: the same determinants, solved again."""
        earlier = _first_state(ci0)
        if earlier is None:
            return self.kernel(h1e, eri, norb, nelec, ecore=ecore, **kwargs)
        source, options = self._problem(h1e, eri, norb, nelec, ecore, kwargs)
        with Threads(self._threads or lib.num_threads()) as threads:
            runtime, old = Runtime(threads, int(1e6 * self.max_memory)), earlier.wavefunction
            return self._returned(
                run_in_space(source, old._space, old.vectors, options, runtime), True
            )

    # PySCF's one-particle matrices are transposed: [p, q] = <q+ p>.

    def make_rdm1s(self, state: State, norb: int, nelec: Any) -> tuple[Floats, Floats]:
        alpha, beta = state.wavefunction.rdm1s(state.root)
        return alpha.T, beta.T

    def make_rdm1(self, state: State, norb: int, nelec: Any) -> Floats:
        return state.wavefunction.rdm1(state.root).T

    def make_rdm12(self, state: State, norb: int, nelec: Any) -> tuple[Floats, Floats]:
        return state.wavefunction.rdm1(state.root).T, state.wavefunction.rdm2(state.root)

    def make_rdm12s(self, state: State, norb: int, nelec: Any) -> tuple[Any, Any]:
        alpha, beta = state.wavefunction.rdm1s(state.root)
        return (alpha.T, beta.T), state.wavefunction.rdm2s(state.root)

    def trans_rdm1(self, bra: State, ket: State, norb: int, nelec: Any) -> Floats:
        if bra.wavefunction is not ket.wavefunction:
            raise InputError(
                "A transition density needs two roots of one calculation. Raise nroots."
            )
        return bra.wavefunction.rdm1(bra.root, ket.root).T

    def spin_square(self, state: State, norb: int, nelec: Any) -> tuple[float, float]:
        """<S^2> and 2S+1."""
        s2 = float(state.wavefunction.s2[state.root])
        return s2, (1 + 4 * s2) ** 0.5

    def _problem(
        self, h1e: Floats, eri: Floats, norb: int, nelec: Any, ecore: float, given: dict[str, Any]
    ) -> tuple[StoredSource, Options]:
        if np.ndim(nelec) == 0:
            excess = nelec % 2 if self.spin is None else self.spin
            nelec = (nelec + excess) // 2, (nelec - excess) // 2
        orbsym, irrep = (
            getattr(self, name) if given.get(name) is None else given[name]
            for name in ("orbsym", "wfnsym")
        )
        if isinstance(irrep, str):
            irrep = symm.irrep_name2id(self.mol.groupname, irrep)
        if irrep is not None and (orbsym is None or irrep >= _LINEAR_LABELS):
            raise InputError(
                "wfnsym needs orbsym, and an irrep of D2h or a subgroup. Build the molecule with "
                "such a symmetry."
            )
        integrals = Integrals(
            h1e,
            np.reshape(eri, (norb,) * 4) if np.size(eri) == norb**4 else eri,
            nelec,
            constant=ecore,
            orbital_irreps=None if orbsym is None else np.asarray(orbsym) % _LINEAR_LABELS,
            irrep=irrep,
        )
        num_roots = given.get("nroots") or self.nroots
        return StoredSource(integrals), dataclasses.replace(self._options, num_roots=num_roots)

    def _returned(self, wavefunction: Wavefunction, optimising: bool) -> tuple[Any, Any]:
        """As PySCF has it: one root comes bare, and several come as sequences."""
        self.converged = True
        states = [
            State(wavefunction, root, optimising) for root in range(len(wavefunction.energies))
        ]
        return (
            (wavefunction.energies, states)
            if len(states) > 1
            else (float(wavefunction.energies[0]), states[0])
        )


def _first_state(given: Any) -> State | None:
    first = given[0] if isinstance(given, (list, tuple)) and given else given
    return first if isinstance(first, State) else None
