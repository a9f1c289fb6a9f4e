"""The checks on times and events that all follow-up goes through, whether a formula or an option names them."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.columns import ordered
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.response import Extent
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance


def amounts(values: pd.Series, *, allow_missing: bool = False) -> Array:
    """Times, weights or counts: finite numbers that are not negative."""
    out = numbers(values, values.name)
    if not (out.min(initial=0) >= 0 and out.max(initial=0) < np.inf):
        if not allow_missing:
            problem = f"{format_value(values.name)} is not a number"
            refuse(np.isnan(out), values.index, problem, "Correct the expression or those rows", values.name)
        check_amounts(out, values.index, values.name)
    return out


def event_flags(values: pd.Series, *, allow_missing: bool = False, in_formula: bool = True) -> Array:
    """Events as 1.0 and 0.0. ``in_formula`` chooses the example in the remedy: ``Surv(...)`` or ``event=``."""
    name = values.name
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(np.asarray(values), index=values.index)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        flags = values.values
        if flags.dtype.kind != "f":
            if 0 <= np.bitwise_or.reduce(flags) <= 1:
                return flags.astype(float)
        elif np.count_nonzero(died := flags == 1) + np.count_nonzero(flags == 0) == len(flags):
            return died.astype(float)
    known = values.dropna() if allow_missing else values
    if known.isin([0, 1, False, True]).all():
        return numbers(values, name)
    seen = ordered(known.unique())
    death = format_value(next((v for v in seen if str(v).lower().startswith(("de", "die", "y"))), seen[-1]))
    example = f"Surv(time, {name} == {death})" if in_formula else f"event=data[{format_value(name)}] == {death}"
    if str(name).endswith("="):  # it was given as an array, to the option of that name
        example = f"{name}(values == {death})"
    raise DataError(
        f"The event {format_value(name)} must be true/false or 1/0, but has the values {format_list(seen)}.",
        f"Say which one is the event, as in {example}.",
        column=name,
        values=seen,
    )


def row_tolerance(times: Array) -> Array:
    """How far apart two times may be through rounding alone. It depends on no other row, so partitions agree."""
    return tie_tolerance(1.0) * np.maximum(np.abs(times), 1.0)


def no_time_at_risk(
    length: Array, tolerance: float | Array, labels: pd.Index, problem: str, remedy: str, exit_name: Hashable
) -> Array:
    """Mask of the rows whose follow-up has a ``length`` of zero. A negative length is refused; a missing one passes."""
    refuse(length < -tolerance, labels, problem, remedy, exit_name)
    return length <= tolerance


class Times(NamedTuple):
    """Checked times. ``empty`` marks the rows without time at risk, if there are any; ``extent`` needs an entry."""

    exit: Array
    entry: Array | None = None
    empty: Array | None = None
    extent: Extent | None = None


def checked_times(given: Mapping[str, pd.Series]) -> Times:
    """The ``exit``, and the ``entry`` if one is given."""
    if "entry" not in given:
        return Times(amounts(given["exit"]))
    exit_name, entry_name = given["exit"].name, given["entry"].name
    exit, entry = numbers(given["exit"], exit_name), numbers(given["entry"], entry_name)
    extent = Extent.of(entry, exit)
    if extent.first >= 0 and extent.last < np.inf and extent.shortest > tie_tolerance(extent.last):
        return Times(exit, entry, extent=extent)
    exit, entry = amounts(given["exit"]), amounts(given["entry"])
    tolerance = tie_tolerance(extent.last)  # that of the risk sets, in which a shorter row would be at no risk
    problem = f"The exit {format_value(exit_name)} lies before the entry {format_value(entry_name)}"
    remedy = "Correct or drop those rows. The order is Surv(entry, exit, event), with both times on one scale"
    empty = no_time_at_risk(exit - entry, tolerance, given["exit"].index, problem, remedy, exit_name)
    return Times(exit, entry, empty if empty.any() else None, extent)
