"""DSRG-MRPT2 for PySCF's CASSCF and CASCI."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from pyscf import lib, mcscf

from .._api import log_event
from .._driver import Job
from .._methods import follow_mrpt2
from .._problem import LAMBDA_MRPT2, Options, OrbitalSpaces, options_from_keywords, term_name
from .._results import Result
from .._runtime import Floats, InputError, Runtime, Threads
from ._source import source_of
from ._state import State, transformed_indices

_SAME_STATE = 0.3  # the most that an eigenvalue of the difference of two 1-RDMs may be


class _Root(NamedTuple):
    """One of PySCF's states, as the root of its spin and irrep."""

    term: str
    number: int
    weight: float


class MRPT2(lib.StreamObject):  # type: ignore[misc]
    """DSRG-MRPT2 with one relaxation of the reference, as in `lambda-mrpt2`.

    Use it like PySCF's NEVPT2: `MRPT2(casscf).kernel()`. It takes the orbitals, the states, their
    weights and any density fitting from the CASSCF. See docs/how-to/pyscf.md.

    Args:
        casscf: A CASSCF or CASCI that has been run with `Solver`, for one state or an average.
        frozen: How many of the lowest orbitals are left uncorrelated.
        dsrg_s: The flow parameter, in 1/hartree^2.
        accuracy: That of the solution within a large active space. The default is the solver's.

    Attributes:
        e_tot: The energy. For a state average it is the weighted mean, as in the CASSCF.
        e_corr: `e_tot` less that of the CASSCF.
        e_states: The energy of each state, in the order of the CASSCF.
        result: The `pylambdaci.Result`, with the uncertainties and the relaxed wavefunctions.
        max_memory: In megabytes. The default is that of the CASSCF.
    """

    _keys = frozenset(
        (
            "casscf",
            "frozen",
            "dsrg_s",
            "accuracy",
            "max_memory",
            "e_tot",
            "e_corr",
            "e_states",
            "result",
        )
    )

    def __init__(
        self,
        casscf: Any,
        *,
        frozen: int = 0,
        dsrg_s: float = Options.dsrg_s,
        accuracy: float | None = None,
    ) -> None:
        self.casscf, self.frozen, self.dsrg_s, self.accuracy = casscf, frozen, dsrg_s, accuracy
        self.verbose, self.stdout, self.max_memory = (
            casscf.verbose,
            casscf.stdout,
            casscf.max_memory,
        )
        self.e_tot: float | None = None
        self.e_corr: float | None = None
        self.e_states: Floats | None = None
        self.result: Result | None = None

    def kernel(self) -> float:
        """Compute the energies, and set the attributes.

        Returns:
            `e_corr`.

        Raises:
            InputError: If the CASSCF cannot be used, or as TooLargeError if the problem does not
                fit in `max_memory`.
            ConvergenceError: If a large active space cannot be solved to `accuracy`.
        """
        casscf, memory = self.casscf, int(1e6 * self.max_memory)
        if (
            unknown := {name for name in vars(self) if name[0] != "_"}
            - self._keys
            - {"verbose", "stdout"}
        ):
            raise InputError(
                f"MRPT2 has no option {min(unknown)!r}. Set frozen, dsrg_s or accuracy."
            )
        states, weights = _states_of(casscf)
        roots = list(map(_root_of, states, weights))
        options = self._options(states[0], roots)
        has_symmetry = casscf.mol.symmetry and _request(states[0]).orbsym is not None
        source = source_of(casscf, has_symmetry=has_symmetry, memory=memory)
        system, size = source.system, source.system.num_orbitals
        kinds = np.repeat([1, 2, 3], [casscf.ncore, casscf.ncas, size - casscf.ncore - casscf.ncas])
        electrons = system.num_alpha + system.num_beta
        spaces = OrbitalSpaces.of_kinds(np.eye(size), system.orbital_irreps, kinds, electrons)
        with Threads(casscf.fcisolver.threads or lib.num_threads()) as threads:
            runtime = Runtime(threads, memory, report=log_event)
            with runtime.holding(source.integrals.nbytes):
                keeps = not _is_stationary(casscf, states)
                job = Job(source, LAMBDA_MRPT2, options, runtime, keeps_orbitals=keeps)
                result = follow_mrpt2(job, spaces)
        self.e_states = _energies_of(result, states, roots, casscf.ncore)
        self.result, self.e_tot = result, float(weights @ self.e_states)
        self.e_corr = self.e_tot - float(casscf.e_tot)
        lib.logger.note(self, "DSRG-MRPT2 E = %.12f  E_corr = %.12f", self.e_tot, self.e_corr)
        return self.e_corr

    def _options(self, first: State, roots: list[_Root]) -> Options:
        """Any root below those of the CASSCF is solved too, with a weight of zero."""
        weights: dict[str, list[float]] = {}
        for term, number, weight in roots:
            own = weights.setdefault(term, [])
            own += [0.0] * (number + 1 - len(own))
            own[number] += weight
        keywords = {
            "states": [item for term, own in weights.items() for item in (term, len(own))],
            "state_weights": [weight for own in weights.values() for weight in own],
            "accuracy": _request(first).options.accuracy
            if self.accuracy is None
            else self.accuracy,
            "dsrg_s": self.dsrg_s,
            "num_frozen_docc": self.frozen or 0,
        }
        return options_from_keywords(keywords).for_method(LAMBDA_MRPT2)


