"""Matching the orbitals of a scan's points, so that `lambda-fci` can share its determinants."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from pylambdaci._driver import Curve
from pylambdaci._problem import Options
from pylambdaci._runtime import Floats

from .._host import block_diagonal
from .._incoming import Orbitals

_SAME_SPACE = 0.95  # the least overlap of the occupied, or of the virtual, space with itself

# For each problem that a point solves: its curve, and the Löwdin orbitals of that curve's anchor.
_CURVES: contextvars.ContextVar[dict[Hashable, tuple[Curve, Floats]] | None] = (
    contextvars.ContextVar("curves", default=None)
)


@contextlib.contextmanager
def along_a_curve() -> Iterator[None]:
    token = _CURVES.set({})
    try:
        yield
    finally:
        _CURVES.reset(token)


def curves_of_scan() -> dict[Hashable, Any] | None:
    """What the earlier points have left for the later ones, or None outside a scan."""
    return _CURVES.get()


@contextlib.contextmanager
def curve_through(reference: Any, orbitals: Orbitals, options: Options) -> Iterator[Curve | None]:
    """The curve that this point belongs to, or None outside a scan."""
    curves, molecule, own = _CURVES.get(), reference.molecule(), orbitals.correlated
    if curves is None:
        yield None
        return
    classes = 3 * orbitals.irreps[own] + orbitals.occupation[own]
    charges = tuple(molecule.Z(atom) for atom in range(molecule.natom()))
    settings = dataclasses.replace(options, checkpoint=None)
    key = (
        reference.basisset().name(),
        orbitals.coefficients.shape,
        charges,
        tuple(classes),
        settings,
    )
    values, vectors = np.linalg.eigh(block_diagonal(reference.S()))
    here = (vectors * np.sqrt(values.clip(0))) @ vectors.T @ orbitals.coefficients[:, own]
    curve, there = curves.get(key, (Curve(), here))
    anchor, curve.rotation = curve.anchor, _matching(here.T @ there, classes)
    yield curve
    if curve.anchor is not anchor:
        curves[key] = curve, here


def _matching(overlaps: Floats, classes: Any) -> Floats | None:
    """The rotation nearest to the overlaps that mixes only orbitals of one irrep and occupation."""
    rotation = np.zeros_like(overlaps)
    for label in np.unique(classes):
        block = np.ix_(classes == label, classes == label)
        left, values, right = np.linalg.svd(overlaps[block])
        if values.min() < _SAME_SPACE:
            return None
        rotation[block] = left @ right
    return rotation
