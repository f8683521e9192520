"""lambdaci against TrimCI, Fulqrum and PyCI, on the same determinants, threads and residual.

    scripts/exec python benchmarks/compare.py [S1 S2 S3 P1 P2] [--peers trimci fulqrum] [--turns 3]

Every program gets the same number of turns, and its best counts. For a singlet, lambdaci uses
spin-flip symmetry, which the peers do not, so S1 and S2 are also timed without it. S3 is a triplet,
which has no such symmetry.

The peers that are asked for are installed into an environment of their own.
"""

from __future__ import annotations

import argparse
import functools
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from workloads import FOLDER, HERE, WORKLOADS, measure, peak_gb, seconds

PEERS = {"solve": ["trimci", "fulqrum", "pyci"], "pt2": ["pyci"]}
PACKAGES = {"trimci": ["trimci"], "fulqrum": ["fulqrum", "pyscf"], "pyci": ["qc-pyci", "pyscf"]}
SPIN_FLIP, PLAIN = "lambdaci, spin flip", "lambdaci"
AGREEMENT = 2e-8  # Eh; the expected energies have eight decimals


@functools.cache
def peer_python(peer: str) -> Path:
    python = FOLDER / "peers" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", FOLDER / "peers"], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "-c", HERE / "peer-requirements.txt"]
    subprocess.run([*install, "numpy", *PACKAGES[peer]], check=True)
    return python


def best_runs(
    programs: dict[str, Callable[[], dict[str, Any]]], turns: int
) -> dict[str, dict[str, Any]]:
    """The programs take turns, so that a busy spell of the machine meets them all."""
    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in programs}
    for _ in range(turns):
        for name, program in programs.items():
            runs[name].append(program())
    return {name: min(results, key=seconds) for name, results in runs.items()}


def show(program: str, result: dict[str, Any], ours: list[dict[str, Any]]) -> None:
    """With its time as a multiple of each of ours."""
    stages = [
        f"{name} {s['seconds']:.2f} s, {s['peak_bytes'] / 1e9:.2f} GB"
        for name, s in result["stages"].items()
    ]
    stages += [f"({name} {value:.2f} s)" for name, value in result.get("timings", {}).items()]
    ratios = "".join(f"{seconds(result) / seconds(own):11.1f}x" for own in ours)
    totals = f"{seconds(result):8.2f} s{ratios}"
    totals += f" {peak_gb(result):6.2f} GB"
    print(f"  {program:<17}{result['energy']:15.8f} {totals}   {'; '.join(stages)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--peers", nargs="*", default=PEERS["solve"], choices=PACKAGES)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    threads, disagreements = ("--threads", arguments.threads), []
    for name in arguments.workloads:
        workload, work = WORKLOADS[name], FOLDER / f"{name}.npz"
        size = workload.run("export", "--output", work, *threads)["determinants"]
        print(
            f"{name}: {size} determinants, multiplicity {workload.multiplicity}; "
            f"each program's best of {arguments.turns}",
            flush=True,
        )
        ours = {SPIN_FLIP if workload.multiplicity == 1 else PLAIN: workload}
        if SPIN_FLIP in ours and workload.task == "solve":
            ours[PLAIN] = workload._replace(multiplicity=0)
        programs = {
            label: functools.partial(own.run, own.task, *threads) for label, own in ours.items()
        }
        for peer in (peer for peer in PEERS[workload.task] if peer in arguments.peers):
            command = peer_python(peer), HERE / "peers.py", peer, workload.task, work, *threads
            programs[peer] = functools.partial(measure, *command)
        results = best_runs(programs, arguments.turns)
        print(
            f"{'time against':>45}",
            *(f"{'spin flip' if own == SPIN_FLIP else 'without':>11}" for own in ours),
        )
        for program, result in results.items():
            show(program, result, [results[own] for own in ours])
        disagreements += [
            f"{program} on {name}"
            for program, result in results.items()
            if abs(result["energy"] - workload.expected) > AGREEMENT
        ]
    if disagreements:
        sys.exit(f"Energies disagree: {', '.join(disagreements)}")
    print("All energies agree.")


if __name__ == "__main__":
    main()
