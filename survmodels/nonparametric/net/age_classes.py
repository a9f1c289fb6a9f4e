"""The patients of each group by age class, and the curves that are made of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.counts.populations import located
from survmodels.data.groups import Groups
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.response import Units
from survmodels.nonparametric.net.excess_hazard import KNOTS_A_YEAR, ExcessHazard
from survmodels.nonparametric.net.lifelines import Lifelines
from survmodels.nonparametric.net.mixture import NetCurve
from survmodels.nonparametric.net.standards import AgeStandard
from survmodels.nonparametric.risk_sets import risk_sets, warn_of_gaps
from survmodels.nonparametric.sampling import LinkedGroups, design_of, members_of
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class AgeClasses:
    """The positions of the rows as ``members[group][class]``. Without a standard there is one class."""

    members: list[list[Array]]
    shares: Array

    @classmethod
    def of(cls, groups: Groups, standard: AgeStandard | None, age: Array, name: str, given: float | None) -> AgeClasses:
        """``age`` is that of each row at time 0, from the column ``name``."""
        rows, shares = groups.parts.only("net_survival"), np.ones(1) if standard is None else standard.shares
        count, cells = len(shares), len(groups.keys) * len(shares)
        points = cells * groups.counts.last * KNOTS_A_YEAR
        limits.check_size(points, limits.CURVE_CELLS, "points on the curves", "Use fewer groups or age classes")
        age_class = np.zeros_like(rows.group) if standard is None else standard.class_of(age, name)
        members = members_of(rows.group * count + age_class, cells)
        classes = cls([members[first : first + count] for first in range(0, cells, count)], shares)
        if standard is not None and not classes.present.all():
            _report_empty_classes(groups.keys, standard, classes.present)
        elif standard is not None and rows.entry is not None:
            _warn_of_gaps_in_classes(groups, standard, age_class, given)
        return classes

    @property
    def present(self) -> Array:
        """Mask [group, class] of those that have patients."""
        return np.array([[len(own) > 0 for own in classes] for classes in self.members])

    def curves(
        self, groups: Groups, lives: Lifelines, tolerance: float, pohar_perme: bool
    ) -> tuple[list[NetCurve], LinkedGroups | None]:
        """Each group's curve, and what links the groups, if anything does."""
        rows, design = groups.parts.only("net_survival"), design_of(groups)
        # Only the design needs the units, and replicate weights are large.
        plain = replace(rows, units=Units(), carried=None)
        ordered, curves = [np.concatenate(classes) for classes in self.members], []
        for classes, whole, found in zip(self.members, ordered, self.present, strict=True):
            hazards = [
                ExcessHazard.of(plain.take(own), lives.take(own), tolerance, pohar_perme) for own in classes if len(own)
            ]
            curves.append(NetCurve(hazards, self.shares[found], design.take(whole), groups.robust, bool(found.all())))
        return curves, LinkedGroups(design, ordered) if groups.robust and design.links(rows.group) else None


def _report_empty_classes(keys: pd.DataFrame, standard: AgeStandard, present: Array) -> None:
    """A warning, or an error if no group is left with a curve."""
    lacking = format_list(np.array(standard.labels)[~present.all(axis=0)].tolist())
    where = located(keys, np.flatnonzero(~present.all(axis=1)))
    problem = f"{where}No patient is in the age class {lacking} of standard=, so there is no standardised curve."
    remedy = "Join that class with the next, as in standard={15: 0.19, 55: 0.23, 65: 0.29, 75: 0.29}."
    if not present.all(axis=1).any():
        raise DataError(problem, remedy)
    warn(problem, remedy)


def _warn_of_gaps_in_classes(groups: Groups, standard: AgeStandard, age_class: Array, given: float | None) -> None:
    """Each age class is a curve of its own, which needs patients at all times."""
    parts = groups.parts.map(lambda rows: replace(rows, stratum=age_class))
    sets = risk_sets(replace(groups, parts=parts, n_strata=len(standard.shares)), given)
    keys = pd.concat([groups.keys.assign(**{"age class": label}) for label in standard.labels], ignore_index=True)
    warn_of_gaps(sets, keys, to_zero=False)
