"""The results of a model with a law."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.diagnostics import Diagnostics, score_tests
from survmodels.base.questions import Questions, as_horizon
from survmodels.base.residuals import against_risk_sets
from survmodels.data.covariates import Covariates
from survmodels.data.problems import DataError, shown, warn
from survmodels.data.reference_rates import ReferenceRates
from survmodels.data.tables import numbers, refuse
from survmodels.hazards.combined import Competing, Tabulated
from survmodels.likelihoods.drift import drift_score
from survmodels.likelihoods.identification import products
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.rowwise import Sample
from survmodels.likelihoods.search import LawSearch
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import added
from survmodels.numerics.uncertain import Uncertain, concatenate
from survmodels.questions.integrals import among
from survmodels.questions.smooth import Linear, SmoothAnswers
from survmodels.questions.tidy import crossed, limits, points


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
        _, total, count = added(search.samples.collect(partial(products, likelihood, (), 0)))
        deaths, stratum = LawSearch(search, model._likelihood).deaths, model._covariates.stratum
        work = partial(drift_score, likelihood, point, model._basis, total / count, deaths.mean, deaths.sd)
        score, information = added(search.samples.collect(work))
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
        sums = sets.totals(weight, np.column_stack([np.ones(len(x)), x]), careful=np.ptp(eta[0]) > 15)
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


class ProportionalResults(LawResults):
    """The results of a parametric proportional hazards model.

    With ``population_hazard=``, the questions are about the excess hazard alone, unless they are given ``rates=``: a
    counts table of the population, whose other columns (such as sex) are matched to the rows. If the model's clock is
    not age, ``age=`` names the column with the age at time 0.
    """

    def hazard_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard ratio of each covariate, indexed by parameter.

        With frailty it compares people of equal frailty. For a covariate that is in ``shape=`` too, the ratio changes
        with time; this is its value where the shape has no effect (time 0 for Gompertz), with a warning.
        """
        return self._ratios(alpha)

    def _effects(self) -> list[str]:
        level, stratum = self.model._covariates.designs[0], self.model._covariates.stratum
        return [c.name for c in level.columns if c.parts and not (stratum and c.term == stratum.name)]

    def _shifting(self) -> list[str]:
        level, *others = self.model._covariates.designs
        shaped = {name for design in others for f in design.factors.values() for name in f.expression.columns}
        shaped -= set(stratum.expression.columns if (stratum := self.model._covariates.stratum) else ())
        return [
            c.name for c in level.columns if any(shaped & set(level.factors[k].expression.columns) for k, _ in c.parts)
        ]

    def _answers(self, known: list[Any], *, rates: Any = None, age: str | None = None) -> tuple[Any, list[Any]]:
        engine, columns = super()._answers(known)
        roles = self.model._facts.roles
        if rates is None and age is None:
            return engine, columns
        if rates is None or (self.model._account.given and "population" not in roles):
            raise DataError("rates= and age= belong together, and to a model fitted with population_hazard=.")
        from_zero = "entry" not in roles or (self.model._account.first == 0 and "age" not in roles["entry"].lower())
        if age is None and from_zero and ("age" in known or "entry" not in roles):
            if "age" not in known:
                raise DataError("Time is counted from 0, so rates= needs age=, the column with each person's age then.")
            age = "age"
        reference = ReferenceRates(rates, known)
        population, place = Tabulated(reference.ages, reference.rates), partial(_place_in, reference, age)
        needed = [*reference.keys, *([age] if age else [])]
        self._check_clock(reference, population, age)
        engine = replace(
            engine, law=Competing([engine.law, population], [1.0, 1.0]), known=place, levels=reference.levels
        )
        return engine, list(dict.fromkeys(columns + needed))

    def _check_clock(self, reference: ReferenceRates, population: Tabulated, age: str | None) -> None:
        """Warn of a wrong unit or origin of time, which shows as absurd ages or as other hazards than the fit's own."""
        samples, account, doubt = self.model._samples, self.model._account, ""
        if account.given and (account.last > 130 or (age and account.first >= 15)):
            doubt = f"follow-up runs from {account.first:g} to {account.last:g}"
        elif samples is not None and not samples.lazy and (age is None or age in samples.only("").frame.columns):
            sample = samples.only("")
            start = np.zeros(len(sample)) if age is None else numbers(sample.frame[age], age)
            tables = np.arange(len(reference.rates))[:, None]
            theirs = np.exp(population.log_hazard(sample.values["exit"], [tables, start])).mean(axis=1)
            ours = sample.values["population"].mean()
            if ours and not theirs.min() / 3 < ours < 3 * theirs.max():
                doubt = f"rates= gives the fitted rows a mean hazard of {theirs.mean():.3g}, and population_hazard= {ours:.3g}"
        if doubt:
            clock = f"{shown(age)} plus the model's time" if age else "the model's time"
            warn(f"Age is read as {clock}, but {doubt}. Time must be in years, and age= is the age at time 0.")

    def life_expectancy(self, at: Any, data: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """The time still to live for someone alive at ``at``; see `Questions.life_expectancy`.

        With ``rates=``, ``estimate`` is the patients' expectation. Further columns give that of the ``population``,
        and the ``years_lost`` to the disease with their standard error and limits.
        """
        table = super().life_expectancy(at, data, **options)
        if options.get("rates") is None:
            if "population" in self.model._facts.roles and options.get("horizon") is None:
                warn(
                    "This is life expectancy if the disease were the only cause of death. Pass rates= for the real one."
                )
            return table
        whom = (data, options.get("by"), options.get("reference"))
        engine, columns = self._engine(
            "life_expectancy", whom, {k: options[k] for k in ("rates", "age") if k in options}
        )
        engine = replace(engine, law=Competing([law for law, _, _ in engine.law.parts], [0.0, 1.0]))
        answer = partial(engine.life, as_horizon(options.get("horizon")), points(at))
        population = self._replies(engine, columns, answer, whom).estimate[:, : len(points(at))].ravel()
        lost, se = population - table["estimate"].to_numpy(), table["se"].to_numpy()
        lower, upper = limits(lost, se, "difference", options.get("alpha", 0.05))
        return table.assign(
            population=population, years_lost=lost, years_lost_se=se, years_lost_lower=lower, years_lost_upper=upper
        )

    def _observed(self, sample: Sample) -> Array:
        """With an excess hazard, each death counts for the share of it that the disease explains."""
        values = sample.values
        if "population" not in values:
            return super()._observed(sample)
        excess = np.exp(self.model._law.log_hazard(values["exit"], self._predictors(sample)))
        return np.where(values["event"] > 0, excess / (excess + values["population"]), 0)


def _place_in(reference: ReferenceRates, age: str | None, frame: pd.DataFrame) -> list[Array]:
    start = np.zeros(len(frame)) if age is None else numbers(frame[age], age)
    if age is not None:
        problem = f"{shown(age)} lies below {reference.ages[0]:g}, where rates= starts,"
        refuse(start < reference.ages[0], frame.index, problem, "Add younger groups")
    return [reference.table_of(frame), start]
