"""Gradients and frequencies of small molecules, against coupled cluster and against themselves.

scripts/exec python benchmarks/derivatives.py [hydrides | bonds | optimize] [MOLECULE ...]

It prints the tables of docs/explanation/derivatives.md. The core is frozen throughout.
"""

from __future__ import annotations

import argparse
import contextlib
import io
from typing import Any

import numpy as np
from workloads import quiet_psi4

import lambdaci  # noqa: F401

SD = "lambda+sd-ci"
AMMONIA = "X\nN 1 1\nH 2 1.012 1 112.1\nH 2 1.012 1 112.1 3 120\nH 2 1.012 1 112.1 3 -120"
METHANE = "C 0 0 0\nH .63 .63 .63\nH -.63 -.63 .63\nH -.63 .63 -.63\nH .63 -.63 -.63"
# name: geometry, basis, and the atoms that are equivalent
MOLECULES: dict[str, tuple[str, str, list[int]]] = {
    "LiH": ("Li\nH 1 1.6", "6-31g", []),
    "BeH2": ("Be 0 0 0\nH 0 0 -1.33\nH 0 0 1.33", "6-31g", [1, 2]),
    "BH3": ("B\nH 1 1.19\nH 1 1.19 2 120\nH 1 1.19 2 120 3 180", "6-31g", [1, 2, 3]),
    "CH": ("0 2\nC\nH 1 1.12", "6-31g*", []),
    "CH2": ("0 3\nC\nH 1 1.08\nH 1 1.08 2 134", "6-31g", [1, 2]),
    "CH4": (METHANE, "6-31g", [1, 2, 3, 4]),
    "CH4-rounded": (
        "C 0 0 0\nH 0 0 1.09\nH 1.0277 0 -.3633\nH -.5138 .89 -.3633\nH -.5138 -.89 -.3633",
        "6-31g",
        [1, 2, 3, 4],
    ),
    "NH2": ("0 2\nN\nH 1 1.03\nH 1 1.03 2 103", "6-31g", [1, 2]),
    "NH3": (AMMONIA, "6-31g*", [1, 2, 3]),
    "NH3-rounded": (
        "N 0 0 .1165\nH 0 .9397 -.2718\nH .8138 -.4699 -.2718\nH -.8138 -.4699 -.2718",
        "6-31g",
        [1, 2, 3],
    ),
    "OH": ("0 2\nO\nH 1 0.98", "6-31g*", []),
    "H2O": ("O\nH 1 0.97\nH 1 0.97 2 104", "cc-pvdz", [1, 2]),
    "HF": ("F\nH 1 0.93", "6-31g*", []),
    "N2": ("N\nN 1 1.12", "6-31g", [0, 1]),
    "CO": ("C\nO 1 1.16", "6-31g", []),
}
MULTIPLE_BONDS = ["N2", "CO"]
SETTINGS = [{"lambda": 1.5}, {"lambda": 1.0, "tau": 1e-7}]
C1 = "\nsymmetry c1"


def set_up(name: str, options: dict[str, Any], extra: str = "") -> Any:
    geometry, basis, _ = MOLECULES[name]
    psi4 = quiet_psi4(threads=1)
    is_open = psi4.geometry(geometry + extra).multiplicity() > 1
    reference = "rohf" if is_open else "rhf"
    psi4.set_options({"basis": basis, "freeze_core": True, "reference": reference, **options})
    return psi4


def gradient(name: str, method: str, options: dict[str, Any], extra: str = "") -> Any:
    steps = {"dertype": 0} if method.startswith("ccsd") else {}  # 1.3.2 has none with a frozen core
    with contextlib.redirect_stdout(io.StringIO()):
        return np.array(set_up(name, options, extra).gradient(method, **steps))


def frequencies(name: str, method: str, options: dict[str, Any], extra: str = "") -> Any:
    """From the Hessian with its rotations projected, whether or not the geometry is stationary."""
    psi4 = set_up(name, {"fd_project": True, **options}, extra)
    steps = {"dertype": 0} if method == "ccsd(t)" else {}
    stationary = psi4.core.Matrix(psi4.core.get_active_molecule().natom(), 3)
    with contextlib.redirect_stdout(io.StringIO()):
        wavefunction = psi4.frequency(method, ref_gradient=stationary, return_wfn=True, **steps)[1]
    analysis = wavefunction.frequency_analysis
    values = analysis["omega"].data[np.array(analysis["TRV"].data) == "V"]
    return values.real - values.imag


