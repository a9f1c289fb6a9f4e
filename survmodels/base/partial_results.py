"""The results of a partial likelihood."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survmodels.base.diagnostics import Diagnostics, score_tests
from survmodels.base.parametric_results import warn_if_dependent
from survmodels.data.problems import DataError, warn
from survmodels.inference.tidy import tidy
from survmodels.likelihoods.partial import State
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import count_up_to
from survmodels.prediction.coverage import Coverage
from survmodels.prediction.gridded import GriddedAnswers
from survmodels.prediction.step_sources import Baseline, CoxSource


class PartialResults(Diagnostics):
    """Results with a baseline that jumps at the event times. Past a stratum's last exit, answers are NaN."""

    _smooths = True

    def hazard_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard ratio of each covariate, indexed by parameter."""
        return self._ratios(alpha)

    def _state(self, what: str) -> State:
        point = self._working(what)
        with np.errstate(all="ignore"):
            return self.model._partial.state(point)

    @cached_property
    def _baseline(self) -> Baseline:
        model, state = self.model, self._state("The baseline")
        likelihood, values = model._partial, model._sample("The baseline").values
        sets, variance = likelihood.sets, state.twice[0]
        if "prob" in values:  # a death that stands for w people adds w squared to the variance, not w
            variance = (
                variance
                * np.bincount(sets.slot, likelihood.dead_weight * values["prob"][sets.dead])
                / likelihood.events
            )
        drift = likelihood.drift(state)[:, 1:] @ np.linalg.inv(model._turn)
        shift = np.array(values["offset"].mean() if "offset" in values else 0.0)
        return Baseline(sets.times, sets.strata, state.once[0], variance, drift, model._centre, shift)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage.of(self.model._sample("The baseline").values, self.model._stratum_codes)

    def _coarse_times(self) -> Array | None:
        times = np.unique(self._baseline.times)
        return times if self.n_events > 5 * len(times) else None

    def _source(self, root: Array) -> CoxSource:
        if self.model._options.get("clustered_events"):
            warn(
                "Some clusters have several events. The coefficients' errors allow for that, but the baseline's do not "
                "(as in R), so this interval may be too narrow. A parametric model such as SplinePH allows for both."
            )
        at_zero = "entry" not in self.model._facts.roles
        return CoxSource(
            self.model._covariates, self._baseline, self._estimate.params, root, self._span, self._coverage, at_zero
        )

    def _answers(self, known: list[Any]) -> tuple[Any, list[Any]]:
        root = self._estimate.root
        return GriddedAnswers([self._source(root)], root.shape[1]), self.model._covariates.columns

    def baseline_cumulative_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at each event time for x = 0, by stratum. `cumulative_hazard` gives intervals."""
        base, stratum = self._baseline, self.model._covariates.stratum
        jumps = pd.Series(base.hazard * np.exp(-base.centre @ self._estimate.params - base.shift))
        keys = {stratum.expression.name: pd.Index(stratum.levels)[base.strata]} if stratum else {}
        return pd.DataFrame(keys | {"time": base.times, "cumulative_hazard": jumps.groupby(base.strata).cumsum()})

    def global_tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests of all coefficients together. Only Wald's follows ``cov_type``."""
        self.model._rows("global_tests()")
        if not (count := len(self.params)):
            raise DataError("This model has no coefficients to test.")
        value, score, information = self.model._null
        wald = float(self.wald_test(np.eye(count)).statistic)
        statistics = np.array([2 * (self.llf - value), wald, score @ np.linalg.solve(information, score)])
        table = {"statistic": statistics, "df": count, "pvalue": special.chdtrc(count, statistics)}
        return pd.DataFrame(table, index=["likelihood_ratio", "wald", "score"])

    def concordance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Harrell's C: the share of comparable pairs within strata in which the higher predictor died first.

        Its standard error is the infinitesimal jackknife's, over clusters if there are any.
        """
        point, values = self._working("concordance()"), self.model._sample("concordance()").values
        likelihood, weight = self.model._partial, values.get("weight", np.ones(len(values["exit"])))
        with np.errstate(all="ignore"):
            share, influence = likelihood.sets.concordance(likelihood.predictor(point), weight)
        if "cluster" in values:
            variance = (np.bincount(pd.factorize(values["cluster"])[0], influence * weight) ** 2).sum()
        else:
            variance = (weight * values.get("prob", 1.0)) @ influence**2
        return tidy(pd.DataFrame(index=["concordance"]), share, np.sqrt(variance), "log-log", alpha)

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Score tests of whether each term's effect changes with time, as R's ``cox.zph``.

        One row a term and ``GLOBAL``, with ``statistic, df, pvalue``. Time enters through the Kaplan-Meier curve.
        """
        model, state = self.model, self._state("test_proportional_hazards()")
        warn_if_dependent(self)
        likelihood, values = model._partial, model._sample("The test").values
        pooled = RiskSets(values) if model._stratum_codes is not None else likelihood.sets
        g = -pooled.survival_before(values.get("freq"))[count_up_to(pooled.times, likelihood.sets.times) - 1]
        g -= g @ likelihood.counts / likelihood.counts.sum()
        (_, plain), (score, mixed), (_, square) = (
            likelihood.derivatives(state, emphasis) for emphasis in (1.0, g, g * g)
        )
        # A term's own columns are combinations of the whitened ones; orthonormal ones for each term span the same.
        terms, back = [term for _, term in model._parameters], np.linalg.inv(model._turn)
        for term in set(terms):
            own = [t == term for t in terms]
            back[:, own] = np.linalg.qr(back[:, own])[0]
        information = np.block([[plain, mixed @ back], [back.T @ mixed, back.T @ square @ back]])
        return score_tests(np.append(np.zeros(len(terms)), score @ back), information, len(terms), terms)

    def _cox_snell(self, sample: Sample) -> Array:
        return self.model._partial.expected(self._state("residuals()"))

    def _schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        model = self.model
        return model._partial.schoenfeld(self._state("residuals()")) @ np.linalg.inv(model._turn), model.exog_names

    def _hazard_within(self, sample: Sample, low: Array, high: Array) -> Array:
        base, likelihood, codes = self._baseline, self.model._partial, self.model._stratum_codes
        times, running = np.unique(base.times), np.append(0, np.cumsum(base.hazard))
        keys = base.strata * len(times) + np.searchsorted(times, base.times)
        start = 0 if codes is None else codes.astype(np.int64) * len(times)
        early, late = (
            running[np.searchsorted(keys, start + count_up_to(times, t, likelihood.sets.tolerance))]
            for t in (np.where((low == 0) & (high > 0), -1, low), high)
        )
        return (late - early) * np.exp(likelihood.predictor(self._working("A plot")))

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"baseline": vars(self._baseline), "coverage": vars(self._coverage)}

    def _restore(self, saved: Mapping[str, Any]) -> None:
        arrays = {f.name: np.array(saved["baseline"][f.name], dtype=float) for f in fields(Baseline)}
        count, stratum = len(arrays["times"]), self.model._covariates.stratum
        shapes: dict[str, Any] = {
            "drift": (count, len(self.params)),
            "centre": len(self.params),
            "shift": (),
        }
        arrays = {name: values.reshape(shapes.get(name, count)) for name, values in arrays.items()}
        self._baseline = Baseline(**arrays | {"strata": arrays["strata"].astype(np.intp)})
        self._coverage = Coverage.load(saved["coverage"], len(stratum.levels) if stratum else 1)

    def remove_data(self) -> None:
        """Drop the fitted rows, so that a pickle holds none. The baseline stays; questions then need ``data``."""
        self._baseline, self._coverage = self._baseline, self._coverage
        super().remove_data()
