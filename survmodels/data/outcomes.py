"""The left side of a formula as checked arrays: follow-up, intervals, causes, periods or counts.

Each reader gets the evaluated expressions by role, and returns arrays by role. ``exit`` and ``event`` are always there
for follow-up; ``entry`` only with delayed entry. The entry ``empty`` marks rows that carry no information.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical, ordered
from survmodels.data.problems import DataError, few, shown
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.ties import tie_tolerance

Outcome = Callable[[Mapping[str, pd.Series]], dict[str, Any]]


def amounts(values: pd.Series) -> Array:
    """Times, weights or counts: finite numbers that are not negative."""
    out = numbers(values, str(values.name))
    if not (out.min(initial=0) >= 0 and out.max(initial=0) < np.inf):
        problem = f"{shown(values.name)} is not a number"
        refuse(np.isnan(out), values.index, problem, "Correct the expression or those rows")
        check_amounts(out, values.index, str(values.name))
    return out


def _events(values: pd.Series) -> Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(np.asarray(values), name=values.name)
    if values.dtype.kind in "biuf":
        flags = values.to_numpy()
        died = flags == 1
        if (died | (flags == 0)).all():
            return died.astype(float)
    seen = ordered(values.unique())
    death = next((v for v in seen if str(v).lower().startswith(("de", "die", "y"))), seen[-1]) if seen else 1
    raise DataError(
        f"The event {shown(values.name)} must be true/false or 1/0, but has the values {few(seen)}. Say which one is "
        f"the event, as in Surv(time, {values.name} == {shown(death)})."
    )


def _times(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    exit = amounts(given["exit"])
    if "entry" not in given:
        return {"exit": exit}
    entry = amounts(given["entry"])
    tolerance = tie_tolerance(exit.max(initial=0))
    out = {"entry": entry, "exit": exit}
    if any((exit[rows] - entry[rows]).min() <= tolerance for rows in row_blocks(len(exit))):
        length = exit - entry
        problem = f"The exit {shown(given['exit'].name)} lies before the entry {shown(given['entry'].name)}"
        remedy = "Correct or drop those rows. The order is Surv(entry, exit, event), with both times on one scale"
        refuse(length < -tolerance, given["exit"].index, problem, remedy)
        out["empty"] = length <= tolerance
    return out


def follow_up(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    return _times(given) | {"event": _events(given["event"])}


def competing(censored: Any, given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Follow-up whose event is a cause; ``cause`` keeps the labels."""
    cause = as_categorical(given["event"])
    refuse(cause.codes < 0, given["event"].index, f"{shown(given['event'].name)} has no value", "Give each a cause")
    ends = np.array([c != censored and str(c) != str(censored) for c in cause.categories.tolist()], dtype=float)
    return _times(given) | {"event": ends[cause.codes], "cause": cause}


def intervals(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Death lies in (``exit``, ``upper``] where ``upper`` is finite; equal bounds are an event at ``exit``."""
    labels, names = given["left"].index, {role: shown(values.name) for role, values in given.items()}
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
        problem = f"{shown(given[role].name)} is not a whole number"
        refuse(np.abs(values - np.rint(values)) > 1e-9, given[role].index, problem, remedy)
    event = _events(given["event"])
    if "period" in given:
        return {"entry": np.rint(times["period"]) - 1, "exit": np.rint(times["period"]), "event": event}
    exit = np.rint(_times(given)["exit"])
    entry = np.rint(times["entry"]) if "entry" in given else np.zeros(len(exit))
    return {"entry": entry, "exit": exit, "event": event, "empty": entry == exit}


def counts(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Deaths as ``event``, against expected deaths or exposure as ``base``."""
    deaths, base = amounts(given["event"]), amounts(given["base"])
    problem = f"There are deaths in {shown(given['event'].name)} while {shown(given['base'].name)} is zero"
    refuse((base == 0) & (deaths > 0), given["base"].index, problem, "Correct those rows, or merge them with others")
    age = {"time": amounts(given["time"])} if "time" in given else {}
    return {"event": deaths, "base": base, "lacking": base == 0} | age
