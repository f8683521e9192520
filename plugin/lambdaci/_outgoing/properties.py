"""One-electron properties of the roots, and of the transitions between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import psi4
from psi4 import core

from pylambdaci import InputError, Result

from .._calculation import Calculation, output
from .._host import compat
from .wavefunction import set_variables, with_density

# What `add_transitions` reports whenever there are several roots.
_TRANSITION_PROPERTIES = ("TRANSITION_DIPOLE", "OSCILLATOR_STRENGTH")
_ONE_ELECTRON_PROPERTIES = (
    "DIPOLE",
    "QUADRUPOLE",
    "MULLIKEN_CHARGES",
    "LOWDIN_CHARGES",
    "MAYER_INDICES",
    "WIBERG_LOWDIN_INDICES",
    "NO_OCCUPATIONS",
    "ESP_AT_NUCLEI",
    "GRID_ESP",
    "GRID_FIELD",
    "MULTIPOLE(n)",
)


def one_electron_properties(requested: Sequence[str], num_roots: int) -> list[str]:
    """The requested properties that `oeprop` computes. Raises for one that is not offered."""
    # Where Psi4 has Lowdin spins, it computes them with the charges.
    names = [name.upper().replace("LOWDIN_SPINS", "LOWDIN_CHARGES") for name in requested]
    for name in names:
        if name in _TRANSITION_PROPERTIES and num_roots < 2:
            raise InputError(f"{name} needs two states. Ask for more by STATES or NUM_ROOTS.")
        known = _ONE_ELECTRON_PROPERTIES + _TRANSITION_PROPERTIES
        if name not in known and not name.startswith("MULTIPOLE("):
            raise InputError(f"The property {name} is not offered. Choose from {', '.join(known)}.")
    return [name for name in names if name not in _TRANSITION_PROPERTIES]


def add_properties(
    wavefunction: Any, calculation: Calculation, names: list[str], *, all_roots: bool
) -> None:
    """Run `oeprop` for the followed root, whose dipole is also the current one."""
    result = calculation.result
    method = result.method.upper()
    if result.mrpt2 is not None:
        output.write(
            "\n  The properties below are those of the relaxed reference. They lack the correlation"
            "\n  outside the active space, and are not derivatives of the MRPT2 energy."
        )
    for root in range(len(result.energies) if all_roots and len(result.energies) > 1 else 0):
        output.write(f"\n  Properties of root {root}")
        title = f"{method} ROOT {root}"
        psi4.oeprop(with_density(calculation, root), *names, title=title)
        set_variables(wavefunction, _variables_named(title, ("DIPOLE", "QUADRUPOLE")))
    psi4.oeprop(wavefunction, *dict.fromkeys(["DIPOLE", *names]), title=method)
    set_variables(wavefunction, _variables_named(method, ("DIPOLE", "QUADRUPOLE")))
    dipole = _variables_named(method, ("DIPOLE",))
    set_variables(
        wavefunction, {n.replace(method, "CURRENT"): value for n, value in dipole.items()}
    )


def _variables_named(title: str, quantities: tuple[str, ...]) -> dict[str, Any]:
    prefixes = tuple(f"{title} {quantity}" for quantity in quantities)
    return {name: value for name, value in core.variables().items() if name.startswith(prefixes)}


def add_transitions(wavefunction: Any, result: Result) -> None:
    if result.oscillator_strengths is None:
        return
    for root, (found, strength) in enumerate(zip(result.analysis, result.oscillator_strengths)):
        if (dipole := found.transition_dipole) is None:
            continue
        title = f"{result.method.upper()} ROOT 0 -> ROOT {root}"
        variables = {
            f"{title} OSCILLATOR STRENGTH (LEN)": float(strength),
            f"{title} MOMENT CHANGE": dipole.change,
            f"{title} R2 CHANGE": found.r2_change,
        }
        if found.double_share is not None:
            variables[f"{title} DOUBLE EXCITATION SHARE"] = found.double_share
        variables |= compat.dipole_variables(f"{title} DIPOLE", dipole.vector)
        set_variables(wavefunction, variables)
