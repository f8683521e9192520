"""Whole processes, timed from outside."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean
from typing import Any

from workloads import HERE

Run = dict[str, Any]


def timed(*command: object, **keywords: Any) -> Run:
    """`processor` counts every thread and every rank."""
    before, start = os.times(), time.perf_counter()
    printed = subprocess.check_output([str(word) for word in command], text=True, **keywords)
    processor = sum(os.times()[2:4]) - sum(before[2:4])
    return {"printed": printed, "wall": time.perf_counter() - start, "processor": processor}


def side_by_side(*command: object) -> Run:
    """The time for each of two copies at once: what a second core is worth on this machine."""
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: timed(*command), range(2)))
    return {"printed": runs[0]["printed"], "wall": mean(run["wall"] for run in runs) / 2}


def lambdaci(task: str, path: Path, threads: int, **keywords: Any) -> Run:
    """See full_ci_run.py."""
    command = sys.executable, HERE / "full_ci_run.py", task, path, threads, json.dumps(keywords)
    run = timed(*command)
    return run | json.loads(run["printed"].splitlines()[-1])


def best_of(turns: int, programs: dict[str, Callable[[], Run]]) -> dict[str, Run]:
    """They take turns, and each gets as many."""
    runs = [{name: program() for name, program in programs.items()} for _ in range(turns)]
    return {name: min((turn[name] for turn in runs), key=lambda r: r["wall"]) for name in programs}
