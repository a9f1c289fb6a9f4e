"""The results of a discrete-time model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.parametric_results import linear_of
from survmodels.base.questions import tabled
from survmodels.base.residuals import Residuals, against_risk_sets
from survmodels.data import limits
from survmodels.data.arguments import points
from survmodels.data.formula.design import Design
from survmodels.data.formula.periods import depends_on
from survmodels.data.problems import DataError, format_list
from survmodels.data.tables import as_frame
from survmodels.hazards.links import LINKS
from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.likelihoods.rowwise import RowBlock
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.prediction.fitted_sources import PeriodSource
from survmodels.prediction.gridded import GriddedAnswers


class DiscreteResults(Residuals):
    """Time is counted in periods: ``survival(3)`` is the chance of outliving period 3.

    ``life_expectancy(at)`` is the expected number of periods begun after period ``at``, so the period of the event
    counts in full; subtract one half if events fall in mid-period. A residual adds up all the periods of its row.
    After a fit to person-period rows, a mean over the fitted rows counts people once for each period, which favours
    survivors: pass one row a person as ``data``.

    Attributes
    ----------
    n_periods : float
        The person-periods at risk.
    """

    @property
    def n_periods(self) -> float:
        return self.model._options["person_periods"]

    @property
    def df_model(self) -> int:
        """Periods whose probability is 0 or 1 have no entry in ``params``, but were estimated all the same."""
        return len(self.params) + self.model._options.get("spared", 0)

    @property
    def _ratio_name(self) -> str:  # type: ignore[override]
        return {"logit": "odds ratio", "probit": "exponentiated coefficient"}.get(
            self.model._options["link"], "hazard ratio"
        )

    def _effects(self) -> list[str]:
        design, name = self.model._covariates.designs[0], self.model._options["period"]
        return [
            c.name
            for c in design.columns
            if any(depends_on(design.factors[code], name) != "period" for code, _ in c.parts)
        ]

    def _ratios_for(self, links: tuple[str, ...], alpha: float) -> pd.DataFrame:
        if (link := self.model._options["link"]) not in links:
            raise DataError(
                f"With link={link!r} the coefficients are not of this kind; that needs the link {format_list(links)}."
            )
        return self._ratios(alpha)

    def odds_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """For the logit link: the ratio of the odds of an event within a period, indexed by parameter."""
        return self._ratios_for(("logit",), alpha)

    def hazard_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """For the cloglog link the ratio of the underlying hazards, and for the log link that of the probabilities."""
        return self._ratios_for(("cloglog", "log"), alpha)

    @property
    def _source(self) -> PeriodSource:
        model = self.model
        covariates, name = model._covariates, model._options["period"]
        timed = [f for f in covariates.factors.values() if depends_on(f, name) != "person"]
        bounded = any(
            (f.levels is not None and f.expression.code.startswith("C("))
            or any("degree" in s for s in f.expression.states)
            for f in timed
        )
        link, fixed = LINKS[model._options["link"]], dict(model._options["fixed"])
        return PeriodSource(
            linear_of(self),
            self._span,
            model._design,
            covariates.offset,
            link,
            fixed,
            bounded,
            model._options["deserted"],
        )

    def _answers(self, known: list[Any]) -> tuple[Any, list[Any]]:
        return GriddedAnswers([self._source], self._estimate.root.shape[1]), self.model._covariates.columns

    def hazard(  # type: ignore[override]
        self, at: Any, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability of an event in period ``at``, for someone at risk in it."""
        at, (engine, columns) = points(at), self._answers([])
        first = self._span[0] + 1 if self._source.bounded else min(self._span[0] + 1, 1)
        if (strange := (at % 1 != 0) | (at < first)).any():
            raise DataError(f"at= must be whole periods from {first:g} on, but has {format_list(at[strange])}.")

        def answer(frame: pd.DataFrame, weights: Array | None) -> Uncertain:
            alive = concatenate([engine.survival(t - 1, np.array([t]), frame, weights) for t in at], axis=-1)
            return (1 if weights is None else weights.sum()) - alive

        replies = self._replies(engine, columns, answer, (data, by, reference))
        if not reference:
            replies = replace(replies, estimate=np.where(replies.se == 0, replies.estimate.round(12), replies.estimate))
        return tabled(replies, {"at": at}, "difference" if reference else "log-log", alpha)

    def _coarse_times(self) -> Array:
        return np.arange(1.0, self._span[1] + limits.PERIODS)

    def _plot_times(self, start: float, stop: float) -> Array:
        return np.arange(np.ceil(start), stop + 1)

    def _level(self, frame: pd.DataFrame) -> Design:
        """Without a column of periods, the predictor leaves out the terms that involve the period."""
        design, name = self.model._covariates.designs[0], self.model._options["period"]
        if name in frame.columns:
            return design
        return design.select(lambda c: all(depends_on(design.factors[code], name) == "person" for code, _ in c.parts))

    def predict(self, data: Any = None) -> pd.Series:
        """The linear predictor of each row. Terms in the period count only for rows that have a period.

        It is minus or plus infinity in a period whose probability is 0 or 1.
        """
        model, name = self.model, self.model._options["period"]
        if data is None and model._options["unfolded"]:
            sample = model._sample("predict() without data")
            data = sample.frame.assign(**{name: sample.values["exit"].astype(np.int64)})
        fixed = {period: np.inf if p else -np.inf for period, p in model._options["fixed"]}
        if data is None or not fixed or name not in (data := as_frame(self._table(data))).columns:
            return super().predict(data)
        certain = data[name].map(fixed).to_numpy(dtype=float, na_value=np.nan)
        usual = next(t for t in range(int(self._span[0]) + 1, int(self._span[1]) + 1) if t not in fixed)
        return super().predict(data.assign(**{name: data[name].where(np.isnan(certain), usual)})) + np.where(
            np.isnan(certain), 0, certain
        )

    def _summed(self, sample: Sample, work: Any) -> Array:
        model, point = self.model, self._working("residuals()")

        def on_piece(piece: RowBlock) -> Array:
            return work(model._discrete.eta(piece, point, 0), piece.values)

        return model._discrete.by_row(sample, model._basis, on_piece)

    def _cox_snell(self, sample: Sample) -> Array:
        certain = [period for period, p in self.model._options["fixed"] if p]
        return super()._cox_snell(sample) + np.isin(sample.values["exit"], certain)

    def _pearson(self, sample: Sample) -> Array:
        expected = self.model._discrete.expected
        variance = self._summed(sample, lambda eta, values: expected(eta, values) * (1 - expected(eta, values)))
        return np.where(variance > 0, self._martingale(sample) / np.sqrt(variance), 0.0)

    def _deviance(self, sample: Sample) -> Array:
        return np.sign(self._martingale(sample)) * np.sqrt(-2 * self._summed(sample, self.model._discrete.terms))

    def _schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        design, source = self._level(sample.frame).select(lambda c: bool(c.parts)), self._source

        def probabilities(rows: slice, times: Array) -> Array:
            people = {"frame": sample.frame.iloc[rows]}
            return -np.expm1(-np.hstack([source.between(np.array([t - 1, t]))(people)[0] for t in times]))

        return against_risk_sets(sample, design.build(sample.frame).T, probabilities), design.names

    def _notes(self) -> list[str]:
        deserted = self.model._options["deserted"]
        fixed = [(period, p) for period, p in self.model._options["fixed"] if period not in deserted]
        notes = [f"Nobody is at risk in period {format_list(deserted, 12)}; the hazard there is taken as 0."] * bool(
            deserted
        )
        notes += [
            f"{reason} period {format_list(periods, 12)}, so the hazard there is {p}, without a parameter or an "
            "interval."
            for p, reason in ((0, "There are no events in"), (1, "Everyone at risk has the event in"))
            if (periods := [period for period, value in fixed if value == p])
        ]
        return super()._notes() + notes
