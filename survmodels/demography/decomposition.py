"""Which ages and causes explain the gap in life expectancy between two life tables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.arguments import point, points
from survmodels.data.display import Displayed
from survmodels.data.problems import DataError, check_choice
from survmodels.demography.causes.contributions import ComparedTable, Gap, replace_each_cause, split_by_cause
from survmodels.demography.causes.pairing import Pairs, batches, cause_order, paired
from survmodels.demography.lifetable.doubts import warn_of_open_groups
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.populations import Populations, by_age, with_shrinkage
from survmodels.demography.table import LifeTable
from survmodels.inference.contrasts import DIFFERENCE, without_rounding
from survmodels.inference.tidy import crossed, tidy
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_DEFAULT_BASE = {"arriaga": "first", "pollard": "mean", "stepwise": "mean", "replacement": "first"}
_BASE_WEIGHT = {"first": 1.0, "second": 0.0, "mean": 0.5}


class Decomposition(Displayed):
    """A gap in life expectancy in its parts, as `decompose` returns it. All tables are tidy, with intervals.

    Attributes
    ----------
    table
        One row for each age group and cause.
    total
        The gap itself, second minus first.
    effects
        For each age group its ``direct`` effect, on the years lived within it, and its ``indirect`` effect on later
        years, which includes the interaction between ages. None for a regression model.
    method, base, at, horizon
        What was used.
    quantity
        What the gap is in, in words.

    Examples
    --------
    >>> import survmodels as sv
    >>> ages = {"age": [0, 40, 70], "exposure": [50_000, 35_000, 12_000]}
    >>> before = sv.life_table(ages | {"deaths": [40, 210, 900]})
    >>> after = sv.life_table(ages | {"deaths": [30, 150, 880]})
    >>> gap = sv.decompose(before, after)
    >>> gap.total.round(3)
       estimate     se  lower  upper  pvalue
    0     1.943  0.764  0.446   3.44   0.011
    """

    horizon: float | None = None

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        keys: list[str],
        method: str,
        base: str,
        at: float,
        horizon: float | None = None,
    ) -> None:
        self.table, self.total, self.effects = tables["cells"], tables["total"], tables.get("effects")
        self.method, self.base, self.at, self.horizon = method, base, at, horizon
        self.quantity, self._part = "life expectancy", "cause" if "cause" in tables else "transition"
        self._margins = {name: table for name, table in tables.items() if name in ("age", self._part, "subcause")}
        self._keys = keys

    def by(self, margin: str) -> pd.DataFrame:
        """The contributions summed by age or by cause.

        Parameters
        ----------
        margin : str
            ``"age"`` or ``"cause"``. In tables made with ``within=`` the causes are the main groups, which sum to the
            total, and ``"subcause"`` gives those that lie within them. A multi-state model has ``"transition"`` in
            the place of the cause.

        Returns
        -------
        DataFrame
            The keys of the comparisons and the margin, then ``estimate, se, lower, upper, pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> ages = {"age": [0, 40, 70], "exposure": [50_000, 35_000, 12_000]}
        >>> before = sv.life_table(ages | {"deaths": [40, 210, 900]})
        >>> after = sv.life_table(ages | {"deaths": [30, 150, 880]})
        >>> gap = sv.decompose(before, after)
        >>> gap.by("age")[["age", "estimate"]].round(2)
           age  estimate
        0    0      0.47
        1   40      1.23
        2   70      0.25
        """
        check_choice("margin", margin, self._margins)
        return self._margins[margin].copy()

    def plot(self, ax: Axes | None = None, *, by: str | None = None) -> Axes:
        """Draw the contributions, by default as bars by age that are stacked by cause.

        Several comparisons cannot be stacked in one picture, so they are drawn by cause, or by age if there are none.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        by : str, optional
            ``"age"``, ``"cause"`` or ``"subcause"`` draws that margin with its intervals.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> ages = {"age": [0, 40, 70], "exposure": [50_000, 35_000, 12_000]}
        >>> before = sv.life_table(ages | {"deaths": [40, 210, 900]})
        >>> after = sv.life_table(ages | {"deaths": [30, 150, 880]})
        >>> gap = sv.decompose(before, after)
        >>> gap.plot().get_ylabel()
        'Contribution to the gap at age 0 (years)'
        """
        from survmodels.plots import decomposition as plots

        if by is None and len(self.total) == 1:
            return plots.stacked(
                self.table.rename(columns={self._part: "cause"}), self.by("age"), self.at, self.horizon, ax
            )
        by = (self._part if self.table[self._part].nunique() > 1 else "age") if by is None else by
        table = self.by(by).rename(columns={self._part: "cause"})
        return plots.margin(table, "age" if by == "age" else "cause", self._keys, self.at, self.horizon, ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        sides = (
            f"second minus first (method: {self.method}, base: {self.base})" if self.base else "against the reference"
        )
        until = "" if self.horizon is None else f" up to age {self.horizon:g}"
        headline = f"Gap in {self.quantity} at {self.at:g}{until}, {sides}"
        if len(self.total) > 1:
            return headline, self.total.round(4)
        gap = self.total.iloc[0]
        interval = f" ({gap['lower']:.3f} to {gap['upper']:.3f})" if np.isfinite(gap["se"]) else ""
        margin = self.by(self._part if self.table[self._part].nunique() > 1 else "age")
        return f"{headline}\nTotal: {gap['estimate']:.3f} years{interval}", margin.round(4)


def decompose(
    first: LifeTable,
    second: LifeTable,
    *,
    at: float | None = None,
    method: str = "arriaga",
    base: str | None = None,
    breaks: ArrayLike | None = None,
    horizon: float | None = None,
    alpha: float = 0.05,
) -> Decomposition:
    """Split the life expectancy of ``second`` minus that of ``first`` by age and by cause of death.

    With the first table as the base, the group from :math:`x` contributes

    .. math:: l^1_x (L^2_x / l^2_x - L^1_x / l^1_x) + l^1_x (p^2_x - p^1_x) e^2_{x+n},

    where :math:`l` is 1 at age ``at``. The parts sum to the total exactly.

    Parameters
    ----------
    first, second : LifeTable
        Life tables. Those with ``by=`` are matched on their keys, and one population may stand against many. Where
        one age grid nests in the other, the finer is joined. Their deaths are taken as independent, unless both
        come from one call of `life_table`, as a table and its `LifeTable.eliminate` do.
    at : float, optional
        The age of the life expectancy; by default the first age of the tables, usually 0.
    method : str
        ``"arriaga"`` shares an age's contribution out by the change in each cause's rate, and ``"pollard"`` by the
        change in its cumulative hazard. ``"stepwise"`` replaces the rates one after another. ``"replacement"``
        replaces each cause alone, and calls what is left ``"interaction"``.
    base : str, optional
        ``"first"``, ``"second"``, or ``"mean"`` for the mean of both. The default is ``"first"`` for Arriaga's
        method and replacement, and ``"mean"`` for the other two.
    breaks : list of float, optional
        The ages at which one band ends and the next begins, each a bound of the age groups of both tables. The
        contributions of a band's groups are summed, and get one interval. By default each group is a band.
    horizon : float, optional
        Count only the years lived before this age, as `LifeTable.life_expectancy` does.
    alpha : float
        One minus the confidence level of the intervals.

    Returns
    -------
    Decomposition
        The total and the contributions, with intervals. If a table has ``smooth="topals"``, the last column is its
        ``shrinkage``, or the larger of the two.

    Examples
    --------
    >>> from survmodels.demography import life_table
    >>> ages = {"age": [0, 40, 70], "exposure": [50_000, 35_000, 12_000]}
    >>> before, after = life_table(ages | {"deaths": [40, 210, 900]}), life_table(ages | {"deaths": [30, 150, 880]})
    >>> decompose(before, after).by("age")[["age", "estimate", "se"]].round(2)
       age  estimate    se
    0    0      0.47  0.39
    1   40      1.23  0.39
    2   70      0.25  0.52
    """
    check_choice("method", method, _DEFAULT_BASE)
    base = _DEFAULT_BASE[method] if base is None else base
    check_choice("base", base, _BASE_WEIGHT)
    for table in (first, second):
        if not isinstance(table, LifeTable):
            raise DataError(
                f"decompose compares two results of life_table(), not a {type(table).__name__}.",
                "Pass each counts table to life_table() first.",
            )
    for side in (first.populations, second.populations):
        _check_size(side)
    one, two = first.populations, _in_order(second.populations, cause_order(first.populations, second.populations))
    at = max(one.first_age, two.first_age) if at is None else point(at, "at")
    horizon = _checked_horizon(at, horizon)
    inner_bounds = None if breaks is None else np.unique(points(breaks, "breaks") if np.size(breaks) else [])
    keys, left, right = paired(one, two)
    for side in (one, two):
        side.check_observed(horizon)
    names = pd.Index(["all"]) if one.causes is None else one.causes
    inside = np.zeros(len(names), dtype=bool) if one.parents is None else one.parents >= 0
    causes, subcauses = names[~inside], names[inside]
    if method == "replacement":
        if "interaction" in causes:
            raise DataError("method=\"replacement\" needs the name 'interaction' for itself.", "Rename that cause.")
        causes = pd.Index([*causes, "interaction"])

    by_cause, total = np.full((len(keys), len(causes) + len(subcauses), 2), np.nan), np.full((len(keys), 2), np.nan)
    parts: dict[str, list[tuple[Array, Array, Array]]] = {"cells": [], "age": [], "effects": []}
    for pairs in batches(one, two, left, right, at, inner_bounds, horizon):
        found = _contributions(one, two, pairs, method, _BASE_WEIGHT[base], inside)
        by_cause[pairs.rows], total[pairs.rows] = found["cause"], found["total"]
        found["cells"] = found["cells"][:, :, : len(causes)]
        for name, part in parts.items():
            part.append((pairs.rows, pairs.bands, found[name]))

    warn_of_open_groups({"In the first table: ": one, "In the second table: ": two}, at, horizon)

    smoothed = [own[rows] for own, rows in ((one.shrinkage(), left), (two.shrinkage(), right)) if own is not None]
    shrinkage = np.max(smoothed, axis=0) if smoothed else None

    def answer(labels: pd.DataFrame, numbers: Array) -> pd.DataFrame:
        has_errors = one.counted == two.counted and (one.has_errors or two.has_errors)
        se = numbers[..., 1] * (1 if has_errors else np.nan)
        return with_shrinkage(tidy(labels, numbers[..., 0], se, DIFFERENCE.scale, alpha), keys, shrinkage)

    tables = {"total": answer(keys, total), "cause": answer(crossed(keys, "cause", causes), by_cause[:, : len(causes)])}
    if len(subcauses):
        tables["subcause"] = one.with_within(answer(crossed(keys, "cause", subcauses), by_cause[:, len(causes) :]))
    effects = pd.Index(["direct", "indirect"])
    for name, inner, label in (("cells", causes, "cause"), ("age", None, ""), ("effects", effects, "effect")):
        rows = by_age(keys, parts[name], ("estimate", "se"), inner, label)
        tables[name] = answer(rows.iloc[:, :-2], rows.iloc[:, -2:].to_numpy())
    return Decomposition(tables, list(keys.columns), method, base, at, horizon)


def _checked_horizon(at: float, horizon: float | None) -> float | None:
    if horizon is None or (isinstance(horizon, float) and horizon == np.inf):
        return None
    if (end := point(horizon, "horizon")) <= at:
        raise DataError(f"horizon={end:g} must lie after at={at:g}.", "It is an age, not a number of years.")
    return end


def _check_size(populations: Populations) -> None:
    """Each cause's part at each age has a derivative in the deaths of every cause and age of both tables."""
    ages, remedy = max((len(block.lower) for block in populations.blocks), default=0), "Join causes or age groups"
    derivatives = 2 * ages**2 * populations.n_causes
    limits.check_size(derivatives, limits.TABLE_DERIVATIVES, "derivatives for each comparison", remedy)
    steps = derivatives * populations.n_causes
    limits.check_size(steps, limits.DECOMPOSITION_STEPS, "steps for each comparison", remedy)


