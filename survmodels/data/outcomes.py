"""The left side of a formula as a checked response: follow-up, intervals, causes, periods or counts."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical
from survmodels.data.followup.checks import amounts, checked_times, event_flags
from survmodels.data.problems import format_value
from survmodels.data.response import DeathCounts, Extent, FollowUp, Response
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Outcome:
    """A response, and masks of the rows to drop: with a warning if ``empty`` of time at risk, else silently.

    ``extent`` is that of all its rows, where the checks found it on their way.
    """

    response: Response
    empty: Array | None = None
    uninformative: Array | None = None
    extent: Extent | None = None


# A reader is given the value of each expression, by its role.
OutcomeReader = Callable[[Mapping[str, pd.Series]], Outcome]


def follow_up(given: Mapping[str, pd.Series]) -> Outcome:
    times = checked_times(given)
    return Outcome(FollowUp(event_flags(given["event"]), times.exit, times.entry), times.empty, extent=times.extent)


def competing(censored: Hashable, given: Mapping[str, pd.Series]) -> Outcome:
    """Follow-up whose event is a cause of death, or the value ``censored``."""
    cause, name = as_categorical(given["event"]), format_value(given["event"].name)
    refuse(cause.codes < 0, given["event"].index, f"{name} has no value", "Give each a cause")
    is_death = np.array([c != censored and str(c) != str(censored) for c in cause.categories.tolist()], dtype=float)
    times = checked_times(given)
    response = FollowUp(is_death[cause.codes], times.exit, times.entry, cause=cause)
    return Outcome(response, times.empty, extent=times.extent)


def intervals(given: Mapping[str, pd.Series]) -> Outcome:
    """``Interval(left, right)``: a missing bound leaves that side open, and equal bounds are an exact time."""
    labels, names = given["left"].index, {role: format_value(values.name) for role, values in given.items()}
    left, right = (numbers(given[role], str(given[role].name)) for role in ("left", "right"))
    entry = amounts(given["entry"]) if "entry" in given else np.zeros(len(left))
    unknown = np.isnan(left) & np.isnan(right)
    left = np.where(np.isnan(left) | (left == -np.inf) | ((left == 0) & (right < np.inf)), entry, left)
    right = np.where(np.isnan(right), np.inf, right)
    check_amounts(left, labels, str(given["left"].name))
    refuse(right < left, labels, f"{names['right']} lies before {names['left']}", "Correct or drop those rows")
    refuse(left < entry, labels, f"{names['left']} lies before the entry", "Correct or drop those rows")
    exact = left == right
    upper = np.where(exact, np.inf, right)
    if "entry" not in given:
        return Outcome(FollowUp(exact.astype(float), left, upper=upper), uninformative=unknown)
    empty = (left == entry) & np.isinf(upper) & ~unknown
    return Outcome(FollowUp(exact.astype(float), left, entry, upper), empty, unknown)


def periods(given: Mapping[str, pd.Series]) -> Outcome:
    """Follow-up in whole periods, from one row a person or, given ``period``, from one row a period."""
    times = {role: amounts(given[role]) for role in ("entry", "exit", "period") if role in given}
    for role, values in times.items():
        remedy = "Count time in whole periods, for instance with np.ceil(time)"
        problem = f"{format_value(given[role].name)} is not a whole number"
        refuse(np.abs(values - np.rint(values)) > 1e-9, given[role].index, problem, remedy)
    event = event_flags(given["event"])
    if "period" in given:
        return Outcome(FollowUp(event, np.rint(times["period"]), np.rint(times["period"]) - 1))
    exit = np.rint(checked_times(given).exit)
    entry = np.rint(times["entry"]) if "entry" in given else np.zeros(len(exit))
    return Outcome(FollowUp(event, exit, entry), entry == exit)


def counts(given: Mapping[str, pd.Series]) -> Outcome:
    """Deaths against expected deaths or exposure."""
    deaths, base = amounts(given["event"]), amounts(given["base"])
    problem = (
        f"There are deaths in {format_value(given['event'].name)} while {format_value(given['base'].name)} is zero"
    )
    refuse((base == 0) & (deaths > 0), given["base"].index, problem, "Correct those rows, or merge them with others")
    return Outcome(DeathCounts(deaths, base, amounts(given["time"]) if "time" in given else None), None, base == 0)
