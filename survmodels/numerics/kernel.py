"""Kernel weights that turn the jumps of a cumulative hazard into a smooth hazard."""

import numpy as np

from survmodels.numerics.arrays import Array


def kernel_weights(at: float, times: Array, bandwidth: float, start: float, end: float) -> Array:
    """The weight of a jump at each of ``times`` in the hazard at ``at``, for follow-up from ``start`` to ``end``.

    The kernel is Epanechnikov's. Within one bandwidth of either end it is multiplied by the straight line that
    restores its total of 1 and its mean of 0 (the boundary kernel of Gasser and Müller), so it can be negative there.
    """
    low, high = max(-1.0, (start - at) / bandwidth), min(1.0, (end - at) / bandwidth)

    def moment(k: int) -> float:
        return 0.75 * ((high ** (k + 1) - low ** (k + 1)) / (k + 1) - (high ** (k + 3) - low ** (k + 3)) / (k + 3))

    u = (times - at) / bandwidth
    line = (moment(2) - moment(1) * u) / (moment(0) * moment(2) - moment(1) ** 2)
    return np.where(np.abs(u) < 1, 0.75 * (1 - u * u) * line / bandwidth, 0.0)


def default_bandwidth(start: float, end: float, n_events: float) -> float:
    """Half the span of follow-up over the fifth root of the number of events."""
    return 0.5 * (end - start) / max(n_events, 1.0) ** 0.2
