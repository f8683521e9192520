"""lambdaci against TrimCI, Fulqrum and PyCI, on the same determinants, threads and residual.

    scripts/exec python benchmarks/compare.py [S1 S2 P1 P2] [--peers trimci fulqrum]

The first run installs the peers from PyPI into an environment of their own.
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
AGREEMENT = 2e-8  # Eh; the expected energies have eight decimals


def peer_python() -> Path:
    folder, requirements = FOLDER / "peers", HERE / "peer-requirements.txt"
    python, record = folder / "bin" / "python", folder / "requirements.txt"
    if not record.exists() or record.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
        record.write_text(requirements.read_text())
    return python


def best_runs(programs: dict[str, Callable[[], dict[str, Any]]]) -> dict[str, dict[str, Any]]:
    """The programs take turns, up to five each, until each has been timed for 20 seconds."""
    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in programs}
    for _ in range(5):
        for name, program in programs.items():
            if sum(map(seconds, runs[name])) < 20:
                runs[name].append(program())
    return {name: min(results, key=seconds) for name, results in runs.items()}


def show(program: str, result: dict[str, Any], ours: dict[str, Any]) -> None:
    stages = [
        f"{name} {s['seconds']:.2f} s, {s['peak_bytes'] / 1e9:.2f} GB"
        for name, s in result["stages"].items()
    ]
    stages += [f"({name} {value:.2f} s)" for name, value in result.get("timings", {}).items()]
    totals = f"{seconds(result):8.2f} s {seconds(result) / seconds(ours):7.1f}x"
    totals += f" {peak_gb(result):6.2f} GB"
    print(f"  {program:<9}{result['energy']:15.8f} {totals}   {'; '.join(stages)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--peers", nargs="*", default=PEERS["solve"])
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    threads, disagreements = ("--threads", arguments.threads), []
    for name in arguments.workloads:
        workload, work = WORKLOADS[name], FOLDER / f"{name}.npz"
        print(
            f"{name}: {workload.run('export', '--output', work)['determinants']} determinants",
            flush=True,
        )
        programs = {"lambdaci": functools.partial(workload.run, workload.task, *threads)}
        for peer in (peer for peer in PEERS[workload.task] if peer in arguments.peers):
            command = peer_python(), HERE / "peers.py", peer, workload.task, work, *threads
            programs[peer] = functools.partial(measure, *command)
        results = best_runs(programs)
        for program, result in results.items():
            show(program, result, results["lambdaci"])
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
