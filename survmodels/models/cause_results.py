"""The results of competing risks: what each cause takes, what removing it would give, and whose gap it explains."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base import saving
from survmodels.base.estimate import Estimate
from survmodels.base.parametric_results import linear_of, matrices
from survmodels.base.partial_results import PartialResults
from survmodels.base.pictures import Pictures
from survmodels.base.questions import as_horizon, since, tabled
from survmodels.data.arguments import check_order, point, points
from survmodels.data.causes import find_cause
from survmodels.data.problems import DataError, format_value
from survmodels.data.tables import as_names
from survmodels.demography.decomposition import Decomposition
from survmodels.hazards.combined import Competing
from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.numerics.arrays import Array
from survmodels.prediction.fitted_sources import LawSource
from survmodels.prediction.gridded import GriddedAnswers
from survmodels.prediction.smooth import Linear, SmoothAnswers


def _all_matrices(each: Sequence[Any], frame: pd.DataFrame) -> tuple[list[Array | None], dict[int, Array]]:
    designs: list[Array | None] = []
    offsets: dict[int, Array] = {}
    for covariates in each:
        own, offset = matrices(covariates, frame)
        offsets |= {len(designs): value for value in offset.values()}
        designs += own
    return designs, offsets


def _with_margins(engine: Any, edges: Array, *whom: Any) -> Uncertain:
    """The cells, then their sums by age, by cause and in all."""
    cells = engine.decomposition(edges, *whom)
    grid = cells.reshape(*cells.shape[:-1], len(edges) - 1, -1)
    return concatenate([cells, grid.sum(-1), grid.sum(-2), cells.sum(-1)[..., None]], axis=-1)


def _gain(engines: Sequence[Any], horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
    before, *after = (engine.life(horizon, at, frame, weights)[..., : len(at)] for engine in engines)
    return concatenate([years - before for years in after], axis=-1)


class CauseSpecificResults(Pictures):
    """Every question is about all causes together, and takes ``eliminate={"cancer": 0.5}``.

    That removes the given share of a cause's hazard; a name or a list of names removes those causes whole. It assumes
    that the causes are independent, given the covariates, which data cannot confirm.

    Attributes
    ----------
    causes : dict
        The results of each cause's own model, with its residuals, tests and plots.
    """

    def __init__(self, model: Any, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self.causes = {
            cause: part._results(part, replace(found, root=estimate.root[own], cov_type=estimate.cov_type))
            for (cause, part), found, own in zip(model._causes.items(), estimate.parts, model._slices, strict=False)
        }

    @property
    def _smooths(self) -> bool:  # type: ignore[override]
        return any(isinstance(fit, PartialResults) for fit in self.causes.values())

    def _shares(self, eliminate: Any) -> list[float]:
        asked = eliminate if isinstance(eliminate, Mapping) else dict.fromkeys(as_names(eliminate), 1.0)
        left = dict.fromkeys(self.causes, 1.0)
        for cause, share in asked.items():
            if (share := point(share, "eliminate")) > 1:
                raise DataError(
                    f"eliminate= takes the share removed, from 0 to 1, but {format_value(cause)} has {share:g}."
                )
            left[find_cause(cause, list(left))] = 1 - share
        return list(left.values())

    def _answers(self, known: list[Any], *, eliminate: Any = None) -> tuple[Any, list[Any]]:
        fits, shares, root = list(self.causes.values()), self._shares(eliminate), self._estimate.root
        columns = self.model._covariates.columns
        if self._smooths:
            sources = [
                fit._source(fit._estimate.root)
                if isinstance(fit, PartialResults)
                else LawSource(linear_of(fit), self._span, fit.model._law)
                for fit in fits
            ]
            return GriddedAnswers(sources, root.shape[1], shares), columns
        sizes = [size for fit in fits for size in fit.model._sizes]
        linear = Linear(
            partial(_all_matrices, [fit.model._covariates for fit in fits]), sizes, self._estimate.params, root
        )
        return SmoothAnswers(Competing([fit.model._law for fit in fits], shares), linear, self._span), columns

    def _effects(self) -> list[str]:
        return [f"{cause}:{name}" for cause, fit in self.causes.items() for name in fit._effects()]

    def _shifting(self) -> list[str]:
        return [f"{cause}:{name}" for cause, fit in self.causes.items() for name in fit._shifting()]

    def hazard_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The cause-specific hazard ratios, indexed by ``cause:parameter``."""
        return self._ratios(alpha)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The linear predictor of each cause, one column each."""
        return pd.concat({cause: fit.predict(self._table(data)) for cause, fit in self.causes.items()}, axis=1)

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """The residuals of each cause's model, side by side. Schoenfeld residuals come from ``causes[name]``."""
        if kind.endswith("schoenfeld"):
            raise DataError("Schoenfeld residuals belong to the deaths of one cause. Use res.causes[name].residuals().")
        found = pd.concat({cause: fit.residuals(kind) for cause, fit in self.causes.items()}, axis=1)
        return found if found.columns.nlevels == 1 else found.set_axis(self.params.index, axis=1)

    def test_proportional_hazards(self) -> pd.DataFrame:
        """The tests of each cause's model, indexed by cause and term."""
        return pd.concat(
            {c: fit.test_proportional_hazards() for c, fit in self.causes.items() if fit._effects()}, names=["cause"]
        )

    def incidence(
        self,
        at: Any = np.inf,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """The probability of dying of each cause by ``at``, for someone alive at ``given``; by default, ever."""
        forever = np.isposinf(np.ravel(pd.to_numeric(np.ravel(at), errors="coerce")))
        at = np.where(forever, np.inf, points(np.where(forever, 0, at) if forever.any() else at))
        keys = {"cause": list(self.causes), "at": at}
        return self._ask("incidence", since(given, at), keys, "log-log", (data, by, reference), alpha, options)

    def years_lost(
        self,
        horizon: Any,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """The time between ``given`` and ``horizon`` that is lost to each cause: the area under its incidence.

        With the life expectancy up to ``horizon``, these add up to the whole stretch.
        """
        keys = {"cause": list(self.causes), "horizon": points(horizon, "horizon")}
        return self._ask(
            "years_lost", since(given, keys["horizon"]), keys, "log", (data, by, reference), alpha, options
        )

    def elimination_gain(
        self,
        at: Any,
        data: Any = None,
        *,
        fraction: float = 1.0,
        by: Any = None,
        reference: Any = None,
        horizon: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The life expectancy gained by removing a ``fraction`` of each cause in turn, one row a cause."""
        at, end = points(at), as_horizon(horizon)
        check_order(at, end, "at", "horizon")
        engines = [
            self._answers([], eliminate=plan)[0] for plan in (None, *({cause: fraction} for cause in self.causes))
        ]
        replies = self._replies(
            engines[0], self.model._covariates.columns, partial(_gain, engines, end, at), (data, by, reference)
        )
        if np.isinf(replies.own).any() or (np.isnan(replies.own).any() and not replies.per_row and not self._smooths):
            raise DataError(
                "Life expectancy is infinite once a cause is removed. Count years up to an age with horizon=."
            )
        return tabled(replies, {"cause": list(self.causes), "at": at}, "difference", alpha)

    def decompose(
        self,
        at: float,
        data: Any = None,
        *,
        reference: Mapping[str, Any],
        by: Any = None,
        breaks: Any = None,
        horizon: float | None = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> Decomposition:
        """Split the gap in life expectancy against ``reference`` by age band and cause. The parts sum to it exactly.

        Parameters
        ----------
        at : float
            The age of the life expectancy.
        breaks : list of float, optional
            Where one band ends and the next begins; by default round numbers over the ages that the data cover.

        Returns
        -------
        Decomposition
            As from `survmodels.decompose`: ``table``, ``by("age")``, ``by("cause")``, ``total`` and ``plot()``. The
            level of ``by`` that is the reference itself is left out.
        """
        at, end = point(at, "at"), as_horizon(horizon)
        check_order(at, end, "at", "horizon")
        inner = _round_ages(at, min(end, self._span[1])) if breaks is None else np.unique(points(breaks, "breaks"))
        edges, whom = np.array([at, *inner[(inner > at) & (inner < end)], end]), (data, by, reference)
        if reference is None:
            raise DataError("decompose() needs reference=, the group to compare with, such as {'sex': 'F'}.")
        engine, columns = self._engine("decompose", whom, options)
        if np.isinf(end) and not self._smooths:
            gaps = self._replies(engine, columns, partial(engine.life, end, edges[:1]), whom)
            if np.isinf(gaps.own).any() or np.isinf(gaps.estimate).any():
                raise DataError("Life expectancy is infinite under this fit. Count years up to an age with horizon=.")
        found = self._replies(engine, columns, partial(_with_margins, engine, edges), whom, paired=True)
        ages, causes = edges[:-1], list(self.causes)
        shape = (len(found.keys), (len(ages) + 1) * (len(causes) + 1))
        estimate, se = np.broadcast_to(found.estimate, shape), np.broadcast_to(found.se, shape)
        other = np.full(len(estimate), True) if found.per_row or not estimate.any() else estimate.any(axis=1)
        tables, start = {}, 0
        margins: dict[str, dict[str, Any]] = {
            "cells": {"age": ages, "cause": causes},
            "age": {"age": ages},
            "cause": {"cause": causes},
            "total": {},
        }
        for name, keys in margins.items():
            own = slice(start, start := start + int(np.prod([len(v) for v in keys.values()])))
            labels = found.keys[other].rename(columns={"age": "age_covariate", "cause": "cause_covariate"})
            part = replace(
                found,
                keys=labels if found.per_row else labels.reset_index(drop=True),
                estimate=estimate[other, own],
                se=se[other, own],
            )
            tables[name] = tabled(part, keys, "difference", alpha)
        return Decomposition(tables, list(labels.columns), "continuous", "", at)

    def _notes(self) -> list[str]:
        each = "; ".join(f"{cause}: {fit.model._title}, {fit.n_events:,} deaths" for cause, fit in self.causes.items())
        return [f"By cause, {each}.", *super()._notes()]

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"causes": [[cause, fit._dump()] for cause, fit in self.causes.items()]}

    @classmethod
    def _from_saved(cls, model_class: Any, saved: Mapping[str, Any], load: Callable[[Any], Any]) -> Any:
        fits = {cause: load(part) for cause, part in saved["causes"]}
        model = saving.load_model(model_class, saved)
        model._causes, values = {cause: fit.model for cause, fit in fits.items()}, model._covariates.values
        model._combine()
        model._covariates.values = values
        results = cls(model, Estimate.load(saved["estimate"], len(model.exog_names)))
        results.causes, results._versions = fits, next(iter(fits.values()))._versions
        return results

    def remove_data(self) -> None:
        """Drop the fitted rows, so that a pickle holds none. Questions then need ``data``."""
        for fit in self.causes.values():
            fit.remove_data()
        super().remove_data()


def _round_ages(start: float, stop: float) -> Array:
    """Round numbers that cut the range into about five bands."""
    if stop <= start:
        return np.zeros(0)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10((stop - start) / 5))
    step = steps[np.argmin(np.abs(np.log(steps * 5 / (stop - start))))]
    return np.arange(np.floor(start / step) + 1, np.ceil(stop / step)) * step
