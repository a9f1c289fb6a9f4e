"""What all curves share: their groups, and the way from one answer a group to the tidy table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.arguments import check_order, point, shares
from survmodels.data.counts.populations import located
from survmodels.data.display import Displayed
from survmodels.data.groups import Groups
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.inference.contrasts import reference_rows
from survmodels.inference.tidy import Scale, crossed, limits, normal_quantile, tidy
from survmodels.numerics.arrays import Array

Reference = Mapping[str, Any] | None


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
        if clash := [name for name in columns if name in groups.keys.columns]:
            raise DataError(
                f"The table needs the column names {format_list(clash)} for itself. Rename them in the data."
            )
        account = groups.account
        self.nobs, self.n_events = whole(np.array([account.nobs, account.events])).tolist()
        self.n_dropped = account.given - account.used
        self._keys, self._time_name = groups.keys, groups.time_name

    def _headline(self, title: str) -> str:
        dropped = f" ({self.n_dropped:,} more dropped)" if self.n_dropped else ""
        return f"{title}: {format_count(self.nobs, 'row')}{dropped}, {format_count(self.n_events, 'event')}"

    def _keyed(self, group: Array, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A table that starts with the keys of each row's group."""
        keys = {name: values.take(group).reset_index(drop=True) for name, values in self._keys.items()}
        return pd.DataFrame(keys | dict(columns), copy=False)

    def _answer(
        self,
        columns: Mapping[str, Any],
        answers: Sequence[Sequence[Array]],
        scale: Scale,
        reference: Reference,
        alpha: float,
        *,
        ceiling: float = np.inf,
    ) -> pd.DataFrame:
        """The tidy table of ``answers``: for each group, its estimates and their errors over all ``columns``."""
        keys = self._keys
        for name, values in columns.items():
            keys = crossed(keys, name, values)
        estimate, se = (np.array([answer[i] for answer in answers]) for i in (0, 1))
        if reference is None:
            out = tidy(keys, estimate, se, scale, alpha)
            return out.assign(lower=out["lower"].clip(lower=0), upper=out["upper"].clip(upper=ceiling))
        rows = reference_rows(self._keys, reference)
        spread = np.hypot(se, se[rows])
        spread[rows == np.arange(len(rows))] = 0
        return tidy(keys, estimate - estimate[rows], spread, "difference", alpha)

    def _quantiles(
        self,
        q: Any,
        curves: Sequence[tuple[Array, Array, Array]],
        crossing: Callable[[Array, Array, Array], Array],
        scale: Scale,
        reference: Reference,
        alpha: float,
    ) -> pd.DataFrame:
        """Where each group's survival (time, value, error) and its limits fall to ``1 - q``."""
        q, answers = shares(q), []
        for time, value, se in curves:
            bands = (value, *limits(value, se, scale, 0.05), *limits(value, se, scale, alpha))
            middle, low, high, lower, upper = (crossing(time, band, 1 - q) for band in bands)
            width = np.where(high > low, high - low, np.nan)
            answers.append((middle, width / (2 * normal_quantile(0.05)), lower, upper))
        out = self._answer({"q": q}, answers, "plain", reference, alpha)
        if reference is None:
            out["lower"], out["upper"] = (np.concatenate([answer[i] for answer in answers]) for i in (2, 3))
        return out

    def _warn_before_entry(self, at: Array, horizon: float, first: Array) -> None:
        """A curve shows no deaths before its first entry; say so where that would add noticeably to an expectation."""
        if (early := first - at.min() > 0.01 * (horizon - at.min())).any():
            warn(
                f"{located(self._keys, np.flatnonzero(early))}Nobody is at risk before "
                f"{format_value(first[early].max())}, so "
                f"the time from at={format_value(at.min())} until then counts as lived by all. Ask at a later time."
            )


def whole(counts: Array) -> Array:
    """Counts as integers, unless fractional weights went into them."""
    integers = counts.astype(np.int64)
    return integers if (integers == counts).all() else counts


def with_limits(estimate: Array, se: Array, scale: Scale, alpha: float, ceiling: float = 1) -> dict[str, Array]:
    """The four columns of an estimate that lies between 0 and ``ceiling``."""
    lower, upper = limits(estimate, se, scale, alpha)
    return {"estimate": estimate, "se": se, "lower": np.maximum(lower, 0), "upper": np.minimum(upper, ceiling)}


def start_of(given: Any, own: float | None, at: Array | None = None) -> float | None:
    """The time that a question conditions on: its ``given``, or else the curve's own."""
    start = own if given is None else point(given, "given")
    if own is not None and given is not None:
        check_order(own, point(given, "given"), "the curve's given", "given")
    if start is not None and at is not None:
        check_order(start, at, "given", "at")
    return start


def horizon_of(horizon: Any, at: Array) -> float:
    """The end of a restricted life expectancy, which a curve cannot do without."""
    if horizon is None:
        raise DataError(
            "A curve says nothing past the end of follow-up, so its life expectancy needs horizon=: the time up to "
            "which to count."
        )
    end = point(horizon, "horizon")
    check_order(at, end, "at", "horizon")
    return end
