"""The life table as a result: its columns, and the questions that it answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import point, points_for_groups, shares
from survmodels.data.display import Displayed
from survmodels.data.problems import DataError, check_choice, format_count, format_list
from survmodels.data.tables import Table
from survmodels.demography import health
from survmodels.demography.causes.questions import CauseQuestions
from survmodels.demography.lifetable import measures
from survmodels.demography.lifetable.doubts import problems_of, warn_of_ages_reached, warn_of_end, warn_of_open_group
from survmodels.demography.lifetable.elimination import Elimination
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.populations import Populations, by_age, matching_rows, no_slots
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.demography.payments import PaymentQuestions
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import check_names_free
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array
from survmodels.prediction.payments import share_of

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_COLUMNS = ("n", "mx", "ax", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_se")


class LifeTable(PaymentQuestions, CauseQuestions, Displayed):
    """The life table of one population or many, as `life_table` returns it.

    Every question takes ``at``, an age or a list of ages that need not be bounds of the groups (by default the first
    age), and gives a tidy table with ``estimate, se, lower, upper``. ``reference={"sex": "F"}`` subtracts the answer
    of the population that has those values and is otherwise the same, and with ``contrast="ratio"`` divides by it.

    Examples
    --------
    >>> import survmodels as sv
    >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
    >>> table = sv.life_table(counts)
    >>> table.table[["age", "qx", "ex"]].round(3)
       age     qx      ex
    0    0  0.031  76.807
    1   40  0.165  38.654
    2   70  1.000  13.333
    """

    @property
    def populations(self) -> Populations:
        """The rates and their variances, as other parts of the package read them. Its contents may change."""
        return self._populations

    @property
    def settings(self) -> dict[str, Any]:
        """What was used: the convention, method, rules for ax, smoothing, variance, and what was done since."""
        populations = self._populations
        eliminated = [
            {
                "fractions": {c: float(1 - k) for c, k in zip(self._causes, step.keep, strict=True) if k < 1},
                "method": step.method,
                "ax": step.ax if step.method == "chiang" else None,
            }
            for step in populations.steps
            if step.method != "multiply"
        ]
        multiplied = [self._ratios_of(step) for step in populations.steps if step.method == "multiply"]
        sexes = {male for block in populations.blocks for male in np.unique(block.male)}
        return populations.settings.record() | {
            "sex": [name for male, name in ((0, "F"), (1, "M"), (0.5, "both")) if male in sexes],
            "variance": populations.settings.variance if populations.counted else None,
            "eliminated": eliminated,
            "multiplied": multiplied,
        }

    def _ratios_of(self, step: Elimination) -> dict[str, float | dict[Hashable, float]]:
        """The arguments of `multiply_hazard` that give this step."""
        se = np.zeros(len(step.keep)) if step.log_sd is None else step.log_sd.sum(axis=1)
        if np.ptp(step.keep) == np.ptp(se) == 0 and len(step.errors) <= 1:
            return {"ratio": float(step.keep[0]), "se": float(se[0])}
        changed = (step.keep != 1) | (se > 0)
        return {
            name: dict(zip(self._causes[changed], values[changed].tolist(), strict=True))
            for name, values in (("ratio", step.keep), ("se", se))
        }

    @cached_property
    def _columns(self) -> list[tuple[Array, Array, Array]]:
        populations, settings = self._populations, self._populations.settings
        # Where each group depends only on its own rate and the one before, the errors need no dense Jacobian.
        local = not (
            populations.steps or settings.smooth or settings.method.startswith("keyfitz") or settings.ax == "graduated"
        )
        local &= all(block.borrowed is None for block in populations.blocks)
        parts = []
        for mortality in populations.mortalities(slots=measures.alternating_slots if local else np.eye):
            s = mortality.schedule
            alive = settings.radix * np.exp(-np.cumsum(np.insert(s.hazard.value[:, :-1], 0, 0.0, axis=1), axis=1))
            se = np.nan if not populations.has_errors else measures.life_expectancy_se(s) if local else s.e.se
            q, e = s.q.value, s.e.value
            if mortality.block.living:
                e = se = np.full_like(e, np.nan)
            columns = np.where(s.closed, s.n, np.inf), s.m.value, s.a.value, q, alive, alive * q
            numbers = np.broadcast_arrays(*columns, alive * s.years.value, alive * e, e, se)
            parts.append((mortality.block.members, s.lower, np.stack(numbers, axis=-1)))
        return parts

    @cached_property
    def table(self) -> pd.DataFrame:
        """The keys, then ``age`` (the lower bound), ``n, mx, ax, qx, lx, dx, Lx, Tx, ex, ex_se``.

        A living cohort has the ages that were observed, and NaN for ``Tx`` and ``ex``.
        """
        rows = self._populations.observed_rows(by_age(self._populations.keys, self._columns, _COLUMNS))
        warn_of_open_group(self._populations)
        return rows

    @property
    def problems(self) -> pd.DataFrame:
        """Every population that got a warning, when the table was built or in a question since: a row for each problem.

        The keys, then ``age`` (the first age concerned, if the problem has one), ``skipped`` (whether the population
        has NaN for every answer), ``problem`` and ``remedy``. An open age group that life expectancy would warn of is
        listed before it is asked for.
        """
        return problems_of(self._populations)

    @property
    def smoothing(self) -> pd.DataFrame:
        """How much a table with ``smooth="topals"`` was smoothed.

        The keys, then each population's ``deaths``, those ``fitted``, and its ``shrinkage``: the share of its level
        that is borrowed from the others. Populations that were smoothed together share the rest, which are standard
        deviations of log rates: between them in level, tilt and shape, and of their common shape about the standard.
        """
        populations = self._populations
        if populations.settings.smooth != "topals":
            raise DataError("This table borrows nothing from other populations.", 'Build it with smooth="topals".')
        check_names_free(populations.keys, (record := populations.smoothing()).columns, "table")
        return populations.keys.join(record)

    def select(
        self,
        values: Mapping[str, Hashable | Iterable[Hashable]] | None = None,
        /,
        **keys: Hashable | Iterable[Hashable],
    ) -> Self:
        """The table of some of the populations.

        Parameters
        ----------
        values : dict, optional
            For some ``by=`` columns, the value or the list of values to keep.
        **keys : label or list of labels
            The same as keywords, such as ``year=2019, sex=["F", "M"]``.

        Returns
        -------
        LifeTable
            The populations that have all those values.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"sex": list("FFMM"), "age": [0, 70] * 2, "exposure": [9e4, 1e4] * 2}
        >>> table = sv.life_table(cells | {"deaths": [200, 700, 300, 900]}, by="sex")
        >>> table.select(sex="M").life_expectancy().round(1)
          sex   at  estimate   se  lower  upper  extrapolated
        0   M  0.0      71.5  0.6   70.4   72.6           0.1
        """
        populations = self._populations
        chosen = matching_rows(populations.keys, {**(values or {}), **keys}, "select()")
        row = np.cumsum(chosen) - 1
        blocks = [block[chosen[block.members]] for block in populations.blocks]
        return type(self)(
            replace(
                populations.with_own_log(),
                keys=populations.keys[chosen].reset_index(drop=True),
                blocks=[replace(block, members=row[block.members]) for block in blocks if len(block.members)],
                source_rows=populations.source_rows[chosen],
            )
        )

    def _ask(
        self,
        measure: Callable[[Schedule, str | None, Array], Uncertain],
        at: Array,
        reach: Array | float | None,
        given: float | None = None,
        after_end: float | None = np.nan,
        shape: tuple[int, ...] = (),
    ) -> Array:
        """Ask every population a question that looks up to the ages ``reach``.

        ``after_end`` stands at ages that no one reaches; None keeps the measure.
        """

        def question(mortality: Mortality, at: Array) -> Uncertain:
            rule = mortality.settings.interpolation
            if given is not None and given < mortality.block.lower[0]:
                return Uncertain(np.full((len(mortality.block.members), len(at)), np.nan), np.zeros(0))
            answer, end = measure(mortality.to_the_end(), rule, at), mortality.end
            if not mortality.closes:
                return answer
            if given is not None and given >= end:
                return answer * np.nan
            return answer if after_end is None else where(at >= end, after_end, answer)

        return self._populations.evaluate(question, at, reach=reach, shape=shape)

    def life_expectancy(
        self,
        at: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The years still to live for someone alive at ``at``; with ``horizon``, the restricted mean.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        horizon : float, optional
            The age up to which to count; by default the whole of life.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.
            Last comes ``extrapolated``, the share of the population's own years that are lived in the open age group.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.life_expectancy([0, 65]).round(2)
             at  estimate    se  lower  upper  extrapolated
        0   0.0     76.81  0.54  75.75  77.88          0.14
        1  65.0     17.83  0.43  17.00  18.69          0.72
        """
        populations = self._populations
        at, horizon = populations.ages(at, horizon=horizon)
        check_names_free(populations.keys, ["extrapolated"])
        at_bounds = horizon is None and all(np.isin(at, block.lower).all() for block in populations.blocks)
        at_bounds &= not populations.ratio_errors
        if at_bounds:
            numbers = np.full((2, len(populations.keys), len(at)), np.nan)
            for members, lower, columns in self._columns:
                numbers[:, members] = np.moveaxis(columns[:, np.searchsorted(lower, at), -2:], -1, 0)
        else:
            numbers = self._ask(lambda s, rule, at: measures.life_expectancy(s, rule, at, horizon), at, horizon)
        warn_of_end(populations, at.max())
        warn_of_open_group(populations, at, horizon)
        answer = populations.answer(numbers, {"at": at}, populations.settings.interval, reference, contrast, alpha)
        years = self._open_years_at_bounds(at) if at_bounds and not populations.steps else self._open_years(at, horizon)
        answer["extrapolated"] = share_of(years, numbers[0]).ravel()
        return answer

    def _open_years(self, at: Array, horizon: float | None) -> Array:
        """The years [population, point] that someone alive at ``at`` will live in the open group before ``horizon``."""
        years = np.full((len(self._populations.keys), len(at)), np.nan)
        for mortality in self._populations.mortalities(slots=no_slots, points=len(at)):
            block, rule = mortality.block, mortality.settings.interpolation
            start, asked = block.lower[mortality.last_with_deaths], np.maximum(at, block.lower[0])
            own = measures.years_from(mortality.schedule, rule, asked, horizon, start)
            years[block.members] = 0 if mortality.ends else own.value
        return years

    def _open_years_at_bounds(self, at: Array) -> Array:
        """The same for the whole of life, read off the table's columns."""
        years = np.full((len(self._populations.keys), len(at)), np.nan)
        q, e = _COLUMNS.index("qx"), _COLUMNS.index("ex")
        for members, lower, columns in self._columns:
            factors = np.column_stack([1 - columns[:, :-1, q], columns[:, -1, e]])
            years[members] = factors[:, ::-1].cumprod(axis=1)[:, len(lower) - 1 - np.searchsorted(lower, at)]
        for block in self._populations.blocks:
            years[block.members] *= not self._populations.ends(block)
        return years

    def health_expectancy(
        self,
        prevalence: Table,
        at: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        share: bool = False,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The years still to live healthy and unhealthy, by Sullivan's method.

        The errors are those of both the prevalence and the deaths. A table made from rates has only the former.

        Parameters
        ----------
        prevalence : table
            ``age``, in groups that need not be the table's; ``prevalence``, the share that is unhealthy; and ``n``, the
            people asked, or ``se``, its standard error. It has the table's ``by=`` columns; without one of them it
            holds for all values of that column.
        at : float or array_like, optional
            The ages; by default the first that both the table and the prevalence cover.
        horizon : float, optional
            The age up to which to count; by default the whole of life.
        share : bool
            Give each state's share of the years, in the place of the years.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``state`` (``"healthy"``, ``"unhealthy"``), ``at``, then ``estimate, se, lower,
            upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> survey = {"age": ["0-64", "65+"], "prevalence": [0.1, 0.4], "n": [2000, 500]}
        >>> sv.life_table(counts).health_expectancy(survey)[["state", "estimate"]].round(1)
               state  estimate
        0    healthy      64.7
        1  unhealthy      12.1
        """
        return health.health_expectancy(self._populations, prevalence, at, horizon, share, reference, contrast, alpha)

    def survival(
        self,
        at: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability of being alive at ``at``, for someone alive at ``given``.

        Parameters
        ----------
        at : float or array_like
            The ages, which need not be bounds of the age groups.
        given : float, optional
            Condition on being alive at this age; by default the table's first.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.survival(70, given=40).round(3)
             at  estimate    se  lower  upper
        0  70.0     0.835  0.01  0.813  0.854
        """
        given = self._populations.start(given, at := points_for_groups(at, len(self._populations.keys)))
        self._populations.check_observed(at)
        numbers = self._ask(
            lambda s, rule, at: np.exp(-measures.cumulative_hazard(s, rule, at, given)), at, at, given, 0
        )
        warn_of_end(self._populations, given)
        warn_of_ages_reached(self._populations, at, given)
        return self._populations.answer(numbers, {"at": at}, "log-log", reference, contrast, alpha)

    def death_probability(
        self,
        at: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability that someone alive at ``at`` dies before ``horizon``; by default ``qx`` with its interval.

        Parameters
        ----------
        at : float or array_like, optional
            The ages; by default the start of every closed age group.
        horizon : float, optional
            The age up to which to count; by default the end of the age group that holds ``at``. With it, ``at`` is by
            default the table's first age.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, ``horizon``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> sv.life_table(counts).death_probability().round(3)
             at  horizon  estimate     se  lower  upper
        0   0.0     40.0     0.031  0.005  0.023  0.042
        1  40.0     70.0     0.165  0.010  0.145  0.186
        """
        populations = self._populations
        check_names_free(populations.keys, ["horizon"])
        bounds = np.unique(np.concatenate([[populations.first_age], *(b.lower_as_read for b in populations.blocks)]))
        every_group = at is None and horizon is None and len(bounds) > 1
        if horizon is not None:
            at, end = populations.ages(at, horizon=point(horizon, "horizon"))
            until = np.full(len(at), end)
        else:
            at = bounds[:-1] if every_group else populations.points(at)
            until = np.append(bounds, np.inf)[np.searchsorted(bounds, at, side="right")]
            if not every_group:
                populations.check_observed(until)
            if np.isinf(until).any():
                raise DataError(f"Everyone dies in the last age group, from {bounds[-1]:g}.", "Give a horizon=.")
        numbers = self._ask(lambda s, rule, at: measures.death_probability(s, rule, at, until), at, until)
        warn_of_end(populations, at.max())
        if not every_group:
            warn_of_ages_reached(populations, until, at.max())
        answer = populations.answer(numbers, {"at": at}, "log-log", reference, contrast, alpha)
        answer.insert(populations.keys.shape[1] + 1, "horizon", np.tile(until, len(populations.keys)))
        if every_group:  # each population has the rows of its own ages
            own = ~np.isnan(numbers[0]) | np.isnan(numbers[0]).all(axis=1, keepdims=True)
            return answer[own.ravel()].reset_index(drop=True)
        return answer

    def cumulative_hazard(
        self,
        at: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Minus the log of `survival`.

        Parameters
        ----------
        at : float or array_like
            The ages, which need not be bounds of the age groups.
        given : float, optional
            Condition on being alive at this age; by default the table's first.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.cumulative_hazard(70).round(3)
             at  estimate     se  lower  upper
        0  70.0     0.212  0.014  0.188  0.241
        """
        given = self._populations.start(given, at := points_for_groups(at, len(self._populations.keys)))
        self._populations.check_observed(at)
        numbers = self._ask(lambda s, rule, at: measures.cumulative_hazard(s, rule, at, given), at, at, given, np.inf)
        warn_of_end(self._populations, at.max())
        warn_of_ages_reached(self._populations, at, given)
        return self._populations.answer(numbers, {"at": at}, "log", reference, contrast, alpha)

    def hazard(
        self, at: ArrayLike, *, reference: Reference | None = None, contrast: str = "difference", alpha: float = 0.05
    ) -> pd.DataFrame:
        """The death rate of the group that holds ``at`` or, under an ``interpolation``, that rule's hazard.

        Parameters
        ----------
        at : float or array_like
            The ages, which need not be bounds of the age groups.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.hazard(75).round(4)
             at  estimate      se   lower   upper
        0  75.0     0.075  0.0025  0.0703  0.0801
        """
        at = self._populations.points(at)
        self._populations.check_observed(reach := np.nextafter(at, np.inf))
        warn_of_end(self._populations, at.max())
        warn_of_ages_reached(self._populations, at)
        return self._populations.answer(
            self._ask(measures.hazard, at, reach), {"at": at}, "log", reference, contrast, alpha
        )

    def quantile(
        self,
        q: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The age by which a share ``q`` has died, of those alive at ``given``.

        Parameters
        ----------
        q : float or array_like
            The shares that have died, between 0 and 1; 0.5 gives the median.
        given : float, optional
            Condition on being alive at this age; by default the table's first.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``q``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.quantile(0.5).round(1)
             q  estimate   se  lower  upper
        0  0.5      76.4  0.3   75.9   77.0
        """
        q, populations = shares(q), self._populations
        given = populations.start(given)
        anywhere = np.full(len(q), np.inf)  # a quantile is not asked at an age, so pass one that all tables cover
        numbers = self._ask(lambda s, rule, _: measures.quantile(s, rule, q, given), anywhere, 0, given, None)
        populations.check_observed(numbers[0])
        numbers = np.where(populations.unobserved(numbers[0]), np.nan, numbers)
        warn_of_end(populations, given)
        warn_of_ages_reached(populations, numbers[0], given)
        return populations.answer(numbers, {"q": q}, "log", reference, contrast, alpha)

    def inequality(
        self,
        at: ArrayLike | None = None,
        *,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        r"""How much the remaining lifetimes of those alive at ``at`` differ, in three values of ``measure``.

        With :math:`S` their survival and :math:`e` their life expectancy, ``"disparity"`` is the life expectancy
        lost at death, :math:`-\int S \log S`; ``"gini"`` is :math:`1 - \int S^2 / e`; ``"sd"`` is the standard
        deviation of the age at death.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``measure``, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.inequality()[["measure", "estimate"]].round(2)
             measure  estimate
        0  disparity     16.81
        1       gini      0.13
        2         sd     19.29
        """
        populations = self._populations
        at, _ = populations.ages(at)
        numbers = self._ask(lambda s, rule, at: measures.inequality(s, at), at, None, shape=(3,))
        warn_of_end(populations, at.max())
        warn_of_open_group(populations, at)
        return populations.answer(
            numbers, {"measure": measures.INEQUALITIES, "at": at}, "log", reference, contrast, alpha
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "survivors",
        at: float | None = None,
        x: str | None = None,
        horizon: float | None = None,
    ) -> Axes:
        """Draw the table.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        kind : str
            ``"survivors"``, ``"deaths"`` (a year of age), ``"hazard"`` or ``"life_expectancy"`` by age, where the
            first two are stacked by cause for one population with causes; or ``"trend"``, life expectancy with its
            band along the ``by=`` column ``x``.

            By cause: ``"cause_rates"`` of one population by age; ``"cause_probability"``, for one population by age
            unless ``at`` is given; ``"life_expectancy_by_cause"``; and the ``"gains"`` from eliminating each cause,
            or the ``"gains_among_dying"`` for those who would have died of it.
        at : float, optional
            The age, for the kinds that do not run along age; by default the table's first.
        x : str, optional
            The ``by=`` column along which ``"trend"`` runs; by default ``year``, or else the first numeric one.
        horizon : float, optional
            The age up to which ``"trend"``, ``"cause_probability"`` and the gains count.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.plot(kind="hazard").get_ylabel()
        'Death rate'
        """
        from survmodels.demography.drawing import KINDS, draw

        check_choice("kind", kind, KINDS)
        return draw(self, kind, at, x, horizon, ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        populations, used = self._populations, self.settings
        headline = "Cohort life table" if used["cohort"] else "Life table"
        if len(populations.keys) > 1:
            headline = (
                f"{headline}s of {len(populations.keys):,} populations by {format_list(populations.keys.columns)}"
            )
        if populations.causes is not None:
            headline += f" with {format_count(len(populations.causes), 'cause')}"
        names = ("convention", "method", "ax", "infant", "a0", "smooth", "interpolation", "variance")
        lines = [headline, ", ".join(f"{name}: {used[name]}" for name in names if used[name] is not None)]
        if used["age_at"] == "year-end":
            lines.append("From counts by age on 31 December; the ages below are exact")
        if used["average"] is not None:
            lines.append(f"With the mean probabilities of dying over {used['average']}")
        for step in used["multiplied"]:
            ratios = step["ratio"] if isinstance(step["ratio"], dict) else {"all causes": step["ratio"]}
            lines.append("With " + ", ".join(f"{c:g} times the hazard of {cause}" for cause, c in ratios.items()))
        for step in used["eliminated"]:
            removed = ", ".join(f"{share:.0%} of {cause}" for cause, share in step["fractions"].items()) or "nothing"
            lines.append(f"Without {removed} (method: {step['method']}), assuming independent causes")
        digits = 0 if populations.settings.radix >= 10_000 else 5
        rounding = dict.fromkeys(("lx", "dx", "Lx", "Tx"), digits) | dict.fromkeys(("ax", "ex", "ex_se"), 3)
        return "\n".join(lines), self.table.round(rounding | {"mx": 6, "qx": 6})
