"""What curves and rank tests share: their groups, their counts of rows, and the checks on a question."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import check_order, point, points_for_groups, shares
from survmodels.data.counts.populations import located
from survmodels.data.display import Displayed
from survmodels.data.groups import Groups
from survmodels.data.problems import DataError, check_choice, format_count, format_value, warn
from survmodels.data.survey import SurveyLayout
from survmodels.inference.contrasts import (
    NOT_ABOVE_ZERO,
    RATIO,
    Contrast,
    Reference,
    contrast_with,
    group_table,
    not_above_zero,
    reference_rows,
)
from survmodels.inference.tidy import (
    ExactLimits,
    Labels,
    Scale,
    check_names_free,
    limits,
    normal_quantile,
)
from survmodels.nonparametric.sampling import GroupInfluences, LinkedGroups, count_clusters, warn_of_few_units
from survmodels.nonparametric.unknowns import Reason, outside_follow_up, warn_of_unknowns, without_error
from survmodels.numerics.arrays import Array

_CONF_TYPES: dict[str, Scale] = {"log-log": "log-log", "log": "log", "plain": "plain"}


class GroupedResult(Displayed):
    """A result for groups of individual rows.

    Attributes
    ----------
    nobs, n_events
        The rows used and their events, both counting frequency weights.
    n_dropped
        The rows left out for a missing value, no time at risk or a weight of zero.
    n_subjects, n_clusters
        The people and the clusters; None without ``subject=`` or ``cluster()``.
    """

    # These defaults also serve results that were pickled without them.
    n_subjects: int | None = None
    n_clusters: int | None = None
    _weighted_by: str | None = None
    _linked: LinkedGroups | None = None
    _survey: SurveyLayout | None = None

    def __init__(self, groups: Groups, columns: Sequence[str], *, test: bool = False) -> None:
        check_names_free(groups.keys, columns, "table")
        sample = groups.counts
        self.nobs, self.n_events = as_counts(np.array([sample.nobs, sample.events])).tolist()
        self.n_dropped = sample.given - sample.used
        self._keys, self._time_name = groups.keys, groups.time_name
        self.n_subjects, self.n_clusters = round(sample.people) or None, count_clusters(groups, test=test)
        self._weighted_by, self._survey = groups.roles.sampling, groups.survey
        warn_of_few_units(groups, test=test)

    @property
    def df_design(self) -> float | None:
        """The degrees of freedom of ``design=``, on which limits and p-values use Student's t; None without one."""
        return None if self._survey is None else self._survey.df

    def _headline(self, title: str, given: float | None = None) -> str:
        dropped = f" ({self.n_dropped:,} more dropped)" if self.n_dropped else ""
        condition = "" if given is None else f"; given alive at {given:g}"
        counts = [format_count(self.nobs, "row") + dropped]
        if self.n_subjects is not None:
            counts.append(f"{self.n_subjects:,} {'person' if self.n_subjects == 1 else 'people'}")
        if self.n_clusters is not None:
            counts.append(format_count(self.n_clusters, "cluster"))
        counts.append(format_count(self.n_events, "event"))
        weights = "" if self._weighted_by is None else f"; weighted by {self._weighted_by.removesuffix('=')}"
        design = "" if self._survey is None else f"\nSurvey of {self._survey.description}, {self._survey.df:,g} df"
        return f"{title}: {', '.join(counts)}{weights}{condition}{design}"

    def _times(self, at: ArrayLike) -> Array:
        return points_for_groups(at, len(self._keys))

    def _with_keys(self, group: Array, columns: Mapping[str, Array | pd.Index]) -> pd.DataFrame:
        """A table that starts with the keys of each row's group."""
        keys = {name: values.take(group).reset_index(drop=True) for name, values in self._keys.items()}
        return pd.DataFrame(keys | dict(columns), copy=False)


