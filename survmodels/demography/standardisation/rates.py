"""Direct and indirect standardisation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.counts.expected import check_per
from survmodels.data.counts.populations import located
from survmodels.data.problems import DataError, check_choice, format_list, format_value, warn
from survmodels.data.tables import Table, as_frame, as_names
from survmodels.demography.standardisation.age_range import Ages
from survmodels.demography.standardisation.cells import (
    ColumnNames,
    StratifiedCounts,
    check_pooling,
    is_pooled,
    is_rest,
    join_standard,
    read_populations,
)
from survmodels.demography.standardisation.expected import sum_expected
from survmodels.demography.standardisation.families import family_columns
from survmodels.demography.standardisation.observed import Observed, read_observed, with_totals
from survmodels.demography.standardisation.poisson_sums import PoissonSum, contrast_table, estimate_table
from survmodels.demography.standardisation.shrinkage import shrunken_table
from survmodels.inference.contrasts import RATIO, Contrast, Reference, contrast_named, reference_rows
from survmodels.inference.tidy import check_names_free
from survmodels.numerics.arrays import Array

_INDIRECT = ("exact", "byar", "normal", "log")


def direct_rate(
    data: Table,
    standard: Table | str,
    *,
    by: str | Iterable[str] | None = None,
    per: float = 100_000,
    method: str = "gamma",
    variance: str = "poisson",
    reference: Reference | None = None,
    contrast: str = "difference",
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    pooled_within: str | Iterable[str] | None = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str | None = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    r"""The death rate that each population would have with the ages of the standard.

    The rate is :math:`\sum_i w_i D_i / N_i`, where :math:`w_i` is the standard's share of age group :math:`i` among the
    ages that the data cover.

    Parameters
    ----------
    data : table
        A counts table. Causes are summed, unless they stand in ``by``.
    standard : table or str
        A name known to `standard_population`; a counts table, which is matched on any columns of ``by`` in which it
        varies; or ``"pooled"``, for all populations together.
    by : str or list of str, optional
        The columns that tell the populations apart.
    per : float
        The person-years that the rate is per.
    method : str
        The interval: ``"gamma"`` (Fay and Feuer), ``"dobson"``, ``"normal"`` or ``"log"``.
    variance : str
        ``"poisson"``, or ``"binomial"`` if the exposure is a number of people; that goes with the normal and log
        intervals.
    reference : dict, optional
        Values of ``by`` columns, such as ``{"area": "north"}``. Each population is then compared with the one that has
        those values and is otherwise the same.
    contrast : str
        The comparison with ``reference``: ``"difference"`` or ``"ratio"``.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Columns of both tables to standardise by besides age, such as sex.
    pooled_within : str or list of str, optional
        Columns of ``by``, such as the year, within which the populations are pooled into a standard.
    errors : str
        ``"raise"``, or ``"skip"`` for NaN and one warning where a population's counts are faulty.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The columns. In the standard they may have these names or the default ones. With ``age=None`` the tables have
        no ages, and are standardised by ``strata`` alone.

    Returns
    -------
    DataFrame
        The ``by=`` columns, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

    Examples
    --------
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> direct_rate(town, "esp2013").round(1)
       estimate    se  lower   upper
    0     941.0  94.3  765.2  1145.4
    """
    options = _TableOptions(
        ("gamma", "dobson", "normal", "log"), method, variance, reference, contrast_named(contrast), alpha
    )
    options.check_standard(standard, pooled_within := as_names(pooled_within))
    columns = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause)
    populations = read_populations(data, by, strata, errors, ages=ages, pooled_within=pooled_within, **columns)
    sums, _ = _direct(populations, standard, variance, check_per(per))
    return options.table(populations.keys, sums, test=False)


def cmf(
    data: Table,
    standard: Table | str,
    *,
    by: str | Iterable[str] | None = None,
    method: str = "log",
    variance: str = "poisson",
    reference: Reference | None = None,
    contrast: str = "ratio",
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    pooled_within: str | Iterable[str] | None = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str | None = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    r"""The comparative mortality figure: the directly standardised rate over the standard's own rate.

    It is :math:`\sum_i N_{is} D_i / N_i` over :math:`\sum_i D_{is}`, so the standard needs deaths, which are taken as
    fixed. ``pvalue`` tests a figure of 1.

    Parameters
    ----------
    data : table
        A counts table. Causes are summed, unless they stand in ``by``.
    standard : table or str
        A counts table with deaths and exposure, which is matched on any columns of ``by`` in which it varies;
        ``"pooled"``, for all populations together; or ``"rest"``, for all the others, whose deaths then count as
        random.
    by : str or list of str, optional
        The columns that tell the populations apart.
    method : str
        The interval: ``"log"``, ``"normal"`` or ``"gamma"``.
    variance : str
        ``"poisson"``, or ``"binomial"`` if the exposure is a number of people; that goes with the normal and log
        intervals.
    reference : dict, optional
        Values of ``by`` columns, such as ``{"area": "north"}``. Each population is then compared with the one that has
        those values and is otherwise the same.
    contrast : str
        The comparison with ``reference``: ``"difference"`` or ``"ratio"``.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Columns of both tables to standardise by besides age, such as sex.
    pooled_within : str or list of str, optional
        Columns of ``by``, such as the year, within which the populations are pooled into a standard.
    errors : str
        ``"raise"``, or ``"skip"`` for NaN and one warning where a population's counts are faulty.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The columns. In the standard they may have these names or the default ones. With ``age=None`` the tables have
        no ages, and are standardised by ``strata`` alone.

    Returns
    -------
    DataFrame
        The ``by=`` columns, then ``estimate, se, lower, upper`` and ``pvalue``.

    Examples
    --------
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> nation = {"age": ["0-64", "65+"], "deaths": [800, 7_200], "exposure": [800_000, 200_000]}
    >>> cmf(town, nation).round(3)
       estimate    se  lower  upper  pvalue
    0       1.2  0.12  0.986  1.461   0.069
    """
    options = _TableOptions(("log", "normal", "gamma"), method, variance, reference, contrast_named(contrast), alpha)
    options.check_standard(standard, pooled_within := as_names(pooled_within))
    columns = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause)
    populations = read_populations(data, by, strata, errors, ages=ages, pooled_within=pooled_within, **columns)
    sums, noise = _direct(populations, standard, variance, None)
    return options.table(populations.keys, sums, test=True, over=noise)


def smr(
    data: Table,
    standard: Table | str | None = None,
    *,
    expected: str | None = None,
    observed: Observed | None = None,
    shrink: bool = False,
    by: str | Iterable[str] | None = None,
    method: str = "exact",
    variance: str = "poisson",
    reference: Reference | None = None,
    contrast: str = "ratio",
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    pooled_within: str | Iterable[str] | None = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str | None = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    r"""The standardised mortality ratio: deaths over those expected at the standard's rates.

    It is :math:`\sum_i D_i / \sum_i N_i m_{is}`. The standard is taken as fixed, and ``pvalue`` tests a ratio of 1.

    Parameters
    ----------
    data : table
        A counts table. Causes are summed, unless they stand in ``by``.
    standard : table or str, optional
        A counts table with deaths and exposure, or with rates in a column ``mx``, matched on any columns of ``by`` in
        which it varies; ``"pooled"``, for all populations together; or ``"rest"``, for all the others, whose deaths
        then count as random.
    expected : str, optional
        In the place of a standard, a column of expected deaths, as from `expected_deaths`. The rows are then summed as
        they are, and need no ages.
    observed : float, dict, Series or DataFrame, optional
        The total deaths, where their ages are unknown; the data then need only ``age`` and ``exposure``. With ``by``,
        a total for each of its values, or a table with its columns and the deaths.
    shrink : bool
        For small areas: draw each ratio towards the mean of all, the more the fewer deaths it expects and the less the
        true ratios vary, which is estimated. Nothing is borrowed between different standards, nor across
        ``pooled_within``, which for this is by default any ``sex``, ``year`` and ``cause``. The interval is a posterior
        one, and a last column ``shrinkage`` has the weight of the mean.
    by : str or list of str, optional
        The columns that tell the populations apart.
    method : str
        The interval: ``"exact"``, ``"byar"`` (exact below 10 deaths), ``"normal"`` or ``"log"``.
    variance : str
        ``"poisson"``, or ``"binomial"`` if the exposure is a number of people; that goes with the normal and log
        intervals.
    reference : dict, optional
        Values of ``by`` columns, such as ``{"area": "north"}``. Each population is then compared with the one that has
        those values and is otherwise the same.
    contrast : str
        The comparison with ``reference``: ``"difference"`` or ``"ratio"``.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Columns of both tables to standardise by besides age, such as sex.
    pooled_within : str or list of str, optional
        Columns of ``by``, such as the year, within which the populations are pooled into a standard.
    errors : str
        ``"raise"``, or ``"skip"`` for NaN and one warning where a population's counts are faulty.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The columns. In the standard they may have these names or the default ones. With ``age=None`` the tables have
        no ages, and are standardised by ``strata`` alone.

    Returns
    -------
    DataFrame
        The ``by=`` columns, then ``estimate, se, lower, upper``, ``pvalue``, and the ``observed`` and ``expected``
        deaths.

    Examples
    --------
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> smr(town, {"age": ["0-64", "65+"], "mx": [0.001, 0.036]}).round(3)
       estimate     se  lower  upper  pvalue  observed  expected
    0      1.22  0.122  0.992  1.483   0.059     100.0      82.0
    >>> smr({"deaths": [20, 80], "e": [10, 72]}, expected="e")["estimate"].round(3).tolist()
    [1.22]
    """
    options = _TableOptions(_INDIRECT, method, variance, reference, contrast_named(contrast), alpha)
    if (standard is None) == (expected is None):
        raise DataError(
            "An SMR needs either a standard or expected=, and not both.",
            "Give a table of the standard's rates, or name a column of expected deaths, as in expected='expected'.",
        )
    if isinstance(standard, str) and not is_pooled(standard) and standard in getattr(data, "columns", ()):
        raise DataError(
            f"{format_value(standard)} is a column of the data, not a standard.",
            f"If it holds expected deaths, say expected={format_value(standard)}.",
        )
    if shrink and (method != "exact" or variance != "poisson" or is_rest(standard)):
        raise DataError(
            "shrink=True has its own interval, and needs a standard that the populations share.",
            "Leave out method= and variance=, and use 'pooled' in the place of 'rest'.",
        )
    pooled_within = None if pooled_within is None else as_names(pooled_within)
    options.check_standard(standard, None if shrink else pooled_within)
    if standard is None:
        if as_names(strata) or variance != "poisson" or ages is not None or observed is not None:
            raise DataError(
                "ages=, observed=, strata= and variance= need a standard, since expected deaths are taken as they are.",
                "Leave them out.",
            )
        found = sum_expected(as_frame(data), as_names(by), deaths, expected or "expected", errors)
        keys, ratios = (
            found.keys,
            _Indirect(PoissonSum.count(found.observed, 1 / found.expected), found.observed, found.expected),
        )
    else:
        data = _without_deaths(data, deaths, observed, standard, variance)
        columns = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause)
        populations = read_populations(data, by, strata, errors, ages=ages, pooled_within=pooled_within, **columns)
        keys, ratios = populations.keys, _indirect(populations, standard, variance, None, observed)
    if shrink:
        apart = [*family_columns(keys, pooled_within), *ratios.matched]
        return shrunken_table(keys, ratios.observed, ratios.expected, apart, reference, options.contrast, alpha)
    table = options.table(keys, ratios.sums, test=True, over=ratios.noise)
    return table.assign(observed=ratios.observed, expected=ratios.expected)


def indirect_rate(
    data: Table,
    standard: Table | str,
    *,
    observed: Observed | None = None,
    by: str | Iterable[str] | None = None,
    per: float = 100_000,
    method: str = "exact",
    variance: str = "poisson",
    reference: Reference | None = None,
    contrast: str = "difference",
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    pooled_within: str | Iterable[str] | None = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str | None = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    """The `smr` times the standard's crude rate over the ages that the data cover.

    Parameters
    ----------
    data : table
        A counts table. Causes are summed, unless they stand in ``by``.
    standard : table or str
        A counts table with deaths and exposure, which is matched on any columns of ``by`` in which it varies; or
        ``"pooled"``, for all populations together.
    observed : float, dict, Series or DataFrame, optional
        The total deaths, where their ages are unknown; the data then need only ``age`` and ``exposure``. With ``by``,
        a total for each of its values, or a table with its columns and the deaths.
    by : str or list of str, optional
        The columns that tell the populations apart.
    per : float
        The person-years that the rate is per.
    method : str
        The interval: ``"exact"``, ``"byar"`` (exact below 10 deaths), ``"normal"`` or ``"log"``.
    variance : str
        ``"poisson"``, or ``"binomial"`` if the exposure is a number of people; that goes with the normal and log
        intervals.
    reference : dict, optional
        Values of ``by`` columns, such as ``{"area": "north"}``. Each population is then compared with the one that has
        those values and is otherwise the same.
    contrast : str
        The comparison with ``reference``: ``"difference"`` or ``"ratio"``.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Columns of both tables to standardise by besides age, such as sex.
    pooled_within : str or list of str, optional
        Columns of ``by``, such as the year, within which the populations are pooled into a standard.
    errors : str
        ``"raise"``, or ``"skip"`` for NaN and one warning where a population's counts are faulty.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The columns. In the standard they may have these names or the default ones. With ``age=None`` the tables have
        no ages, and are standardised by ``strata`` alone.

    Returns
    -------
    DataFrame
        The ``by=`` columns, then ``estimate, se, lower, upper``, ``pvalue`` if there is a ``reference``, and the
        ``observed`` and ``expected`` deaths.

    Examples
    --------
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> nation = {"age": ["0-64", "65+"], "deaths": [800, 7_200], "exposure": [800_000, 200_000]}
    >>> indirect_rate(town, nation, per=1000).round(2)
       estimate    se  lower  upper  observed  expected
    0      9.76  0.98   7.94  11.87     100.0      82.0
    """
    options = _TableOptions(_INDIRECT, method, variance, reference, contrast_named(contrast), alpha)
    options.check_standard(standard, pooled_within := as_names(pooled_within))
    data = _without_deaths(data, deaths, observed, standard, variance)
    columns = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause)
    populations = read_populations(data, by, strata, errors, ages=ages, pooled_within=pooled_within, **columns)
    rates = _indirect(populations, standard, variance, check_per(per), observed)
    return options.table(populations.keys, rates.sums, test=False).assign(
        observed=rates.observed, expected=rates.expected
    )


@dataclass(frozen=True)
class _TableOptions:
    """The checked options that shape the table."""

    methods: tuple[str, ...]
    method: str
    variance: str
    reference: Reference | None
    contrast: Contrast
    alpha: float

    def __post_init__(self) -> None:
        check_choice("method", self.method, self.methods)
        check_choice("variance", self.variance, ("poisson", "binomial"))
        if self.variance == "binomial" and self.method not in ("normal", "log"):
            raise DataError(f"method={self.method!r} is for Poisson counts.", "Use 'log' or 'normal' with 'binomial'.")

    def check_standard(self, standard: Table | str | None, pooled_within: str | Iterable[str] | None) -> None:
        """Refuse a comparison of populations that have been given different pooled standards."""
        check_pooling(standard, pooled_within)
        compared = list(self.reference) if isinstance(self.reference, Mapping) else []
        if compared and (is_rest(standard) or set(compared) & set(as_names(pooled_within))):
            raise DataError(
                "reference= would compare populations that have different standards.",
                "Use the standard 'pooled', without their column in pooled_within=.",
            )

    def table(
        self, keys: pd.DataFrame, sums: PoissonSum, *, test: bool, over: PoissonSum | None = None
    ) -> pd.DataFrame:
        """``over`` is 1 with the relative error of the standard's deaths, where those count as random."""
        if over is not None:
            return contrast_table(keys, sums, over, RATIO, self.method, self.alpha)
        if self.reference is None:
            return estimate_table(keys, sums, self.method, self.alpha, test=test)
        rows = reference_rows(keys, self.reference)
        itself = rows == np.arange(len(keys))
        if self.contrast is RATIO and (undefined := (sums.value[rows] == 0) & ~np.isnan(sums.value)).any():
            warn(
                f"{located(keys, np.flatnonzero(undefined))}The reference has no deaths, so the ratio to it is "
                "infinite, or NaN where neither has any.",
                "Choose another reference, or contrast='difference'.",
            )
        return contrast_table(keys, sums, sums[rows], self.contrast, self.method, self.alpha, itself)


