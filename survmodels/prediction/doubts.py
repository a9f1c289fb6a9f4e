"""The warnings about a fitted law that more than one engine gives."""

import numpy as np

from survmodels.data.problems import warn
from survmodels.numerics.arrays import Array


def warn_of_negative_hazard() -> None:
    warn("The fitted hazard is negative at some of these times, so the answers are not valid.", "Use fewer knots.")


def warn_of_long_tail() -> None:
    warn("The survival curve has so long a tail that its integral is accurate to only a few digits.", "Use horizon=.")


def never_ends(share: Array) -> Array:
    """Mask of the sums over a whole life that are infinite, since survival falls no faster than 1 / t.

    ``share`` is the last term of each, times the number of terms, over the sum. One that is finite but was cut off
    too soon gets a warning.
    """
    finite = share <= 0.02
    if (finite & (share > 1e-6)).any():
        warn_of_long_tail()
    return np.asarray(~finite)
