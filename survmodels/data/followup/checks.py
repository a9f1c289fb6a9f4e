"""The checks on times and events that all follow-up goes through."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from survmodels.data.columns import ordered
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.ties import tie_tolerance


def amounts(values: pd.Series) -> Array:
    """Times, weights or counts: finite numbers that are not negative."""
    out = numbers(values, str(values.name))
    if not (out.min(initial=0) >= 0 and out.max(initial=0) < np.inf):
        problem = f"{format_value(values.name)} is not a number"
        refuse(np.isnan(out), values.index, problem, "Correct the expression or those rows")
        check_amounts(out, values.index, str(values.name))
    return out


def event_flags(values: pd.Series) -> Array:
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
        f"The event {format_value(values.name)} must be true/false or 1/0, but has the values {format_list(seen)}. Say "
        "which one is "
        f"the event, as in Surv(time, {values.name} == {format_value(death)})."
    )


def checked_times(given: Mapping[str, pd.Series]) -> dict[str, Array]:
    """``exit``, perhaps ``entry``, and ``empty`` if some rows have no time at risk."""
    exit = amounts(given["exit"])
    if "entry" not in given:
        return {"exit": exit}
    entry = amounts(given["entry"])
    tolerance = tie_tolerance(exit.max(initial=0))
    out = {"entry": entry, "exit": exit}
    if any((exit[rows] - entry[rows]).min() <= tolerance for rows in row_blocks(len(exit))):
        length = exit - entry
        problem = (
            f"The exit {format_value(given['exit'].name)} lies before the entry {format_value(given['entry'].name)}"
        )
        remedy = "Correct or drop those rows. The order is Surv(entry, exit, event), with both times on one scale"
        refuse(length < -tolerance, given["exit"].index, problem, remedy)
        out["empty"] = length <= tolerance
    return out
