"""Rows that can be fitted, but are unlikely to mean what their user thinks."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.formula import syntax
from survmodels.data.formula.expression import Expression
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.data.response import FollowUp
from survmodels.data.rows import RoleNames, Rows, SampleCounts
from survmodels.data.time_scale import names_an_age
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance


@dataclass(frozen=True)
class Doubts:
    """What one partition shows, or all of them together.

    Attributes
    ----------
    fraction
        A frequency weight that is not whole, if there is one.
    censored, lost_censored, censored_without_exit, deaths_without_exit
        The rows used that end alive; the rows dropped for a missing value that are not known to end in death; those of
        them that lack the exit; and the deaths that lack it.
    copies_of_exit
        The covariates that rise or fall with the exit, or with the length of follow-up, without exception. None if the
        rows are too few to tell.
    spans_events
        Whether some row goes on past an event of another.
    """

    fraction: float | None = None
    censored: int = 0
    lost_censored: int = 0
    censored_without_exit: int = 0
    deaths_without_exit: int = 0
    copies_of_exit: frozenset[Hashable] | None = None
    spans_events: bool = False

    def __add__(self, other: Doubts) -> Doubts:
        mine, theirs = self.copies_of_exit, other.copies_of_exit
        return Doubts(
            self.fraction or other.fraction,
            self.censored + other.censored,
            self.lost_censored + other.lost_censored,
            self.censored_without_exit + other.censored_without_exit,
            self.deaths_without_exit + other.deaths_without_exit,
            theirs if mine is None else mine if theirs is None else mine & theirs,
            self.spans_events or other.spans_events,
        )

    @classmethod
    def of(
        cls, rows: Rows, dropped: pd.DataFrame | None, roles: Mapping[str, Expression], covariates: Sequence[Hashable]
    ) -> Doubts:
        """``dropped`` are the rows with a missing value, if there are any."""
        response, frequency, fraction = rows.response, rows.weights.frequency, None
        if frequency is not None and (broken := np.abs(frequency - np.rint(frequency)) > 1e-8).any():
            fraction = float(frequency[broken][0])
        if not isinstance(response, FollowUp) or "event" not in roles:
            return cls(fraction)
        lost = (0, 0, 0) if dropped is None or response.cause is not None else _lost(dropped, roles)
        copies = _copies_of_exit(response, rows.frame, covariates) if "exit" in roles else None
        suspect = copies or exit_columns(roles, covariates)
        censored = len(rows) - np.count_nonzero(response.event)
        return cls(fraction, int(censored), *lost, copies, bool(suspect) and _spans_events(response))

    def report(
        self, counts: SampleCounts, names: RoleNames, roles: Mapping[str, Expression], covariates: Sequence[Hashable]
    ) -> None:
        if self.fraction is not None:
            warn(
                f"freq_weights counts how often each row occurs, but {format_value(names.frequency)} has values that "
                f"are not whole, such as {self.fraction:.4g}. The errors are those of {counts.nobs:.6g} rows.",
                "For sampling or inverse-probability weights, use prob_weights=.",
                column=names.frequency,
            )
        selective = self.censored_without_exit > max(self.censored, 9) and self.deaths_without_exit < counts.events / 10
        if selective or (self.lost_censored and not self.censored):
            left = f"only {format_count(self.censored, 'censored row')}" if self.censored else "no censored row"
            warn(
                f"Dropping {format_count(self.lost_censored, 'row')} for a missing value leaves {left}, so the answers "
                "are about those who died, and lives are too short.",
                "Give those who were still alive the time at which they were last seen, and the event 0.",
            )
        leaking = list(dict.fromkeys([*exit_columns(roles, covariates), *sorted(self.copies_of_exit or (), key=str)]))
        if leaking and self.spans_events:
            warn(
                f"The right side uses {format_list(leaking)}, which tells when each row ends. That is not known while "
                "the row is at risk, so the outcome explains itself and the estimates are biased.",
                "For an effect that changes with time, use shape= in a parametric model, or split the rows and use "
                "their entry.",
                column=leaking[0],
            )


def _lost(dropped: pd.DataFrame, roles: Mapping[str, Expression]) -> tuple[int, int, int]:
    event, died = roles["event"], np.zeros(len(dropped), dtype=bool)
    known = dropped[[name for name in event.columns if name not in event.filled]].notna().all(axis=1).to_numpy()
    if known.any():
        try:
            died[known] = pd.Series(event(dropped[known])).isin([1, True]).to_numpy()
        except (DataError, TypeError, ValueError):  # the code need not work on rows that it was never meant to see
            return 0, 0, 0
    no_exit = dropped[roles["exit"].columns if "exit" in roles else []].isna().any(axis=1).to_numpy()
    return int((~died).sum()), int((no_exit & ~died).sum()), int((no_exit & died).sum())


def exit_columns(roles: Mapping[str, Expression], covariates: Sequence[Hashable]) -> list[Hashable]:
    """The covariates from which the exit is made, other than those that say where the clock starts."""
    if "exit" not in roles:
        return []
    exit, at_entry = roles["exit"], roles["entry"].columns if "entry" in roles else []
    shared = [name for name in exit.columns if name in covariates and name not in at_entry]
    if not shared or len(exit.columns) == 1:
        return shared
    origins: list[ast.AST] = []
    for node in ast.walk(syntax.parse(exit.code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            origins.append(node.right)
        elif isinstance(node, ast.Call) and syntax.called(node) == "years_between":
            origins += [*node.args[:1], *(word.value for word in node.keywords if word.arg == "start")]
    named = {getattr(n, "id", None) or getattr(n, "value", None) for origin in origins for n in ast.walk(origin)}
    return [name for name in shared if name not in named and (at_entry or not names_an_age(name))]


def _copies_of_exit(
    response: FollowUp, frame: pd.DataFrame, covariates: Sequence[Hashable]
) -> frozenset[Hashable] | None:
    if len(frame) < 20 or not response.event.any():
        return None
    entry, exit, found = response.entry, response.exit, set()
    for name in covariates:
        if isinstance(dtype := frame[name].dtype, np.dtype) and dtype.kind in "iuf":
            values = frame[name].to_numpy()
            copy = _monotone(exit, values) or (entry is not None and _monotone(exit, values, entry))
            if copy and (entry is None or not _monotone(entry, values)):
                found.add(name)
    return frozenset(found)


def _monotone(time: Array, values: Array, origin: Array | None = None) -> bool:
    """Whether ``values`` are many, and only rise or only fall with the time since ``origin``. A few rows go first."""
    for rows in (slice(40), slice(None)):
        clock = time[rows] if origin is None else time[rows] - origin[rows]
        ordered = values[rows][np.argsort(clock)].astype(float)
        steps, noise = ordered[1:] - ordered[:-1], 1e-9 * np.abs(ordered).max()
        if steps.max() > noise and steps.min() < -noise:
            return False
    return bool((np.abs(steps) > noise).sum() >= 10)


def _spans_events(response: FollowUp) -> bool:
    """If follow-up was split at every event, all rows at risk together have one exit, which is then just the time."""
    if response.entry is None:
        return True
    times, tolerance = np.unique(response.exit[response.event > 0]), tie_tolerance(response.exit.max(initial=0))
    begun, ended = np.searchsorted(times, response.entry + tolerance), np.searchsorted(times, response.exit - tolerance)
    return bool((ended > begun).any())
