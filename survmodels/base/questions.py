"""The questions that every fit answers. A subclass says where the answers come from, in `_answers`."""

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
from survmodels.data.parts import Parts
from survmodels.data.problems import DataError, check_choice, counted, few, shown, warn
from survmodels.data.rows import Rows
from survmodels.data.tables import as_frame, as_names, is_dask
from survmodels.likelihoods.rowwise import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.questions.audience import Audience, Replies
from survmodels.questions.tidy import Scale, check_order, crossed, normal_quantile, point, points, shares, tidy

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
            *given,
            *as_names(by),
            *(reference if isinstance(reference, Mapping) else ()),
        ]
        return with_options(self._answers, caller, options, known)

    def _audience(self, columns: list[Any], by: Any) -> Audience:
        model = self.model

        def fitted() -> Parts[Rows]:
            samples = model._rows(f"An average over {few([c for c in columns if c not in as_names(by)])}")
            if lacking := [c for c in columns if c not in [*model._covariates.columns, *as_names(by)]]:
                raise DataError(
                    f"The fitted rows do not hold {few(lacking)}. Pass data with those columns, or use by=."
                )
            return samples.map(_as_rows)

        weights = [model._facts.roles[role] for role in ("freq", "prob") if role in model._facts.roles]
        return Audience(model._covariates, columns, fitted, weights, partial(levels_of, model))

    def _warn_if_failed(self) -> None:
        if not self.converged:
            warn("The fit did not converge, so this answer and its interval may be far off.", ConvergenceWarning)

    def _replies(self, engine: Any, columns: list[Any], answer: Any, whom: Whom, paired: bool = False) -> Replies:
        self._warn_if_failed()
        with single_blas():
            audience = self._audience(columns, whom[1])
            return audience.ask(answer, self._table(whom[0]), *whom[1:], block=engine.block, paired=paired)

    def _ask(
        self, question: str, first: Any, keys: Mapping[str, Any], scale: Scale, whom: Whom, alpha: float, options: Any
    ) -> pd.DataFrame:
        """``engine.<question>(first, values of the last key, rows, weights)`` as a tidy table."""
        normal_quantile(alpha)
        engine, columns = self._engine(question, whom, options)
        answer = partial(getattr(engine, question), first, list(keys.values())[-1])
        return tabled(self._replies(engine, columns, answer, whom), keys, "difference" if whom[2] else scale, alpha)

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
        end = (
            np.inf
            if horizon is None or (isinstance(horizon, float) and horizon == np.inf)
            else point(horizon, "horizon")
        )
        check_order(at, end, "at", "horizon")
        engine, columns = self._engine("life_expectancy", whom, options)
        both = self._replies(engine, columns, partial(engine.life, end, at), whom)
        replies = replace(both, estimate=both.estimate[:, : len(at)], se=both.se[:, : len(at)])
        own, outside = (x.ravel() for x in np.hsplit(np.broadcast_to(both.own, (len(both.own), 2 * len(at))), 2))
        table = tabled(replies, {"at": at}, "difference" if reference else "log", alpha)
        if endless := int((np.isinf(both.own[:, : len(at)]) | np.isinf(replies.estimate)).sum()):
            warn(
                f"Life expectancy is infinite in {counted(endless, 'answer')}: under the fitted hazard survival levels "
                "off or falls too slowly, as with a negative Gompertz shape. Count years up to an age with horizon=."
            )
        if method == "simulation":
            self._simulate(
                table, engine, lambda e: self._replies(e, columns, partial(e.life, end, at), whom), seed, draws, alpha
            )
        with np.errstate(invalid="ignore"):
            share = np.where(np.isinf(own), 1.0, np.where(own == 0, 0.0, np.minimum(outside / own, 1)))
        return table.assign(extrapolated=share.round(12) if self.model._account.given else np.nan)

    def _simulate(
        self, table: pd.DataFrame, engine: Any, ask: Callable[[Any], Replies], seed: Any, draws: int, alpha: float
    ) -> None:
        if not isinstance(draws, int | np.integer) or draws < 2:
            raise DataError(f"draws={shown(draws)} must be a whole number, 2 or more.")
        if self.on_boundary:
            raise DataError(
                f"{few(self.on_boundary)} is on its boundary and cannot be drawn. Fit the model without it."
            )
        if not np.isfinite(self._estimate.root).all():
            return
        rng = np.random.default_rng(seed)
        found = np.array([np.hsplit(ask(engine.drawn(rng)).estimate, 2)[0].ravel() for _ in range(draws)])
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
        return self._ask(
            "quantile", since(given, np.inf), {"q": shares(q)}, "log", (data, by, reference), alpha, options
        )

    def plot_survival(
        self,
        at: Any = None,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        ax: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> Any:
        """Draw survival with bands, for each level of ``by`` or each row of ``data``, and return the Axes.

        By default it runs over the time that the data cover, for someone alive at the start of that.
        """
        if at is None:
            given = (self._span[0] or None) if given is None else given
            at = self._plot_times(given or 0.0)
        label = "Survival" + (f" from {given:g}" if given else "")
        return self._draw(self.survival(at, data, given=given, by=by, alpha=alpha, **options), label, ax, (0, 1.02))

    def plot_life_expectancy(
        self, at: Any = None, data: Any = None, *, by: Any = None, reference: Any = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw life expectancy, or its difference from ``reference``, with bands, and return the Axes."""
        if at is None:
            start, stop = self._span[0], min(self._span[1], options.get("horizon") or np.inf)
            at = np.linspace(start, start + 0.85 * (stop - start), 25)
        table = self.life_expectancy(at, data, by=by, reference=reference, **options)
        label = "Difference in life expectancy" if reference else "Life expectancy"
        return self._draw(table, label, ax, None if reference else (0, None))

    def _plot_times(self, start: float) -> Array:
        return np.linspace(start, self._span[1], 120)

    def _draw(self, table: pd.DataFrame, label: str, ax: Any, limits: Any) -> Any:
        from survmodels.plots.answers import bands

        keys = list(table.columns[: table.columns.get_loc("at")])
        return bands(table, keys, self._clock, label, ax, limits)

    @property
    def _clock(self) -> str:
        roles = self.model._facts.roles
        return (
            "Age"
            if "age" in roles.get("entry", "").lower() or "base" in roles
            else "Period"
            if self.model._kind == "discrete"
            else "Time"
        )


def since(given: Any, at: Any) -> float | None:
    if given is not None:
        check_order(given := point(given, "given"), at, "given", "at")
    return given


def tabled(replies: Replies, keys: Mapping[str, Sequence[Any] | Array], scale: Scale, alpha: float) -> pd.DataFrame:
    """One row for each reply and each combination of ``keys``. An answer about a row of data keeps that row's label."""
    labels, size = replies.keys, int(np.prod([len(values) for values in keys.values()]))
    for name, values in keys.items():
        labels = crossed(labels, name, values)
    if replies.per_row:
        labels = labels.set_axis(replies.keys.index.repeat(size))
    estimate, se = (np.broadcast_to(x, (len(x), size)) for x in (replies.estimate, replies.se))
    return tidy(labels, np.clip(estimate, 0, 1) if scale == "log-log" else estimate, se, scale, alpha)