def _with_variance(populations: StratifiedCounts, cells: pd.DataFrame, variance: str) -> pd.DataFrame:
    """The valid cells that have exposure, with the variance of their deaths."""
    if variance == "binomial":
        beyond = cells["unit"][cells["deaths"] > cells["exposure"]].to_numpy()
        populations.fault(beyond, "There are more deaths than people at some ages.", "Use variance='poisson'.")
    cells = populations.valid(cells[cells["exposure"] > 0])
    return cells.assign(variance=cells["deaths"] * (1 - (variance == "binomial") * cells["deaths"] / cells["exposure"]))


def _require_positive_total(
    populations: StratifiedCounts, cells: pd.DataFrame, values: pd.Series, problem: str, remedy: str
) -> None:
    """A fault for each population whose ``values`` add up to nothing."""
    totals = np.bincount(populations.population_of_unit[cells["unit"]], values, len(populations.keys))
    empty = (totals == 0) & ~populations.skipped()
    populations.fault(np.flatnonzero(empty[populations.population_of_unit]), problem, remedy)


def _direct(
    populations: StratifiedCounts, standard: Table | str, variance: str, per: float | None
) -> tuple[PoissonSum, PoissonSum | None]:
    """The rate ``per`` so many person-years or, without ``per``, the comparative mortality figure; and `_noise`."""
    cells = join_standard(populations, standard, "weights" if per else "weights and deaths").cells
    role = "exposure" if per else "deaths"
    _require_positive_total(
        populations,
        cells,
        cells[f"standard_{role}"] * (cells["exposure"] > 0),
        f"The standard has no {role} at these ages.",
        "Choose another standard.",
    )
    empty = cells[(cells["exposure"] == 0) & (cells["standard_exposure"] > 0)]
    cells = _with_variance(populations, cells, variance)
    owners = populations.population_of_unit[empty["unit"]]
    if (valid := ~populations.skipped()[owners]).any():
        where, what = f"the age groups from {format_list(empty['lower'][valid].unique())}", "ages"
        if populations.columns["age"] is None:
            where, what = f"some values of {format_list(populations.strata)}", "strata"
        warn(
            f"{located(populations.keys, np.unique(owners[valid]))}There is no exposure in {where}. They are left out "
            f"of the standard too, so the result covers the other {what} only.",
            "Join them with their neighbours, or use smr.",
        )
    base = populations.total(cells, cells[f"standard_{role}"]) / (per or 1)
    weight = (cells["standard_exposure"] / cells["exposure"]).to_numpy() / base[cells["population"]]
    step = np.where(np.isnan(base), np.nan, 0.0)
    np.maximum.at(step, cells["population"].to_numpy(), weight)
    terms = (weight * cells["deaths"], weight**2 * cells["variance"], cells["deaths"] * (weight > 0))
    value, var, deaths = (populations.total(cells, term) for term in terms)
    noise = _noise(populations, cells, 1 / base[cells["population"]], variance) if is_rest(standard) else None
    return PoissonSum(value, var, deaths, step), noise