def _request(state: State) -> Any:
    assert state._solution is not None
    return state._solution.request


def _states_of(casscf: Any) -> tuple[list[State], Floats]:
    vectors = getattr(casscf, "ci", None)
    states = list(vectors) if isinstance(vectors, (list, tuple)) else [vectors]
    if not all(isinstance(state, State) and state._solution is not None for state in states):
        raise InputError(
            "MRPT2 needs a CASSCF or CASCI that has been run with lambdaci's Solver for every "
            "state. Set its fcisolver to a Solver, and run it."
        )
    if getattr(casscf, "with_solvent", None) is not None:
        raise InputError("MRPT2 has no solvent model. Run the CASSCF without one.")
    weights = np.asarray(getattr(casscf, "weights", [1.0]), dtype=float)
    if len(weights) != len(states):
        raise InputError(
            f"The CASCI has {len(states)} roots, but no weights for them. Use state_average_, or "
            "state_specific_ for one root."
        )
    return cast(list[State], states), weights / weights.sum()


def _root_of(state: State, weight: float) -> _Root:
    wavefunction = state.wavefunction
    multiplicities = np.sqrt(1 + 4 * np.abs(wavefunction.s2[: state.root + 1]))
    lowest = np.subtract(*wavefunction._space.electrons) + 1
    *lower, own = lowest + 2 * np.round((multiplicities - lowest) / 2).astype(int)
    irrep = wavefunction._space.irrep(wavefunction._system.orbital_irreps)
    return _Root(term_name(int(own), str(irrep)), lower.count(own), float(weight))


def _is_stationary(casscf: Any, states: list[State]) -> bool:
    """Whether the orbitals are those of an exact CASSCF, to within PySCF's tolerance."""
    is_optimised = isinstance(casscf, mcscf.mc1step.CASSCF) and casscf.converged
    is_free = is_optimised and casscf.frozen is None and casscf.extrasym is None
    return is_free and all(state._is_full_ci for state in states)


def _energies_of(result: Result, states: list[State], roots: list[_Root], num_core: int) -> Floats:
    """The relaxed energy of each of PySCF's states. Their order may have changed."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    assert result.casscf is not None
    assert result.mrpt2 is not None
    spaces, reference = result.casscf.spaces, result.mrpt2.reference
    active = spaces.orbitals[num_core : num_core + len(spaces.active), spaces.active]
    given = np.array([own._in_pyscf_orbitals(own.wavefunction.rdm1(own.root)) for own in states])

    def densities(found: Result) -> Floats:
        """The 1-RDM of each root, in PySCF's active orbitals."""
        rdms = (
            transformed_indices(block.wavefunction.rdm1(number), block.wavefunction.orbitals)
            for block, number in found._roots
        )
        return np.array([transformed_indices(rdm, active) for rdm in rdms])

    assert reference.casscf is not None
    mean = np.tensordot([root.weight for root in roots], given, 1)
    change = np.tensordot(reference.casscf.weights, densities(reference), 1) - mean
    if np.linalg.norm(change, 2) > _SAME_STATE:
        raise InputError(
            "In these orbitals, the lowest states of the active space are not those of the CASSCF, "
            "whose wavefunction seems to have missed one. Raise lambda_, or use lambda-fci."
        )
    distances = np.linalg.norm(given[:, None] - densities(result), axis=(2, 3))
    is_alike = [[root.term == state.term for state in result.states] for root in roots]
    return result.energies[linear_sum_assignment(np.where(is_alike, distances, np.inf))[1]]
