"""Keeping one active space through the geometries and the bases of a job."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from pylambdaci._driver import Curve
from pylambdaci._problem import Options, OrbitalCounts
from pylambdaci._runtime import Floats, Runtime

from .._host import ao_to_so, block_diagonal, compat, point_group
from .._incoming import Orbitals
from .curves import curves_of_scan

_SAME_PLACE = 1e-5  # bohr
_DISPLACED = 1.0  # bohr; like atoms that lie further away belong to another fragment

# The last call of Psi4's driver, and what its parts have left. Nothing tells us when it ends.
_LAST_CALL: dict[Hashable, Any] = {}


class _Point(NamedTuple):
    """One calculation of the job."""

    basis: Any
    functions: Hashable  # the same for one basis on the same atoms and ghosts
    positions: Floats  # of the atoms, without ghosts
    geometry: Floats  # centred, with ghosts
    orbitals: Floats  # [basis function, given orbital]
    anchor: Any = None


@contextlib.contextmanager
def kept_active_space(
    reference: Any,
    orbitals: Orbitals,
    options: Options,
    arguments: dict[str, Any],
    runtime: Runtime,
) -> Iterator[Curve | None]:
    """What an earlier part of this job hands on: a scan, an optimisation or a composite job."""
    call, scan = compat.running_call(), curves_of_scan()
    if call is None or call.arguments is not _LAST_CALL.get("call"):
        _LAST_CALL.clear()
        _LAST_CALL["call"] = call and call.arguments
    if call is None or arguments.get("ref_wfn") is not None:
        yield None
        return
    is_series = call.is_optimisation or scan is not None
    earlier = _LAST_CALL if scan is None else scan
    points: list[_Point] = earlier.setdefault(_problem(reference, options), [])
    here, curve = _describe(reference, orbitals), Curve()

    def distance(point: _Point) -> float:
        return float(np.abs(point.positions - here.positions).max())

    reach = np.inf if is_series and not call.is_many_body else _DISPLACED
    moved = [p for p in points if p.functions == here.functions and distance(p) < reach]
    last = min(moved, key=distance, default=None)
    if last is not None:
        curve = Curve(last.anchor, _moved_with_atoms(reference, last, here))
    elif options.counts.active is None:
        for point in (point for point in points if distance(point) < _SAME_PLACE):
            overlap = core.MintsHelper(here.basis).ao_overlap(here.basis, point.basis)
            rotation = here.orbitals.T @ np.array(overlap) @ point.orbitals
            curve = Curve(point.anchor, rotation, "basis")
            break
    anchor = curve.anchor
    yield curve
    if curve.anchor is anchor:
        return
    if last is None or is_series:
        points[:] = [*(p for p in points if p is not last), here._replace(anchor=curve.anchor)]
    if call.is_many_body:
        _compare_with_other_fragments(here, curve.anchor.spaces, runtime)


def _problem(reference: Any, options: Options) -> Hashable:
    molecule = reference.molecule()
    charges = tuple(filter(None, (molecule.Z(atom) for atom in range(molecule.natom()))))
    # Without ACTIVE, the counts by irrep would only tell one point group from another.
    counts = OrbitalCounts() if options.counts.active is None else options.counts
    of_mrpt2: Any = {"num_frozen_docc": 0, "dsrg_s": Options.dsrg_s, "named": frozenset()}
    settings = dataclasses.replace(options, checkpoint=None, counts=counts, **of_mrpt2)
    return charges, reference.nalpha(), reference.nbeta(), repr(settings)


def _describe(reference: Any, orbitals: Orbitals) -> _Point:
    basis, molecule = reference.basisset(), reference.molecule()
    charges = tuple(molecule.Z(atom) for atom in range(molecule.natom()))
    return _Point(
        basis,
        (basis.name(), basis.nbf(), charges),
        np.array(molecule.geometry())[np.flatnonzero(charges)],
        point_group.centred_geometry(molecule),
        ao_to_so(reference) @ orbitals.coefficients,
    )


def _moved_with_atoms(reference: Any, last: _Point, here: _Point) -> Floats:
    """[orbital here, orbital of the last point]."""
    # Psi4 may have turned the molecule. The identity fixes the axes that it leaves free.
    turn = point_group.nearest_orthogonal(here.geometry.T @ last.geometry + 1e-3 * np.eye(3))
    moved = point_group.Operation(turn, np.arange(len(here.geometry)), 0.0).on_functions(here.basis)
    change = ao_to_so(reference)
    duals = change @ block_diagonal(reference.S()) @ change.T @ here.orbitals
    return np.asarray(duals.T @ moved @ last.orbitals)


def _compare_with_other_fragments(here: _Point, spaces: Any, runtime: Runtime) -> None:
    """Warn if the active spaces of two fragments do not add up to that of both together."""
    sizes: dict[frozenset[Any], int] = _LAST_CALL.setdefault("fragments", {})
    own = frozenset(map(tuple, here.positions.round(4)))
    if own in sizes:
        return
    # Full orbitals correlate nothing. One stands in for the space of a fragment that needs none.
    sizes[own] = len(spaces.active) * (spaces.num_active_electrons < 2 * len(spaces.active))
    for first, second in itertools.combinations(sizes, 2):
        whole, parts = sizes.get(first | second), (sizes[first], sizes[second])
        if (
            own in (first, second, first | second)
            and first.isdisjoint(second)
            and whole not in (None, sum(parts))
        ):
            runtime.warn(
                f"Two fragments have {parts[0]} and {parts[1]} active orbitals, but {whole} "
                "together. Their interaction energy includes that change of method. Name the "
                "shells in ACTIVE_SPACE, or change ACTIVE_THRESHOLD."
            )
