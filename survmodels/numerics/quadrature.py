"""Many integrals at once, each refined until it is accurate to about 1e-10."""

from collections.abc import Callable
from functools import cache

import numpy as np

from survmodels.numerics.arrays import Array

# (which integrals [n], points [n, node], weights [node]) -> weighted sums [channel, n] of the values and their sizes
Integrand = Callable[[Array, Array, Array], tuple[Array, Array]]
_TOLERANCE = 1e-9
_FINEST = 7
_FAR = 30.0  # times the scale of a range without end


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _double_exponential(level: int, unbounded: bool) -> tuple[Array, Array]:
    """The nodes that are new at step ``2 ** -level`` of the tanh-sinh rule on (0, 1), or of exp-sinh on (0, inf)."""
    step = 0.5**level
    k = np.arange(int(-4.6 / step), int((6.5 if unbounded else 3.3) / step) + 1)
    u = step * (k if level == 3 else k[k % 2 == 1])
    if unbounded:
        nodes = np.exp(np.pi / 2 * np.sinh(u))
        return nodes, step * np.pi / 2 * np.cosh(u) * nodes
    nodes, rest = 1 / (1 + np.exp(-np.pi * np.sinh(u))), 1 / (1 + np.exp(np.pi * np.sinh(u)))
    return nodes, step * np.pi * np.cosh(u) * nodes * rest


def integrate(
    integrand: Integrand, start: Array, length: Array, floor: Array, *, unbounded: bool = False
) -> tuple[Array, Array]:
    """Integrals from ``start`` over ``length``, as [channel, n], and which of them did not converge.

    Two Gauss rules are tried first. Where they disagree, as at a singular end or a sharp drop, a double-exponential
    rule is halved until it converges. If ``unbounded``, the range has no end and ``length`` is its scale. An error
    is judged against the integral of the absolute value plus ``floor``, the size of whatever it will be added to, plus
    a thousandth of the same for the first channel, so that a derivative that is only rounding error converges.
    """

    def rule(which: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
        total, size = integrand(which, start[which, None] + length[which, None] * nodes, weights)
        return total * length[which], size * length[which]

    def unconverged(which: Array, change: Array, size: Array) -> Array:
        return (np.abs(change) > _TOLERANCE * (size + floor[:, which] + 1e-3 * (size[0] + floor[0, which]))).any(axis=0)

    total, left = np.zeros(floor.shape), np.arange(len(start))
    if not unbounded:
        total, size = rule(left, *gauss(20))
        left = left[unconverged(left, total - rule(left, *gauss(13))[0], size)]
    reach = np.inf
    if len(left):
        nodes, weights = _double_exponential(3, unbounded)
        total[:, left], size = rule(left, nodes[near := nodes < _FAR], weights[near])
        if unbounded:  # nearly half the nodes lie far out, and only a long tail needs them again
            added, more = rule(left, nodes[~near], weights[~near])
            reach = _FAR if (more <= 1e-17 * size).all() else np.inf
            total[:, left], size = total[:, left] + added, size + more
    for level in range(4, _FINEST + 1):
        if not len(left):
            break
        nodes, weights = _double_exponential(level, unbounded)
        added, more = rule(left, nodes[near := nodes < 2 * reach], weights[near])
        change, size = added - total[:, left] / 2, size / 2 + more
        total[:, left] += change
        still = unconverged(left, change, size)
        left, size = left[still], size[:, still]
    return total, left
