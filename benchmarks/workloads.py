"""The speed workloads, their integrals, and running one measurement in a fresh process."""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent
FOLDER = HERE.parent / "build" / "benchmarks"


class Workload(NamedTuple):
    """N2 at 2.19536 Å. `expected` is an energy from the peers: total, or for pt2 the correction."""

    task: str
    basis: str
    freeze_core: bool
    cutoff: float
    expected: float | None = None
    multiplicity: int = 1
    irrep: int = 1  # as Molpro numbers it

    def fcidump(self) -> Path:
        path = FOLDER / f"n2-{self.basis}.fcidump"
        if not path.exists():
            psi4 = quiet_psi4()
            import lambdaci

            psi4.geometry("N\nN 1 2.19536")
            psi4.set_options({"basis": self.basis, "freeze_core": self.freeze_core})
            psi4.set_options({"docc": [3, 0, 0, 0, 0, 2, 1, 1], "d_convergence": 1e-10})
            lambdaci.write_fcidump(path)
        return path

    def run(self, task: str, *flags: object) -> dict[str, Any]:
        """See ours.py for the tasks."""
        space = self.cutoff, "--multiplicity", self.multiplicity, "--irrep", self.irrep
        return measure(sys.executable, HERE / "ours.py", task, self.fcidump(), *space, *flags)


WORKLOADS = {
    "S1": Workload("solve", "6-31g", False, 4.5, -108.84610501),
    "S2": Workload("solve", "cc-pvdz", True, 5.5, -108.95702870),
    "S3": Workload("solve", "6-31g", False, 4.25, -108.84021888, multiplicity=3, irrep=5),  # B1u
    "P1": Workload("pt2", "6-31g", False, 2.0, -0.05858356),
    "P2": Workload("pt2", "cc-pvdz", True, 3.0, -0.07353335),
}


def quiet_psi4(threads: int = 2) -> Any:
    """Psi4 with default options, writing to a file."""
    import psi4

    FOLDER.mkdir(parents=True, exist_ok=True)
    psi4.core.set_output_file(str(FOLDER / "psi4.out"), True)
    psi4.core.clean()
    psi4.core.clean_options()
    psi4.core.set_num_threads(threads)
    psi4.set_memory("8 GB")
    return psi4


def measure(*command: object) -> dict[str, Any]:
    """Run a program whose last line is JSON."""
    printed = subprocess.check_output([str(word) for word in command], text=True)
    return dict(json.loads(printed.splitlines()[-1]))


def seconds(result: dict[str, Any], *, without: str = "search") -> float:
    return float(
        sum(stage["seconds"] for name, stage in result["stages"].items() if name != without)
    )


def peak_gb(result: dict[str, Any]) -> float:
    return float(max(stage["peak_bytes"] for stage in result["stages"].values()) / 1e9)
