"""The entries of STATE_WEIGHTS."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from .._runtime import InputError


def canonical_weights(value: Any) -> str | None:
    """One spelling for a list of numbers, or for a text that holds them. None if it is empty."""
    weights = parse_weights(value)
    return str(weights) if weights else None


def parse_weights(value: Any) -> list[float]:
    items = value if isinstance(value, (list, tuple, np.ndarray)) else [value]
    words = [word for item in items for word in re.findall(r"[^\s,\[\]]+", str(item))]
    try:
        weights = [float(word) for word in words]
    except ValueError:
        weights = [math.nan]
    if weights and not (all(0 <= weight < math.inf for weight in weights) and any(weights)):
        raise InputError(
            f"STATE_WEIGHTS is {value!r}. Give numbers of at least 0 that are not all 0, such as "
            "[2, 1, 1]."
        )
    return weights
