"""Cox's hazard, whose baseline jumps at the observed event times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array
from survmodels.numerics.interpolation import condensed
from survmodels.numerics.ranges import scatter
from survmodels.prediction.cells import stepped_quantile
from survmodels.prediction.predictor import summed, values_only
from survmodels.prediction.source import JumpSource, People, Runs, Vjp, cells_of
from survmodels.prediction.time_at_risk import TimeAtRisk


@dataclass
class Baseline:
    """A Cox baseline at the covariates ``centre`` and the offset ``shift``, with one entry for each slot.

    ``drift`` is minus the derivative of ``hazard`` in the coefficients.
    """

    times: Array
    strata: Array
    hazard: Array
    variance: Array
    drift: Array
    centre: Array
    shift: float


@dataclass
class CoxSource(JumpSource):
    """The errors are those of the coefficients, then one for the jumps of each stratum in each cell."""

    covariates: Covariates
    baseline: Baseline
    params: Array
    cov_factor: Array
    span: tuple[float, float]
    at_risk: TimeAtRisk
    at_zero: bool = False
    ends = True
    one_baseline = True

    def __post_init__(self) -> None:
        self.times = self.baseline.times

    def perturbed(self, errors: Array, rng: np.random.Generator) -> Self:
        base, move = self.baseline, self.cov_factor @ errors
        hazard = rng.gamma(base.hazard**2 / base.variance, base.variance / base.hazard) * np.exp(
            -base.drift @ move / base.hazard
        )
        return replace(self, baseline=replace(base, hazard=hazard), params=self.params + move)

    def moved(self, errors: Array, changes: Array) -> Self:
        base, move = self.baseline, self.cov_factor @ errors
        hazard = (base.hazard + changes[:, 0]) * np.exp(-base.drift @ move / base.hazard)
        return replace(self, baseline=replace(base, hazard=hazard), params=self.params + move)

    @property
    def spread(self) -> Array:
        return np.sqrt(self.baseline.variance)[:, None]

    @property
    def jump_strata(self) -> Array:
        return self.baseline.strata

    def _runs(self, edges: Array) -> tuple[Array, Array, Array]:
        """The jumps between the edges; a key for each stratum and cell that has some; and the run of each of them."""
        inside, cell = cells_of(self.baseline.times, edges, self.span[1])
        return inside, *np.unique(self.baseline.strata[inside] * (len(edges) - 1) + cell, return_inverse=True)

    def error_slots(self, edges: Array) -> tuple[Runs, Array]:
        (inside, keys, run), of_jump = self._runs(edges), np.full(len(self.times), -1)
        of_jump[inside] = run
        return Runs(of_jump, len(keys)), np.sqrt(np.bincount(run, self.baseline.variance[inside], len(keys)))

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        covariates, base = self.covariates, self.baseline
        x = covariates.level.build(frame).T - base.centre
        offset = covariates.offset(frame)
        eta = np.clip(x @ self.params + (0 if offset is None else offset - base.shift), -600, 600)
        stratum = covariates.stratum(frame).astype(np.intp) if covariates.stratum else np.zeros(len(frame), np.intp)
        if weights is None:
            return People(stratum, x=x, eta=eta)
        many = alone and len(frame) > 200 * len(self.at_risk.last) and np.isfinite(eta).all()
        if values_only(weights):
            eta, stratum, weights = condensed(eta, stratum, weights) if many else (eta, stratum, weights)
            return People(stratum, weights, eta=eta)
        amounts = np.column_stack([weights, x * weights[:, None]])
        if many:
            eta, stratum, amounts = condensed(eta, stratum, amounts)
        return People(stratum, amounts[:, 0], x=amounts[:, 1:], eta=eta)

    def time_at_risk(self) -> TimeAtRisk:
        return self.at_risk

    def _summed(self, inside: Array, run: Array, count: int) -> tuple[Array, Callable[[Array, Array], Array]]:
        """The hazard of each of ``count`` runs, and the Jacobian from derivatives in the coefficients and in those."""
        base = self.baseline
        columns = np.column_stack([base.hazard[inside], base.variance[inside], base.drift[inside]])
        sums = scatter(run, np.ones(len(run)), columns, count)
        sd, drift = np.sqrt(sums[:, 1]), sums[:, 2:]

        def jacobian(direct: Array, by_jump: Array) -> Array:
            return np.concatenate([(direct - by_jump @ drift) @ self.cov_factor, by_jump * sd], axis=-1)

        return sums[:, 0], jacobian

    def total_quantiles(self, edges: Array, shares: Array, people: People) -> Uncertain:
        """Each quantile is where the baseline reaches a level, so a search finds it."""
        inside, keys, run = self._runs(edges)
        (hazard, jacobian), weight = self._summed(inside, run, len(keys)), people.weight
        assert weight is not None
        errors, count = not values_only(weight), len(edges) - 1
        times = np.full((len(people), len(shares)), np.nan)
        by_eta, by_jump = np.zeros(times.shape), np.zeros((len(shares), len(keys)))
        for stratum, rows in pd.Series(people.stratum).groupby(people.stratum).indices.items():
            own = slice(*np.searchsorted(keys, [stratum * count, (stratum + 1) * count]))
            if not len(so_far := np.cumsum(hazard[own])):
                continue
            first, times[rows], slope = stepped_quantile(
                np.outer(np.exp(-people.eta[rows]), -np.log1p(-shares)),
                so_far.searchsorted,
                partial(np.take, np.cumsum(hazard[own] > 0), mode="clip"),
                so_far[-1],
                edges[1:][keys[own] % count],
            )
            if errors:
                slope, last = -np.nan_to_num(slope), np.minimum(first, len(so_far) - 1)
                by_eta[rows] = slope * so_far[last]
                for k in range(len(shares)):  # a jump moves the quantiles that come at it or later
                    ending = np.bincount(last[:, k], weight[rows] * slope[:, k], len(so_far))
                    by_jump[k, own] = np.cumsum(ending[::-1])[::-1]
        if not errors:
            return Uncertain(summed(times, weight), np.zeros(0))
        return Uncertain(weight @ times, jacobian(by_eta.T @ people.x, by_jump))

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        inside, keys, run = self._runs(edges)
        (hazard, jacobian), count = self._summed(inside, run, len(keys)), len(edges) - 1

        def step(people: People) -> tuple[Array, Vjp]:
            strata, local = np.unique(people.stratum, return_inverse=True)
            mine = np.flatnonzero(np.isin(keys // count, strata))
            places = np.searchsorted(strata, keys[mine] // count), keys[mine] % count
            table = np.zeros((len(strata), count))
            table[places] = hazard[mine]
            risk = np.exp(people.eta)[:, None]
            increments = risk * table[local]

            def vjp(slopes: Array) -> Array:
                by_eta = (slopes * increments).sum(axis=1)
                if people.weight is not None:
                    by_jump, direct = np.zeros(len(keys)), by_eta @ people.x
                    by_jump[mine] = scatter(local, people.weight, slopes * risk, len(strata))[places]
                else:
                    by_jump, direct = np.zeros((len(risk), len(keys))), by_eta[:, None] * people.x
                    by_jump[:, mine] = (slopes * risk)[:, places[1]] * (local[:, None] == places[0])
                return jacobian(direct, by_jump)

            return increments, vjp

        return step
