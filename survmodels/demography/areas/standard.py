"""The standard schedule of death rates that each small area's own is measured against."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from survmodels.data.counts.ages import age_label
from survmodels.data.counts.plausibility import check_plausible_rates
from survmodels.data.counts.populations import PendingWarnings
from survmodels.data.counts.table import Grid
from survmodels.data.tables import Table
from survmodels.demography.standardisation.cells import StratifiedCounts, is_pooled, read_standard, standard_rows
from survmodels.demography.standardisation.grids import AgeMismatch, match_ages
from survmodels.numerics.arrays import Array

_STEADY = 10  # deaths; an age group of the standard with fewer takes its rate from its neighbours too
_FEWEST, _ENOUGH = 50, 300  # deaths in the whole standard: below these it is refused, and doubted


def standard_rates(
    populations: StratifiedCounts, grid: Grid, standard: Table | str, pending: PendingWarnings
) -> tuple[Array, list[str], bool]:
    """The standard's rates [member, age] in the groups of ``grid``, and the key columns in which the standard varies.

    A population for which there are none has a fault, and NaN. Last comes whether a warning has been given about the
    unit of the rates, of the data or of the standard.
    """
    reference = read_standard(standard, populations, "rates")
    doubted = populations.doubted
    if not is_pooled(standard) and not doubted:
        doubted = not check_plausible_rates(reference, "The rates of the standard", all_causes=True)
    rows = standard_rows(populations, reference)[grid.members]
    rates = np.full(grid.deaths.shape, np.nan)
    for theirs in reference.grids:
        chosen = np.isin(rows, theirs.members)
        members, place = grid.members[chosen], np.searchsorted(theirs.members, rows[chosen])
        try:
            deaths, exposure = _in_groups_of(grid, theirs)
        except AgeMismatch as mismatch:
            populations.fault(members, mismatch.problem, mismatch.remedy)
            continue
        if "mx" in reference.form:
            few: Array = deaths.sum(axis=1) == 0
        else:
            total = deaths.sum(axis=1)
            few = total < _FEWEST
            pending.add(
                members,
                grid.lower[:1],
                ((total < _ENOUGH) & ~few)[place, None],
                f"The standard has fewer than {_ENOUGH} deaths, so its pattern by age is rough, which the intervals "
                "do not fully allow for.",
                "Give a larger population as standard=.",
            )
        populations.fault(
            members[few[place]],
            f"The standard has fewer than {_FEWEST} deaths, too few to give a pattern by age.",
            "Give a large population, such as the nation, as standard=.",
        )
        rates[chosen] = _steadied(deaths, exposure, grid.lower, counted="mx" not in reference.form)[place]
    return rates, list(reference.keys.columns), doubted


def _in_groups_of(grid: Grid, standard: Grid) -> tuple[Array, Array]:
    """The standard's deaths and exposure [standard, age]. Rates alone are weighted by their own life table."""
    if "mx" in standard.values:
        m = standard.values["mx"]
        hazard = m * np.diff(standard.lower, append=standard.lower[-1])
        alive = np.exp(hazard - hazard.cumsum(axis=1))
        widths = np.diff(standard.lower, append=np.inf)
        with np.errstate(invalid="ignore", divide="ignore"):
            years = np.where(m > 0, -np.expm1(-m * widths) / m, np.where(widths < np.inf, widths, 1))
        standard = replace(standard, values={"deaths": alive * years * m, "exposure": alive * years})
    # A life table takes its last group as open, whatever the label says.
    match = match_ages(replace(grid, end=np.nan if standard.upper[-1] < np.inf else np.inf), standard, weights=False)
    if len(match.lower) < len(grid.lower):
        joined = int(np.argmax(np.diff(match.own, append=len(grid.lower)) > 1))
        label = age_label(match.lower[joined], np.r_[match.lower, match.end][joined + 1])
        raise AgeMismatch(
            f"The standard has one rate for ages {label}, where the data have several groups.",
            "Give a standard with groups as fine as the data's, or join those groups in the data.",
        )
    deaths, exposure = (
        np.add.reduceat(x[:, match.used], match.theirs, axis=1) for x in (standard.deaths, standard.exposure)
    )
    return deaths, exposure


def _steadied(deaths: Array, exposure: Array, lower: Array, *, counted: bool) -> Array:
    """Rates in which a group with few deaths is pooled with as many neighbours as make it steady.

    Infants die at rates so unlike those of children that they neither lend nor borrow. Without deaths they get half a
    death.
    """
    # Among rates that are not ``counted``, a zero is the mark of few deaths; any other is taken as it is.
    position, weight = np.arange(len(lower)), deaths if counted else np.where(deaths > 0, _STEADY, 0)
    rates = np.full(deaths.shape, np.nan)
    infants = (np.append(lower[1:], np.inf) <= 1) & (exposure > 0) & (weight < _STEADY) & ((deaths > 0) | counted)
    rates[infants] = np.where(deaths > 0, deaths, 0.5)[infants] / exposure[infants]
    for reach in position:
        apart = np.abs(position[:, None] - position)
        window = (apart <= reach) & ((lower[:, None] >= 1) | (apart == 0))  # [lender, group]
        steady = np.minimum(weight, _STEADY) @ window >= _STEADY
        ready = np.isnan(rates) & (steady | (reach == position[-1]))
        with np.errstate(invalid="ignore"):
            rates[ready] = ((deaths @ window) / (exposure @ window))[ready]
        if not np.isnan(rates).any():
            break
    return rates