def disagreement(name: str, method: str, options: dict[str, Any], usual: Any) -> float:
    """The largest among equivalent atoms, with C1, and with the smallest step."""
    lengths = np.linalg.norm(usual, axis=1)[MOLECULES[name][2] or [0]]
    other = gradient(name, method, {**options, "disp_size": 1e-4}, C1)
    return float(max(np.ptp(lengths), np.abs(other - usual).max()))


def percent(ours: Any, theirs: Any) -> str:
    errors = 100 * (ours / theirs - 1)
    return f"{errors[np.abs(errors).argmax()]:+.1f}"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def hydrides(names: list[str]) -> None:
    row("Molecule", "Basis", "Gradient", "Disagreement", "Of Λ-CI", "Frequencies", "In C1")
    for name in names or [name for name in MOLECULES if name not in MULTIPLE_BONDS]:
        expected = gradient(name, "ccsd", {})
        found = [gradient(name, SD, options) for options in SETTINGS]
        spread = max(disagreement(name, SD, *each) for each in zip(SETTINGS, found))
        plain = gradient(name, "lambda-ci", SETTINGS[0])
        cells = [
            ", ".join(f"{1e3 * np.abs(each - expected).max():.1f}" for each in found),
            f"{1e3 * spread:.2f}",
            f"{1e3 * disagreement(name, 'lambda-ci', SETTINGS[0], plain):.2f}",
        ]
        if not name.endswith("rounded"):  # those have the frequencies of their exact twins
            expected = frequencies(name, "ccsd(t)", {})
            cells += [
                ", ".join(
                    percent(frequencies(name, SD, each, extra), expected) for each in SETTINGS
                )
                for extra in ("", C1)
            ]
        row(name, MOLECULES[name][1], *cells)


def bonds(names: list[str]) -> None:
    taus = (1e-4, 1e-5, 1e-6, 1e-7)
    row("Molecule", "Λ", *(f"τ = {tau:g}" for tau in taus), "τ = 0 against CCSD(T)")
    for name in names or MULTIPLE_BONDS:
        slopes = gradient(name, "ccsd(t)", {})
        best = slopes, frequencies(name, "ccsd(t)", {})
        for cutoff in (1.0, 1.5, 2.0):

            def both(tau: float, name: str = name, cutoff: float = cutoff) -> Any:
                options = {"lambda": cutoff, "tau": tau}
                return gradient(name, SD, options), frequencies(name, SD, options)

            limit = both(0.0)
            pairs = [*((both(tau), limit) for tau in taus), (limit, best)]
            cells = [
                f"{1e3 * np.abs(a[0] - b[0]).max():.1f}, {percent(a[1], b[1])}" for a, b in pairs
            ]
            row(name, cutoff, *cells)


def optimize(names: list[str]) -> None:
    row("Molecule", "Λ", "Steps", "Bonds/Å", "Spread of the H-H distances/Å")
    for name in names or ["NH3", "NH3-rounded", "CH4", "CH4-rounded"]:
        for options, extra in zip(SETTINGS, ("", C1)):
            psi4 = set_up(name, options, extra)
            with contextlib.redirect_stdout(io.StringIO()):
                history = psi4.optimize(SD, return_history=True)[1]
            last = np.array(history["coordinates"][-1]) * psi4.constants.bohr2angstroms
            distances = np.linalg.norm(last[:, None] - last, axis=2)
            lengths = f"{distances[0, 1:].min():.5f} to {distances[0, 1:].max():.5f}"
            spread = np.ptp(distances[1:, 1:][np.triu_indices(len(last) - 1, 1)])
            row(
                name + extra.replace("\nsymmetry", ","),
                options["lambda"],
                len(history["energy"]),
                lengths,
                f"{spread:.5f}",
            )


if __name__ == "__main__":
    tables = {"hydrides": hydrides, "bonds": bonds, "optimize": optimize}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=list(tables))
    parser.add_argument("molecules", nargs="*")
    arguments = parser.parse_args()
    for table in [arguments.table] if arguments.table else tables:
        tables[table](arguments.molecules)
