"""The integrals at displaced geometries, in orbitals that match those of the central geometry.

A truncated energy depends on rotations among the occupied and among the virtual orbitals, and
canonical orbitals of similar energy rotate quickly as the atoms move. So a displaced SCF gives only
the frozen, occupied, open-shell and virtual subspaces. Within each, the orbitals are rotated to
maximum overlap with the central ones. Pairs that are far apart in energy rotate only slowly, and
are made canonical again, as they are in energy().
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._hamiltonian import smootherstep
from pylambdaci._integrals import PackedIntegrals
from pylambdaci._runtime import Floats, Ints

from .._calculation import WIDE_GAP, Calculation, is_displaced, is_invariant
from .._host import (
    ao_to_so,
    block_diagonal,
    compat,
    counts,
    dipole_integrals,
    irrep_of_each,
    orbital_energies,
    point_group,
    scratch,
)
from .._incoming import Orbitals, Psi4Source, new_scf, occupation_options, overriding, run_scf_from

_TRIAL_STEP = 0.1  # bohr: far enough that a lost symmetry shows
_ITERATIONS = 30  # each gains a factor of about ten times the step
_CONVERGENCE = 1e-10  # a correlated energy is wrong in the first order of the SCF's error
_MAX_ROTATION_RATE = 20.0  # radians for each bohr, of one block into another
_FREE_ROTATION = 1e-3  # radians that an open shell may rotate about an axis, which costs no energy
_QUIET_AND_UNFROZEN: dict[str, Any] = {"FROZEN_DOCC": None, "FROZEN_UOCC": None, "PRINT": 0}


class DipoleOperator(NamedTuple):
    constant: Floats  # [axis]: that of the nuclei and the frozen core
    one_body: Floats  # [axis, p, q]

    def expectation(self, rdm1: Floats) -> Floats:
        return np.asarray(self.constant + np.tensordot(self.one_body, rdm1))


class Point(NamedTuple):
    scf_energy: float
    integrals: PackedIntegrals
    dipole: DipoleOperator


class DisplacedGeometries:
    """The geometries reached by displacements of one irrep, in the subgroup that those leave."""

    def __init__(self, centre: Calculation, directions: Floats, arguments: dict[str, Any]) -> None:
        """`directions` are orthonormal, as [direction, 3 * atom + axis]."""
        self._centre, self._arguments = centre, arguments
        reference, orbitals = centre.reference, centre.orbitals
        generic = _TRIAL_STEP * np.cos(np.arange(len(directions))) @ directions
        self._bits = reference.molecule().point_group().bits()
        self._bits &= self._moved(generic).find_highest_point_group().bits()

        molecule = self._in_subgroup(0 * generic)
        empty = core.Wavefunction.build(molecule, core.get_global_option("BASIS"))
        change = ao_to_so(empty).T @ ao_to_so(reference)
        self._function_irreps = irrep_of_each(empty.nsopi())
        # The blocks are those of the SCF, whatever orbitals the wavefunction has made of them.
        self._rotation = _rotation(centre)
        self._is_canonical = not (
            centre.result.casscf or centre.result.orbitals is not None or is_invariant(centre)
        )
        canonical = orbitals.coefficients @ self._rotation.T
        self._canonical = change @ canonical
        self._duals = change @ block_diagonal(reference.S()) @ canonical
        self.orbitals = dataclasses.replace(
            orbitals,
            irreps=self._function_irreps[np.abs(self._canonical).argmax(axis=0)],
            irrep_labels=tuple(molecule.irrep_labels()),
        )

    def scf_energy(self, displacement: Floats) -> float:
        with scratch.tidy(reference_is_ours=True):
            return float(self._scf(displacement).energy())

    def point(self, displacement: Floats, wanted: Ints) -> Point:
        """`wanted` are the correlated orbitals that the integrals must span."""
        with scratch.tidy(reference_is_ours=True):
            scf, orbitals = self.scf_and_orbitals(displacement)
            source = Psi4Source(
                scf, orbitals, self._centre.result.options.integrals, fresh_scf=True
            )
            return Point(
                scf.energy(), source.restricted(wanted), dipole_operator(scf, orbitals, wanted)
            )

    def scf_and_orbitals(self, displacement: Floats) -> tuple[Any, Orbitals]:
        scf = self._scf(displacement)
        matched = self._matched_orbitals(scf, float(np.linalg.norm(displacement))) @ self._rotation
        return scf, dataclasses.replace(self.orbitals, coefficients=matched)

    def integrals_without_scf(self, displacement: Floats) -> PackedIntegrals:
        """In the central orbitals, made orthonormal again by Löwdin's method."""
        molecule, options = self._in_subgroup(displacement), self._centre.result.options
        with scratch.tidy(reference_is_ours=True), overriding(_QUIET_AND_UNFROZEN):
            scf = new_scf(molecule, core.get_global_option("BASIS"), "scf", {})
            scf.form_H()
            scf.form_Shalf()
            central = self._canonical @ self._rotation
            values, vectors = np.linalg.eigh(central.T @ block_diagonal(scf.S()) @ central)
            moved = central @ (vectors * values**-0.5) @ vectors.T
            orbitals = dataclasses.replace(self.orbitals, coefficients=moved)
            source = Psi4Source(scf, orbitals, options.integrals, fresh_scf=False)
            return source.restricted(np.arange(len(orbitals.correlated)))

    def _moved(self, displacement: Floats) -> Any:
        molecule = self._centre.reference.molecule().clone()
        geometry = np.array(molecule.geometry()) + displacement.reshape(-1, 3)
        molecule.reinterpret_coordentry(False)
        molecule.fix_orientation(True)
        molecule.fix_com(True)
        molecule.set_geometry(core.Matrix.from_array(geometry))
        return molecule

    def _in_subgroup(self, displacement: Floats) -> Any:
        molecule = self._moved(displacement)
        molecule.reset_point_group(psi4.driver.qcdb.PointGroup.bits_to_full_name(self._bits))
        molecule.update_geometry()
        compat.keep_frame(molecule)
        return molecule

    def _scf(self, displacement: Floats) -> Any:
        """It starts from the central orbitals, so that it finds the same solution."""
        irreps, occupation = self.orbitals.irreps, self.orbitals.occupation
        everything = range(len(self.orbitals.irrep_labels))

        def occupied(least: int) -> Any:
            order = np.argsort(-occupation, kind="stable")[: np.count_nonzero(occupation >= least)]
            return core.Matrix.from_array(
                [
                    self._canonical[self._function_irreps == h][:, order[irreps[order] == h]]
                    for h in everything
                ]
            )

        settings = dict(_QUIET_AND_UNFROZEN)
        for name in ("E_CONVERGENCE", "D_CONVERGENCE"):
            settings[name] = min(core.get_option("SCF", name), _CONVERGENCE)
        # In its own finite differences, Psi4 reads DOCC in the undisplaced point group.
        if not is_displaced(self._arguments):
            docc, socc = (
                np.bincount(irreps[occupation == n], minlength=len(everything)) for n in (2, 1)
            )
            settings |= occupation_options(docc, socc) | compat.without_parent_symmetry()
        arguments = self._arguments | {"molecule": self._in_subgroup(displacement)}
        try:
            with overriding(settings):
                guess = occupied(1), occupied(2)
                return run_scf_from(guess, self._centre.result.options, arguments)
        except psi4.driver.SCFConvergenceError as error:
            if self._centre.reference.nirrep() > 1 or not (occupation == 1).any():
                raise
            raise InputError(
                "The SCF of a displaced geometry does not converge, as when an open shell can turn "
                "about an axis. Leave out `symmetry c1`, if the molecule has more."
            ) from error

    def _matched_orbitals(self, scf: Any, distance: float) -> Floats:
        """The orbitals of each block of the SCF that overlap most with the central ones."""
        from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

        orbitals, coefficients = self.orbitals, block_diagonal(scf.Ca())
        irreps = irrep_of_each(scf.nmopi())
        if not np.array_equal(np.sort(orbitals.irreps), irreps):
            raise InputError("The number of orbitals changes on displacement. Lower S_TOLERANCE.")
        place = np.arange(len(irreps)) - np.searchsorted(irreps, irreps)
        occupation = sum(place < counts(n)[irreps] for n in (scf.nalphapi(), scf.nbetapi()))
        correlated = np.isin(np.arange(len(irreps)), orbitals.correlated)
        if (casscf := self._centre.result.casscf) is not None:  # which mixes all but the frozen
            correlated = np.isin(casscf.spaces.kinds, (1, 2, 3))
        keys = np.column_stack([orbitals.irreps, orbitals.occupation, correlated])
        blocks = np.unique(keys, axis=0, return_inverse=True)[1].ravel()

        # The functions move with their atoms, so no overlap between geometries is needed.
        overlaps = point_group.nearest_orthogonal(self._duals.T @ coefficients)
        overlaps *= orbitals.occupation[:, None] == occupation
        order = linear_sum_assignment((blocks[:, None] == blocks) @ overlaps**2, maximize=True)[1]
        coefficients, overlaps = coefficients[:, order], overlaps[:, order]
        central, displaced = orbital_energies(self._centre.reference), orbital_energies(scf)[order]
        for block in np.unique(blocks):
            members = np.flatnonzero(blocks == block)
            left, values, right = np.linalg.svd(overlaps[np.ix_(members, members)])
            if np.arccos(min(values[-1], 1.0)) > min(
                _MAX_ROTATION_RATE * distance + _FREE_ROTATION, 1.0
            ):
                worst = orbitals.labels[members[np.abs(left[:, -1]).argmax()]]
                raise InputError(
                    f"Orbital {worst} turns into one of another kind as soon as the atoms move, "
                    "so the energy has no derivative here. Freeze or correlate degenerate orbitals "
                    "together; if it is a partly filled shell, let symmetry tell its orbitals "
                    "apart, or distort the molecule."
                )
            rotation = (left @ right).T
            if self._is_canonical:
                fock = rotation.T * displaced[members] @ rotation
                rotation = rotation @ _towards_canonical(fock, central[members])
            coefficients[:, members] = coefficients[:, members] @ rotation
        return coefficients