def _noise(populations: StratifiedCounts, cells: pd.DataFrame, weight: Array, variance: str) -> PoissonSum:
    """The standard's deaths as a random sum, under the weights that make it 1."""
    deaths, exposure = cells["standard_deaths"], cells["standard_exposure"]
    spread = (deaths * (1 - (variance == "binomial") * deaths / exposure)).fillna(0.0)
    step = np.zeros(len(populations.keys))
    np.maximum.at(step, cells["population"].to_numpy(), weight)
    value, var, count = (populations.total(cells, term) for term in (weight * deaths, weight**2 * spread, deaths))
    return PoissonSum(value, var, count, step)


def _without_deaths(data: Table, deaths: str, observed: Observed | None, standard: Table | str, variance: str) -> Table:
    """With ``observed``, the data with no deaths at any age, whatever they had."""
    if observed is None:
        return data
    if is_pooled(standard) or is_rest(standard) or variance != "poisson":
        raise DataError(
            "A pooled standard and the binomial variance need deaths by age, which observed= does not give.",
            "Give a table as the standard, and leave out variance=.",
        )
    return as_frame(data, "A counts table").assign(**{deaths: 0.0})


class _Indirect(NamedTuple):
    """Indirect rates or ratios, the deaths behind them, the columns that the standard varies in, and its `_noise`."""

    sums: PoissonSum
    observed: Array
    expected: Array
    matched: Sequence[str] = ()
    noise: PoissonSum | None = None


