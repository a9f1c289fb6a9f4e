"""Poisson regression for deaths against expected deaths or exposure."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.count_model import CountModel, CountResults
from survmodels.base.parametric_results import linear_of
from survmodels.base.questions import tabled
from survmodels.base.values import MOST_VALUES, levels_of
from survmodels.data.counts.ages import parse_ages
from survmodels.data.counts.reference_rates import ReferenceRates
from survmodels.data.counts.table import read_counts
from survmodels.data.problems import DataError, format_value, suggestion, warn
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.data.tables import as_frame, as_names, is_dask
from survmodels.hazards.exponential import Exponential
from survmodels.inference.tidy import two_sided
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.prediction.fitted_sources import RateSource
from survmodels.prediction.gridded import GriddedAnswers
from survmodels.prediction.smooth import SmoothAnswers
from survmodels.prediction.standardisation import set_to


def _weighted_by_base(sample: Sample) -> Rows:
    return Rows(sample.frame, {"weight": sample.values["base"] * sample.values.get("weight", 1.0)})


class PoissonResults(CountResults):
    """The questions treat the hazard as constant within each age group, and the last group as open.

    A model of relative mortality needs ``rates=``, the reference counts table, which is multiplied by the fitted ratio;
    its other columns, such as sex, are matched to the rows. A model of rates needs ``age=``, the covariate that holds
    the age groups. Both take the column ``age`` by default, if the model has it.
    """

    _ratio_name = "rate ratio"

    def rate_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The ratio of rates, or of relative mortality, for each covariate, indexed by parameter."""
        return self._ratios(alpha)

    hazard_ratios = rate_ratios

    def smr(self, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The fitted ratio of observed to expected deaths, with a ``pvalue`` against 1.

        Averages are weighted by the expected deaths. With ``reference`` the answer is a ratio of two such ratios.
        """
        if self.model._options["base"] != "expected":
            raise DataError("This model was fitted with exposure=, so it has rates and no SMR. Use rate().")
        table = self._mean(data, by, reference, alpha)
        return table if reference else _against_one(table)

    def rate(self, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The fitted deaths for one unit of exposure, weighted by exposure; with ``reference``, a ratio."""
        if self.model._options["base"] != "exposure":
            raise DataError("This model was fitted with expected=, so it has ratios and no rates. Use smr().")
        return self._mean(data, by, reference, alpha)

    def _mean(self, data: Any, by: Any, reference: Any, alpha: float) -> pd.DataFrame:
        model, engine = self.model, SmoothAnswers(Exponential(), linear_of(self), (0, 1))
        audience = self._audience(engine, model._covariates.columns, by)
        audience.contrast, audience.weights = np.divide, [*audience.weights, model._facts.roles["base"]]
        audience.fitted = lambda: model._rows("An average").map(_weighted_by_base)
        self._warn_if_failed()
        base, averaged = model._facts.roles["base"], set(model._covariates.columns) - set(as_names(by))
        if data is not None and by and averaged and base not in (data if is_dask(data) else as_frame(data)).columns:
            warn(
                f"data has no column {format_value(base)}, so its rows count equally and not by "
                f"{model._options['base']}."
            )
        replies = audience.ask(partial(engine.hazard, None, np.zeros(1)), data, by, reference)
        replies.se = np.where(replies.se < 1e-13 * replies.estimate, 0, replies.se)
        table = tabled(replies, {}, "log", alpha)
        return _against_one(table) if reference else table

    def _answers(self, known: list[Any], *, rates: Any = None, age: str | None = None) -> tuple[Any, list[Any]]:
        model = self.model
        columns, relative = model._covariates.columns, model._options["base"] == "expected"
        if relative == (rates is None):
            raise DataError(
                "A ratio to expected deaths needs rates=, the reference counts table, to become a hazard."
                if relative
                else "A model of rates needs no rates=. Name its column of age groups with age=."
            )
        age = "age" if age is None and "age" in columns else age
        if age not in columns and (age is not None or not relative):
            raise DataError(
                f"age= must name the covariate that holds the age groups. {suggestion(age or 'age', columns)}"
            )
        lower, end, labels = self._age_groups(age) if age else (np.zeros(1), np.inf, [])
        base: Any = _one
        edges, levels = lower, {}
        if relative:
            reference = ReferenceRates(rates, [name for name in known if name != age])
            edges, levels = np.union1d(reference.ages, lower[lower > reference.ages[0]]), reference.levels
            base = partial(_rates_for, reference, np.searchsorted(reference.ages, edges, "right") - 1)
        at_age = None
        if age:
            values = [labels[k] for k in np.maximum(np.searchsorted(lower, edges, "right") - 1, 0)]
            at_age = partial(_aged, model._covariates, age, values)
        source = RateSource(linear_of(self), (max(lower[0], edges[0]), end), edges, base, at_age)
        wanted = dict.fromkeys([c for c in columns if c != age] + list(levels))
        return GriddedAnswers([source], self._estimate.root.shape[1], levels=levels), list(wanted)

    def _age_groups(self, age: str) -> tuple[Array, float, list[Any]]:
        """The lower bounds, where the last group ends, and the labels."""
        labels = levels_of(self.model, age, None)
        if labels is None:
            raise DataError(f"{format_value(age)} has more than {MOST_VALUES} values, so it does not name age groups.")
        (grid,) = read_counts({"age": labels, "exposure": [1.0] * len(labels)}, forms=[("exposure",)]).grids
        lower, end = grid.lower, grid.end
        if np.isnan(end):
            short = len(lower) > 1 and lower[-1] < 70 and lower[-1] - lower[-2] <= 10
            end = 2 * lower[-1] - lower[-2] if short else np.inf
        return lower, end, [labels[k] for k in np.argsort(parse_ages(labels)[0])]

    def _plot_span(self, whom: Any, options: Any) -> tuple[float, float]:
        first, last = self._engine("plot", whom, {k: options[k] for k in ("rates", "age") if k in options})[0].span
        return first, min(last, max(100.0, first + 10))


def _against_one(table: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        z = np.log(table["estimate"]) * table["estimate"] / table["se"].where(table["se"] > 0)
    return table.assign(pvalue=two_sided(z.to_numpy()))


def _one(frame: pd.DataFrame) -> float:
    return 1.0


def _rates_for(reference: ReferenceRates, groups: Array, frame: pd.DataFrame) -> Array:
    return reference.rates[:, groups][reference.table_of(frame)]


def _aged(covariates: Any, age: str, values: list[Any], frame: pd.DataFrame, group: int) -> pd.DataFrame:
    return set_to(covariates, frame, {age: values[group]})


class PoissonSMR(CountModel):
    """Deaths that are Poisson with mean ``expected exp(x'b)``, or ``exposure exp(x'b)``.

    ``fit(cov_type="quasi")`` scales the covariance by the Pearson dispersion.

    Parameters
    ----------
    expected : str or array
        The deaths expected from reference rates; ``exp(x'b)`` is then a standardised mortality ratio.
    exposure : str or array
        Person-time, in place of ``expected``; ``exp(x'b)`` is then a rate.

    Examples
    --------
    >>> import survmodels as sv
    >>> table = {"job": ["furnace", "office"], "deaths": [30, 8], "expected": [12.0, 10.0]}
    >>> res = sv.PoissonSMR.from_formula("deaths ~ job", table, expected="expected").fit()
    >>> res.smr(by="job").round(2)
           job  estimate    se  lower  upper  pvalue
    0  furnace       2.5  0.46   1.75   3.58    0.00
    1   office       0.8  0.28   0.40   1.60    0.53
    """

    _results = PoissonResults

    def _configure(self, door: ModelFrameBuilder, *, expected: Any = None, exposure: Any = None) -> dict[str, Any]:
        if (expected is None) == (exposure is None):
            raise DataError("Give either expected= (for relative mortality) or exposure= (for rates), and not both.")
        kind = "expected" if exposure is None else "exposure"
        door.add_option("base", kind, expected if exposure is None else exposure)
        return {"base": kind}

    @property
    def _values_to_keep(self) -> int:
        return MOST_VALUES if self._account.used > 2 * MOST_VALUES or "age" in self._covariates.columns else 30

    @property
    def _title(self) -> str:
        kind = "relative mortality" if self._options["base"] == "expected" else "death rates"
        return f"Poisson regression model of {kind}"
