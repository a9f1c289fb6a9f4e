"""The causes of death among individual rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from survmodels.data.formula.factor import merged_levels
from survmodels.data.model_frame import ModelFrame
from survmodels.data.problems import DataError, format_list, format_value, suggestion, warn
from survmodels.data.rows import Rows


def _causes_in(rows: Rows) -> tuple[list[Hashable], list[Hashable]]:
    """All labels in their order, and those that somebody died of."""
    cause = rows.follow_up.cause
    assert cause is not None
    order = cause.categories.tolist()
    return order, [order[i] for i in np.unique(cause.codes[rows.response.event > 0])]


def learn_causes(frame: ModelFrame, censored: Hashable) -> list[Hashable]:
    """The causes that occur, in sorted or category order. Warns where ``censored`` seems to be the wrong code."""
    found, counts = frame.rows.collect(_causes_in), frame.counts
    causes = merged_levels([order for order, _ in found], {cause for _, seen in found for cause in seen})
    some_missing = counts.given > counts.used + counts.empty
    if counts.events == counts.nobs and (some_missing or censored != 0 or isinstance(causes[0], str)):
        warn(
            f"No row of {format_value(frame.roles.event)} has the value censored={format_value(censored)}, so every "
            f"row counts as a death, from {format_list(causes, 8)}.",
            "Name the code of the survivors with censored=. If their cause or their time is blank, they were dropped "
            "as missing: fill it in first.",
        )
    if counts.recurrent:
        warn(
            f"{counts.recurrent:,} people have a cause in several of their rows, but competing causes end follow-up.",
            "Keep each person's rows up to their first event.",
        )
    return causes


def same_cause(first: Hashable, second: Hashable) -> bool:
    """The number 1 is the cause ``"1"``, and the reverse."""
    return first == second or str(first) == str(second)


def find_cause(wanted: Hashable, causes: Sequence[Hashable]) -> Hashable:
    """The cause that the user means."""
    for cause in causes:
        if same_cause(wanted, cause):
            return cause
    raise DataError(f"There is no cause {format_value(wanted)} among the deaths.", suggestion(wanted, causes))


def one_cause(cause: Hashable, rows: Rows) -> Rows:
    """The same rows, with deaths from other causes censored."""
    response = replace(rows.follow_up, event=np.asarray(rows.follow_up.cause == cause, dtype=float), cause=None)
    return Rows(rows.columns, rows.weights, response, rows.units)


def count_events(rows: Rows) -> float:
    return float(rows.weights.repeated(rows.response.event).sum())
