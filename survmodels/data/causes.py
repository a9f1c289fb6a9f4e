"""The causes of death among individual rows."""

from typing import Any

import numpy as np

from survmodels.data.formula.factor import merged_levels
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, format_value, suggestion, warn
from survmodels.data.rows import Rows, SampleCounts


def learn_causes(parts: Partitions[Rows], account: SampleCounts, censored: Any, name: str) -> list[Any]:
    """The causes that occur, in sorted or category order. Warns where ``censored`` seems to be the wrong code."""

    def sighted(rows: Rows) -> tuple[list[Any], list[Any]]:
        cause = rows.values["cause"]
        order = cause.categories.tolist()
        return order, [order[i] for i in np.unique(cause.codes[rows.values["event"] > 0])]

    found = parts.collect(sighted)
    causes = merged_levels([order for order, _ in found], {cause for _, seen in found for cause in seen})
    lacking = account.given > account.used + account.empty
    if account.events == account.nobs and (lacking or censored != 0 or isinstance(causes[0], str)):
        warn(
            f"No row of {format_value(name)} has the value censored={format_value(censored)}, so every row counts as a "
            "death, from "
            f"{format_list(causes, 8)}. Name the code of the survivors with censored=. If their cause is blank, they "
            "were "
            "dropped as missing: fill it in first."
        )
    return causes


def find_cause(wanted: Any, causes: list[Any]) -> Any:
    """The cause that the user means; the number 1 finds the cause ``"1"``, and the reverse."""
    for cause in causes:
        if wanted == cause or str(wanted) == str(cause):
            return cause
    raise DataError(f"There is no cause {format_value(wanted)} among the deaths. {suggestion(wanted, causes)}")


def one_cause(cause: Any, rows: Rows) -> Rows:
    """The same rows, with deaths from other causes censored."""
    values = {role: v for role, v in rows.values.items() if role != "cause"}
    values["event"] = np.asarray(rows.values["cause"] == cause, dtype=float)
    return Rows(rows.frame, values, rows.account.with_events(float((values["event"] * values.get("freq", 1.0)).sum())))
