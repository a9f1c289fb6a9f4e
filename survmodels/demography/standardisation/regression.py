"""Standardisation by regression on the main effects of age and population."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from survmodels.data import limits
from survmodels.data.counts.ages import age_label
from survmodels.data.counts.expected import check_per
from survmodels.data.counts.populations import level_codes, located
from survmodels.data.problems import DataError, check_choice, warn
from survmodels.demography.standardisation.cells import Populations, on_one_grid, read_populations
from survmodels.demography.standardisation.main_effects import fit_main_effects, rate_and_slope
from survmodels.inference.contrasts import reference_rows
from survmodels.inference.tidy import tidy, two_sided
from survmodels.numerics.arrays import Array


def regression_rate(
    data: Any,
    *,
    by: Any,
    model: str = "additive",
    per: float = 100_000,
    reference: Mapping[str, Any] | None = None,
    contrast: str = "difference",
    strata: Any = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    r"""Each population's fitted death rate, averaged over the ages of all populations together.

    The model is :math:`g(m_{ij}) = \mu + a_i + b_j` for age group :math:`i` in population :math:`j`. Columns in
    ``strata`` add main effects of their own, without interactions, so this works where cells are too thin for
    `direct_rate`, whose other options it shares.

    ``model`` is ``"additive"`` (least squares weighted by exposure, or multiple classification analysis, where the
    rate is :math:`\mu + b_j`), ``"logistic"`` (the exposure counts people) or ``"poisson"``.

    Examples
    --------
    >>> ages = {"area": list("aabb"), "age": [0, 65] * 2, "deaths": [9, 20, 14, 120], "exposure": [9e3, 1e3, 7e3, 3e3]}
    >>> regression_rate(ages, by="area", model="poisson", per=1000)[["area", "estimate"]].round(2)
      area  estimate
    0    a       4.8
    1    b       9.6
    """
    check_choice("contrast", contrast, ("difference", "ratio"))
    populations = read_populations(data, by, strata, errors, age=age, deaths=deaths, exposure=exposure, cause=cause)
    fit, keys = _Fit(populations, model), populations.keys
    value, own, shared = (check_per(per) * part for part in fit.rates())
    slopes, none = fit.selection(own), fit.deathless
    if model == "additive" and (value < 0).any():
        warn(f"{located(keys, np.flatnonzero(value < 0))}The additive rate is negative. Use model='poisson'.")
    if reference is None:
        se = np.sqrt(fit.effects.variance(slopes, shared))
        out = tidy(keys, value, se, "plain" if model == "additive" else "log", alpha)
        with np.errstate(divide="ignore"):  # no limit for one whose only ages have no deaths anywhere
            out.loc[none, "upper"] = -np.log(alpha / 2) / fit.expected[none] * fit.crude * per
        return out
    rows = reference_rows(keys, reference)
    with np.errstate(all="ignore"):
        if contrast == "ratio":
            inverse = 1 / np.where(value > 0, value, np.nan)
            slopes, shared = fit.selection(own * inverse), shared * inverse[:, None]
        se = np.sqrt(fit.effects.variance(slopes - slopes[rows], shared - shared[rows]))
        se[none | none[rows]] = np.nan
        fit.warn_of_deathless()
        if contrast == "difference":
            return tidy(keys, value - value[rows], se, "difference", alpha)
        ratio = value / value[rows]
        return tidy(keys, ratio, ratio * se, "log", alpha).assign(pvalue=two_sided(np.log(ratio) / se))


def regression_effects(
    data: Any,
    *,
    by: Any,
    model: str = "additive",
    strata: Any = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    """The grand mean and the effects behind `regression_rate`, on the scale of the rate, its logit or its log.

    The effects of each ``term`` average zero when weighted by exposure. The mean comes first, then the age groups,
    any strata and the populations.

    Examples
    --------
    >>> ages = {"area": list("aabb"), "age": [0, 65] * 2, "deaths": [10, 30, 30, 50], "exposure": [1000] * 4}
    >>> regression_effects(ages, by="area")[["term", "level", "estimate"]].round(3)
       term level  estimate
    0  mean            0.03
    1   age  0-64     -0.01
    2   age   65+      0.01
    3  area     a     -0.01
    4  area     b      0.01
    """
    populations = read_populations(data, by, strata, errors, age=age, deaths=deaths, exposure=exposure, cause=cause)
    fit, keys = _Fit(populations, model), populations.keys
    effects, share = fit.effects, fit.exposure / fit.exposure.sum()
    everyone, average = np.bincount(fit.population, share), share @ fit.z
    blocks = []

    def add(term: Any, levels: Any, own: sparse.csr_array, shared: Array, weight: float, blank: Any = 0.0) -> None:
        value = own @ effects.own + shared @ effects.shared + weight * everyone @ effects.own + blank
        se = np.sqrt(effects.variance(own, shared, weight * everyone))
        labels = pd.DataFrame({"term": term, "level": pd.Series(list(levels), dtype=object)})
        blocks.append(tidy(labels, value, se, "difference", alpha))

    add("mean", [""], sparse.csr_array((1, len(everyone))), average[None], 1)
    for (term, levels), design, alive in zip(fit.factors.items(), fit.designs, fit.alive, strict=True):
        nobody = sparse.csr_array((len(levels), len(everyone)))
        add(term, levels, nobody, design - average * design.any(axis=0), 0, np.where(alive, 0, -np.inf))
    names = keys.iloc[:, 0] if keys.shape[1] == 1 else keys.itertuples(index=False, name=None)
    blank = np.where(populations.skipped(), np.nan, np.where(fit.deathless, -np.inf, 0))
    add(
        ", ".join(map(str, keys)),
        names,
        fit.selection(np.ones(len(keys))),
        np.zeros((len(keys), len(average))),
        -1,
        blank,
    )
    fit.warn_of_deathless()
    return pd.concat(blocks, ignore_index=True)


class _Fit:
    """The fitted model. On the log and logit scales, levels without deaths have a rate of 0 and stay out of the fit."""

    def __init__(self, populations: Populations, model: str) -> None:
        check_choice("model", model, ("additive", "logistic", "poisson"))
        if len(populations.keys) < 2:
            raise DataError("Regression compares populations, so by= must give two or more. For one, use direct_rate.")
        cells = on_one_grid(populations, populations.counts.grids)
        if model == "logistic":
            beyond = cells["unit"][cells["deaths"] > cells["exposure"]].to_numpy()
            populations.fault(beyond, "There are more deaths than people at some ages. Use model='poisson'.")
        cells = populations.sound(cells[cells["exposure"] > 0])
        deaths, exposure, owner = (cells[name].to_numpy() for name in ("deaths", "exposure", "population"))
        if not deaths.any():
            raise DataError("There are no deaths to fit. Check the column of deaths.")
        self.model, self.populations = model, populations

        _, first, group = np.unique(cells["lower"], return_index=True, return_inverse=True)
        ages = [age_label(*pair) for pair in cells[["lower", "upper"]].to_numpy()[first]]
        codes, self.factors = [group], {populations.columns["age"]: ages}
        for name in populations.strata:
            code, levels = level_codes(populations.counts.keys.iloc[cells["unit"]], name)
            codes.append(code)
            self.factors[name] = list(levels)
        self.alive = [(np.bincount(code, deaths) > 0) | (model == "additive") for code in codes]
        self.designs = _designs(self.alive, len(cells))
        possible = np.logical_and.reduce([alive[code] for alive, code in zip(self.alive, codes, strict=True)])
        z = np.sum([design[code] for design, code in zip(self.designs, codes, strict=True)], axis=0)

        _, first, kind = np.unique(np.ravel_multi_index(codes, [len(a) for a in self.alive]), True, True)
        people = np.bincount(kind, exposure)
        self._kinds, self._shares = z[first], possible[first] * people / people.sum()
        at_pooled_rates = exposure * (np.bincount(kind, deaths) / people)[kind]
        self.expected, self.crude = populations.total(cells, at_pooled_rates), deaths.sum() / people.sum()

        observed = populations.total(cells, deaths)
        self.deathless = (observed == 0) & (model != "additive")
        used = possible & ~self.deathless[owner]
        self._fitted, self.population = np.unique(owner[used], return_inverse=True)
        self.z, self.exposure = z[used], exposure[used]
        noise = np.where(observed[owner] > 0, deaths, at_pooled_rates)[used]
        self.effects = fit_main_effects(model, self.population, self.z, deaths[used], self.exposure, noise)

    def selection(self, weights: Array) -> sparse.csr_array:
        """One row a population, with its weight on its own effect."""
        place = (self._fitted, np.arange(len(self._fitted)))
        return sparse.csr_array((weights[self._fitted], place), shape=(len(weights), len(self._fitted)))

    def rates(self) -> tuple[Array, Array, Array]:
        """Each population's standardised rate, and its derivatives in its own effect and in the shared ones."""
        count = len(self.deathless)
        value, own, shared = np.where(self.deathless, 0, np.nan), np.zeros(count), np.zeros((count, self.z.shape[1]))
        rate, slope = rate_and_slope(self.model, self.effects.own[:, None] + self._kinds @ self.effects.shared)
        value[self._fitted], own[self._fitted] = rate @ self._shares, slope @ self._shares
        shared[self._fitted] = (slope * self._shares) @ self._kinds
        return value, own, shared

    def warn_of_deathless(self) -> None:
        if self.deathless.any():
            warn(
                f"{located(self.populations.keys, np.flatnonzero(self.deathless))}There are no deaths, so comparisons "
                "have no interval. Use smr(data, 'pooled', ...) for exact ones."
            )


def _designs(alive: list[Array], cells: int) -> list[Array]:
    """For each factor, the row of the design that each of its levels gives. Its first live level is the baseline."""
    width = sum(int(flags.sum()) - 1 for flags in alive)
    limits.check_size(
        width, limits.DESIGN_COLUMNS, "effects of age and strata", "Put the column with most values in by="
    )
    limits.check_size(width * cells, limits.DESIGN_CELLS, "cells in the design", "Use wider age groups")
    designs, start = [], 0
    for flags in alive:
        levels = np.flatnonzero(flags)[1:]
        design = np.zeros((len(flags), width))
        design[levels, start + np.arange(len(levels))] = 1
        designs.append(design)
        start += len(levels)
    return designs
