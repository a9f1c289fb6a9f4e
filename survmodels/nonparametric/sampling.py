"""The rows behind curves and tests whose errors come from influences: the infinitesimal jackknife.

Every answer is a function of the numbers at risk and the deaths. So a row's influence on it is what a death at its exit
adds, plus what being at risk adds at each time from its entry to its exit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import located
from survmodels.data.groups import Groups
from survmodels.data.problems import format_count, format_value, warn
from survmodels.inference.influence import RowDesign, RunningInfluence
from survmodels.nonparametric.risk_sets import RiskSets
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import count_up_to

_FEW_CLUSTERS = 5  # with fewer, a 95% interval covers at most about 80%

# Given the number of a group, the influence of its rows on each of its answers in turn.
GroupInfluences: TypeAlias = Callable[[int], Iterable[Array]]


def from_zero(values: Array) -> Array:
    """Running sums, with a 0 before them."""
    return np.concatenate([[0.0], np.cumsum(values)])


def sums_after(values: Array) -> Array:
    """At each time, the sum over all later times."""
    return np.cumsum(values[::-1])[::-1] - values


def design_of(groups: Groups) -> RowDesign:
    """The sampling design on all rows, which must be in memory."""
    rows = groups.parts.only("A robust variance")
    return RowDesign.of(rows.weights, rows.units, len(rows.exit), groups.survey)


def members_of(group: Array, count: int) -> list[Array]:
    """The positions of the rows of each of ``count`` groups."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count))[:-1])


@dataclass(frozen=True)
class Spells:
    """One group's rows. Each is at risk at its times from ``start`` to before ``stop``, where it leaves.

    ``kind`` is 0 for a row that is censored or never at risk, and else the number of its cause from 1. ``entry`` has
    the times of delayed entry, where they will be needed again.
    """

    start: Array
    stop: Array
    kind: Array
    design: RowDesign
    entry: Array | None = None

    def after(self, skipped: int) -> Spells:
        """The same rows on a curve that leaves out its first times."""
        if not skipped:
            return self
        start, stop = np.maximum(self.start - skipped, 0), np.maximum(self.stop - skipped, 0)
        return Spells(start, stop, self.kind * (stop > 0), self.design)

    def on(self, sets: RiskSets, group: int, times: Array) -> Spells:
        """The rows of a ``group`` of ``sets`` on other ``times``, which include those of its deaths."""
        own = np.r_[-np.inf, sets.exits.time[sets.rows(group)]]
        stop = np.searchsorted(times, own[self.stop], "right")
        start = np.zeros_like(stop) if self.entry is None else count_up_to(times, self.entry, sets.tolerance)
        return Spells(np.minimum(start, stop - (self.kind > 0)), stop, self.kind, self.design)

    def influence(self, at_risk: Array, death: Array, cause: int | None = None) -> Array:
        """Each row's influence on an answer, given its derivatives in the number at risk and in the deaths."""
        return self.while_at_risk(at_risk) + self.at_death(death, cause)

    def while_at_risk(self, values: Array) -> Array:
        """For each row, the sum of ``values`` over the times at which it is at risk."""
        total = from_zero(values)
        return total[self.stop] - total[self.start]

    def at_death(self, values: Array, cause: int | None = None) -> Array:
        """For each row that dies, of ``cause`` (from 0) or of any, the one of ``values`` at its exit; 0 for others."""
        return np.concatenate([[0.0], values])[self.stop] * (self.kind > 0 if cause is None else self.kind == cause + 1)

    def running_variances(self, during: Iterable[Array], after: Iterable[Array], basis: Iterable[Array]) -> Array:
        """The variance at each time of a curve whose influences have the form of `RunningInfluence`."""
        before, later, functions = np.array(list(during)), np.array(list(after)), np.array(list(basis))
        if not functions.shape[1]:
            return np.zeros(0)
        last = np.maximum(self.stop - 1, 0)
        return self.design.running_variances(RunningInfluence(self.start, last, before, later, functions))


