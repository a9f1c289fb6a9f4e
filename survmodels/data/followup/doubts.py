"""Rows that can be fitted, but are unlikely to mean what their user thinks."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survmodels.data.followup.leaks import copies_of_exit, exit_columns, spans_events
from survmodels.data.formula.expression import Expression
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.data.response import FollowUp
from survmodels.data.rows import RoleNames, Rows, SampleCounts
from survmodels.data.time_scale import default_time_scale


@dataclass(frozen=True)
class Losses:
    """The rows that were dropped for a missing value, by how they end. One whose event is unknown counts as alive."""

    alive: int = 0
    alive_without_exit: int = 0
    dead_without_exit: int = 0
    columns: tuple[Hashable, ...] = ()

    def __add__(self, other: Losses) -> Losses:
        return Losses(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    @classmethod
    def of(cls, dropped: pd.DataFrame, roles: Mapping[str, Expression], covariates: Sequence[Hashable]) -> Losses:
        event, died = roles["event"], np.zeros(len(dropped), dtype=bool)
        known = dropped[[name for name in event.columns if name not in event.filled]].notna().all(axis=1).to_numpy()
        if known.any():
            try:
                died[known] = pd.Series(event(dropped[known])).isin([1, True]).to_numpy()
            except (DataError, TypeError, ValueError):  # the code need not work on rows that it was never meant to see
                return cls()
        no_exit = dropped[roles["exit"].columns if "exit" in roles else []].isna().any(axis=1).to_numpy()
        used = [*(name for role in roles.values() for name in role.columns), *covariates]
        lacking = tuple(name for name in used if dropped[name].isna().any())
        return cls(int((~died).sum()), int((no_exit & ~died).sum()), int((no_exit & died).sum()), lacking)

    def report(self, alive: int, dead: int) -> None:
        """``alive`` and ``dead`` are the rows that are left."""
        if not (self.alive or self.dead_without_exit):
            return
        lacking = format_list(dict.fromkeys(self.columns))
        of_alive = self.alive_without_exit / max(alive + self.alive_without_exit, 1)
        of_dead = self.dead_without_exit / max(dead + self.dead_without_exit, 1)
        if (self.alive and not alive) or (self.alive_without_exit >= 10 and of_alive > max(0.5, 5 * of_dead)):
            left = f"only {format_count(alive, 'censored row')}" if alive else "no censored row"
            warn(
                f"Dropping the rows that lack {lacking} leaves {left}, so the answers are about those who died, and "
                "lives are too short.",
                "Give the living the time at which they were last seen and the event 0, and leave out covariates that "
                "only the dead have.",
            )
        elif self.dead_without_exit >= 10 and of_dead > max(0.2, 5 * of_alive):
            warn(
                f"{of_dead:.0%} of the deaths are dropped for lack of an exit time, and hardly any of the living, so "
                "lives are too long.",
                "Fill in those times, or give the range in which each lies with Interval().",
            )


@dataclass(frozen=True)
class Doubts:
    """What one partition shows, or all of them together.

    Attributes
    ----------
    fraction
        A frequency weight that is not whole, if there is one.
    alive, dead
        The rows used that end so.
    last_entry
        The latest entry, where the clock is said to be age.
    uses_exit, copies
        The columns of the exit that are covariates too, where that matters; and what `copies_of_exit` finds.
    """

    fraction: float | None = None
    alive: int = 0
    dead: int = 0
    losses: Losses = field(default_factory=Losses)
    last_entry: float = 0.0
    uses_exit: tuple[Hashable, ...] = ()
    copies: frozenset[Hashable] | None = None

    def __add__(self, other: Doubts) -> Doubts:
        mine, theirs = self.copies, other.copies
        return Doubts(
            self.fraction or other.fraction,
            self.alive + other.alive,
            self.dead + other.dead,
            self.losses + other.losses,
            max(self.last_entry, other.last_entry),
            self.uses_exit + other.uses_exit,
            theirs if mine is None else mine if theirs is None else mine & theirs,
        )

    @classmethod
    def of(
        cls,
        rows: Rows,
        dropped: pd.DataFrame | None,
        roles: Mapping[str, Expression],
        covariates: Sequence[Hashable],
        strata: Collection[Hashable],
    ) -> Doubts:
        """``dropped`` are the rows with a missing value, if there are any."""
        response, frequency = rows.response, rows.weights.frequency
        fraction, losses, last_entry = None, Losses(), 0.0
        if frequency is not None and (broken := np.abs(frequency - np.rint(frequency)) > 1e-8).any():
            fraction = float(frequency[broken][0])
        if not isinstance(response, FollowUp):
            return cls(fraction)
        if dropped is not None and "event" in roles and response.cause is None:  # `learn_causes` speaks for those
            losses = Losses.of(dropped, roles, covariates)
        if response.entry is not None and "entry" in roles and default_time_scale(roles["entry"].name) == "age":
            last_entry = float(response.entry.max(initial=0))
        named = exit_columns(roles, covariates)
        uses_exit = tuple(named) if named and spans_events(response) else ()
        # Matched sets are often numbered in the order of their cases, which is harmless.
        copies = copies_of_exit(response, rows.columns, [name for name in covariates if name not in strata])
        dead = int(np.count_nonzero(response.event != 0))
        return cls(fraction, len(rows) - dead, dead, losses, last_entry, uses_exit, copies)

    def report(self, counts: SampleCounts, names: RoleNames) -> None:
        if self.fraction is not None:
            warn(
                f"freq_weights counts how often each row occurs, but {format_value(names.frequency)} has values that "
                f"are not whole, such as {self.fraction:.8g}. The errors are those of a sample of {counts.nobs:.6g}.",
                "For sampling or inverse-probability weights, use prob_weights=.",
                column=names.frequency,
            )
        self.losses.report(self.alive, self.dead)
        if counts.first >= 12 and 0 < self.last_entry <= 115 and counts.last > 250:
            warn(
                f"The entry {format_value(names.entry)} looks like age in years, {counts.first:.4g} to "
                f"{self.last_entry:.4g}, but the exit {format_value(names.exit or names.left)} reaches "
                f"{counts.last:.5g}.",
                "Put both in one unit, as in Surv(age, age + days / 365.25, event).",
            )
        if leaking := list(dict.fromkeys([*self.uses_exit, *sorted(self.copies or (), key=str)])):
            warn(
                f"The right side uses {format_list(leaking)}, which tells when each row ends. That is not known while "
                "the row is at risk, so the outcome explains itself and the estimates are biased.",
                "For an effect that changes with time, use tvc= in CoxPH, as in tvc={'sex': 'np.log(t)'}, or shape= in "
                "a parametric model.",
                column=leaking[0],
            )
