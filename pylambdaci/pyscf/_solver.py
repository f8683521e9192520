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
from .._problem import KEYWORDS, LAMBDA_CI, WITH_CASSCF, Options, options_from_keywords
from .._runtime import Floats, InputError, Runtime, Threads
from . import _dense, _gradients, _guess, _hooks, _orbital_steps, _selecting
from ._request import Request, make_request
from ._state import Solution, State

_OPTIONS = tuple(keyword.attribute for keyword in KEYWORDS)
_REFUSED_OPTIONS = ("checkpoint", "plots", "extrapolate", "nat_orbs")


class Solver(direct_spin1.FCISolver):  # type: ignore[misc]
    """Selected CI behind PySCF's `fcisolver` interface. See docs/how-to/pyscf.md.

    Unlike PySCF's solver, it returns only roots of spin S = |Ms|, unless `multiplicity=0`. Where a
    method takes a state, that is a State or a dense vector. The methods that need dense vectors
    are inherited from PySCF's solver.

    Args:
        mol: PySCF's molecule. It is needed for the names of irreps, and for linear molecules.
        method: "lambda-ci", "lambda+sd-ci" or "lambda-fci".
        threads: The default is PySCF's number of threads.
        **keywords: Those of `pylambdaci.solve`. They can also be set later, as attributes.

    Raises:
        InputError: If a keyword is unknown or invalid, or cannot be honoured in an `fcisolver`.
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
        # CASSCF's gradient is linear in the error of the RDMs.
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
        """The number of alpha less that of beta electrons. By default `multiplicity` sets it."""
        if self._spin is None and self.multiplicity:
            return (int(self.multiplicity) - 1) * (-1 if self._has_more_beta else 1)
        return self._spin

    @spin.setter
    def spin(self, excess: int | None) -> None:
        self._spin = excess

    def _options(
        self, num_roots: int, tol: float | None = None, max_cycle: int | None = None
    ) -> Options:
        """The attributes as checked options. The arguments override them for one call."""
        values: dict[str, Any] = {name: getattr(self, name) for name in _OPTIONS} | {
            "num_roots": num_roots
        }
        if max_cycle is not None:
            values["maxiter"] = max_cycle
        if any(values[name] for name in _REFUSED_OPTIONS):
            raise InputError(
                "checkpoint, plots, extrapolate and nat_orbs have no place in an fcisolver. "
                "Use pylambdaci.solve for them."
            )
        if values["states"] is not None:
            raise InputError(
                "states has no place in an fcisolver, which solves one spin and irrep. Give "
                "state_average_mix_ one Solver for each, or use pylambdaci.solve."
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
        if str(self.method).lower() in WITH_CASSCF:
            raise InputError(
                f"{self.method} is no CI solver, since it optimises the orbitals itself. Give "
                'the Solver method="lambda-fci" inside PySCF\'s CASSCF, which MRPT2 may follow. '
                "Or call pylambdaci.solve."
            )
        check_without_psi4(str(self.method).lower(), options)
        return options

    def dump_flags(self, verbose: Any = None) -> Solver:
        """Write the method and its options to PySCF's log, and return the solver."""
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

        Within CASSCF the earlier determinants are kept unless new ones give a clearly lower energy,
        so that the orbitals converge on one smooth surface.

        Args:
            h1e: The one-electron integrals of the active orbitals.
            eri: Their two-electron integrals (pq|rs), in any of PySCF's packings.
            norb: The number of active orbitals.
            nelec: The number of active electrons, or the pair (alpha, beta).
            ci0: An earlier State or dense vector, or a list of them. It gives the irrep if `wfnsym`
                is not set. The determinants of a CASSCF, or of a sparse vector, can be kept.
            ecore: The constant in the energy.
            **kwargs: `nroots`, `orbsym`, `wfnsym`, `tol` and `max_cycle` override the attributes.

        Returns:
            The energy and the State. If `nroots` is above 1, an array and a list of them.

        Raises:
            InputError: If the spin, the irrep or the roots cannot be had, or as TooLargeError if
                the problem does not fit in `max_memory`.
            ConvergenceError: If the roots do not converge, or "lambda-fci" misses its accuracy.
        """
        self.check_sanity()
        run = _hooks.casscf_run()
        guess = self._guess(ci0, is_continuing=run is not None and id(self) in run.solvers)
        request = self._request(h1e, eri, norb, nelec, ecore, guess, kwargs)
        earlier = _continued(guess, request)
        is_dense = not (guess is None or callable(guess) or isinstance(guess, State))
        from_casscf = _hooks.in_casscf() or (earlier is not None and earlier._from_casscf)
        with self._runtime(report=log_event) as runtime:
            if is_dense:
                vectors = _guess.as_vectors(guess, int(norb), request.electrons)
                found = _selecting.restart(request, vectors, self._weights, runtime)
            elif earlier is None or not from_casscf:
                found = _selecting.select(request, runtime)
            else:
                found = _selecting.solve_in_kept_space(request, earlier, runtime)
                if not earlier._is_full_ci:
                    found = _selecting.select_again(found, self._weights, runtime)
        returned = self._returned(found, from_casscf)
        is_truncated = not found.is_full_ci
        if run is not None:
            run.solvers.add(id(self))
            if is_truncated and run.step_control is None:
                _hooks.control_steps(run, _orbital_steps.StepControl())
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
        """Solve again in the determinants of `ci0`, as CASSCF does during an orbital step.

        The arguments, the results and the errors are those of `kernel`.
        """
        guess = self._guess(ci0, is_continuing=_hooks.in_casscf())
        # CASSCF's tolerance changes from step to step, and would make each a new request.
        request = self._request(h1e, eri, norb, nelec, ecore, guess, kwargs | {"tol": None})
        earlier = _continued(guess, request)
        with self._runtime() as runtime:
            if earlier is None:
                return self._returned(_selecting.select(request, runtime), True)
            return self._returned(_selecting.solve_in_kept_space(request, earlier, runtime), True)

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
        if request.orbsym is not None and not is_named:
            request = request.with_irrep(_guess.irrep_of(guess, request))
        request.check_degenerate_pairs()
        return request

    @property
    def _weights(self) -> Floats | None:
        """The weights that `state_average_` has given this solver, if any."""
        weights = getattr(self, "weights", None)
        return np.asarray(weights) if weights is not None and len(weights) == self.nroots else None

    @contextlib.contextmanager
    def _runtime(self, **keywords: Any) -> Iterator[Runtime]:
        with Threads(self.threads or lib.num_threads()) as threads:
            yield Runtime(threads, int(1e6 * self.max_memory), **keywords)

    def _returned(self, solution: Solution, from_casscf: bool) -> tuple[Any, Any]:
        """Store and return the results. Like PySCF, use sequences only if `nroots` is above 1."""
        states = [
            State(solution.wavefunction, root, from_casscf, solution) for root in solution.roots
        ]
        self._last, self.converged = states[0], True
        self.norb, self.nelec = solution.request.integrals.num_orbitals, states[0]._electrons
        self.eci, self.ci = (
            (solution.energies, states)
            if solution.request.options.num_roots > 1
            else (solution.energies[0], states[0])
        )
        return self.eci, self.ci

    # PySCF's state average replaces these methods by ones that take a list of states, so they must
    # not call each other.

    def make_rdm1s(self, state: Any, norb: int, nelec: Any, *args: Any, **kwargs: Any) -> Any:
        """Returns: The alpha and the beta 1-RDM, each [p, q] = <q+ p>."""
        return self._one_particle(state, state, norb, nelec)

    def make_rdm1(self, state: Any, norb: int, nelec: Any, *args: Any, **kwargs: Any) -> Any:
        """Returns: The spin-summed 1-RDM, [p, q] = <q+ p>."""
        return np.add(*self._one_particle(state, state, norb, nelec))

    def trans_rdm1s(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Returns: The alpha and the beta transition 1-RDM, each [p, q] = <bra| q+ p |ket>."""
        return self._one_particle(bra, ket, norb, nelec)

    def trans_rdm1(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """Returns: The spin-summed transition 1-RDM, [p, q] = <bra| q+ p |ket>."""
        return np.add(*self._one_particle(bra, ket, norb, nelec))

    def make_rdm12(
        self, state: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Any:
        """The spin-summed RDMs of a state, in PySCF's active orbitals.

        Args:
            state: A State, or a dense vector.
            norb: The number of active orbitals.
            nelec: The number of active electrons, or the pair (alpha, beta).
            link_index: PySCF's table of excitations, which is used only with dense vectors.
            reorder: If false, the 2-RDM is <p+ q r+ s>, which needs the dense vector.

        Returns:
            The 1-RDM [p, q] = <q+ p>, and the 2-RDM [p, q, r, s] = <p+ r+ s q>.

        Raises:
            InputError: If PySCF asks for a nuclear gradient that is wrong for this state.
        """
        if isinstance(state, State) and not state._is_full_ci and _hooks.in_gradient():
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
        """Returns: The RDMs of `make_rdm12`, but between `bra` and `ket`."""
        return self._two_particle(bra, ket, norb, nelec, link_index, reorder)

    def make_rdm12s(
        self, state: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Any:
        """Returns: The RDMs of `make_rdm12` by spin, as (a, b) and (aa, ab, bb)."""
        if not isinstance(state, State) or state._ms_lowering or not reorder:
            return super().make_rdm12s(np.asarray(state), norb, nelec, link_index, reorder)
        alpha, mixed, beta = map(state._in_pyscf_orbitals, state.wavefunction.rdm2s(state.root))
        if state._spins_exchanged:
            alpha, mixed, beta = beta, mixed.transpose(2, 3, 0, 1).copy(), alpha
        return self._one_particle(state, state, norb, nelec), (alpha, mixed, beta)

    def _one_particle(self, bra: Any, ket: Any, norb: int, nelec: Any) -> tuple[Floats, Floats]:
        if not _share_determinants(bra, ket):
            return tuple(super().trans_rdm1s(np.asarray(bra), np.asarray(ket), norb, nelec))
        alpha, beta = (
            bra._in_pyscf_orbitals(part).T for part in bra.wavefunction.rdm1s(bra.root, ket.root)
        )
        if bra._ms_lowering:  # a spin density is proportional to Ms
            fraction = bra._ms_lowering / np.subtract(*bra.wavefunction._space.electrons)
            alpha, beta = alpha - fraction * (alpha - beta), beta + fraction * (alpha - beta)
        return (beta, alpha) if bra._spins_exchanged else (alpha, beta)

    def _two_particle(
        self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any, reorder: bool
    ) -> Any:
        if not (reorder and _share_determinants(bra, ket)):
            dense = np.asarray(bra), np.asarray(ket)
            return super().trans_rdm12(*dense, norb, nelec, link_index, reorder)
        one = np.add(*self._one_particle(bra, ket, norb, nelec))
        return one, bra._in_pyscf_orbitals(bra.wavefunction.rdm2(bra.root, ket.root))

    def spin_square(self, state: Any, norb: int, nelec: Any) -> Any:
        """Returns: <S^2> of the state, and the multiplicity 2S+1 that it implies."""
        if not isinstance(state, State):
            return super().spin_square(state, norb, nelec)
        s2 = state.wavefunction.s2[state.root]
        return s2, (1 + 4 * s2) ** 0.5

    def large_ci(
        self, state: Any, norb: int, nelec: Any, tol: float = 0.1, return_strs: bool = True
    ) -> Any:
        """The leading determinants of a state.

        Args:
            state, norb, nelec: As in `make_rdm12`.
            tol: Coefficients above this in size are listed. If there is none, the largest is.
            return_strs: Give the strings as binary text, and not as lists of occupied orbitals.

        Returns:
            A list of (coefficient, alpha string, beta string), in the order of the dense vector.
        """
        if (
            not isinstance(state, State)
            or state._ms_lowering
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

    # PySCF calls this method only with dense vectors, and solves again for any other state. When it
    # is None, PySCF calls the next method instead, with any state.
    transform_ci_for_orbital_rotation = None

    def states_transform_ci_for_orbital_rotation(
        self, states: Any, norb: int, nelec: Any, rotation: Floats
    ) -> Any:
        """Returns: The same state, or list of states, in the orbitals C @ rotation."""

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
        """Apply H to a dense vector, with the arguments of PySCF's method.

        Returns:
            The product. In a step of `newton()` it is projected on the selected determinants.

        Raises:
            InputError: In such a step, if the determinants are not those of the dense vector.
        """
        product = super().contract_2e(eri, np.asarray(vector), norb, nelec, link_index, **kwargs)
        last = self._last
        if last is None or last._is_full_ci or not _hooks.in_newton_step():
            return product
        if last.wavefunction.orbitals is not None or last._ms_lowering or last._is_smoothed:
            raise InputError(
                "newton() needs determinants in PySCF's own orbitals, with |Ms| = S and without "
                "smooth_lambda. Leave out newton()."
            )
        places, inside = _dense.addresses(last.wavefunction), np.zeros(last.shape)
        places = places[::-1] if last._spins_exchanged else places
        inside[places] = product.reshape(inside.shape)[places]
        return inside.reshape(product.shape)


def _continued(guess: Any, request: Request) -> State | None:
    """The guess, if it is a State that answered the same request for other integrals."""
    if not isinstance(guess, State) or guess._solution is None:
        return None
    return guess if request.continues(guess._solution.request) else None


def _share_determinants(bra: Any, ket: Any) -> bool:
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
