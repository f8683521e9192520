"""PySCF's `fcisolver` interface."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.fci import addons, direct_spin1

from .._api import check_without_psi4, log_event
from .._problem import KEYWORDS, LAMBDA_CI, Options, options_from_keywords
from .._runtime import Floats, InputError, Runtime, Threads
from . import _dense, _descent, _gradients, _guess, _hooks, _solving
from ._request import Request, make_request
from ._state import Origin, State

_OPTIONS = tuple(keyword.attribute for keyword in KEYWORDS)
_OUT_OF_PLACE = ("checkpoint", "plots", "extrapolate", "nat_orbs")


class Solver(direct_spin1.FCISolver):  # type: ignore[misc]
    """Selected CI behind PySCF's `fcisolver` interface. See docs/pyscf.md.

    It takes the method and the keywords of `pylambdaci.solve`, as arguments or as attributes.
    Unlike PySCF's solver, it returns roots of spin S = Ms only, unless `multiplicity=0`.
    What PySCF asks of dense vectors is inherited from its own solver.
    """

    _keys = frozenset((*_OPTIONS, "method", "verbose", "stdout", "max_memory"))
    eci: Any
    ci: Any

    def __init__(
        self,
        mol: Any = None,
        method: str = LAMBDA_CI,
        *,
        threads: int | None = None,
        **keywords: Any,
    ) -> None:
        self._named: frozenset[str] = frozenset()
        self._has_more_beta = False
        super().__init__(mol)
        # CASSCF's gradient is linear in the error of the densities.
        options = options_from_keywords({"r_convergence": 1e-7} | keywords)
        for name in _OPTIONS:
            setattr(self, name, getattr(options, name))
        self.method, self.threads, self._named = method, threads, frozenset(keywords)
        self._last: State | None = None
        self._options(self.nroots)

    def __setattr__(self, name: str, value: Any) -> None:
        for option in _OPTIONS:
            if name != option and name.lower().rstrip("_") == option.rstrip("_"):
                raise InputError(f"There is no option {name!r}. Did you mean {option!r}?")
        if name in _OPTIONS:
            self._named |= {name}
        super().__setattr__(name, value)

    @property
    def num_roots(self) -> int:
        return self.nroots

    @num_roots.setter
    def num_roots(self, count: int) -> None:
        self.nroots = count

    @property
    def max_cycle(self) -> int:
        return self.maxiter

    @max_cycle.setter
    def max_cycle(self, count: int) -> None:
        self.maxiter = count

    @property
    def spin(self) -> int | None:
        """2 Ms, which `multiplicity` sets too."""
        if self._spin is None and self.multiplicity:
            return (int(self.multiplicity) - 1) * (-1 if self._has_more_beta else 1)
        return self._spin

    @spin.setter
    def spin(self, excess: int | None) -> None:
        self._spin = excess

    def _options(
        self, num_roots: int, tol: float | None = None, max_cycle: int | None = None
    ) -> Options:
        """The attributes as they are now, checked. The arguments are those of one call."""
        values: dict[str, Any] = {name: getattr(self, name) for name in _OPTIONS} | {
            "num_roots": num_roots
        }
        if max_cycle is not None:
            values["maxiter"] = max_cycle
        if any(values[name] for name in _OUT_OF_PLACE):
            raise InputError(
                "checkpoint, plots, extrapolate and nat_orbs have no place in an fcisolver. "
                "Use pylambdaci.solve for them."
            )
        if values["follow_root"]:
            raise InputError(
                "follow_root has no place in an fcisolver, which returns every root. Use "
                "state_specific_ to follow one."
            )
        # PySCF's tolerances can only tighten ours. An energy is quadratic in the residual.
        residuals = [
            values["r_convergence"],
            self.conv_tol_residual,
            math.sqrt(tol or self.conv_tol),
        ]
        values["r_convergence"] = min(value for value in residuals if value is not None)
        options = Options(**values, named=self._named)
        check_without_psi4(str(self.method).lower(), options)
        return options

    def dump_flags(self, verbose: Any = None) -> Solver:
        log = lib.logger.new_logger(self, verbose)
        log.info("lambdaci: %s, %s", self.method, self._options(self.nroots))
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

        Within CASSCF the earlier determinants stay unless the new ones are clearly better, so
        that the orbitals converge on one smooth surface.
        """
        self.check_sanity()
        run = _hooks.casscf_run()
        guess = self._guess(ci0, is_continuing=run is not None and id(self) in run.solvers)
        request = self._request(h1e, eri, norb, nelec, ecore, guess, kwargs)
        earlier = _continued(guess, request)
        is_dense = not (guess is None or callable(guess) or isinstance(guess, State))
        optimising = _hooks.in_casscf() or (earlier is not None and earlier._optimising)
        with self._runtime(report=log_event) as runtime:
            if is_dense:
                vectors = _guess.as_vectors(guess, int(norb), request.electrons)
                found = _solving.restart(request, vectors, self._weights, runtime)
            elif earlier is None or not optimising:
                found = _solving.select(request, runtime)
            else:
                found = _solving.keep(request, earlier, runtime)
                if not earlier._is_complete:
                    found = _solving.improve(found, self._weights, runtime)
        returned = self._returned(found, optimising)
        is_truncated = not found.states(optimising)[0]._is_complete
        if run is not None:
            run.solvers.add(id(self))
            if is_truncated and run.step_control is None:
                _hooks.control_steps(run, _descent.StepControl())
        if is_truncated and _hooks.in_natural_orbitals():
            raise InputError(
                "PySCF solves this mixture again in its natural orbitals, where a truncated "
                "wavefunction is another one. Put a lambdaci Solver first, or turn natorb off."
            )
        return returned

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
        guess = self._guess(ci0, is_continuing=_hooks.in_casscf())
        # CASSCF's tolerance changes from step to step, and would make each a new request.
        request = self._request(h1e, eri, norb, nelec, ecore, guess, kwargs | {"tol": None})
        earlier = _continued(guess, request)
        with self._runtime() as runtime:
            if earlier is None:
                return self._returned(_solving.select(request, runtime), True)
            return self._returned(_solving.keep(request, earlier, runtime), True)

    def _guess(self, ci0: Any, *, is_continuing: bool) -> Any:
        """`ci0` as a State, dense vectors or None. `is_continuing` is for a CASSCF under way."""
        if isinstance(ci0, (list, tuple)) and not ci0:
            ci0 = None
        first = ci0[0] if isinstance(ci0, (list, tuple)) else ci0
        if isinstance(first, State):
            return first
        # In place of the last State, CASSCF hands back a flag, a dense vector or nothing.
        if isinstance(first, (bool, np.bool_)):
            if not _hooks.in_casscf():
                raise _hooks.cannot_tell("ci0 is a flag, but no known CASSCF driver is running")
            return self._last
        if is_continuing or (first is None and _hooks.in_orbital_step()):
            return self._last
        return None if first is None else ci0

    def _request(
        self,
        h1e: Floats,
        eri: Floats,
        norb: int,
        nelec: Any,
        ecore: float,
        guess: Any,
        given: dict[str, Any],
    ) -> Request:
        self._has_more_beta = bool(np.ndim(nelec) and nelec[0] < nelec[1])
        request = make_request(self, h1e, eri, norb, nelec, ecore, given)
        is_named = request.wfnsym is not None or request.options.root_irrep is not None
        if request.labels is not None and not is_named:
            request = request.with_irrep(_guess.irrep_of(guess, request))
        request.check_degenerate_pairs()
        return request

    @property
    def _weights(self) -> Floats | None:
        """Those of a state average that has been laid over this solver."""
        weights = getattr(self, "weights", None)
        return np.asarray(weights) if weights is not None and len(weights) == self.nroots else None

    @contextlib.contextmanager
    def _runtime(self, **keywords: Any) -> Iterator[Runtime]:
        with Threads(self.threads or lib.num_threads()) as threads:
            yield Runtime(threads, int(1e6 * self.max_memory), **keywords)

    def _returned(self, origin: Origin, optimising: bool) -> tuple[Any, Any]:
        """As PySCF has it: one root comes bare, and several come as sequences."""
        states = origin.states(optimising)
        self._last, self.converged = states[0], True
        self.norb, self.nelec = origin.request.integrals.num_orbitals, states[0]._electrons
        self.eci, self.ci = (
            (origin.energies, states)
            if origin.request.options.num_roots > 1
            else (origin.energies[0], states[0])
        )
        return self.eci, self.ci

    # A wrapper of PySCF's may replace any public method by one that takes a list of states, so
    # these do not call each other. PySCF's one-particle matrices are [p, q] = <q+ p>.

    def make_rdm1s(self, state: Any, norb: int, nelec: Any, *args: Any, **kwargs: Any) -> Any:
        return self._one_particle(state, state, norb, nelec)

    def make_rdm1(self, state: Any, norb: int, nelec: Any, *args: Any, **kwargs: Any) -> Any:
        return np.add(*self._one_particle(state, state, norb, nelec))

    def trans_rdm1s(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        return self._one_particle(bra, ket, norb, nelec)

    def trans_rdm1(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        return np.add(*self._one_particle(bra, ket, norb, nelec))

    def make_rdm12(
        self, state: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Any:
        if isinstance(state, State) and not state._is_complete and _hooks.in_gradient():
            _gradients.require_stationary(state, self._weights)
        return self._two_particle(state, state, norb, nelec, link_index, reorder)

    def trans_rdm12(
        self,
        bra: Any,
        ket: Any,
        norb: int,
        nelec: Any,
        link_index: Any = None,
        reorder: bool = True,
    ) -> Any:
        return self._two_particle(bra, ket, norb, nelec, link_index, reorder)

    def make_rdm12s(
        self, state: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Any:
        if not isinstance(state, State) or state._lowered or not reorder:
            return super().make_rdm12s(np.asarray(state), norb, nelec, link_index, reorder)
        alpha, mixed, beta = map(state._turned, state.wavefunction.rdm2s(state.root))
        if state._spins_exchanged:
            alpha, mixed, beta = beta, mixed.transpose(2, 3, 0, 1).copy(), alpha
        return self._one_particle(state, state, norb, nelec), (alpha, mixed, beta)

    def _one_particle(self, bra: Any, ket: Any, norb: int, nelec: Any) -> tuple[Floats, Floats]:
        if not _are_siblings(bra, ket):
            return tuple(super().trans_rdm1s(np.asarray(bra), np.asarray(ket), norb, nelec))
        alpha, beta = (bra._turned(part).T for part in bra.wavefunction.rdm1s(bra.root, ket.root))
        if bra._lowered:  # a spin density is proportional to Ms
            share = bra._lowered / np.subtract(*bra.wavefunction._space.electrons)
            alpha, beta = alpha - share * (alpha - beta), beta + share * (alpha - beta)
        return (beta, alpha) if bra._spins_exchanged else (alpha, beta)

    def _two_particle(
        self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any, reorder: bool
    ) -> Any:
        if not (reorder and _are_siblings(bra, ket)):
            dense = np.asarray(bra), np.asarray(ket)
            return super().trans_rdm12(*dense, norb, nelec, link_index, reorder)
        one = np.add(*self._one_particle(bra, ket, norb, nelec))
        return one, bra._turned(bra.wavefunction.rdm2(bra.root, ket.root))

    def spin_square(self, state: Any, norb: int, nelec: Any) -> Any:
        """<S^2> and 2S+1."""
        if not isinstance(state, State):
            return super().spin_square(state, norb, nelec)
        s2 = state.wavefunction.s2[state.root]
        return s2, (1 + 4 * s2) ** 0.5

    def large_ci(
        self, state: Any, norb: int, nelec: Any, tol: float = 0.1, return_strs: bool = True
    ) -> Any:
        """The coefficients above `tol`, or else the largest, each with its two strings."""
        if (
            not isinstance(state, State)
            or state._lowered
            or state.wavefunction.orbitals is not None
        ):
            return super().large_ci(np.asarray(state), norb, nelec, tol, return_strs)
        vector, space = state.wavefunction.vectors[state.root], state.wavefunction._space
        large = np.flatnonzero(np.abs(vector) > tol).tolist() or [np.abs(vector).argmax()]
        rows = []
        for index in large:
            alpha = space.alpha.occupied[space.alpha_index[index]].astype(np.int32)
            beta = space.beta.occupied[space.beta_index[index]].astype(np.int32)
            if state._spins_exchanged:
                alpha, beta = beta, alpha
            bits = [sum(1 << orbital for orbital in part.tolist()) for part in (alpha, beta)]
            strings = map(bin, bits) if return_strs else (alpha, beta)
            rows.append((bits, (vector[index], *strings)))
        return [row for _, row in sorted(rows, key=lambda entry: entry[0])]

    # PySCF offers this method only its own arrays, and solves again for anything else. With this
    # one gone, it turns to the next.
    transform_ci_for_orbital_rotation = None

    def states_transform_ci_for_orbital_rotation(
        self, states: Any, norb: int, nelec: Any, rotation: Floats
    ) -> Any:
        """The same state, or list of states, over the orbitals times `rotation`."""

        def transformed(state: Any, solver: Any) -> Any:
            if isinstance(state, State):
                return state._in_orbitals(rotation)
            return addons.transform_ci(state, addons._unpack_nelec(nelec, solver.spin), rotation)

        if not isinstance(states, (list, tuple)):
            return transformed(states, self)
        owners = [own for own in getattr(self, "fcisolvers", [self]) for _ in range(own.nroots)]
        return [transformed(state, solver) for state, solver in zip(states, owners)]

    def contract_2e(
        self, eri: Floats, vector: Any, norb: int, nelec: Any, link_index: Any = None, **kwargs: Any
    ) -> Any:
        """H times a dense vector. In a step of `newton()`, H is that of the selected space."""
        product = super().contract_2e(eri, np.asarray(vector), norb, nelec, link_index, **kwargs)
        last = self._last
        if last is None or last._is_complete or not _hooks.in_newton_step():
            return product
        if last.wavefunction.orbitals is not None or last._lowered or last._is_smoothed:
            raise InputError(
                "newton() needs the determinants to stand in PySCF's own orbitals and Ms, without "
                "smooth_lambda. Leave out newton()."
            )
        places, inside = _dense.addresses(last.wavefunction), np.zeros(last.shape)
        places = places[::-1] if last._spins_exchanged else places
        inside[places] = product.reshape(inside.shape)[places]
        return inside.reshape(product.shape)


def _continued(guess: Any, request: Request) -> State | None:
    """The guess, if it is a State that answered the same request for other integrals."""
    if not isinstance(guess, State) or guess._origin is None:
        return None
    return guess if request.continues(guess._origin.request) else None


def _are_siblings(bra: Any, ket: Any) -> bool:
    """Whether two roots share their determinants and orbitals, and so need no dense vector."""
    if not (isinstance(bra, State) and isinstance(ket, State)):
        return False
    first, second = bra.wavefunction, ket.wavefunction
    # After natorb, each root has a copy of its own.
    return first is second or (
        first.vectors is second.vectors
        and first.orbitals is not None
        and second.orbitals is not None
        and np.array_equal(first.orbitals, second.orbitals)
    )
