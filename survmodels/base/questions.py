"""The questions that every fit answers. A subclass says where the answers come from, in `_answers`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.estimate import ConvergenceWarning
from survmodels.base.options import with_options
from survmodels.base.results import RegressionResults
from survmodels.base.values import levels_of
from survmodels.data.arguments import check_order, point, points, shares
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, warn
from survmodels.data.rows import Rows
from survmodels.data.tables import as_frame, as_names, is_dask
from survmodels.inference.tidy import Scale, crossed, normal_quantile, tidy
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.prediction.standardisation import Predictions, Standardiser

Whom = tuple[Any, Any, Any]  # data, by and reference


def _as_rows(sample: Sample) -> Rows:
    return Rows(sample.frame, {"weight": sample.values["weight"]} if "weight" in sample.values else {})


class Questions(RegressionResults):
    """Results that answer questions.

    Every question takes ``data``, ``by`` and ``reference``. With ``data`` alone there is an answer for each row; with
    neither, the mean over the fitted rows. ``by`` (a name, names, or ``{"bmi": [20, 25]}``) sets every row to each
    level in turn and averages. ``reference={"sex": "F"}`` subtracts the answer with those values put in.
    """

    def _answers(self, known: list[Any]) -> tuple[Any, list[Any]]:
        """The engine and the columns that it reads. ``known`` are the columns on offer; options are keyword-only."""
        raise NotImplementedError

    @property
    def _span(self) -> tuple[float, float]:
        account = self.model._account
        return (account.first, account.last) if account.first <= account.last else (0.0, 100.0)

    def _engine(self, caller: str, whom: Whom, options: Mapping[str, Any]) -> tuple[Any, list[Any]]:
        data, by, reference = self._table(whom[0]), *whom[1:]
        given = [] if data is None else (data if is_dask(data) else as_frame(data)).columns
        known = [
            *self.model._covariates.columns,
            *self.model._covariates.kept,
            *given,
            *as_names(by),
            *(reference if isinstance(reference, Mapping) else ()),
        ]
        return with_options(self._answers, caller, options, known)

    def _audience(self, engine: Any, columns: list[Any], by: Any) -> Standardiser:
        model = self.model

        def fitted() -> Partitions[Rows]:
            samples = model._rows(f"An average over {format_list([c for c in columns if c not in as_names(by)])}")
            if lacking := [
                c for c in columns if c not in [*model._covariates.columns, *model._covariates.kept, *as_names(by)]
            ]:
                raise DataError(
                    f"The fitted rows do not hold {format_list(lacking)}. Pass data with those columns, "
                    "use by=, or fit with keep=."
                )
            return samples.map(_as_rows)

        weights = [model._facts.roles[role] for role in ("freq", "prob") if role in model._facts.roles]
        return Standardiser(
            model._covariates,
            columns,
            fitted,
            weights,
            lambda name, data: levels_of(model, name, data) or engine.levels.get(name),
        )

    def _warn_if_failed(self) -> None:
        if not self.converged:
            warn("The fit did not converge, so this answer and its interval may be far off.", ConvergenceWarning)

    def _replies(self, engine: Any, columns: list[Any], answer: Any, whom: Whom, paired: bool = False) -> Predictions:
        self._warn_if_failed()
        with single_blas():
            audience = self._audience(engine, columns, whom[1])
            return audience.ask(answer, self._table(whom[0]), *whom[1:], block=engine.block, paired=paired)

    def _ask(
        self, question: str, first: Any, keys: Mapping[str, Any], scale: Scale, whom: Whom, alpha: float, options: Any
    ) -> pd.DataFrame:
        """``engine.<question>(first, values of the last key, rows, weights)`` as a tidy table."""
        normal_quantile(alpha)
        engine, columns = self._engine(question, whom, options)
        answer = partial(getattr(engine, question), first, list(keys.values())[-1])
        replies = self._replies(engine, columns, answer, whom)
        _warn_if_impossible((replies.own < -1e-12) | ((scale == "log-log") & (replies.own > 1 + 1e-9)))
        return tabled(replies, keys, "difference" if whom[2] else scale, alpha)

    def life_expectancy(
        self,
        at: Any,
        data: Any = None,
        *,
        by: Any = None,
        reference: Mapping[str, Any] | None = None,
        horizon: float | None = None,
        alpha: float = 0.05,
        method: str = "delta",
        seed: Any = None,
        draws: int = 1000,
        **options: Any,
    ) -> pd.DataFrame:
        """The time still to live for someone alive at ``at``, up to the time ``horizon`` if given.

        The column ``extrapolated`` is the share of it lived before the first entry or after the last exit in the
        data. ``method="simulation"`` takes percentiles over ``draws`` sets of parameters, drawn with ``seed``.
        """
        check_choice("method", method, ("delta", "simulation"))
        normal_quantile(alpha)
        at, whom = points(at), (data, by, reference)
        end = as_horizon(horizon)
        check_order(at, end, "at", "horizon")
        engine, columns = self._engine("life_expectancy", whom, options)
        both = self._replies(engine, columns, partial(engine.life, end, at), whom)
        replies = replace(both, estimate=both.estimate[:, : len(at)], se=both.se[:, : len(at)])
        own, outside = (x.ravel() for x in np.hsplit(np.broadcast_to(both.own, (len(both.own), 2 * len(at))), 2))
        table = tabled(replies, {"at": at}, "difference" if reference else "log", alpha)
        if endless := int((np.isinf(both.own[:, : len(at)]) | np.isinf(replies.estimate)).sum()):
            warn(
                f"Life expectancy is infinite in {format_count(endless, 'answer')}: under the fitted hazard survival "
                "levels "
                "off or falls too slowly, as with a negative Gompertz shape. Count years up to an age with horizon=."
            )
        if method == "simulation":
            answer = partial(engine.simulated, int(np.random.default_rng(seed).integers(2**63)), draws, end, at)
            self._simulate(table, lambda: self._replies(engine, columns, answer, whom).estimate, draws, alpha)
        _warn_if_impossible(own.reshape(-1, len(at)) > (end - at) * (1 + 1e-8))
        self._warn_if_not_age(at)
        if "extrapolated" in table:
            raise DataError("The answer needs the column name 'extrapolated' for itself. Rename it in the data.")
        with np.errstate(invalid="ignore"):
            share = np.where(np.isinf(own), 1.0, np.where(own == 0, 0.0, np.minimum(outside / own, 1)))
        return table.assign(extrapolated=share.round(12) if self.model._account.given else np.nan)

    def _warn_if_not_age(self, at: Array) -> None:
        model = self.model
        ages = [name for name in model._covariates.columns if "age" in re.split(r"[\W_]", str(name).lower())]
        if ages and "exit" in model._facts.roles and model._account.first == 0 and at.min() > model._account.last:
            warn(
                f"at={at.min():g} is a time on this model's clock, on which follow-up ends at {model._account.last:g}. "
                f"If it is meant as an age, ask for at=0 with by={{{ages[0]!r}: {at.min():g}}}."
            )

    def _simulate(self, table: pd.DataFrame, ask: Callable[[], Array], draws: int, alpha: float) -> None:
        if not isinstance(draws, int | np.integer) or draws < 2:
            raise DataError(f"draws={format_value(draws)} must be a whole number, 2 or more.")
        if self.on_boundary:
            raise DataError(
                f"{format_list(self.on_boundary)} is on its boundary and cannot be drawn. Fit the model without it."
            )
        if not np.isfinite(self._estimate.root).all():
            return
        if table["estimate"].isna().all():
            return
        found = np.stack(np.hsplit(ask(), draws)).reshape(draws, -1)
        with np.errstate(invalid="ignore"):
            table["se"] = found.std(axis=0, ddof=1)
        table["lower"], table["upper"] = np.quantile(found, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf")
        if "pvalue" in table:
            tail = np.minimum((found <= 0).sum(axis=0), (found >= 0).sum(axis=0))
            table["pvalue"] = np.where(table["se"] > 0, np.minimum(2 * (tail + 1) / (draws + 1), 1), np.nan)

    def survival(
        self,
        at: Any,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """The probability of being alive at ``at``, for someone alive at ``given``."""
        at = points(at)
        return self._ask("survival", since(given, at), {"at": at}, "log-log", (data, by, reference), alpha, options)

    def cumulative_hazard(
        self,
        at: Any,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """The hazard added up from ``given`` to ``at``."""
        at = points(at)
        return self._ask(
            "cumulative_hazard", since(given, at), {"at": at}, "log", (data, by, reference), alpha, options
        )

    def hazard(
        self, at: Any, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """The hazard at ``at``. Cox and Aalen models smooth their jumps with a kernel, and take ``bandwidth=``."""
        bandwidth = options.pop("bandwidth", None) if self._smooths else None
        if bandwidth is not None and not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above zero.")
        return self._ask("hazard", bandwidth, {"at": points(at)}, "log", (data, by, reference), alpha, options)

    _smooths = False

    def quantile(
        self,
        q: Any,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """The time by which a share ``q`` of those alive at ``given`` has died; NaN if that is never reached."""
        table = self._ask(
            "quantile", since(given, np.inf), {"q": shares(q)}, "log", (data, by, reference), alpha, options
        )
        if reference is None and (steps := self._coarse_times()) is not None:
            # The quantile can only be one of these times, so an interval that falls between two would miss it.
            below = np.append(0, steps)[np.searchsorted(steps, table["lower"], "right")]
            above = np.append(steps, np.inf)[np.searchsorted(steps, table["upper"])]
            table["lower"] = table["lower"].where(table["lower"].isna() | (below == 0), below)
            table["upper"] = table["upper"].where(np.isinf(above), above)
        return table

    def _coarse_times(self) -> Array | None:
        """The times at which survival jumps, if they are few for the number of events."""
        return None

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Refused here; Cox and parametric models have it."""
        raise DataError(
            f"{type(self.model).__name__} has no test of proportional hazards. Let the effect change with time, as in "
            "x:period or x:age, and use compare_lr_test(); for AalenAdditive, look at plot()."
        )


