"""How lambdaci scales with threads, memory and size, on N2/cc-pVDZ with a frozen core.

scripts/exec python benchmarks/scaling.py [threads bandwidth memory size limits]
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from workloads import WORKLOADS, peak_gb, seconds

# These cutoffs give 0.1, 1 and 10 million determinants.
SIZES = (3.93, 5.5, 7.57)


def describe(result: dict[str, Any]) -> str:
    return (
        f"{result['determinants']:9d} determinants, {result['elements'] / 1e6:7.1f} M elements, "
        f"{result['stored'] / result['elements']:4.0%} stored: {result['energy']:.8f}, "
        f"{result['iterations']} iterations, search {result['stages']['search']['seconds']:.2f} s, "
        f"solve {seconds(result):.2f} s = {1e9 * seconds(result) / result['elements']:.0f} ns per "
        f"element, peak {peak_gb(result):.2f} GB"
    )


def threads() -> None:
    for name, workload in WORKLOADS.items():
        one, two = (
            min(seconds(workload.run(workload.task, "--threads", n)) for _ in range(3))
            for n in (1, 2)
        )
        print(
            f"{name}: {one:.3f} s on one thread, {two:.3f} s on two: {one / two:.2f}x", flush=True
        )


def bandwidth() -> None:
    for name in ("S1", "S2"):
        rates = WORKLOADS[name].run("bandwidth")
        print(
            f"{name}: H times a vector reads {rates['product'] / 1e9:.1f} GB/s, a plain sum "
            f"{rates['stream'] / 1e9:.1f} GB/s: {rates['product'] / rates['stream']:.0%}",
            flush=True,
        )


def memory() -> None:
    for limit in ("3GB", "1.5GB", "0.8GB"):
        print(
            f"{limit:>6}: {describe(WORKLOADS['S2'].run('solve', '--memory', limit))}", flush=True
        )


def size() -> None:
    for cutoff in SIZES:
        result = WORKLOADS["S2"]._replace(cutoff=cutoff).run("solve", "--memory", "8GB")
        print(f"Lambda {cutoff}: {describe(result)}", flush=True)


def limits() -> None:
    """Whole commands: a selection within a limit, two refusals, and Ctrl-C at several moments."""
    command = [Path(sys.executable).with_name("lambdaci"), WORKLOADS["S2"].fcidump()]

    def launch(flags: str) -> subprocess.Popen[str]:
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        return subprocess.Popen([*command, *flags.split()], text=True, **streams)

    for flags in (
        "--method lambda+sd-ci --lambda 3 --tau 1e-9 --memory 600MB",
        "--method lambda+sd-ci --lambda 3 --tau 0 --memory 600MB",
        "--lambda 100 --memory 500MB",
    ):
        start, process = time.perf_counter(), launch(flags)
        message, usage = process.stderr.read().strip(), os.wait4(process.pid, 0)[2]
        elapsed, peak = time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
        print(f"{flags}: {elapsed:.1f} s, peak {peak:.2f} GB. {message}", flush=True)
    delays = []
    for moment in (2, 4, 7, 12):
        process = launch(f"--lambda {SIZES[-1]} --memory 8GB")
        time.sleep(moment)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
        process.wait()
        delays.append(time.perf_counter() - start)
    print("Ctrl-C with 10 million determinants:", ", ".join(f"{delay:.1f} s" for delay in delays))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (threads, bandwidth, memory, size, limits)}
    for name in sys.argv[1:] or parts:
        parts[name]()
