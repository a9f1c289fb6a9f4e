"""One row a person unfolded into one row for each period at risk."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.followup.carried import carried_columns
from survmodels.data.followup.pieces import expand, name_columns, piece_frame
from survmodels.data.followup.spells import attach, read_spells
from survmodels.data.problems import DataError, check_choice, format_list, format_value
from survmodels.data.tables import ColumnOrValues, Table, as_frame, as_names, column, refuse
from survmodels.numerics.arrays import Array

__all__ = ["person_period"]

Varying: TypeAlias = str | Iterable[str] | Mapping[str, str | Sequence[Hashable] | Mapping[int, Hashable]]


def person_period(
    data: Table,
    *,
    exit: ColumnOrValues,
    event: ColumnOrValues,
    entry: ColumnOrValues | None = None,
    varying: Varying | None = None,
    names: Mapping[str, str] | None = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """One row for each of the periods ``entry + 1`` to ``exit`` in which a row of ``data`` is at risk.

    Parameters
    ----------
    data : DataFrame
        One row for each person, or for each spell.
    exit : str or array_like
        A column (or array) of whole numbers: the last period at risk.
    event : str or array_like
        A column (or array) that is true or 1 where the event happened in the period ``exit``.
    entry : str or array_like, optional
        The number of periods that had passed before the first at risk; 0 by default.
    varying : str, list of str or dict, optional
        Covariates held in one column a period. A stem such as ``"work"`` gathers ``work1, work2, ...`` (or ``work_1``)
        into the column ``work``. A dict gives each new name its columns, as a list from period 1 or a dict by period.
    names : dict, optional
        Other names for the new columns, such as ``{"period": "month"}``.
    missing : {"drop", "raise"}, default "drop"
        ``"drop"`` leaves out, with a warning, rows that lack a time or the event; ``"raise"`` refuses them.

    Returns
    -------
    DataFrame
        The other columns of ``data`` under the same row labels, then ``period``, ``event`` and the varying covariates.
        A row's person-time and deaths are shared out over its periods, as in `split_follow_up`.

    Examples
    --------
    >>> people = {"months": [2, 1], "left": [1, 0], "work1": [0, 1], "work2": [1, 1]}
    >>> person_period(people, exit="months", event="left", varying="work")
       period  event  work
    0       1      0     0
    0       2      1     1
    1       1      0     1
    """
    check_choice("missing", missing, ("drop", "raise"))
    frame, roles = attach(as_frame(data, "person_period"), entry=entry, exit=exit, event=event)
    new = name_columns(["period", "event"], names)
    wide = _wide_columns(frame, varying)
    if clash := [name for name in wide if name in new.values()]:
        raise DataError(
            f"varying= names {format_list(clash)}, which the result needs for itself.", "Choose another name."
        )
    spells = read_spells(frame, roles, missing=missing)
    labels = frame.index[spells.rows]
    for role, times in (("entry", spells.entry), ("exit", spells.exit)):
        problem = f"{format_value(roles.get(role))} is not a whole number of periods"
        refuse(
            np.abs(times - np.rint(times)) > 1e-9, labels, problem, "Round entries down and exits up", roles.get(role)
        )
    if not len(labels):
        raise DataError("No rows with any period at risk are left.", "Check the entry and exit columns.")
    fewer = "Count time in longer periods"
    limits.check_size(spells.exit.max(), limits.PERIODS, "periods", fewer)
    first, last = np.rint(spells.entry).astype(np.int64) + 1, np.rint(spells.exit).astype(np.int64)
    limits.check_size((last - first + 1).sum(), limits.EXPANDED_ROWS, "person-period rows", fewer)

    spell, period = expand(first, last - first + 1)
    columns = {new["period"]: period, new["event"]: (spells.event[spell] & (period == last[spell])).astype(np.int64)}
    for name, sources in wide.items():
        columns[name] = _gathered(frame, name, sources, spells.rows[spell], period)
    used = [source for sources in wide.values() for source in sources.values()]
    carried = carried_columns(frame.drop(columns=used), spells, spell, period - 1, period)
    kept = spells.other_columns(frame).drop(columns=used, errors="ignore")
    return piece_frame(kept, spells.rows[spell], columns, carried)


def _wide_columns(frame: pd.DataFrame, varying: Varying | None) -> dict[str, dict[int, Hashable]]:
    """For each varying covariate, the column that holds each period."""
    given = varying if isinstance(varying, Mapping) else {stem: stem for stem in as_names(varying)}
    wide = {}
    for name, sources in given.items():
        if isinstance(sources, str):
            pattern = re.compile(re.escape(sources) + r"[_. ]?([0-9]+)")
            found = [(int(match[1]), c) for c in frame.columns if (match := pattern.fullmatch(str(c)))]
            if len(dict(found)) < len(found):
                raise DataError(
                    f"Two of {format_list(c for _, c in found)} stand for one period.", "List them in varying=."
                )
        else:
            found = list(sources.items() if isinstance(sources, Mapping) else enumerate(sources, 1))
        if not found:
            raise DataError(
                f"varying= finds no columns for {format_value(name)}, such as {format_value(f'{name}1')}.", "List them."
            )
        wide[name] = dict(found)
    return wide


def _gathered(
    frame: pd.DataFrame, name: str, sources: dict[int, Hashable], row: Array, period: Array
) -> pd.api.extensions.ExtensionArray:
    """Each row's value in its period."""
    place = pd.Index(list(sources)).get_indexer(period)
    if (place < 0).any():
        raise DataError(
            f"{format_value(name)} has no column for the periods {format_list(np.unique(period[place < 0]))}, in which "
            "rows are at risk.",
            "Add those columns, or end follow-up earlier.",
        )
    stacked = pd.concat([column(frame, source) for source in sources.values()], ignore_index=True)
    values = stacked.take(place * len(frame) + row)
    return values.infer_objects().array
