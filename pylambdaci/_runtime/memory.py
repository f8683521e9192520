"""Amounts of memory: reading them, writing them, and asking the machine."""

import contextlib
import math
import os
import re
from pathlib import Path

from .cgroups import memory_left
from .errors import InputError

_PREFIXES = "kmgt"
_AMOUNT = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def available_bytes() -> int:
    """What this process can take without swapping or passing the limit of its control group."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("Available:")[1].split()[0])
        )
    return int(min(*limits, memory_left()))


def parse_memory(value: int | str | None) -> int:
    """Bytes from a number or a text such as "4GB". None gives half of what is available."""
    if value is None:
        return available_bytes() // 2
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
