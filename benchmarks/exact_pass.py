"""The time of Lambda+SD-CI, and of its deterministic selection and PT2.

scripts/exec python benchmarks/exact_pass.py [--turns 2]
"""

from __future__ import annotations

import argparse
import functools
from pathlib import Path

from processes import best_of, lambdaci
from workloads import FOLDER, quiet_psi4

# name: geometry, basis, tau. The core is frozen, Lambda is 1.5, and there are three cycles.
MOLECULES = {
    "N2, cc-pVDZ": ("N\nN 1 1.1", "cc-pvdz", 1e-7),
    "N2, cc-pVTZ": ("N\nN 1 1.1", "cc-pvtz", 1e-6),
    "H2O, cc-pVTZ": ("O\nH 1 0.96\nH 1 0.96 2 104.5", "cc-pvtz", 1e-6),
    "O2 triplet, cc-pVDZ": ("0 3\nO\nO 1 1.21", "cc-pvdz", 2e-7),
    "OH doublet, cc-pVTZ": ("0 2\nO\nH 1 0.97", "cc-pvtz", 3e-7),
}


def fcidump(name: str) -> Path:
    path = FOLDER / f"{name.replace(',', '').replace(' ', '-')}.fcidump"
    if not path.exists():
        psi4 = quiet_psi4()
        import lambdaci as plugin

        geometry, basis, _ = MOLECULES[name]
        reference = "rhf" if psi4.geometry(geometry).multiplicity() == 1 else "rohf"
        psi4.set_options({"basis": basis, "freeze_core": True, "reference": reference})
        plugin.write_fcidump(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--turns", type=int, default=2)
    arguments = parser.parse_args()
    lambdaci("cycles", fcidump("N2, cc-pVDZ"), 1, lambda_=2.0)  # compile the kernels
    for name, (_, _, tau) in MOLECULES.items():
        keywords = {"lambda_": 1.5, "tau": tau, "sd_cycles": 3}
        run = functools.partial(lambdaci, "cycles", fcidump(name), arguments.threads, **keywords)
        best = best_of(arguments.turns, {name: run})[name]
        print(
            f"{name:<22}{best['determinants']:7d} determinants. Selection and PT2 "
            f"{best['timings']['Selection']:5.2f} s, whole command {best['wall']:5.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