@dataclass(frozen=True)
class LinkedGroups:
    """The rows of groups whose answers are correlated, since they share a survey, a cluster or a person."""

    design: RowDesign
    members: list[Array]

    def correlations(self, other: Array, influences: GroupInfluences) -> list[Array]:
        """For each group, the correlation of each of its answers with the same answer of the group ``other`` names."""
        out = []
        for group, reference in enumerate(other):
            own, theirs = self.members[group], self.members[reference]
            pair = self.design.take(np.r_[own, theirs])
            matrices = np.array(
                [
                    pair.covariance([np.r_[a, np.zeros(len(theirs))], np.r_[np.zeros(len(own)), b]])
                    for a, b in zip(influences(group), influences(reference), strict=True)
                ]
            )
            product = np.sqrt(matrices[:, 0, 0] * matrices[:, 1, 1])
            out.append(np.divide(matrices[:, 0, 1], product, out=np.zeros(len(product)), where=product > 0))
        return out


def spells_by_group(
    groups: Groups, sets: RiskSets, *, keep_entry: bool = False
) -> tuple[list[Spells], LinkedGroups | None]:
    """The rows of each group on the times of ``sets``, and what links the groups, if anything does."""
    rows = groups.parts.only("A robust variance")
    design, members, spells = design_of(groups), members_of(rows.group, sets.n_cells), []
    for group, own in enumerate(members):
        time = sets.exits.time[sets.rows(group)]
        stop = count_up_to(time, rows.exit[own], sets.tolerance)
        entry = None if rows.entry is None else rows.entry[own]
        start = np.zeros_like(stop) if entry is None else count_up_to(time, entry, sets.tolerance)
        start = np.minimum(start, np.maximum(stop - 1, 0))
        kind = rows.event[own].astype(np.intp) * (stop > 0)
        spells.append(Spells(start, stop, kind, design.take(own), entry if keep_entry else None))
    return spells, LinkedGroups(design, members) if design.links(rows.group) else None


def count_clusters(groups: Groups, *, test: bool = False) -> int | None:
    """The number of clusters, with a warning if they are too few for the errors of each group or for a ``test``."""
    if groups.roles.cluster is None:
        return None
    rows, count, name = groups.parts.only("cluster()"), len(groups.keys), format_value(groups.roles.cluster)
    assert rows.units.cluster is not None
    cluster, labels = pd.factorize(rows.units.cluster)
    if groups.survey is not None:  # which has its own warning
        return len(labels)
    own = np.bincount(pd.unique(cluster * count + rows.group) % count)
    if len(labels) == 1:
        problem = f"All rows lie in one cluster of {name}, so standard errors, limits and p-values are NaN."
    elif test and len(labels) <= count:
        problem = f"{name} has only {len(labels)} clusters for {count} groups, so the test cannot be trusted."
    elif (own == 1).any() and not test:
        problem = (
            f"{located(groups.keys, np.flatnonzero(own == 1))}All rows lie in one cluster of {name}, so standard "
            "errors and limits are NaN."
        )
    elif (few := own < _FEW_CLUSTERS).any():
        problem = (
            f"{located(groups.keys, np.flatnonzero(few))}The rows lie in only "
            f"{format_count(own[few].max(), 'cluster')} of {name}{' or fewer' * bool(np.ptp(own[few]))}, so "
            f"{'the test cannot be trusted' if test else 'the intervals are too narrow'}."
        )
    else:
        return len(labels)
    warn(problem, "Cluster on a smaller unit, or leave cluster() out.", column=groups.roles.cluster)
    return len(labels)


def warn_of_few_units(groups: Groups, *, test: bool = False) -> None:
    """Warn of groups that lie in so few units of a survey that Student's t on the whole design does not make up."""
    if groups.survey is None:
        return
    design, df = design_of(groups), groups.survey.df
    members = members_of(groups.parts.only("design=").group, len(groups.keys))
    own = np.array([design.take(rows).degrees_of_freedom() for rows in members])
    if (own == 0).any() and not test:
        problem = (
            f"{located(groups.keys, np.flatnonzero(own == 0))}All rows lie in one sampling unit of the design, so "
            "standard errors and limits are NaN."
        )
    elif (few := (own < _FEW_CLUSTERS - 1) & (own < df)).any():
        most = own[few].max()
        problem = (
            f"{located(groups.keys, np.flatnonzero(few))}The rows lie in so few sampling units that they have "
            f"{'at most ' * bool(np.ptp(own[few]))}{most} of the design's {df:g} degrees of freedom, so "
            f"{'the test cannot be trusted' if test else 'the intervals are too narrow'}."
        )
    else:
        return
    warn(problem, "Join small groups, or choose a wider subpopulation.", column=groups.survey.survey.psu)
