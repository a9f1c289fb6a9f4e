"""What curves and rank tests share: their groups, their counts of rows, and the checks on a question."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import check_order, point, shares
from survmodels.data.counts.populations import located
from survmodels.data.display import Displayed
from survmodels.data.groups import Groups
from survmodels.data.problems import DataError, check_choice, format_count, format_value, warn
from survmodels.inference.contrasts import Reference, group_table
from survmodels.inference.tidy import (
    ExactLimits,
    Labels,
    Scale,
    check_names_free,
    limits,
    normal_quantile,
)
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
    """

    def __init__(self, groups: Groups, columns: Sequence[str]) -> None:
        check_names_free(groups.keys, columns, "table")
        sample = groups.account
        self.nobs, self.n_events = as_counts(np.array([sample.nobs, sample.events])).tolist()
        self.n_dropped = sample.given - sample.used
        self._keys, self._time_name = groups.keys, groups.time_name

    def _headline(self, title: str, given: float | None = None) -> str:
        dropped = f" ({self.n_dropped:,} more dropped)" if self.n_dropped else ""
        condition = "" if given is None else f"; given alive at {given:g}"
        return f"{title}: {format_count(self.nobs, 'row')}{dropped}, {format_count(self.n_events, 'event')}{condition}"

    def _with_keys(self, group: Array, columns: Mapping[str, Array | pd.Index]) -> pd.DataFrame:
        """A table that starts with the keys of each row's group."""
        keys = {name: values.take(group).reset_index(drop=True) for name, values in self._keys.items()}
        return pd.DataFrame(keys | dict(columns), copy=False)


def curve_table(
    keys: pd.DataFrame,
    labels: Mapping[str, Labels],
    answers: Sequence[Sequence[Array]],
    scale: Scale,
    reference: Reference | None,
    alpha: float,
    *,
    ceiling: float = np.inf,
    exact: ExactLimits | None = None,
) -> pd.DataFrame:
    """The tidy table of answers between 0 and ``ceiling``, given for each group as estimates and standard errors."""
    estimate, se = (np.array([answer[i] for answer in answers]) for i in (0, 1))
    return group_table(keys, labels, estimate, se, scale, reference, alpha, bounds=(0, ceiling), exact=exact)


def quantile_table(
    keys: pd.DataFrame,
    q: ArrayLike,
    curves: Sequence[tuple[Array, Array, Array]],
    crossing_times: Callable[[Array, Array, Array], Array],
    scale: Scale,
    reference: Reference | None,
    alpha: float,
) -> pd.DataFrame:
    """When each group's survival (time, estimate, standard error) and its limits fall to ``1 - q``."""
    q, answers, intervals = shares(q), [], []
    for time, value, se in curves:
        bands = (value, *limits(value, se, scale, 0.05), *limits(value, se, scale, alpha))
        estimate, lower_95, upper_95, lower, upper = (crossing_times(time, band, 1 - q) for band in bands)
        width = np.where(upper_95 > lower_95, upper_95 - lower_95, np.nan)
        answers.append((estimate, width / (2 * normal_quantile(0.05))))
        intervals.append((lower, upper))
    exact = ExactLimits(*np.concatenate(intervals, axis=1))
    return curve_table(keys, {"q": q}, answers, "plain", reference, alpha, exact=exact)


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


def estimate_columns(estimate: Array, se: Array, scale: Scale, alpha: float, ceiling: float = 1) -> dict[str, Array]:
    """The four columns of an estimate that lies between 0 and ``ceiling``."""
    lower, upper = limits(estimate, se, scale, alpha, bounds=(0, ceiling))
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
