"""Royston and Parmar's model: the log cumulative hazard is a natural cubic spline in log time."""

from collections.abc import Sequence

import numpy as np

from survmodels.hazards.exponential import Exponential
from survmodels.hazards.law import Deaths, Law, Predictors, log_time
from survmodels.hazards.parameter import Parameter
from survmodels.hazards.weibull import WeibullFamily
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, Plain


class Spline(Law, built_in=True):
    """``log H(t) = level + spline1 log t + spline2 v1(log t) + ...``; ``knots`` are log times, outer ones too."""

    name = "Royston-Parmar spline"
    on_log_time = True

    def __init__(self, knots: Sequence[float]) -> None:
        self.knots = [float(knot) for knot in knots]
        self.parameters = tuple(Parameter(f"spline{k}", shape=True) for k in range(1, len(knots)))
        self.simpler = Spline([knots[0], knots[-1]]) if len(knots) > 2 else None

    def _basis(self, x: Array, slope: bool = False) -> list[Plain]:
        """The basis functions at log time ``x``, or with ``slope`` their derivatives in ``x``."""
        low, *inner, high = self.knots
        inside = np.minimum(x, high)  # beyond the last knot the cubics cancel, so continue the straight line instead

        def cubic_terms(power: int) -> list[Array]:
            ramps = [np.maximum(inside - knot, 0) for knot in (low, *inner)]
            first, *later = (r * r * r if power == 3 else 3 * r * r for r in ramps)
            return [ramp - (high - knot) / (high - low) * first for ramp, knot in zip(later, inner, strict=True)]

        if slope:
            return [1.0, *cubic_terms(2)]
        ends = [3 * (high - knot) * (low - knot) for knot in inner]
        return [x, *(value + end * (x - inside) for value, end in zip(cubic_terms(3), ends, strict=True))]

    def _combined(self, basis: Sequence[Plain], eta: Predictors) -> Numeric:
        coefficients = eta[1 : len(self.knots)]
        value = sum(jet.value_of(c) * b for c, b in zip(coefficients, basis, strict=True))
        return jet.chain(value, coefficients, basis)

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        x = np.log(np.maximum(time, 1e-300))
        return eta[0] + self._combined(self._basis(x), eta) - x + jet.log(self._combined(self._basis(x, True), eta))

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        late = self._basis(log_time(exit))
        total = jet.exp(eta[0] + self._combined(late, eta))
        if not np.any(entry):
            return total
        log_ratio = self._combined([a - b for a, b in zip(self._basis(log_time(entry)), late, strict=True)], eta)
        return total * -jet.expm1(log_ratio if np.all(entry) else jet.where(entry > 0, log_ratio, -np.inf))

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        return [0.0] * (len(self.knots) - 2) if found else [-deaths.log_mean, 1.0]

    def breaks(self, eta: Predictors) -> Sequence[Plain]:
        return list(np.exp(self.knots))

    def contains(self, other: Law) -> bool:
        if not isinstance(other, Spline):
            return isinstance(other, Exponential | WeibullFamily)
        inner, mine = np.array(other.knots[1:-1]), np.array(self.knots)
        same_ends = np.allclose([other.knots[0], other.knots[-1]], mine[[0, -1]])
        return not len(inner) or (same_ends and bool(np.isclose(inner[:, None], mine).any(axis=1).all()))
