"""The CASSCF, with or without MRPT2, at a displaced geometry and from the central orbitals."""

from __future__ import annotations

import dataclasses

import numpy as np
from psi4 import core

from pylambdaci import InputError
from pylambdaci._driver import Job
from pylambdaci._methods import follow_casscf, follow_mrpt2
from pylambdaci._problem import LAMBDA_MRPT2, Options, OrbitalSpaces, parse_states
from pylambdaci._results import State
from pylambdaci._runtime import Floats, Runtime

from .._calculation import Calculation, concluded
from .._host import block_diagonal, scratch
from .._incoming import Orbitals, Psi4Source, read_all_orbitals
from .displaced import DisplacedGeometries, dipole_operator

_MAX_CURVATURE = 20.0  # Eh / bohr^2; an energy that changes faster is that of another solution


def followed_to(
    centre: Calculation, displaced: DisplacedGeometries, displacement: Floats, runtime: Runtime
) -> Calculation:
    """Its followed root is the state that continues the central one."""
    result = centre.result
    assert result.casscf is not None
    with scratch.tidy(reference_is_ours=True):
        scf, matched = displaced.scf_and_orbitals(displacement)
        given = read_all_orbitals(scf)
        source = Psi4Source(scf, given, result.options.integrals, fresh_scf=True)
        # Column k of the spaces must have the irrep of given orbital k.
        order = np.argsort(matched.irreps, kind="stable")
        rotation = given.coefficients.T @ block_diagonal(scf.S()) @ matched.coefficients[:, order]
        rotation *= given.irreps[:, None] == given.irreps
        kinds, electrons = result.casscf.spaces.kinds[order], int(given.occupation.sum())
        spaces = OrbitalSpaces.of_kinds(rotation, given.irreps, kinds, electrons)
        options = _in_subgroup(centre, matched)
        if result.method == LAMBDA_MRPT2:
            job = Job(source, LAMBDA_MRPT2, options, runtime, for_derivatives=True)
            found = follow_mrpt2(job, spaces)
        else:
            found = follow_casscf(source, options, runtime, spaces)
    terms = [(state.multiplicity, _irrep(state, matched)) for state in result.states]
    own, place = terms[options.follow_root], terms[: options.follow_root]
    alike = [n for n, state in enumerate(found.states) if (state.multiplicity, state.irrep) == own]
    if len(alike) <= place.count(own):
        raise _another_solution()
    options = dataclasses.replace(found.options, follow_root=alike[place.count(own)])
    return concluded(scf, given, dataclasses.replace(found, options=options), 0.0)


def require_smooth(rise: float, displacement: Floats) -> None:
    """`rise` is the change of an energy beyond the first order."""
    if abs(rise) > _MAX_CURVATURE / 2 * displacement @ displacement:
        raise _another_solution()


def _another_solution() -> InputError:
    return InputError(
        "A displacement leads to another state, or to other active orbitals, so this solution has "
        "no derivative here. Optimise it with `symmetry c1`."
    )


def _irrep(state: State, matched: Orbitals) -> str:
    """That of a central state, in the point group of the displaced geometry."""
    return matched.irrep_labels[state.wavefunction._space.irrep(matched.irreps[matched.correlated])]


def _in_subgroup(centre: Calculation, matched: Orbitals) -> Options:
    result = centre.result
    options = dataclasses.replace(
        result.options, checkpoint=None, time_limit=None, named=frozenset()
    )
    if options.states is None:
        return dataclasses.replace(options, root_irrep=_irrep(result.states[0], matched))
    irreps = {state.irrep.lower(): _irrep(state, matched) for state in result.states}
    entries = [
        entry._replace(irrep=entry.irrep and irreps[entry.irrep.lower()])
        for entry in parse_states(options.states)
    ]
    return dataclasses.replace(
        options, states=", ".join(f"{e.name}, {e.num_roots}" for e in entries)
    )


def dipole(calculation: Calculation) -> Floats:
    """Of the followed root."""
    own = calculation.of_state(calculation.result.options.follow_root)
    operator = dipole_operator(own.reference, own.orbitals, np.arange(len(own.orbitals.correlated)))
    return operator.expectation(own.result.wavefunction.rdm1(own.result._followed_root))


def axes_of(centre: Calculation, irrep: int) -> Floats:
    """1 for each of x, y and z that has this irrep, and 0 for the others."""
    dipoles = core.MintsHelper(centre.reference.basisset()).so_dipole()
    return np.array([float(axis.symmetry() == irrep) for axis in dipoles])