def dipole_operator(scf: Any, orbitals: Orbitals, wanted: Ints) -> DipoleOperator:
    molecule = scf.molecule()
    nuclei = [molecule.Z(atom) for atom in range(molecule.natom())] @ np.array(molecule.geometry())
    frozen, correlated = (
        dipole_integrals(scf, orbitals.coefficients[:, part])
        for part in (orbitals.core, orbitals.correlated[wanted])
    )
    return DipoleOperator(nuclei + 2 * np.einsum("xpp->x", frozen), correlated)


def _towards_canonical(fock: Floats, central_energies: Floats) -> Floats:
    """The rotation that makes pairs of orbitals canonical, the more so the wider their gap."""
    gaps = central_energies - central_energies[:, None]
    weight = 1 - smootherstep(np.abs(gaps), 0.0, WIDE_GAP)
    gaps[weight < 1e-12] = np.inf
    one = np.eye(len(fock))
    angles, rotation = 0 * one, one
    for _ in range(_ITERATIONS):
        angles = weight * (angles + rotation.T @ fock @ rotation / gaps)
        rotation = np.linalg.solve(one - angles / 2, one + angles / 2)
    return rotation


def _rotation(centre: Calculation) -> Floats:
    """[orbital of the reference, orbital of the determinants]."""
    orbitals, result = centre.orbitals, centre.result
    rotation = np.eye(len(orbitals.irreps))
    if result.casscf is not None:
        reference, is_allowed = centre.reference, orbitals.irreps[:, None] == orbitals.irreps
        duals = block_diagonal(reference.S()) @ block_diagonal(reference.Ca())
        rotation = duals.T @ orbitals.coefficients * is_allowed
    elif result.orbitals is not None:
        rotation[np.ix_(orbitals.correlated, orbitals.correlated)] = result.orbitals
    if rotation[orbitals.irreps[:, None] != orbitals.irreps].any():
        raise InputError(
            "The CHECKPOINT holds orbitals of a lower symmetry than the molecule's, which "
            "derivatives cannot use. Leave it out, or name a new file."
        )
    return rotation
