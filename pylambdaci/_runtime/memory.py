"""How much memory is available, and how amounts of it are parsed and printed."""

import contextlib
import math
import os
import re
import resource
from pathlib import Path

from .cgroups import memory_left
from .errors import InputError

_PREFIXES = "kmgt"
_AMOUNT = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def available_bytes() -> int:
    """What this process can take without swapping or passing a limit."""
    return int(min(_left_on_node(), _left_by_ulimit()))


def default_memory(ranks_on_node: int = 1) -> int:
    """Half of what is available. The ranks share the node, but each has its own `ulimit`."""
    return int(min(_left_on_node() / ranks_on_node, _left_by_ulimit())) // 2


def _left_on_node() -> float:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(_reported_bytes("meminfo", "MemAvailable") or physical, memory_left())


def _left_by_ulimit() -> float:
    """`ulimit -v` and `ulimit -d` count address space, whether it has been written to or not."""
    left = math.inf
    for kind, name in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, limit - _reported_bytes("self/status", name))
    return max(left, 0)


def _reported_bytes(file: str, name: str) -> int:
    """An amount from Linux's /proc, or 0 where there is none."""
    with contextlib.suppress(OSError, IndexError):
        text = Path("/proc", file).read_text(errors="replace")
        return 1024 * int(text.split(f"{name}:")[1].split()[0])
    return 0


def parse_memory(value: int | str | None) -> int:
    """Bytes from a number or a text such as "4GB". None gives half of what is available."""
    if value is None:
        return default_memory()
    match = _AMOUNT.fullmatch(str(value).replace("e+", "e"))
    if match is None or not 0 < float(match[1]) < math.inf:
        raise InputError(f"The memory is {value!r}. Give bytes, or an amount such as 4GB.")
    power = _PREFIXES.index(match[2].lower()) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_bytes(amount: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if amount < 999.5:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:.3g} TB"
