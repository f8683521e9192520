"""What lambdaci adds to an SCF in Psi4: for a small job, and for the diagnostic on benzene.

scripts/exec python benchmarks/psi4_jobs.py [small benzene]
"""

from __future__ import annotations

import math
import subprocess
import sys
import time
from pathlib import Path

from workloads import FOLDER, quiet_psi4

N2 = "molecule {\nN\nN 1 1.09768\n}\nset basis 6-31g\nset scf_type pk\n"
INPUTS = {
    "SCF": N2 + "energy('scf')\n",
    "Lambda-CI": "import lambdaci\n" + N2 + "set lambda 2\nenergy('lambda-ci')\n",
    "Lambda+SD-CI": "import lambdaci\n" + N2 + "set lambda 2\nenergy('lambda+sd-ci')\n",
}


def small() -> None:
    """Whole processes, so that imports and loading the kernels count. The best of five."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    best = dict.fromkeys(INPUTS, math.inf)
    for _ in range(5):
        for name, text in INPUTS.items():
            (FOLDER / "small.dat").write_text(text)
            start = time.perf_counter()
            subprocess.run(
                [Path(sys.executable).with_name("psi4"), "small.dat"], cwd=FOLDER, check=True
            )
            best[name] = min(best[name], time.perf_counter() - start)
    for name, seconds in best.items():
        print(f"N2/6-31G {name}: {seconds:.2f} s, {seconds - best['SCF']:+.2f} s beyond the SCF")


def benzene() -> None:
    psi4 = quiet_psi4()
    import lambdaci

    angles = [math.pi / 3 * corner for corner in range(6)]
    atoms = [
        f"{atom} {r * math.cos(a)} {r * math.sin(a)} 0"
        for atom, r in (("C", 1.39), ("H", 2.47))
        for a in angles
    ]
    psi4.geometry("\n".join(atoms))
    psi4.set_options(
        {"basis": "cc-pvtz", "scf_type": "df", "freeze_core": True, "lambda": 1, "integrals": "df"}
    )
    start = time.perf_counter()
    reference = psi4.energy("scf", return_wfn=True)[1]
    middle = time.perf_counter()
    result = lambdaci.result(psi4.energy("lambda-ci", ref_wfn=reference, return_wfn=True)[1])
    scf, ours = middle - start, time.perf_counter() - middle
    print(f"Benzene/cc-pVTZ: SCF {scf:.1f} s, then {ours:.1f} s = {ours / scf:.1f} SCFs")
    print(
        f"  {result.num_determinants} determinants, "
        f"{result.search.completeness}, {result.diagnostic.verdict}"
    )
    print("  " + ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in result.timings.items()))


if __name__ == "__main__":
    for name in sys.argv[1:] or ["small", "benzene"]:
        {"small": small, "benzene": benzene}[name]()