def _in_order(populations: Populations, order: Array) -> Populations:
    """The same populations with their causes in another order."""
    blocks = [
        replace(b, rates=b.rates[..., order], variance=None if b.variance is None else b.variance[..., order])
        for b in populations.blocks
    ]
    return replace(populations, blocks=blocks, steps=tuple(s.reordered(order) for s in populations.steps))


def _contributions(
    one: Populations, two: Populations, pairs: Pairs, method: str, base: float, inside: Array
) -> dict[str, Array]:
    """Estimates and standard errors, on a last axis, of all that a `Decomposition` shows.

    The causes that lie ``inside`` others come last.
    """
    size = len(pairs.first.lower)
    slots = np.eye(size if pairs.same_deaths else size + len(pairs.second.lower))

    def sides(slots: Array, ratio_errors: list[str]) -> tuple[ComparedTable, ComparedTable]:
        classes = np.arange(one.n_causes)
        ours = Mortality(pairs.first, one.settings, one.steps, classes, slots[:size], ratio_errors)
        theirs = Mortality(
            pairs.second, two.settings, two.steps, classes, slots[-len(pairs.second.lower) :], ratio_errors
        )
        return ComparedTable(ours, pairs.lower, pairs.has_horizon), ComparedTable(
            theirs, pairs.lower, pairs.has_horizon
        )

    def value_and_se(x: Uncertain) -> Array:
        x = without_rounding(x, years.reshape(-1, *[1] * (x.value.ndim - 1)))
        return np.stack([x.value, x.se], axis=-1)

    def in_bands(x: Uncertain) -> Array:
        starts = np.searchsorted(pairs.lower, pairs.bands)  # the group from a horizon adds nothing to the last band
        if len(starts) < len(pairs.lower):
            x = x.along(lambda values, axis: np.add.reduceat(values, starts, axis), 1)
        return value_and_se(x)

    ratio_errors = list(dict.fromkeys(one.ratio_errors + two.ratio_errors))
    first, second = sides(slots if one.counted and two.counted else slots[:, :0], ratio_errors)
    weights = one.cause_parts[~inside], one.cause_parts[inside]
    gap = Gap(first.schedule, second.schedule, base)
    ages, years = gap.by_age(), np.maximum(first.schedule.e.value[:, 0], second.schedule.e.value[:, 0])
    if method == "replacement":
        columns = replace_each_cause(first, second, gap, one.causes is not None, *weights)
    else:
        columns = (
            iter([ages])
            if one.causes is None
            else split_by_cause(first, second, gap, method, sides(slots[:, :0], []), *weights)
        )
    cells, causes = zip(*((in_bands(column), value_and_se(column.sum())) for column in columns), strict=True)
    return {
        "cells": np.stack(cells, axis=2),
        "cause": np.stack(causes, axis=1),
        "age": in_bands(ages),
        "effects": np.stack([in_bands(effect) for effect in gap.effects()], axis=2),
        "total": value_and_se(DIFFERENCE(second.schedule.e[:, 0], first.schedule.e[:, 0])),
    }
