"""The arithmetic of one group's cumulative incidences, with errors from the influence of each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survmodels.nonparametric.sampling import Spells, from_zero, sums_after
from survmodels.nonparametric.steps import step_values
from survmodels.numerics.arrays import Array
from survmodels.numerics.product_limit import just_before, product_limit


@dataclass(frozen=True)
class Incidences:
    """Exit times with the number at risk and the deaths [time, cause], and the rows behind them."""

    time: Array
    n: Array
    d: Array
    spells: Spells
    tolerance: float

    @cached_property
    def _hazard(self) -> Array:
        hazard = self.d.sum(axis=1) / self.n
        return np.where(hazard > 1 - 1e-14, 1, hazard)  # sums of weights carry rounding errors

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
        """The influence of each row's weight on an answer, and the answer's derivative in each number at risk.

        At each time, ``own`` is the answer's derivative in the hazard of ``cause``, and ``any_cause`` that in the
        hazard of all causes.
        """
        at_risk = -(own * self.d[:, cause] / self.n + any_cause * self._hazard) / self.n
        return self.spells.influence(at_risk, any_cause / self.n) + self.spells.at_death(own / self.n, cause), at_risk

    @cached_property
    def _log_survival_influence(self) -> tuple[Array, Array]:
        return self._influence(0, np.zeros(len(self.n)), -self._inverse_survival_factor)

    def _variance(self, cause: int) -> Array:
        # A row's influence on F(t) is u + F(t) v, where u and v stop changing at its exit. Until then they are the
        # sums p and q of what being at risk adds, taken from its entry.
        value, start = self._value[:, cause], self.spells.start
        u, p = self._influence(cause, self._alive_before, value * self._inverse_survival_factor)
        v, q = self._log_survival_influence
        p, q = from_zero(p), from_zero(q)
        variance = self.spells.running_variances(
            during=(-p[start], -q[start], np.ones(len(start))),
            after=(u, v, np.zeros(len(start))),
            basis=(np.ones(len(value)), value, p[1:] + value * q[1:]),
        )
        return np.where((value > 0) & (value < 1 - 1e-12), variance, 0)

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

    def _sum_of_jumps(self, cause: int, weights: Array) -> tuple[float, Array]:
        """A weighted sum of the jumps in the incidence of a cause, and each row's influence on it."""
        terms = self._alive_before * self.d[:, cause] / self.n * weights
        later = sums_after(terms)
        influence, _ = self._influence(cause, self._alive_before * weights, -later * self._inverse_survival_factor)
        return terms.sum(), influence

    def incidence_influences(self, at: Array) -> Iterator[Array]:
        causes = range(self.d.shape[1])
        return (self._sum_of_jumps(cause, self.time <= time + self.tolerance)[1] for cause in causes for time in at)

    def area_influences(self, horizons: Array) -> Iterator[Array]:
        causes = range(self.d.shape[1])
        return (self._sum_of_jumps(cause, np.maximum(end - self.time, 0))[1] for cause in causes for end in horizons)

    def areas(self, horizon: float) -> tuple[Array, Array]:
        """The area under each cause's incidence up to ``horizon``, and its standard error."""
        value, se = np.full((2, self.d.shape[1]), np.nan)
        if not len(self.time) or (horizon > self.time[-1] + self.tolerance and not self._all_died):
            return value, se
        for cause in range(len(value)):
            value[cause], influence = self._sum_of_jumps(cause, np.maximum(horizon - self.time, 0))
            se[cause] = np.sqrt(self.spells.design.variances([influence])[0])
        return value, se
