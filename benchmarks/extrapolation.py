"""How often the uncertainty of EXTRAPOLATE covers the true error.

Full CI is Lambda-CI with a huge cutoff, which the tests hold to DETCI's within 1e-8.

scripts/exec python benchmarks/extrapolation.py
"""

from __future__ import annotations

from typing import Any

from workloads import quiet_psi4

import lambdaci

N2 = {"docc": [3, 0, 0, 0, 0, 2, 1, 1], "frozen_uocc": [1, 0, 0, 0, 0, 1, 0, 0]}
# name: geometry, basis, roots, further options. The core is frozen throughout.
SYSTEMS: dict[str, tuple[str, str, int, dict[str, Any]]] = {
    "H2O": ("O\nH 1 0.96\nH 1 0.96 2 104.5", "6-31g", 3, {}),
    "H2O, stretched": ("O\nH 1 1.92\nH 1 1.92 2 104.5", "6-31g", 1, {"docc": [3, 0, 1, 1]}),
    "HF": ("F\nH 1 0.92", "6-31g*", 1, {}),
    "BH": ("B\nH 1 1.23", "cc-pvdz", 3, {}),
    "BeH2": ("H 0 0 -1.33\nBe 0 0 0\nH 0 0 1.33", "cc-pvdz", 2, {}),
    "CH2, singlet": ("C\nH 1 1.11\nH 1 1.11 2 102", "6-31g*", 2, {}),
    "CH2, triplet": ("0 3\nC\nH 1 1.08\nH 1 1.08 2 134", "6-31g*", 1, {}),
    "NH2": ("0 2\nN\nH 1 1.02\nH 1 1.02 2 103", "6-31g", 2, {}),
    "Ne": ("Ne", "cc-pvdz", 1, {}),
    "C2": ("C\nC 1 1.25", "6-31g", 3, {"docc": [2, 0, 0, 0, 0, 2, 1, 1]}),
    "N2": ("N\nN 1 1.1", "6-31g", 1, N2),
    "N2, stretched": ("N\nN 1 1.8", "6-31g", 1, N2),
    "H8 chain": ("\n".join(f"H 0 0 {1.4 * atom}" for atom in range(8)), "6-31g", 1, {}),
}
SETTINGS = [
    {"tau": 1e-6, "sd_cycles": 1},
    {"tau": 1e-6, "sd_cycles": 4},
    {"tau": 1e-8, "sd_cycles": 4},
]


def errors_and_uncertainties(name: str) -> list[list[tuple[float, float]]]:
    """For each setting and each root, in mEh."""
    geometry, basis, roots, options = SYSTEMS[name]
    psi4 = quiet_psi4(threads=1)
    multiplicity = psi4.geometry(geometry).multiplicity()
    psi4.set_options(
        {"basis": basis, "freeze_core": True, "reference": "rhf" if multiplicity == 1 else "rohf"}
    )
    psi4.set_options({"lambda": 1.5, "extrapolate": True, "num_roots": roots, **options})
    estimates = []
    for setting in SETTINGS:
        psi4.set_options(setting)
        estimates.append(
            lambdaci.result(psi4.energy("lambda+sd-ci", return_wfn=True)[1]).extrapolation
        )
    psi4.set_options({"lambda": 1e6, "extrapolate": False})
    exact = lambdaci.result(psi4.energy("lambda-ci", return_wfn=True)[1]).energies
    return [
        list(zip(1000 * (found.energies - exact), 1000 * found.uncertainties))
        for found in estimates
    ]


def main() -> None:
    print(f"{'error ± uncertainty in mEh':<26}", *(f"{setting!s:>32}" for setting in SETTINGS))
    columns: list[list[tuple[float, float]]] = [[] for _ in SETTINGS]
    for name in SYSTEMS:
        found = errors_and_uncertainties(name)
        for root, row in enumerate(zip(*found)):
            cells = (
                f"{error:+.4f} ± {limit:.4f} {'' if abs(error) <= limit else 'MISS':4}"
                for error, limit in row
            )
            print(f"{f'{name}, root {root}':<26}", *(f"{cell:>32}" for cell in cells), flush=True)
        for column, more in zip(columns, found):
            column.extend(more)
    for setting, column in zip(SETTINGS, columns):
        covered = sum(abs(error) <= limit for error, limit in column)
        largest, mean = (
            max(abs(error) for error, _ in column),
            sum(limit for _, limit in column) / len(column),
        )
        print(
            f"{setting}: {covered} of {len(column)} covered; "
            f"largest error {largest:.3f}, mean uncertainty {mean:.3f}"
        )


if __name__ == "__main__":
    main()
