"""Wall time and peak memory of one stage of a benchmark.

Standard library only, so that lambdaci and its peers, which live in different environments, are
measured by the same code. Needs Linux's /proc.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

Stages = dict[str, dict[str, float]]


@contextmanager
def stage(stages: Stages, name: str) -> Iterator[None]:
    """Record the body's `seconds` and `peak_bytes` in `stages[name]`.

    The peak is that of the whole process, so it includes what earlier stages left resident.
    Stages must not nest: the kernel keeps one peak per process.
    """
    _reset_peak()
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    stages[name] = {"seconds": seconds, "peak_bytes": _peak_bytes()}


def _reset_peak() -> None:
    # "5" lowers VmHWM to the present resident size and leaves the pages alone; see proc(5).
    Path("/proc/self/clear_refs").write_text("5")


def _peak_bytes() -> int:
    for line in Path("/proc/self/status").read_bytes().splitlines():
        if line.startswith(b"VmHWM:"):
            return int(line.split()[1]) * 1024
    raise OSError("/proc/self/status does not report VmHWM, the peak resident size")
