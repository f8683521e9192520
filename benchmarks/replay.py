"""The stored rounds of lambda-fci, replayed with today's estimator. The tests use this too."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from pylambdaci._extrapolation import Round, extrapolate_rounds, target_uncertainty

TABLE = Path(__file__).with_name("series.json")


def stored() -> dict[str, dict[str, Any]]:
    return json.loads(TABLE.read_text()) if TABLE.exists() else {}


def replayed(entry: dict[str, Any], accuracy: float) -> tuple[Any, int] | None:
    """The first estimate of the stored series that claims the accuracy, and its size."""
    rounds = [Round(size, *np.array(columns)) for size, *columns in entry["rounds"]]
    for count in range(min(4, len(rounds)), len(rounds) + 1):
        estimate = extrapolate_rounds(rounds[:count])
        if estimate.uncertainties.max() <= target_uncertainty(
            accuracy, rounds[count - 1].size, count
        ):
            return estimate, int(rounds[count - 1].size)
    return None
