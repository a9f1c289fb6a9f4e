"""TOPALS: each area's log death rates are those of a standard plus a linear spline in age.

The splines of areas that are smoothed together are drawn from one distribution, which is estimated with them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.counts.ages import age_label
from survmodels.data.counts.populations import PendingWarnings, describe
from survmodels.data.counts.table import Counts, Grid
from survmodels.data.problems import format_list
from survmodels.data.tables import Table
from survmodels.demography.areas.hierarchy import Prior, fit_hierarchy, variances
from survmodels.demography.areas.standard import standard_rates
from survmodels.demography.lifetable.blocks import Block, Borrowed
from survmodels.demography.lifetable.open_group import longest_on_record
from survmodels.demography.lifetable.preparation import Preparation
from survmodels.demography.lifetable.schedule import widths
from survmodels.demography.standardisation.cells import ColumnNames, StratifiedCounts, is_pooled
from survmodels.demography.standardisation.families import families, family_columns
from survmodels.demography.standardisation.totals import check_no_total
from survmodels.numerics.arrays import Array

KNOTS = np.array([0, 1, 20, 40, 55, 70, 85, 100], dtype=float)
# The standard deviations of log rates that are estimated, and the scale of the prior of each.
SPREADS = {"sd_level": 0.2, "sd_tilt": 0.2, "sd_shape": 0.1, "sd_common": 0.2}
_MEMORY = 30  # years of age over which the correlation of departures in shape falls to 1/e
_INFANCY = 10  # in that correlation, the first year of life counts as this many
_UNKNOWN_LEVEL, _UNKNOWN_SHAPE = 3.0, 0.5  # standard deviations so wide that they leave it to the data
_FAR_FROM_STANDARD = 10  # times its deaths, or a tenth of them


def smoothed_blocks(
    counts: Counts,
    preparation: Preparation,
    standard: Table | str,
    pooled_within: str | Iterable[str] | None,
    columns: ColumnNames,
    *,
    doubted: bool,
) -> list[Block]:
    """The block of all valid populations, with smoothed rates from all causes together."""
    pending, faults = preparation.pending, counts.faults
    if (grid := _one_grid(counts)) is None:
        return []
    if (empty := ~grid.exposure.any(axis=1)).any():
        faults.add(grid.members[empty], "There is no exposure at any age.", "Drop those rows.")
    within = family_columns(counts.keys, pooled_within)
    everyone = np.arange(len(counts.keys))
    populations = StratifiedCounts(replace(counts, grids=[grid]), counts.keys, everyone, [], columns, doubted, within)
    if not is_pooled(standard):  # pooling makes this check itself
        check_no_total(counts, [name for name in counts.keys if name not in within], pooled=True)
    base, varying, doubted = standard_rates(populations, grid, standard, pending)
    ages = _typical_ages(grid.lower)
    knots = _knots(ages)
    basis = np.column_stack([np.interp(ages, knots, unit) for unit in np.eye(len(knots))])
    prior = _prior(knots, pooled=is_pooled(standard))

    size = len(grid.members)
    rates, factor = np.full(base.shape, np.nan), np.zeros((size, *basis.shape))
    shrinkage, spreads = np.zeros(size), np.zeros((size, len(SPREADS)))
    for rows in families(counts.keys.iloc[grid.members], [*within, *varying], ~faults.found[grid.members]):
        members, deaths, expected = grid.members[rows], grid.deaths[rows], grid.exposure[rows] * base[rows]
        if not deaths.any():
            faults.add(
                members,
                "There are no deaths at any age, nor in any population to borrow from.",
                "Smooth it together with other areas, or pool years.",
            )
            continue
        found = fit_hierarchy(deaths, expected, basis, prior)
        if not found.converged:
            faults.add(
                members,
                "The smoothing did not converge: the populations are too unlike each other or the standard.",
                "Check the counts, or keep unlike populations apart with pooled_within=.",
            )
            continue
        # The mean of a log rate is below the log of its mean. Adding the gap keeps the area's deaths in all.
        ratio = np.exp(found.mean @ basis.T)
        gap = np.average(variances(basis, found.cov), weights=expected * ratio, axis=1) / 2
        rates[rows] = base[rows] * ratio * np.exp(gap)[:, None]
        factor[rows] = rates[rows][..., None] * (basis @ np.linalg.cholesky(found.cov))
        shrinkage[rows], spreads[rows] = (1 - found.own_share) * (len(rows) > 1), found.sd
        if not doubted:
            _note_misfit(pending, members, grid.lower, deaths, expected, rates[rows] * grid.exposure[rows])

    block = replace(
        preparation.with_rates(grid, rates[..., None]),
        variance=np.einsum("pxk,pxk->px", factor, factor)[..., None],
        exposure=grid.exposure,
        borrowed=Borrowed(
            factor,
            pd.DataFrame(spreads, columns=list(SPREADS)).assign(
                deaths=grid.deaths.sum(axis=1), fitted=(rates * grid.exposure).sum(axis=1), shrinkage=shrinkage
            )[["deaths", "fitted", "shrinkage", *SPREADS]],
        ),
    )
    valid = ~faults.found[grid.members]
    return [block if valid.all() else block[valid]] if valid.any() else []


def _one_grid(counts: Counts) -> Grid | None:
    """The populations that have the commonest age groups. Any others have a fault."""
    if not counts.grids:
        return None
    usual = max(counts.grids, key=lambda grid: len(grid.members))
    alike = [grid for grid in counts.grids if np.array_equal(grid.lower, usual.lower)]
    for grid in counts.grids:
        if not np.array_equal(grid.lower, usual.lower):
            theirs = _labels(usual)
            own = [label for label in _labels(grid) if label not in theirs]
            lacking = [label for label in theirs if label not in _labels(grid)]
            differences = [f"{verb} {format_list(x)}" for verb, x in (("have", own), ("lack", lacking)) if x]
            counts.faults.add(
                grid.members,
                f"Areas are smoothed together and need the same age groups, but beside "
                f"{describe(counts.keys, usual.members[:1])} these {' and '.join(differences)}.",
                "Join groups until all have the same, or add rows with 0 deaths and 0 exposure where nobody lives.",
            )
    members = np.concatenate([grid.members for grid in alike])
    order = np.argsort(members)
    values = {role: np.concatenate([grid.values[role] for grid in alike])[order] for role in usual.values}
    return Grid(members[order], usual.lower, usual.end, values)


def _labels(grid: Grid) -> list[str]:
    return [age_label(*pair) for pair in zip(grid.lower, grid.upper, strict=True)]


def _typical_ages(lower: Array) -> Array:
    """The middle of each group in completed years, so 0 for infants; a little into the open one."""
    n = widths(lower)
    return np.asarray(lower + np.where(n > 0, np.maximum(n - 1, 0), longest_on_record(lower[-1])) / 2)


def _knots(ages: Array) -> Array:
    """The `KNOTS` within the range of the ``ages``, with its ends; with few groups, one knot for each."""
    knots = np.unique(np.clip(KNOTS, ages[0], ages[-1]))
    return knots if len(knots) < len(ages) else ages


def _prior(knots: Array, *, pooled: bool) -> Prior:
    """Areas differ from each other in level, in tilt and in shape, and together from the standard in all three.

    A tilt is a difference that holds up to age 40 and then fades until 100, as that between rich and poor does. A
    ``pooled`` standard has the areas' common shape by construction, which is then no evidence that it is right.
    """
    level, fading = np.ones((len(knots), len(knots))), np.clip((100 - knots) / 60, 0, 1)
    tilt, place = np.outer(fading, fading), knots + (_INFANCY - 1) * np.minimum(knots, 1)
    shape = np.exp(-np.abs(place[:, None] - place) / _MEMORY)
    nothing = np.zeros_like(level)
    return Prior(
        own=np.array([level, tilt, shape, nothing]),
        common=np.array([nothing, nothing, nothing, tilt + shape]),
        fixed=_UNKNOWN_LEVEL**2 * level + pooled * _UNKNOWN_SHAPE**2 * (tilt + shape),
        scale=np.array(list(SPREADS.values())),
    )


def _note_misfit(
    pending: PendingWarnings, members: Array, lower: Array, deaths: Array, expected: Array, fitted: Array
) -> None:
    """Note deaths that are far from the standard's, and populations whose deaths by age no spline can follow."""
    observed, wanted = deaths.sum(), expected.sum()
    if wanted > _FAR_FROM_STANDARD * (observed + 3) or observed - 10 > _FAR_FROM_STANDARD * wanted:
        pending.add(
            members,
            lower[:1],
            np.ones((len(members), 1), dtype=bool),
            f"The standard gives {wanted:,.6g} expected deaths where the data have {observed:,.6g}.",
            "Give rates per person-year and exposure in person-years, and the deaths of all causes in both.",
        )
        return
    deviance = 2 * (special.xlogy(deaths, deaths / np.where(fitted > 0, fitted, 1)) - deaths + fitted)
    total, groups = deviance.sum(axis=1), (fitted > 0).sum(axis=1)
    # Beyond chance, and large enough to matter beside the area's own noise: a tenth of the deaths is misplaced.
    misfit = (special.chdtrc(groups, total) < 1e-4 / len(members)) & (total > 0.01 * deaths.sum(axis=1))
    pending.add(
        members,
        lower,
        misfit[:, None] & (deviance == deviance.max(axis=1, keepdims=True)),
        "The deaths depart from the smoothed rates by far more than chance, most at age {ages}, so the intervals are "
        "too narrow.",
        "Check those counts, choose a standard that is more like them, or give these populations a plain table.",
    )
