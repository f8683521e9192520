"""The energy near one geometry, with the determinants held fixed so that it cannot jump."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci import InputError
from pylambdaci._determinants import Listing
from pylambdaci._methods import run, run_in_space
from pylambdaci._problem import LAMBDA_CI
from pylambdaci._runtime import Floats, Ints

from .._calculation import Calculation, runtime
from .._host import ao_to_so, block_diagonal, compat, counts, orbital_energies, scratch
from .._incoming import Orbitals, Psi4Source, occupation_options, overriding, run_scf

_PROBE = 0.1  # bohr: far enough that a lost symmetry shows
_DEGENERATE = 1e-6  # Eh
_SAME = 0.9  # the least overlap of an orbital or a root with its displaced self
_MOST_EXTRA_ROOTS = 8


class Surface:
    """The energy along displacements that belong to one irrep.

    These leave a subgroup of the symmetry, in which the space gains determinants that the full
    group forbade. They do not couple at the centre, so the energy there is unchanged.
    """

    def __init__(self, centre: Calculation, directions: Floats, arguments: dict[str, Any]) -> None:
        """`directions` are orthonormal, as [direction, 3 * atom + axis]."""
        self._centre, self._arguments = centre, arguments | {"write_orbitals": False}
        reference, result = centre.reference, centre.result
        parent = reference.molecule().point_group().bits()
        generic = _PROBE * np.cos(np.arange(len(directions))) @ directions
        self._bits = parent & self._moved(generic).find_highest_point_group().bits()
        self._irreps, self._duals = _in_subgroup(centre, self._in_group(0 * generic))
        self._options = dataclasses.replace(
            result.options, root_irrep=None, checkpoint=None, extrapolate=False, nat_orbs=False
        )
        self._space, self._guess = result.wavefunction._space, result.wavefunction.vectors
        self._followed = self._guess[result.options.follow_root]
        if self._bits != parent:
            # Selection needs a real displacement, since it judges by couplings.
            probes = [0 * generic] if result.method == LAMBDA_CI else _PROBE * directions
            own = self._space.listing()
            self._space = self._space.union(*(self._newly_allowed(probe) for probe in probes))
            self._guess = self._space.embed(own, self._guess)
            self._followed = self._guess[result.options.follow_root]
            if abs(self.energy(0 * generic) - result.energy) > 1e-8:
                raise InputError(
                    "In the lower symmetry of a displaced geometry another determinant is the "
                    "lowest, which shifts SMOOTH_LAMBDA. Give the molecule `symmetry c1`."
                )

    def energy(self, displacement: Floats) -> float:
        first = self._options.num_roots
        while self._options.num_roots <= first + _MOST_EXTRA_ROOTS:
            with (
                self._integrals(displacement, strict=True) as source,
                runtime(verbose=False) as lent,
            ):
                solved = run_in_space(source, self._space, self._guess, self._options, lent)
            overlaps = np.abs(solved.vectors @ self._followed)
            if overlaps.max() > _SAME:
                return float(solved.energies[overlaps.argmax()])
            if (overlaps**2).sum() > 0.1:
                break
            # A state of another irrep has come into the subgroup's, below ours.
            self._options = dataclasses.replace(
                self._options, num_roots=self._options.num_roots + 1
            )
        raise InputError(
            "The followed root mixes with another at a displaced geometry, so its energy has no "
            "derivative here. Move away from the degeneracy, or lower DISP_SIZE."
        )

    def _newly_allowed(self, displacement: Floats) -> Listing:
        """The determinants that the method takes in the subgroup, and the full group forbids."""
        space, result = self._space, self._centre.result
        parent_irreps = self._centre.orbitals.system().orbital_irreps
        with self._integrals(displacement, strict=False) as source, runtime(verbose=False) as lent:
            irrep = space.irrep(source.system.orbital_irreps)
            # NUM_DETS has become a cutoff, which must not move when more determinants compete.
            options = dataclasses.replace(
                self._options,
                root_irrep=source.system.irrep_labels[irrep],
                lambda_=result.search.cutoff,
                num_dets=None,
            )
            found = run(source, result.method, options, lent).wavefunction._space
        new = found.irreps(parent_irreps) != result._model.irrep
        return Listing(
            found.alpha.words, found.beta.words, found.alpha_index[new], found.beta_index[new]
        )

    def _moved(self, displacement: Floats) -> Any:
        molecule = self._centre.reference.molecule().clone()
        geometry = np.array(molecule.geometry()) + displacement.reshape(-1, 3)
        molecule.reinterpret_coordentry(False)
        molecule.fix_orientation(True)
        molecule.fix_com(True)
        molecule.set_geometry(core.Matrix.from_array(geometry))
        return molecule

    def _in_group(self, displacement: Floats) -> Any:
        molecule = self._moved(displacement)
        molecule.reset_point_group(psi4.driver.qcdb.PointGroup.bits_to_full_name(self._bits))
        molecule.update_geometry()
        compat.keep_frame(molecule)
        return molecule

    @contextlib.contextmanager
    def _integrals(self, displacement: Floats, *, strict: bool) -> Iterator[Psi4Source]:
        _, orbitals, result = self._centre
        molecule = self._in_group(displacement)
        irreps, labels = self._irreps, tuple(molecule.irrep_labels())
        docc, socc = (
            np.bincount(irreps[orbitals.occupation == n], minlength=len(labels)) for n in (2, 1)
        )
        settings = occupation_options(docc, socc) | {"FROZEN_DOCC": None, "FROZEN_UOCC": None}
        if (
            core.get_option("SCF", "GUESS") == "READ"
        ):  # the orbitals on file may be of another group
            settings["GUESS"] = "AUTO"
        settings |= compat.without_parent_symmetry()
        with scratch.tidy(reference_is_ours=True):
            with overriding(settings), compat.refusing_parent_symmetry():
                scf = run_scf(
                    result.method, self._options, **self._arguments | {"molecule": molecule}
                )
            matched = dataclasses.replace(
                orbitals,
                coefficients=_matched(scf, self._duals, irreps, self._centre, strict=strict),
                irreps=irreps,
                irrep_labels=labels,
            )
            yield Psi4Source(scf, matched, self._options.integrals, fresh_scf=True)


def _in_subgroup(centre: Calculation, molecule: Any) -> tuple[Ints, Floats]:
    """The irreps of the central orbitals, and their duals in the symmetry-adapted functions."""
    reference, orbitals, _ = centre
    basis = core.BasisSet.build(molecule, "ORBITAL", core.get_global_option("BASIS"), quiet=True)
    empty = core.Wavefunction.build(molecule, basis)
    change = ao_to_so(empty).T @ ao_to_so(reference)
    basis_irreps = np.repeat(np.arange(empty.nirrep()), counts(empty.nsopi()))
    irreps = basis_irreps[np.abs(change @ orbitals.coefficients).argmax(axis=0)]
    return irreps, change @ block_diagonal(reference.S()) @ orbitals.coefficients


def _matched(scf: Any, duals: Floats, irreps: Ints, centre: Calculation, *, strict: bool) -> Floats:
    """The displaced orbitals, in the order and with the signs of the central ones."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    orbitals: Orbitals = centre.orbitals
    coefficients, energies = block_diagonal(scf.Ca()), orbital_energies(centre.reference)
    new_irreps = np.repeat(np.arange(scf.nirrep()), counts(scf.nmopi()))
    if not np.array_equal(np.sort(irreps), new_irreps):
        raise InputError("The number of orbitals changes on displacement. Lower S_TOLERANCE.")
    # Orbitals may mix freely within the core, within the dropped ones, and if they are degenerate.
    level = np.array([np.argmax(np.abs(energies - energy) < _DEGENERATE) for energy in energies])
    level[np.setdiff1d(np.arange(len(level)), orbitals.correlated)] = -1
    keys = np.column_stack([irreps, orbitals.occupation, level])
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    together = groups[:, None] == groups
    overlaps = duals.T @ coefficients
    forbidden = irreps[:, None] != new_irreps
    order = linear_sum_assignment(2.0 * forbidden - together @ overlaps**2)[1]
    coefficients, overlaps = coefficients[:, order], overlaps[:, order]
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        left, values, right = np.linalg.svd(overlaps[np.ix_(members, members)])
        if strict and values.min() < _SAME:
            raise InputError(
                f"Orbital {orbitals.labels[members[0]]} changes its nature on displacement, so the "
                "determinants cannot be held fixed. Lower DISP_SIZE."
            )
        coefficients[:, members] = coefficients[:, members] @ (left @ right).T
    return coefficients
