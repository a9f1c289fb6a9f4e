"""The checks on times and events that all follow-up goes through, whether a formula or an option names them."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from survmodels.data.columns import ordered
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks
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


def checked_times(given: Mapping[str, pd.Series]) -> dict[str, Array]:
    """``exit``, perhaps ``entry``, and ``empty`` if some rows have no time at risk."""
    if "entry" not in given:
        return {"exit": amounts(given["exit"])}
    if (out := _sound_times(given["entry"], given["exit"])) is not None:
        return out
    exit, entry = amounts(given["exit"]), amounts(given["entry"])
    tolerance = tie_tolerance(exit.max(initial=0))  # that of the risk sets, in which a shorter row would be at no risk
    exit_name, entry_name = given["exit"].name, given["entry"].name
    problem = f"The exit {format_value(exit_name)} lies before the entry {format_value(entry_name)}"
    remedy = "Correct or drop those rows. The order is Surv(entry, exit, event), with both times on one scale"
    empty = no_time_at_risk(exit - entry, tolerance, given["exit"].index, problem, remedy, exit_name)
    return {"entry": entry, "exit": exit} | ({"empty": empty} if empty.any() else {})


def _sound_times(entries: pd.Series, exits: pd.Series) -> dict[str, Array] | None:
    """The times, if one pass shows that each row starts at 0 or later, ends, and has time at risk."""
    exit, entry = numbers(exits, exits.name), numbers(entries, entries.name)
    last, shortest = 0.0, np.inf
    for rows in row_blocks(len(exit), 2 * BLOCK_ROWS):
        if not (entry[rows].min() >= 0 and (latest := exit[rows].max()) < np.inf):
            return None
        last, shortest = max(last, latest), min(shortest, (exit[rows] - entry[rows]).min())
    return {"entry": entry, "exit": exit} if shortest > tie_tolerance(last) else None
