"""The weighted least-squares fit that every extrapolation uses."""

import numpy as np

from .._runtime import Floats


def intercept_weights(pt2: Floats, power: float, degree: int = 1) -> Floats:
    """w such that w @ y is the value at PT2 = 0 of a polynomial through the points (pt2, y).

    Each residual is weighted by |pt2| ** power, so a negative power favours the largest spaces.
    """
    x = np.abs(pt2 / pt2[-1])
    design = np.vander(x, degree + 1, increasing=True) * x[:, None] ** power
    return np.linalg.pinv(design)[0] * x**power
