"""Potential energy curves."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import psi4
from psi4 import core

from pylambdaci._problem import is_off
from pylambdaci._runtime import Bools, Floats, progress_bar, replacing

from ._calculation import along_a_curve, output
from ._host import as_psi4_errors, counts, keywords_in_force, read_orbital_keywords
from ._incoming import occupation_options, overriding


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """A potential curve. A point that failed holds NaN.

    Attributes:
        values: The values of the scanned variable.
        energies: What energy() returned at each point.
        variables: Psi4's scalar variables at each point; `column` gathers one of them.
        failures: The error at each value that failed.
    """

    values: Floats
    energies: Floats
    variables: list[dict[str, float]]
    failures: dict[float, str]
    _method: str = dataclasses.field(default="", repr=False)

    @property
    def uncertainties(self) -> Floats:
        """The uncertainty of each energy, or NaN where the method states none."""
        return np.array([self._of_method(point, "UNCERTAINTY", np.nan) for point in self.variables])

    @property
    def converged(self) -> Bools:
        """False where a point failed, or where ALLOW_UNCONVERGED has kept its best estimate."""
        flags = [self._of_method(point, "CONVERGED", 1.0) for point in self.variables]
        return np.array(flags, dtype=bool) & ~np.isnan(self.energies)

    def _of_method(self, point: dict[str, float], quantity: str, default: float) -> float:
        return point.get(f"{self._method} {quantity}", default)

    def column(self, name: str) -> Floats:
        """One of Psi4's variables along the curve.

        Args:
            name: Such as "LAMBDA-CI ROOT 1 TOTAL ENERGY".

        Returns:
            Its value at each point, or NaN where it was not set.

        Raises:
            psi4.ValidationError: If no point has set it.
        """
        if not any(name.upper() in point for point in self.variables):
            raise psi4.ValidationError(f"No point of the scan has set {name}. Check its spelling.")
        return np.array([point.get(name.upper(), np.nan) for point in self.variables])


def scan(
    method: str,
    variable: str,
    values: Iterable[float],
    *,
    molecule: Any = None,
    table: str | os.PathLike[str] | None = None,
    **kwargs: Any,
) -> Scan:
    """Compute energy(method) while a variable of the geometry takes each value.

    The irrep occupations stay those of the first point that works, or of DOCC and SOCC if they
    are set. If the point group changes, each group has the occupations of its own first point.
    A point that fails is recorded, and the scan goes on. With lambda-fci, points that lie close
    together share their orbitals and determinants, so that their errors are alike.

    Args:
        method: Any method of Psi4's.
        variable: Its name in the molecule, such as "R".
        values: The values that it takes, in the molecule's units.
        molecule: The default is the active molecule. It is left at the last value.
        table: A CSV file that is written again after each point, so that a killed job keeps them.
        **kwargs: Passed on to energy(), such as `accuracy=1e-4`.

    Returns:
        The energies and Psi4's variables at each point.

    Raises:
        psi4.ValidationError: If the molecule has no such variable, or Psi4 has moved its origin.
        Exception: The error of the last point, if every point has failed.
    """
    molecule = molecule or core.get_active_molecule()
    if molecule is None or not molecule.is_variable(variable.upper()):
        raise psi4.ValidationError(
            f"The molecule has no variable {variable}. Use it in the geometry."
        )
    _require_unshifted(molecule, variable.upper())
    grid = np.array(list(values), dtype=float)
    # A basis extrapolation has no single uncertainty.
    own_name = method.upper() if "[" in method else method.upper().partition("/")[0]
    done = Scan(grid, np.full(len(grid), np.nan), [{} for _ in grid], {}, own_name)
    occupations: dict[str, dict[str, Any]] = {}  # by point group
    with along_a_curve():
        for index, value in enumerate(progress_bar(grid.tolist(), desc=method, disable=None)):
            molecule.set_variable(variable.upper(), value)
            try:
                molecule.update_geometry()
                group = molecule.schoenflies_symbol()
                if occupations and group not in occupations:
                    _begin_point_group(next(iter(occupations)), group, kwargs)
                with overriding(occupations.get(group, {})):
                    done.energies[index], wavefunction = psi4.energy(
                        method, molecule=molecule, return_wfn=True, **kwargs
                    )
            except Exception as error:
                done.failures[value] = " ".join(str(error).split())
                output.write(f"\n  Scan: {variable} = {value:g} FAILED: {done.failures[value]}")
                if index == len(grid) - 1 and np.isnan(done.energies).all():
                    raise
            else:
                done.variables[index] = dict(core.scalar_variables())
                docc, socc = counts(wavefunction.doccpi()), counts(wavefunction.soccpi())
                # A composite method returns an empty wavefunction.
                occupations[group] = occupation_options(docc, socc) if (docc + socc).any() else {}
                output.write(f"\n  Scan: {variable} = {value:g}, {_outcome(done, index)}")
            finally:
                core.clean()
            if table is not None and not is_off(table):
                _write_table(table, variable, done, index + 1)
    return done


def _begin_point_group(first: str, group: str, arguments: dict[str, Any]) -> None:
    """Refuse counts by irrep, which were meant for the first point group, or else warn."""
    with as_psi4_errors(), keywords_in_force(arguments):
        named = [name for name in ("DOCC", "SOCC") if core.has_option_changed("SCF", name)]
        named += read_orbital_keywords()
    change = f"The point group changes from {first.capitalize()} to {group.capitalize()}"
    if named:
        raise psi4.ValidationError(
            f"{change}, so the counts by irrep in {' and '.join(named)} do not apply. Give the "
            "molecule a group that all points have, such as `symmetry c1`, and count for that."
        )
    output.write(
        f"\n  Scan: {change}. The SCF chooses its occupations anew, so check that the state is "
        "the same."
    )


def _require_unshifted(molecule: Any, variable: str) -> None:
    """Psi4 centres a Cartesian geometry once, and the variable then counts from the new origin.

    It keeps no record of that, but leaves the variable with a value that nobody has typed.
    """
    try:
        value, centre = molecule.get_variable(variable), molecule.center_of_mass()
    except RuntimeError:  # it has no value yet, so nothing has been moved
        return
    if abs(value - round(value, 6)) > 1e-10 and max(abs(centre[k]) for k in range(3)) < 1e-9:
        moved = molecule.clone()
        moved.set_variable(variable, value + 0.1)
        moved.update_geometry()
        if max(abs(moved.center_of_mass()[k]) for k in range(3)) > 1e-6:
            raise psi4.ValidationError(
                f"Psi4 has moved the molecule to its centre of mass, which changes the meaning of "
                f"the coordinate {variable}. Add no_com and no_reorient to it, or use a Z-matrix."
            )


def _outcome(done: Scan, index: int) -> str:
    uncertainty = done.uncertainties[index]
    text = f"energy {done.energies[index]:.10f}" + f" +/- {uncertainty:.1e}" * bool(
        uncertainty >= 0
    )
    return text if done.converged[index] else f"{text}, NOT CONVERGED"


def _write_table(path: str | os.PathLike[str], variable: str, done: Scan, count: int) -> None:
    names = sorted(
        {name for point in done.variables for name in point if name.startswith("LAMBDA")}
    )
    columns = np.column_stack([done.values, done.energies, *map(done.column, names)])
    header = ",".join([variable, "ENERGY", *names])
    with as_psi4_errors(), replacing(path) as stream:
        np.savetxt(stream, columns[:count], fmt="%.13g", delimiter=",", header=header, comments="")
