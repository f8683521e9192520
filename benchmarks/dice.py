"""Running Dice (heat-bath CI), whose binary the caller names. It takes ranks, not threads."""

from __future__ import annotations

import re
import shlex
import tempfile
from pathlib import Path

from processes import Run, timed


def dice(launch: str, path: Path, thresholds: list[float], *, error: float | None) -> Run:
    """`thresholds` are its epsilon1 by iteration. Without an `error`, there is no PT2.

    It uses spin-flip symmetry as we do. The occupied orbitals of the file must come first.
    """
    electrons = int(re.search(r"NELEC= *(\d+)", path.read_text()[:200])[1])
    lines = [f"nocc {electrons}", " ".join(map(str, range(electrons))), "end", "schedule"]
    lines += [*(f"{step} {value}" for step, value in enumerate(thresholds)), "end"]
    lines += [f"maxiter {len(thresholds)}", f"orbitals {path}", "noio", "seed 1"]
    lines += ["davidsonTol 2.5e-4", "davidsonTolLoose 2.5e-3", "Treversal 1"]
    if error is None:
        lines += ["deterministic", "epsilon2 1000"]  # a correction with no terms
    else:
        lines += [f"targetError {error}", "sampleN 1000"]
        lines += [f"epsilon2 {thresholds[-1] / 1000}", f"epsilon2Large {thresholds[-1] / 70}"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input.dat").write_text("\n".join(lines) + "\n")
        run = timed(*shlex.split(launch), "input.dat", cwd=folder)
    size, energy = re.findall(r"^ *\d+ +0 +\S+ +(\d+) +(-\d+\.\d+)", run["printed"], re.M)[-1]
    run |= {"determinants": int(size), "energy": float(energy)}
    if error is not None:
        run["total"] = float(re.findall(r"PTEnergy: +(\S+)", run["printed"])[-1])
        # Its running average: the seconds, and the energy.
        samples = re.findall(r"^ *\d+ +-\S+ +0 +(-\S+) +\S+ +(\S+)$", run["printed"], re.M)
        run["averages"] = [(float(seconds), float(average)) for average, seconds in samples]
    return run
