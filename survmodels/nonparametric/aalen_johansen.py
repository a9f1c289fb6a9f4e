"""The arithmetic of one group's cumulative incidences, with errors from the influence of each row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survmodels.nonparametric.steps import step_values
from survmodels.numerics.arrays import Array
from survmodels.numerics.product_limit import just_before, product_limit


def _from_zero(values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(values)])


@dataclass(frozen=True)
class Incidences:
    """Exit times with the number at risk and the deaths [time, cause], and the rows behind them.

    A row is at risk from the time numbered ``first`` to that numbered ``last``, and has ``kind`` 0 if it is censored.
    """

    time: Array
    n: Array
    d: Array
    first: Array
    last: Array
    kind: Array
    weight: Array
    tolerance: float

    @cached_property
    def _hazard(self) -> Array:
        return np.minimum(self.d.sum(axis=1) / self.n, 1)

    @cached_property
    def _alive_before(self) -> Array:
        return just_before(product_limit(self.n, self.d.sum(axis=1)), 1)

    @cached_property
    def _value(self) -> Array:
        return np.minimum(np.cumsum((self._alive_before / self.n)[:, None] * self.d, axis=0), 1)

    @cached_property
    def _inverse_survival_factor(self) -> Array:
        return np.divide(1, 1 - self._hazard, out=np.zeros(len(self.n)), where=self._hazard < 1)

    def _influence(self, cause: int, own: Array, any_cause: Array) -> tuple[Array, Array]:
        """The influence of each row's weight on an answer, and the compensator: what being at risk takes off it.

        At each time, ``own`` is the answer's derivative in the hazard of ``cause``, and ``any_cause`` that in the
        hazard of all causes.
        """
        compensator = _from_zero((own * self.d[:, cause] / self.n + any_cause * self._hazard) / self.n)
        death = (own / self.n)[self.last] * (self.kind == cause + 1) + (any_cause / self.n)[self.last] * (self.kind > 0)
        return death - compensator[self.last + 1] + compensator[self.first], compensator

    def _variance(self, cause: int) -> Array:
        # A row's influence on F(t) is u - F(t) v, where u and v stop changing at its exit. So sums of their products,
        # kept apart for rows that have left and rows still at risk, give the variance at every time in one pass.
        value, size = self._value[:, cause], len(self.n)
        u, p = self._influence(cause, self._alive_before, value * self._inverse_survival_factor)
        v, q = self._influence(cause, np.zeros(size), self._inverse_survival_factor)

        def exited(values: Array | float) -> Array:
            return np.cumsum(np.bincount(self.last, self.weight * values, size))

        def still_at_risk(values: Array | float) -> Array:
            return np.cumsum(np.bincount(self.first, self.weight * values, size)) - exited(values)

        def squares(total: Callable[[Array], Array], a: Array, b: Array) -> Array:
            return total(a * a) - 2 * value * total(a * b) + value**2 * total(b * b)

        p0, q0, now = p[self.first], q[self.first], p[1:] - value * q[1:]
        at_risk = (
            squares(still_at_risk, p0, q0)
            - 2 * now * (still_at_risk(p0) - value * still_at_risk(q0))
            + now**2 * still_at_risk(1.0)
        )
        variance = squares(exited, u, v) + at_risk
        return np.where((value > 0) & (value < 1 - 1e-12), np.maximum(variance, 0), 0)

    @cached_property
    def curves(self) -> tuple[Array, Array]:
        """The incidences [time, cause] and their standard errors."""
        variances = np.column_stack([self._variance(cause) for cause in range(self.d.shape[1])])
        return self._value, np.sqrt(variances)

    @property
    def _all_died(self) -> bool:
        return bool((self._hazard == 1).any())

    def incidence(self, at: Array) -> tuple[Array, Array]:
        """Estimates and standard errors [cause, at]."""
        value, se = (step_values(self.time, part, at, self.tolerance, 0, self._all_died).T for part in self.curves)
        return value, se

    def areas(self, horizon: float) -> tuple[Array, Array]:
        """The area under each cause's incidence up to ``horizon``, and its standard error."""
        value, se = np.full((2, self.d.shape[1]), np.nan)
        if not len(self.time) or (horizon > self.time[-1] + self.tolerance and not self._all_died):
            return value, se
        remaining = np.maximum(horizon - self.time, 0)
        for cause in range(len(value)):
            lost = self._alive_before * self.d[:, cause] / self.n * remaining
            later = np.cumsum(lost[::-1])[::-1] - lost
            influence, _ = self._influence(
                cause, self._alive_before * remaining, -later * self._inverse_survival_factor
            )
            value[cause], se[cause] = lost.sum(), np.sqrt(self.weight @ influence**2)
        return value, se
