"""The Kaplan-Meier product, for every part of the package that needs one."""

import numpy as np

from survmodels.numerics.arrays import Array


def product_limit(at_risk: Array, events: Array) -> Array:
    """Survival just after each time, from the numbers at risk and the events at those times."""
    return np.cumprod(np.maximum(1 - events / at_risk, 0))
