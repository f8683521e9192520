"""The limits that a container or a batch system sets through Linux's control groups, v1 or v2.

A group is bound by each of its ancestors too. A container sees its own group as the root, often
under a path that exists only outside, so folders that are missing are passed over.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")


def memory_left() -> float:
    """Bytes until the tightest limit; infinite without one.

    Cached files count as free. Those in a tmpfs (`shmem`) do not, since they cannot be dropped.
    """
    left = math.inf
    for folder in _folders("memory"):
        rows = (line.split() for line in _text(folder / "memory.stat").splitlines())
        statistics = {row[0]: row[-1] for row in rows if row}
        is_v1 = "total_rss" in statistics
        kinds = ("total_rss", "total_shmem") if is_v1 else ("anon", "shmem")
        amounts = (statistics.get(kind, "") for kind in kinds)
        used = sum(int(amount) for amount in amounts if amount.isdecimal())
        names = ("memory.max", "memory.high", "memory.limit_in_bytes")
        limits = [_text(folder / name) for name in names]
        limits.append(statistics.get("hierarchical_memory_limit", ""))
        left = min(left, min(map(_limit, limits)) - used)
    return max(left, 0)


def processor_quota() -> float:
    """How many cores' worth of time may be used; infinite without a quota."""
    cores = math.inf
    for folder in _folders("cpu"):
        first_version = [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, _, period = (_text(folder / "cpu.max") or " ".join(first_version)).partition(" ")
        if 0 < _limit(period) < math.inf:
            cores = min(cores, _limit(quota) / _limit(period))
    return cores


def _folders(controller: str) -> Iterator[Path]:
    """Those of this process's groups, and of their ancestors."""
    mount = _ROOT / "sys/fs/cgroup"
    yield mount
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        for name in {controllers, controller} if controllers else {""}:
            yield from (mount / name / part for part in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


def _limit(text: str) -> float:
    """No limit is written as "max" or as -1."""
    return int(text) if text.isdecimal() else math.inf
