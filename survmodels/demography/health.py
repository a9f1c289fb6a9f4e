"""Sullivan's method: the years of a life table, shared out by the prevalence of ill health at each age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.counts.populations import located
from survmodels.data.counts.prevalence import Prevalence
from survmodels.data.problems import DataError, format_value
from survmodels.data.tables import Table, as_frame, column, refuse
from survmodels.demography.lifetable.algebra import backward_sum
from survmodels.demography.lifetable.doubts import warn_of_end, warn_of_open_group
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.populations import Populations, match_rows, with_shrinkage
from survmodels.inference.contrasts import (
    Reference,
    contrast_with,
    group_table,
    reference_rows,
)
from survmodels.inference.tidy import Labels, Scale
from survmodels.inference.uncertain import Uncertain, stack
from survmodels.numerics.arrays import Array

STATES = ("healthy", "unhealthy")


@dataclass(frozen=True)
class _Years:
    """Estimates [population, state, at] with their variance from mortality, and their errors from each prevalence."""

    value: Array
    mortality_variance: Array
    prevalence_errors: Array
    ratio_errors: Array  # those of `multiply_hazard`, which are part of the variance from mortality

    @property
    def se(self) -> Array:
        return np.asarray(np.sqrt(self.mortality_variance + (self.prevalence_errors**2).sum(axis=-1)))

    def correlation(self, other: Array, source: Array) -> Array:
        """With the answer of the population ``other``, through one ``source`` of prevalence or a hazard ratio."""
        covariance = (self.prevalence_errors * self.prevalence_errors[other]).sum(axis=-1)
        covariance = np.where((source == source[other])[:, None, None], covariance, 0)
        covariance += (self.ratio_errors * self.ratio_errors[other]).sum(axis=-1)
        product = self.se * self.se[other]
        return np.asarray(np.divide(covariance, product, out=np.zeros_like(product), where=product > 0))


def health_expectancy(
    populations: Populations,
    prevalence: Table,
    at: ArrayLike | None,
    horizon: float | None,
    share: bool,
    reference: Reference | None,
    contrast: str,
    alpha: float,
) -> pd.DataFrame:
    """As `LifeTable.health_expectancy`."""
    keys, comparison = populations.keys, contrast_with(reference, contrast)
    known, source = _matched(populations, as_frame(prevalence, "health_expectancy"))
    first = max(populations.first_age, known.lower[:, 0].max())
    ages, horizon = populations.ages(first if at is None else at, horizon=horizon)
    _check_cover(known, ages, horizon)
    if share and horizon is not None and ages.max() == horizon:
        raise DataError(f"There are no years to share out from at={horizon:g} to the horizon.", "Ask at a lower age.")

    shape, n_ratios = (len(keys), len(STATES), len(ages)), len(populations.ratio_errors)
    years = _Years(
        np.full(shape, np.nan), np.zeros(shape), np.zeros((*shape, known.lower.shape[1])), np.zeros((*shape, n_ratios))
    )
    for mortality in populations.mortalities(points=len(ages) + len(np.unique(known.lower))):
        members, block = mortality.block.members, mortality.block
        if (covered := ages >= block.lower[0]).any():
            asked = np.where(covered, ages, ages.max())
            by_mortality, by_prevalence = _sullivan(mortality, known, source[members], asked, horizon, share)
            covered &= ages < mortality.end
            covered &= not populations.unobserved(horizon)[members[0], 0]
            years.value[members] = np.where(covered, by_mortality.value, np.nan)
            years.mortality_variance[members] = by_mortality.se**2
            years.ratio_errors[members] = by_mortality.jacobian[..., by_mortality.jacobian.shape[-1] - n_ratios :]
            years.prevalence_errors[members] = by_prevalence.jacobian
    warn_of_end(populations, ages.max())
    warn_of_open_group(populations, ages, horizon)

    scale: Scale = "log-log" if share else populations.settings.interval
    labels: dict[str, Labels] = {"state": STATES, "at": ages}
    correlation = None if reference is None else years.correlation(reference_rows(keys, reference), source)
    table = group_table(
        keys, labels, years.value, years.se, scale, reference, alpha, contrast=comparison, correlation=correlation
    )
    populations.warn_of_ratios(years.value, reference, comparison)
    return with_shrinkage(table, keys, populations.shrinkage())


def _sullivan(
    mortality: Mortality, known: Prevalence, source: Array, at: Array, horizon: float | None, share: bool
) -> tuple[Uncertain, Uncertain]:
    """The answers [population, state, at] twice: with the errors of mortality, and with those of the prevalence."""
    schedule, rule, lower = mortality.to_the_end(), mortality.settings.interpolation, known.lower[source]
    bounds = np.unique(lower[(lower > at.min()) & np.isfinite(lower)])
    fine = schedule.refined(rule, at, horizon, bounds)
    # Ages below the first of the prevalence lie before ``at``, and never count.
    group = np.maximum((lower[:, None, :] <= fine.lower[:, None]).sum(axis=2) - 1, 0)
    ill, se = (np.take_along_axis(own[source], group, axis=1) for own in (known.share, known.se))
    uncertain_ill = Uncertain(ill, se[..., None] * (group[..., None] == np.arange(lower.shape[1])))

    def expected(years: Uncertain, surviving: Uncertain, unhealthy: Uncertain | Array) -> Uncertain:
        flows = years * (1 - unhealthy), years * unhealthy
        out = stack([backward_sum(flow, surviving)[:, fine.group(at)] for flow in flows], axis=1)
        return out / out.sum(axis=1)[:, None] if share else out

    lived, none = fine.years * fine.before(horizon), np.zeros(lower.shape[1])
    exact = Uncertain(lived.value, none), Uncertain(fine.p.value, none)
    return expected(lived, fine.p, ill), expected(*exact, uncertain_ill)


def _matched(populations: Populations, frame: pd.DataFrame) -> tuple[Prevalence, Array]:
    """The prevalences that the table needs, and for each of its populations the number of its own."""
    keys, by = populations.keys, [name for name in populations.keys if name in frame.columns]
    needed = np.flatnonzero(populations.places()[0] >= 0)
    for name in by:
        problem = f"In the prevalence, {format_value(name)} is missing"
        refuse(column(frame, name).isna().to_numpy(), frame.index, problem, "Fill it in, or drop those rows", name)
    if by:
        frame = frame[match_rows(frame[by], keys[by].iloc[needed].drop_duplicates()) >= 0]
    if frame.empty:
        raise DataError(
            f"The prevalence has no rows{' for any population of the table' * bool(by)}.",
            "Its by= columns must have the values that they have in the table.",
        )
    try:
        known = Prevalence.read(frame, by)
    except DataError as error:
        raise error.with_context("In the prevalence: ") from None
    source = match_rows(keys[by], known.keys)
    if len(lacking := needed[source[needed] < 0]):
        raise DataError(
            f"{located(keys, lacking)}There is no prevalence.", "Add it, or choose the other populations with select()."
        )
    return known, source


def _check_cover(known: Prevalence, at: Array, horizon: float | None) -> None:
    """Refuse a question about ages whose prevalence is not known."""
    first = known.lower[:, 0]
    if len(late := np.flatnonzero(first > at.min())):
        raise DataError(
            f"{located(known.keys, late)}The prevalence starts at age {first.max():g}, after at={at.min():g}.",
            f"Ask at={first.max():g} or later, or add a row with the prevalence to assume at younger ages and an 'se' "
            "of 0.",
            column="age",
        )
    if len(short := np.flatnonzero(known.end < (np.inf if horizon is None else horizon))):
        raise DataError(
            f"{located(known.keys, short)}The prevalence ends at age {known.end.min():g}.",
            f"Pass horizon={known.end.min():g} or less, or add a row for the older ages, such as "
            f"'{known.end.min():g}+'.",
            column="age",
        )