def _indirect(
    populations: StratifiedCounts, standard: Table | str, variance: str, per: float | None, given: Observed | None
) -> _Indirect:
    """The rate ``per`` so many person-years or, without ``per``, the ratio. ``given`` is the user's ``observed``."""
    check_names_free(populations.keys, ("observed", "expected"))
    if (totals := None if given is None else read_observed(populations, given)) is not None:
        populations = with_totals(populations, totals)
    cells, matched = join_standard(populations, standard, "counts" if per else "rates")
    cells["expected"] = (cells["exposure"] * cells["standard_deaths"] / cells["standard_exposure"]).fillna(0.0)
    _require_positive_total(
        populations,
        cells,
        cells["expected"],
        "No deaths are expected: the standard has none at these ages.",
        "Choose a larger standard.",
    )
    exposed = _with_variance(populations, cells, variance)
    observed, expected, var = (populations.total(exposed, exposed[c]) for c in ("deaths", "expected", "variance"))
    if totals is not None:  # free of the rounding in sharing them out
        observed = var = np.where(np.isnan(observed), np.nan, totals)
    step, noise = 1 / expected, None
    if is_rest(standard):
        weight = (exposed["exposure"] / exposed["standard_exposure"]).to_numpy() * step[exposed["population"]]
        noise = _noise(populations, exposed, weight, variance)
    if per:
        cells = populations.valid(cells)
        dying, living = (populations.total(cells, cells[f"standard_{role}"]) for role in ("deaths", "exposure"))
        step = step * per * dying / living
    sums = replace(PoissonSum.count(observed, step), variance=var * step**2)
    return _Indirect(sums, observed, expected, matched, noise)
