"""Adaptive quadrature of a rate over many spans of time, which may start at 0 and cover any orders of magnitude.

A panel that starts at 0 is integrated in time, and any other in log time, where powers of time are smooth. Panels are
split until the Legendre series of the integrand has died out. Unlike the rules of `quadrature`, which are told where
the integrand falls off, this needs no scale of time.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks

# (which integrals [n], times [n, nodes]) -> the rate, then any other channels, each broadcasting to [n, nodes]
Rates = Callable[[Array, Array], Sequence[Array | float]]

TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-18  # an error in a cumulative hazard that no survival probability can show
_NODES = 21
_EARLIEST, _LATEST = 1e-290, 1e300
_WIDEST = 16.0  # in log time; between the nodes of a wider panel a whole feature could hide
_MOST_PANELS = 512  # that one integral may be refining at once


def _lobatto() -> tuple[Array, Array]:
    """Gauss-Lobatto nodes on [0, 1], and four columns of weights.

    These give the integral, the integral without the two ends, and the last two Legendre coefficients. The ends are
    nodes so that a sharp rise or fall there, such as infant mortality, is never missed.
    """
    last = legendre.Legendre.basis(_NODES - 1)
    nodes = np.concatenate([[-1.0], np.sort(last.deriv().roots().real), [1.0]])
    weights = 1 / (_NODES * (_NODES - 1) * last(nodes) ** 2)
    coefficients = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))[-2:]
    return (nodes + 1) / 2, np.column_stack([weights, weights * (np.abs(nodes) < 1), *coefficients])


_POINTS, _WEIGHTS = _lobatto()


def _panel_sums(rates: Rates, owner: Array, low: Array, high: Array) -> Array:
    """The four weighted sums of `_lobatto`, as [channel, panel, 4]."""
    width = np.log1p((high - low) / low)
    times = low[:, None] * np.exp(width[:, None] * _POINTS)
    jacobian = times * width[:, None]
    # The rate may jump at a break, so the end nodes lie just inside their panel.
    times[:, 0], times[:, -1] = np.nextafter(low, high), np.nextafter(high, low)
    if (origin := low == 0).any():
        times[origin, 1:-1], jacobian[origin] = high[origin, None] * _POINTS[1:-1], high[origin, None]
        times[origin, 0] = 1e-13 * np.minimum(high[origin], 1.0)
    return np.array([(channel * jacobian) @ _WEIGHTS for channel in rates(owner, times)])


def integrate_rates(rates: Rates, owner: Array, low: Array, high: Array, shape: tuple[int, int]) -> Array:
    """The integrals of ``rates``, with ``shape`` [channel, integral].

    Integral ``i`` runs over the panels ``(low, high)`` whose ``owner`` is ``i``. An integral that overflows, or that
    diverges at 0, is infinite. One that cannot be had to six digits is NaN, unless it exceeds 1000.
    """
    total, size, count = np.zeros(shape), np.zeros(shape), shape[1]
    high, log_step = np.minimum(high, _LATEST), 2.0

    def by_owner(values: Array) -> Array:
        return np.array([np.bincount(owner, channel, count) for channel in values])

    while len(owner):
        sums = np.concatenate(
            [_panel_sums(rates, owner[some], low[some], high[some]) for some in row_blocks(len(owner), 1000)], axis=1
        )
        value, inside = sums[..., 0], np.abs(sums[..., 1])
        error = np.maximum(np.abs(sums[..., 2]), np.abs(sums[..., 3]))
        # A channel is judged against its own size and a share of the rate's, in case it holds only rounding error.
        scale = (size + by_owner(inside))[:, owner]
        scale[1:] += 1e-3 * scale[0]
        origin = low == 0
        too_wide = np.where(origin, high > 1e10, (high > 1e-10) & (high > np.exp(_WIDEST) * low))
        # The estimate of the error is cautious: for a smooth rate the true error is near its square. So the tolerance
        # is eased where rounding in the rate could keep it from being met: in huge integrals, and over many panels.
        easing = np.clip(scale[0] / 100, 1, 1e6) * np.maximum(np.bincount(owner)[owner] / 16, 1) ** 2
        split = too_wide | (error > TOLERANCE * easing * scale + _NEGLIGIBLE).any(axis=0)
        split &= np.isfinite(by_owner(value[:1])[0])[owner] & (high - low > 1e-14 * high)
        if (exhausted := split & origin & (high <= _EARLIEST)).any():
            value[:, exhausted] = np.where(inside[0] > 1e-6 * scale[0], np.inf, 0.0)[exhausted]
            split &= ~exhausted
        if (crowded := split & (np.bincount(owner, split, count)[owner] > _MOST_PANELS / 2)).any():
            rough = (by_owner(error[:1])[0, owner] > 1e-6 * scale[0]) & (scale[0] < 1e3)
            value[:, crowded & rough] = np.nan
            split &= ~crowded
        total += by_owner(np.where(split, 0.0, value))
        size += by_owner(np.where(split, 0.0, inside))
        owner, low, high = owner[split], low[split], high[split]
        # Halve in log time. A panel at the origin gives up twice as much log time in each round.
        towards_origin = np.maximum(high * np.exp(-log_step), np.minimum(_EARLIEST, high / 2))
        middle = np.where(low == 0, towards_origin, np.sqrt(low) * np.sqrt(high))
        owner, low, high = np.tile(owner, 2), np.concatenate([low, middle]), np.concatenate([middle, high])
        log_step = min(2 * log_step, 128.0)
    return total