@dataclass(frozen=True)
class Asked:
    """The options that every question of a curve takes. With ``quiet``, as in a plot, NaN needs no warning."""

    reference: Reference | None = None
    alpha: float = 0.05
    contrast: str = "difference"
    target: str | None = None
    quiet: bool = False

    def __post_init__(self) -> None:
        contrast_with(self.reference, self.contrast)
        if self.target is not None:
            check_choice("target", self.target, ("sample", "population"))

    @property
    def comparison(self) -> Contrast:
        return contrast_with(self.reference, self.contrast)


@dataclass(frozen=True)
class Question:
    """What every question of a curve has: the groups, what links them, and what the user asked.

    ``ends`` is the time up to which each group is followed, or NaN, and ``df`` is that of a survey.
    """

    keys: pd.DataFrame
    linked: LinkedGroups | None
    ends: Array
    asked: Asked
    df: float | None

    def table(
        self,
        labels: Mapping[str, Labels],
        answers: Sequence[Sequence[Array]],
        influences: GroupInfluences,
        scale: Scale,
        *,
        floor: float = 0,
        ceiling: float = np.inf,
        at_zero: str = "survival has reached 0",
        reasons: Iterable[Reason] = (),
    ) -> pd.DataFrame:
        """The tidy table of answers from ``floor`` to ``ceiling``, given for each group as estimates and errors.

        ``influences`` is called only for contrasts of linked groups, and may be off by a positive factor.
        """
        estimate, se = (np.array([answer[i] for answer in answers]) for i in (0, 1))
        reasons = [*reasons, *outside_follow_up(estimate, self.ends), *without_error(estimate, se, at_zero)]
        return self._table(labels, estimate, se, influences, scale, reasons, (floor, ceiling), None)

    def quantiles(
        self,
        q: ArrayLike,
        curves: Sequence[tuple[Array, Array, Array]],
        crossing_times: Callable[[Array, Array, Array], Array],
        survival_influences: Callable[[int, Array], Iterable[Array]],
        scale: Scale,
    ) -> pd.DataFrame:
        """When each group's survival (time, estimate, standard error) and its limits fall to ``1 - q``."""
        q, found = shares(q), []
        for time, value, error in curves:
            bands = [value]
            for alpha in (0.05, self.asked.alpha):
                bands += limits(value, error, scale, alpha, self.df)
            found.append([crossing_times(time, band, 1 - q) for band in bands])
        estimate, lower_95, upper_95, lower, upper = np.stack(found, axis=1)
        se = np.where(upper_95 > lower_95, upper_95 - lower_95, np.nan) / (2 * normal_quantile(0.05, self.df))
        dead = np.array([1 - np.nanmin(value, initial=1) for _, value, _ in curves])
        banded = np.array([[((error > 0) & (value < 1)).any()] for _, value, error in curves])
        unreached = np.isnan(estimate) & (dead > 0)[:, None]
        reasons = [
            Reason(np.isnan(estimate) & ~unreached, "the quantile is NaN, since there are no deaths"),
            Reason(
                unreached,
                "the quantile is not reached, and so NaN: by the end of follow-up the share dead is only "
                f"{'up to ' * int(unreached.any(axis=1).sum() > 1)}{dead[unreached.any(axis=1)].max(initial=0):.1%}",
                "Ask for a smaller q, or for life_expectancy() with horizon=.",
            ),
            Reason(np.isnan(se) & ~banded, "the limits are NaN, since survival has no standard error"),
            Reason(np.isnan(lower), "the limits are NaN, since survival has no standard error at that time"),
            Reason(
                np.isnan(upper_95) | (np.isnan(upper) & (self.asked.reference is None)),
                "the upper limit is not reached within follow-up, so it is NaN, as is the standard error that comes "
                "from the 95% limits",
                "Report that limit as not reached.",
            ),
            Reason(np.isnan(se), "both limits fall on one time, so the standard error from their distance is NaN"),
        ]

        def influences(group: int) -> Iterable[Array]:
            # To first order a quantile moves as survival does at that time.
            return survival_influences(group, np.nan_to_num(estimate[group]))

        exact = ExactLimits(lower.ravel(), upper.ravel())
        return self._table({"q": q}, estimate, se, influences, "plain", reasons, (0, np.inf), exact)

    def _table(
        self,
        labels: Mapping[str, Labels],
        estimate: Array,
        se: Array,
        influences: GroupInfluences,
        scale: Scale,
        reasons: list[Reason],
        bounds: tuple[float, float],
        exact: ExactLimits | None,
    ) -> pd.DataFrame:
        keys, reference, correlation = self.keys, self.asked.reference, np.zeros(estimate.shape)
        other = None if reference is None else reference_rows(keys, reference)
        if other is not None and self.linked is not None:
            correlation = np.reshape(self.linked.correlations(other, influences), estimate.shape)
        table = group_table(
            keys,
            labels,
            estimate,
            se,
            scale,
            reference,
            self.asked.alpha,
            contrast=self.asked.comparison,
            bounds=bounds,
            exact=exact,
            correlation=correlation,
            df=self.df,
        )
        if reference is not None and other is not None:
            compared = (other != np.arange(len(keys))).reshape(-1, *[1] * (estimate.ndim - 1))
            untested = ((table["se"] == 0) & table["pvalue"].isna()).to_numpy().reshape(estimate.shape) & compared
            ratio = self.asked.comparison is RATIO
            if ratio:
                zero = not_above_zero(keys, estimate, reference)
                reasons = [Reason(zero, NOT_ABOVE_ZERO, "Ask for the difference."), *reasons]
            same = "the ratio is 1" if ratio else "the difference is 0"
            why = f"the p-value is NaN, since {same} without error, as it is before the first death"
            reasons = [*reasons, Reason(untested, why)]
        unbounded = np.isinf(table["upper"].to_numpy()).reshape(estimate.shape)
        reasons = [
            *reasons,
            Reason(unbounded, "the upper limit is infinite, since the estimate is tiny beside its error"),
        ]
        if not self.asked.quiet:
            warn_of_unknowns(keys, labels, reasons)
        return table


