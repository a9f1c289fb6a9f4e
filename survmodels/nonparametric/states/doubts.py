"""Where follow-up is too thin or too short for an answer about states to mean what it seems to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import located
from survmodels.data.followup.state_space import StateSpace
from survmodels.data.problems import format_value, warn
from survmodels.nonparametric.states.occupation import Cohort
from survmodels.numerics.arrays import Array

# A state often stands empty for a while. That matters once it makes up this much of its years, and of all years alive.
_OF_STATE, _OF_LIFE = 0.1, 0.02
_STILL_AT_RISK = 0.01


def warn_of_thin_follow_up(
    keys: pd.DataFrame, space: StateSpace, cohorts: Sequence[Sequence[Cohort]], until: float
) -> None:
    """Give one warning if the answers of some groups' ``cohorts``, up to ``until``, rest on empty risk sets."""
    found = {}
    for group, own in enumerate(cohorts):
        for cohort in (cohort for cohort in own if cohort.is_followed):
            end = min(until, cohort.jumps.last_exit)
            if doubt := _all_die_early(space, cohort, end) or _gap(cohort, end) or _empty_state(space, cohort, end):
                found[group] = doubt
                break
    if found:
        problem, remedy = next(iter(found.values()))
        warn(located(keys, list(found)) + problem, remedy)


def _all_die_early(space: StateSpace, cohort: Cohort, end: float) -> tuple[str, str] | None:
    jumps = cohort.jumps
    alive = cohort.shares[: jumps.n_living][jumps.can_leave].sum(axis=0)
    if alive[-1] > 0 or alive[0] == 0 or (time := cohort.time[np.argmin(alive > 0)]) > end + jumps.tolerance:
        return None
    visited = space.reachable[cohort.start > 0, : jumps.n_living].any(axis=0) & jumps.can_leave
    if all((jumps.states[state].exit <= time + jumps.tolerance).all() for state in np.flatnonzero(visited)):
        return None
    return (
        f"Everyone at risk in their state at {format_value(time)} leaves it then, so the curve ends there although "
        "others are followed later.",
        f"Start it later, with given= or at= above {format_value(time)}.",
    )


def _gap(cohort: Cohort, end: float) -> tuple[str, str] | None:
    """A span in which nobody at all is at risk, between the first entry and the last exit."""
    starts, ends = (edges[1:-1] for edges in cohort.jumps.gaps[-1])
    inside = np.flatnonzero((ends > cohort.begin + cohort.jumps.tolerance) & (starts < end))
    if not len(inside):
        return None
    return (
        f"Nobody is at risk from {format_value(starts[inside[0]])} until {format_value(ends[inside[0]])}, so the "
        "curves miss any moves between.",
        f"Start them later, with given={format_value(ends[inside[-1]])} or more.",
    )


def _empty_state(space: StateSpace, cohort: Cohort, end: float) -> tuple[str, str] | None:
    """Nobody moves out of a state while nobody is seen in it."""
    jumps = cohort.jumps
    years = cohort.years_until(np.array([end]))[: jumps.n_living, 0]
    for state in np.flatnonzero(jumps.can_leave & space.allowed[: jumps.n_living].any(axis=1)):
        edges = np.clip(jumps.gaps[state], min(max(cohort.begin, jumps.first_entry), end), end)
        if not (edges[1] > edges[0]).any():
            continue
        unseen = np.diff(cohort.years_until(edges.ravel())[state].reshape(2, -1), axis=0)[0]
        if unseen.sum() > max(_OF_STATE * years[state], _OF_LIFE * years.sum()):
            first, last = map(format_value, edges[:, unseen.argmax()])
            return (
                f"For {unseen.sum() / years[state]:.0%} of the time that the curve spends in "
                f"{format_value(space.states[state])}, as from {first} to {last}, nobody is at risk in that state. "
                "Nobody can then leave it, so its share is too high.",
                "Start later with given=, end earlier, or fit a model with MultiState.",
            )
    return None


def warn_of_short_follow_up(
    keys: pd.DataFrame, space: StateSpace, cohorts: Sequence[Cohort], state: int, end: Array
) -> None:
    """Warn where follow-up ends while a noticeable share could still reach ``state``."""
    could = space.reachable[:, state] & (np.arange(len(space.states)) != state)
    left = np.array([cohort.shares_at(end)[could].sum() * cohort.is_followed for cohort in cohorts])
    if (short := left > _STILL_AT_RISK).any():
        warn(
            f"{located(keys, np.flatnonzero(short))}Follow-up ends at {format_value(end[0])}, when "
            f"{'up to ' * int(short.sum() > 1)}{np.nanmax(left):.0%} could still reach "
            f"{format_value(space.states[state])}, so the risk over a whole life is higher.",
            "Pass horizon= for the risk up to a time.",
        )
