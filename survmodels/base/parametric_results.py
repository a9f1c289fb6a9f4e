"""The results of a model with a law."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.diagnostics import Diagnostics, score_tests
from survmodels.base.questions import Questions, as_horizon
from survmodels.base.residuals import against_risk_sets
from survmodels.data.arguments import points
from survmodels.data.formula.covariates import Covariates
from survmodels.data.problems import DataError, warn
from survmodels.inference.tidy import crossed
from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.likelihoods.drift import drift_score
from survmodels.likelihoods.identification import products
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import LawSearch
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.prediction.integrals import among
from survmodels.prediction.smooth import Linear, SmoothAnswers


def matrices(covariates: Covariates, frame: pd.DataFrame) -> tuple[list[Array | None], dict[int, Array]]:
    offset = covariates.offset(frame)
    return covariates.matrices(frame), {} if offset is None else {0: offset}


def linear_of(results: Any) -> Linear:
    model, estimate = results.model, results._estimate
    return Linear(partial(matrices, model._covariates), model._sizes, estimate.params, estimate.root)


def _slopes(engine: SmoothAnswers, horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
    years = engine.life(horizon, at, frame, weights)[..., : len(at)]
    values = [years.value, years.jacobian.reshape(*years.shape[:-1], -1)]
    return concatenate(values, axis=-1)


class LawQuestions(Questions):
    """The questions of any model with a law."""

    def _answers(self, known: list[Any]) -> tuple[Any, list[Any]]:
        return SmoothAnswers(self.model._law, linear_of(self), self._span), self.model._covariates.columns

    def sensitivity(self, at: Any, data: Any = None, *, by: Any = None, horizon: float | None = None) -> pd.DataFrame:
        """How life expectancy moves with each parameter, the others held still.

        Returns
        -------
        DataFrame
            The key columns, ``at`` and ``parameter``, then ``derivative`` (years for one unit of the parameter),
            ``log_derivative`` (that over the life expectancy), ``elasticity`` (per cent for one per cent of the
            parameter) and ``per_se`` (years for one standard error). The parameters are correlated, so these do not
            add up to the standard error of the life expectancy.
        """
        at, size = points(at), len(self.params)
        engine, columns = LawQuestions._answers(self, [])
        engine = replace(engine, linear=replace(engine.linear, root=np.eye(size)))
        answer = partial(_slopes, engine, as_horizon(horizon), at)
        replies = self._replies(engine, columns, answer, (data, by, None))
        found = np.broadcast_to(replies.estimate, (len(replies.keys), len(at) * (size + 1)))
        years, slope = found[:, : len(at), None], found[:, len(at) :].reshape(-1, len(at), size)
        if np.isinf(years).any():
            raise DataError("Life expectancy is infinite under this fit, so it has no derivatives. Use horizon=.")
        table = crossed(crossed(replies.keys, "at", at), "parameter", self.params.index)
        table.index = replies.keys.index.repeat(len(at) * size) if replies.per_row else table.index
        scaled = {
            "log_derivative": 1 / years,
            "elasticity": self._estimate.params / years,
            "per_se": self.bse.to_numpy(),
        }
        return table.assign(derivative=slope.ravel(), **{name: (slope * x).ravel() for name, x in scaled.items()})


class LawResults(LawQuestions, Diagnostics):
    """The results of a parametric model of follow-up."""

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Score tests of whether each term's effect on the log hazard drifts with time, beyond what the model allows.

        One row a term and ``GLOBAL``, with ``statistic, df, pvalue``. The drift follows a logistic curve through the
        times of death, much as the Kaplan-Meier transform does. A drift of the baseline itself is allowed for, so a
        law that fits badly is not blamed on the covariates.
        """
        model, point = self.model, self._working("test_proportional_hazards()")
        if {"left", "shared", "population"} & set(model._facts.roles):
            raise DataError(
                "This test cannot take Interval(), shared= or population_hazard=. Use shape= and compare_lr_test()."
            )
        warn_if_dependent(self)
        likelihood, search, columns = model._likelihood(), model._search(), model._covariates.designs[0].columns
        _, total, count = sum_tuples(search.samples.collect(partial(products, likelihood, (), 0)))
        deaths, stratum = LawSearch(search, model._likelihood).deaths, model._covariates.stratum
        work = partial(drift_score, likelihood, point, model._basis, total / count, deaths.mean, deaths.sd)
        score, information = sum_tuples(search.samples.collect(work))
        # The drift of each stratum belongs to the baseline; the intercept's column is the same as the first one added.
        own = [j for j, c in enumerate(columns) if c.parts and stratum and c.term == stratum.name]
        tested = [j for j, c in enumerate(columns) if c.parts and j not in own]
        order = np.r_[: len(point) + 1, len(point) + 1 + np.array(own + tested, dtype=int)]
        return score_tests(
            score[order],
            information[np.ix_(order, order)],
            len(point) + 1 + len(own),
            [columns[j].term for j in tested],
        )

    def _predictors(self, sample: Sample) -> list[Any]:
        return linear_of(self).on(sample.frame)[1]

    def _hazard_within(self, sample: Sample, low: Array, high: Array) -> Array:
        return self.model._law.integrated(low, high, self._predictors(sample))

    def _schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        self._exact("A Schoenfeld residual")
        design, law, eta = (
            self.model._covariates.designs[0].select(lambda c: bool(c.parts)),
            self.model._law,
            self._predictors(sample),
        )
        x = design.build(sample.frame).T
        if not law.proportional or any(np.ndim(value) for value in eta[1:]):
            return against_risk_sets(
                sample, x, lambda rows, t: np.exp(law.log_hazard(t, among(eta, (rows, None))))
            ), design.names
        sets, weight = RiskSets(sample.values), np.exp(eta[0] - eta[0].max()) * sample.values.get("weight", 1.0)
        sums, _ = sets.totals(weight, np.column_stack([np.ones(len(x)), x]), careful=np.ptp(eta[0]) > 15)
        return x[sets.dead] - (sums[:, 1:] / sums[:, :1])[sets.slot], design.names


def warn_if_dependent(results: Any) -> None:
    if {"cluster", "prob"} & set(results.model._facts.roles):
        warn("This test treats rows as independent and weights as frequencies, so it ignores cluster() and sampling.")


class AcceleratedResults(LawResults):
    """The results of an accelerated failure time model."""

    _ratio_name = "time ratio"

    def time_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The factor by which each covariate stretches time, indexed by parameter."""
        return self._ratios(alpha)

    def _scaled(self, values: Array, names: list[str]) -> Array:
        """The coefficients are not log hazard ratios, so these estimate the departure from the fitted one."""
        return values @ np.linalg.pinv(values.T @ values / len(values), hermitian=True)