def _warn_if_impossible(impossible: Array) -> None:
    if impossible.any():
        warn(
            f"The fitted hazard is negative for {format_count(int(impossible.sum()), 'answer')}, "
            "which therefore lie outside "
            "what is possible. The model does not hold for those covariates or times."
        )


def as_horizon(horizon: Any) -> float:
    return (
        np.inf if horizon is None or (isinstance(horizon, float) and horizon == np.inf) else point(horizon, "horizon")
    )


def since(given: Any, at: Any) -> float | None:
    if given is not None:
        check_order(given := point(given, "given"), at, "given", "at")
    return given


def tabled(replies: Predictions, keys: Mapping[str, Sequence[Any] | Array], scale: Scale, alpha: float) -> pd.DataFrame:
    """One row for each reply and each combination of ``keys``. An answer about a row of data keeps that row's label."""
    labels, size = replies.keys, int(np.prod([len(values) for values in keys.values()]))
    for name, values in keys.items():
        labels = crossed(labels, name, values)
    if replies.per_row:
        labels = labels.set_axis(replies.keys.index.repeat(size))
    estimate, se = (np.broadcast_to(x, (len(x), size)) for x in (replies.estimate, replies.se))
    if scale == "log-log":
        estimate = np.where(np.abs(estimate - 1) < 1e-9, np.minimum(estimate, 1), estimate)
    return tidy(labels, estimate, se, scale, alpha)