def warn_before_entry(keys: pd.DataFrame, at: Array, horizon: float, first: Array) -> None:
    """A curve has no deaths before its ``first`` entry; warn where that adds noticeably to a restricted mean."""
    if (early := first - at.min() > 0.01 * (horizon - at.min())).any():
        warn(
            f"{located(keys, np.flatnonzero(early))}Nobody is at risk before {format_value(first[early].max())}, so "
            f"the time from at={format_value(at.min())} until then counts as lived by all.",
            "Ask at a later time.",
        )


def interval_scale(conf_type: str) -> Scale:
    """The scale that ``conf_type=`` names."""
    check_choice("conf_type", conf_type, _CONF_TYPES)
    return _CONF_TYPES[conf_type]


def as_counts(counts: Array) -> Array:
    """Counts as integers, unless fractional weights went into them."""
    integers = counts.astype(np.int64)
    return integers if (integers == counts).all() else counts


def estimate_columns(
    estimate: Array, se: Array, scale: Scale, alpha: float, df: float | None, ceiling: float = 1
) -> dict[str, Array]:
    """The four columns of an estimate that lies between 0 and ``ceiling``."""
    lower, upper = limits(estimate, se, scale, alpha, df, bounds=(0, ceiling))
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


def conditioning_time(given: float | None, own: float | None, at: Array | None = None) -> float | None:
    """The time that a question conditions on: its ``given``, or else the curve's own."""
    start = own if given is None else point(given, "given")
    if own is not None and given is not None:
        check_order(own, point(given, "given"), "the curve's given", "given")
    if start is not None and at is not None:
        check_order(start, at, "given", "at")
    return start


def required_horizon(horizon: float | None, at: Array) -> float:
    """The end of a restricted life expectancy, which a curve cannot do without."""
    if horizon is None:
        raise DataError(
            "A curve says nothing past the end of follow-up, so its life expectancy needs horizon=.",
            "Give the time up to which to count.",
        )
    end = point(horizon, "horizon")
    check_order(at, end, "at", "horizon")
    return end
