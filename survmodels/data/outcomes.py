"""The left side of a formula as checked arrays: follow-up, intervals, causes, periods or counts.

Each reader gets the evaluated expressions by role, and returns arrays by role. ``exit`` and ``event`` are always there
for follow-up; ``entry`` only with delayed entry. The entry ``empty`` marks rows that carry no information.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical
from survmodels.data.followup.checks import amounts, checked_times, event_flags
from survmodels.data.problems import format_value
from survmodels.data.tables import check_amounts, numbers, refuse

Outcome = Callable[[Mapping[str, pd.Series]], dict[str, Any]]


def follow_up(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    return checked_times(given) | {"event": event_flags(given["event"])}


def competing(censored: Any, given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Follow-up whose event is a cause; ``cause`` keeps the labels."""
    cause = as_categorical(given["event"])
    refuse(
        cause.codes < 0, given["event"].index, f"{format_value(given['event'].name)} has no value", "Give each a cause"
    )
    ends = np.array([c != censored and str(c) != str(censored) for c in cause.categories.tolist()], dtype=float)
    return checked_times(given) | {"event": ends[cause.codes], "cause": cause}


def intervals(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Death lies in (``exit``, ``upper``] where ``upper`` is finite; equal bounds are an event at ``exit``."""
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
    out = {"exit": left, "event": exact.astype(float), "upper": np.where(exact, np.inf, right), "lacking": unknown}
    if "entry" in given:
        out |= {"entry": entry, "empty": (left == entry) & np.isinf(out["upper"]) & ~unknown}
    return out


def periods(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Follow-up in whole periods, from one row a person or, given ``period``, from one row a period."""
    times = {role: amounts(given[role]) for role in ("entry", "exit", "period") if role in given}
    for role, values in times.items():
        remedy = "Count time in whole periods, for instance with np.ceil(time)"
        problem = f"{format_value(given[role].name)} is not a whole number"
        refuse(np.abs(values - np.rint(values)) > 1e-9, given[role].index, problem, remedy)
    event = event_flags(given["event"])
    if "period" in given:
        return {"entry": np.rint(times["period"]) - 1, "exit": np.rint(times["period"]), "event": event}
    exit = np.rint(checked_times(given)["exit"])
    entry = np.rint(times["entry"]) if "entry" in given else np.zeros(len(exit))
    return {"entry": entry, "exit": exit, "event": event, "empty": entry == exit}


def counts(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Deaths as ``event``, against expected deaths or exposure as ``base``."""
    deaths, base = amounts(given["event"]), amounts(given["base"])
    problem = (
        f"There are deaths in {format_value(given['event'].name)} while {format_value(given['base'].name)} is zero"
    )
    refuse((base == 0) & (deaths > 0), given["base"].index, problem, "Correct those rows, or merge them with others")
    age = {"time": amounts(given["time"])} if "time" in given else {}
    return {"event": deaths, "base": base, "lacking": base == 0} | age
