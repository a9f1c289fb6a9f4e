"""Who is in which state, and for how long, by Aalen and Johansen's estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.arguments import check_order, point, points
from survmodels.data.followup.state_space import TOTAL, Start, StateSpace
from survmodels.data.followup.stays import CENSORED, read_stays
from survmodels.data.groups import Groups, read_grouped_stays
from survmodels.data.problems import DataError
from survmodels.data.survey import Survey
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import Labels, Scale, check_alpha, crossed
from survmodels.nonparametric.curves import (
    Asked,
    GroupedResult,
    Question,
    as_counts,
    conditioning_time,
    interval_scale,
    required_horizon,
    warn_before_entry,
)
from survmodels.nonparametric.sampling import GroupInfluences, LinkedGroups, design_of, members_of
from survmodels.nonparametric.states.doubts import warn_of_short_follow_up, warn_of_thin_follow_up
from survmodels.nonparametric.states.occupation import Cohort, Jumps
from survmodels.nonparametric.unknowns import Reason, past_horizon
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_COLUMNS = ("state", "time", "n_risk", "n_in", "n_out", "from", "to", "n", "estimate", "se", "lower", "upper")
_BAND_TIMES = 100


class StateCurves(GroupedResult):
    """The result of `state_curves`. Past a group's last exit its answers are NaN, unless all have died.

    Attributes
    ----------
    states, deaths : list
        All states, the living ones first; and those that are deaths.
    nobs, n_events : int or float
        The stays used and their moves, both counting frequency weights.
    n_dropped : int
        The rows left out for a missing value, no time at risk or a weight of zero.
    n_subjects, n_clusters : int or None
        The people, and the clusters if there is a ``cluster()``.

    Examples
    --------
    >>> import survmodels as sv
    >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
    >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
    >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
    >>> curves.states
    ['well', 'ill', 'dead']
    """

    def __init__(
        self, groups: Groups, space: StateSpace, given: float | None, start: Start | None, conf_type: str, alpha: float
    ) -> None:
        self._scale, self._alpha = interval_scale(conf_type), alpha
        check_alpha(alpha)
        super().__init__(groups, _COLUMNS)
        self._space, self._given = space, None if given is None else point(given, "given")
        self._time_name = "Time" if self._time_name == "exit" else self._time_name
        self._start = None if start is None else space.start(start)
        self.states: list[Hashable] = list(space.states)
        self.deaths: list[Hashable] = list(space.deaths)
        rows, design, size = groups.parts.only("state_curves"), design_of(groups), len(space.living)
        assert rows.stratum is not None
        cells = members_of(rows.group * size + rows.stratum, len(groups.keys) * size)
        members = [cells[first : first + size] for first in range(0, len(cells), size)]
        self._jumps = [Jumps.of(space, rows, own, design, tie_tolerance(groups.counts.last)) for own in members]
        if design.links(rows.group):
            self._linked = LinkedGroups(design, [np.concatenate(own) for own in members])
        if given and all(jumps.passed(given) == len(jumps.time) for jumps in self._jumps):
            raise DataError(f"There are no moves after given={given:g}.", "Choose an earlier time.")

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """The number ``n`` of moves ``from`` each state ``to`` another, in each group."""
        count = len(self._space.transitions)
        n = [
            np.sum([np.bincount(own.spells.kind, own.copies, count + 1)[1:] for own in jumps.states], axis=0)
            for jumps in self._jumps
        ]
        pairs = pd.DataFrame(list(self._space.transitions) * len(n), columns=["from", "to"])
        columns = {name: pairs[name].to_numpy() for name in pairs} | {"n": as_counts(np.ravel(n))}
        return self._with_keys(np.repeat(np.arange(len(n)), count), columns)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each group, ``state`` and ``time`` of a move, with the share in the state from then on.

        ``n_risk`` are at risk in the state, ``n_in`` move into it and ``n_out`` out of it. `occupancy` gives intervals.
        """
        cohorts, parts = [Cohort(jumps, self._given, self._start, np.inf) for jumps in self._jumps], []
        warn_of_thin_follow_up(self._keys, self._space, [[cohort] for cohort in cohorts], np.inf)
        for group, cohort in enumerate(cohorts):
            state, time = np.indices(cohort.shares[:, 1:].shape).reshape(2, -1)
            counts = [own[:, cohort.steps].ravel() for own in cohort.jumps.counts()]
            parts.append(
                [np.full(len(state), group), state, cohort.time[1:][time], *counts, cohort.shares[:, 1:].ravel()]
            )
        groups, state, time, n_risk, n_in, n_out, share = (np.concatenate(own) for own in zip(*parts, strict=True))
        numbers = {"n_risk": as_counts(n_risk), "n_in": as_counts(n_in), "n_out": as_counts(n_out), "estimate": share}
        return self._with_keys(groups, {"state": pd.Index(self.states)[state], "time": time, **numbers})

    def at_risk(self, at: ArrayLike) -> pd.DataFrame:
        """The number in each group and living state with entry < ``at`` <= exit.

        Parameters
        ----------
        at : float or array_like
            The times.

        Returns
        -------
        DataFrame
            The groups, ``state``, ``at`` and ``n_risk``.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id").at_risk(2)
          state   at  n_risk
        0  well  2.0       3
        1   ill  2.0       1
        """
        at = self._times(at)
        numbers = [own.present(at - jumps.tolerance) for jumps in self._jumps for own in jumps.states]
        rows = crossed(crossed(self._keys, "state", list(self._space.living)), "at", at)
        return rows.assign(n_risk=as_counts(np.concatenate(numbers)))

    def _mix(self, start: Start | None) -> Array | None:
        return self._start if start is None else self._space.start(start)

    def _answer(
        self,
        labels: Mapping[str, Labels],
        estimates: Sequence[Array],
        influences: GroupInfluences,
        scale: Scale,
        asked: Asked,
        cohorts: Sequence[Sequence[Cohort]],
        ceiling: float,
        reasons: Iterable[Reason] = (),
    ) -> pd.DataFrame:
        """``estimates`` are [state, question] for each group, which has one cohort, or one for each question."""
        answers = [
            (estimate, jumps.design.variances(influences(group)).reshape(estimate.shape) ** 0.5)
            for group, (estimate, jumps) in enumerate(zip(estimates, self._jumps, strict=True))
        ]
        no_mix = np.array([[[np.isnan(cohort.start[0]) for cohort in own]] for own in cohorts])
        unstarted = Reason(
            no_mix & np.isnan(estimates),
            "the answer is NaN, since nobody is under observation at the start, to tell the mix of states",
            "Start at a time within follow-up, or pass start=.",
        )
        ends = np.array([own[0].jumps.last_exit if any(c.is_followed for c in own) else np.nan for own in cohorts])
        question = Question(self._keys, self._linked, ends, asked, self.df_design)
        return question.table(labels, answers, influences, scale, ceiling=ceiling, reasons=[unstarted, *reasons])

    def _shares(
        self, cohorts: Sequence[Cohort], places: Sequence[int], name: str, at: Array, asked: Asked
    ) -> pd.DataFrame:
        """The shares in the states at ``places``, with the times ``at`` in a column of that ``name``."""
        estimates = [np.where(cohort.is_known(at), cohort.shares_at(at)[places], np.nan) for cohort in cohorts]

        def influences(group: int) -> Iterator[Array]:
            for place, shares in zip(places, estimates[group], strict=True):
                state = np.arange(len(self.states)) == place
                for time, share in zip(at, shares, strict=True):
                    yield cohorts[group].share_influence(state, time) * (0 < share < 1)

        each = [[cohort] for cohort in cohorts]
        labels: dict[str, Labels] = {"state": [self.states[place] for place in places], name: at}
        return self._answer(labels, estimates, influences, self._scale, asked, each, 1)

    def occupancy(
        self,
        at: ArrayLike,
        *,
        given: float | None = None,
        start: Start | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability of being in each state at ``at``, for someone in ``start`` at ``given``.

        Parameters
        ----------
        at : float or array_like
            The times.
        given : float, optional
            Condition on being alive at this time; by default the start of the curves.
        start : label or dict, optional
            The state at ``given``, or a mix such as ``{"well": 0.9, "ill": 0.1}``. By default that of the curves, or
            else the mix among those under observation then, whose sampling error is included.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``state``, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> curves.occupancy(5)[["state", "estimate", "se"]].round(3)
          state  estimate     se
        0  well      0.25  0.217
        1   ill      0.25  0.217
        2  dead      0.50  0.250
        """
        at, asked = self._times(at), Asked(reference, alpha, contrast, target)
        given, mix = conditioning_time(given, self._given, at), self._mix(start)
        cohorts = [Cohort(jumps, given, mix, at.max()) for jumps in self._jumps]
        table = self._shares(cohorts, list(range(len(self.states))), "at", at, asked)
        warn_of_thin_follow_up(self._keys, self._space, [[cohort] for cohort in cohorts], at.max())
        return table

    def life_expectancy(
        self,
        at: ArrayLike,
        *,
        horizon: float | None = None,
        start: Start | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean time in each living state from ``at`` to ``horizon``, and their total, in the unit of time.

        Parameters
        ----------
        at : float or array_like
            The times from which to count, for someone alive then.
        horizon : float
            The time up to which to count. A curve cannot do without it.
        start : label or dict, optional
            The state at ``at``, or a mix such as ``{"well": 0.9, "ill": 0.1}``. By default that of the curves, or
            else the mix among those under observation then, whose sampling error is included.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``state`` (each living one, then ``"total"``), ``at``, then ``estimate, se, lower, upper``; with
            ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> curves.life_expectancy(0, horizon=6)[["state", "estimate"]]
           state  estimate
        0   well      3.00
        1    ill      1.75
        2  total      4.75
        """
        at, asked, mix = self._times(at), Asked(reference, alpha, contrast, target), self._mix(start)
        end, size = required_horizon(horizon, at), len(self._space.living)
        conditioning_time(None, self._given, at)
        counted = np.vstack([np.eye(size, len(self.states)), np.arange(len(self.states)) < size])
        cohorts = [[Cohort(jumps, time, mix, end) for time in at] for jumps in self._jumps]
        limits.check_size(
            sum(len(jumps.time) for jumps in self._jumps) * len(at) * len(self.states),
            limits.CURVE_CELLS,
            "shares by start, time and state",
            "Ask at fewer times at once",
        )

        def years(cohort: Cohort) -> Array:
            return np.where(cohort.is_known(end), counted @ cohort.years_until(np.array([end]))[:, 0], np.nan)

        estimates = [np.column_stack([years(cohort) for cohort in own]) for own in cohorts]

        def influences(group: int) -> Iterator[Array]:
            return (cohort.years_influence(states, end) for states in counted for cohort in cohorts[group])

        ends = np.array([jumps.last_exit for jumps in self._jumps])
        short = [r._replace(where=r.where[:, None]) for r in past_horizon(np.array(estimates)[:, 0], ends, end)]
        labels: dict[str, Labels] = {"state": [*self._space.living, TOTAL], "at": at}
        table = self._answer(labels, estimates, influences, "log", asked, cohorts, end - at.min(), short)
        if reference is None:
            table["upper"] = np.minimum(table["upper"], np.maximum(end - table["at"], table["estimate"]))
        warn_before_entry(self._keys, at, end, np.array([jumps.first_entry for jumps in self._jumps]))
        warn_of_thin_follow_up(self._keys, self._space, cohorts, end)
        return table

    def lifetime_risk(
        self,
        state: Hashable,
        *,
        given: float | None = None,
        horizon: ArrayLike | None = None,
        start: Start | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability of ever being in ``state`` by ``horizon``, for someone in ``start`` at ``given``.

        Parameters
        ----------
        state : label
            A living state or a death. Those who start in it count as having been in it.
        given : float, optional
            Condition on being alive at this time; by default the start of the curves.
        horizon : float or array_like, optional
            The times up to which to count. By default as far as every group with survivors is followed, with a warning
            if over 1% could then still reach the state.
        start : label or dict, optional
            The state at ``given``, or a mix such as ``{"well": 0.9, "ill": 0.1}``. By default that of the curves, or
            else the mix among those under observation then, whose sampling error is included.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``state``, ``horizon``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> curves.lifetime_risk("ill", horizon=6).round(3)
          state  horizon  estimate    se  lower  upper
        0   ill      6.0       0.5  0.25  0.058  0.845
        """
        place, asked = self._space.place(state), Asked(reference, alpha, contrast, target)
        given, mix = conditioning_time(given, self._given), self._mix(start)
        until = np.array([np.inf]) if horizon is None else self._times(points(horizon, "horizon"))
        check_order(given or 0, until, "given", "horizon")
        cohorts = [Cohort(jumps.ending_in(place), given, mix, until.max()) for jumps in self._jumps]
        if horizon is None:
            open_ends = [own.jumps.last_exit for own in cohorts if own.is_followed and not own.is_known(np.inf)]
            until = np.array([min(open_ends, default=max(jumps.last_exit for jumps in self._jumps))])
            warn_of_short_follow_up(self._keys, self._space, cohorts, place, until)
        table = self._shares(cohorts, [place], "horizon", until, asked)
        warn_of_thin_follow_up(self._keys, self._space, [[cohort] for cohort in cohorts], until.max())
        return table

    def plot(
        self,
        ax: Axes | None = None,
        *,
        state: Hashable | None = None,
        given: float | None = None,
        start: Start | None = None,
    ) -> Axes:
        """Draw the shares in all states on top of one another, in a panel for each group; or one state with bands.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure. Stacked states of several groups need a figure of their own.
        state : label, optional
            Draw the share in this state alone, with a line and a pointwise interval for each group.
        given, start : optional
            As in `occupancy`.

        Returns
        -------
        Axes
            The axes that were drawn on, or the first panel.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> curves.plot().get_ylabel()
        'Share in each state'
        """
        from survmodels.plots import answers, states

        answers.check_model_curves(len(self._keys))
        given, mix = conditioning_time(given, self._given), self._mix(start)
        cohorts = [Cohort(jumps, given, mix, np.inf) for jumps in self._jumps]
        if not (drawn := [group for group, cohort in enumerate(cohorts) if cohort.is_followed]):
            raise DataError("Nobody is under observation at the start, so there is nothing to draw.", "Change given=.")
        warn_of_thin_follow_up(self._keys, self._space, [[cohort] for cohort in cohorts], np.inf)
        if state is not None:
            place = self._space.place(state)
            at = np.unique(np.concatenate([np.r_[cohorts[g].time, self._jumps[g].last_exit] for g in drawn]))
            at = at if len(at) <= _BAND_TIMES else np.linspace(at[0], at[-1], _BAND_TIMES)
            table = self._shares(cohorts, [place], "at", at, Asked(alpha=self._alpha, quiet=True))
            label = f"Share in {self.states[place]}"
            return answers.bands(
                table, list(self._keys), self._time_name, label, ax, (0, None), steps=True, as_points=False
            )
        parts = []
        for group in drawn:
            cohort = cohorts[group]
            time, shares = np.r_[cohort.time, cohort.jumps.last_exit], np.pad(cohort.shares, [(0, 0), (0, 1)], "edge")
            rows = crossed(crossed(self._keys.iloc[[group]], "state", self.states), "time", time)
            parts.append(rows.assign(estimate=shares.ravel()))
        return states.plot_occupancy(pd.concat(parts), xlabel=self._time_name, deaths=self.deaths, steps=True, ax=ax)

    def plot_life_expectancy(
        self,
        at: ArrayLike,
        *,
        horizon: float | None = None,
        start: Start | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the time in each state, as points with intervals.

        Parameters
        ----------
        at, horizon, start, reference, contrast
            As in `life_expectancy`.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> curves.plot_life_expectancy(0, horizon=6).get_xlabel()
        'Time in each state from 0 to 6'
        """
        from survmodels.plots.states import plot_years

        table = self.life_expectancy(
            at, horizon=horizon, start=start, reference=reference, contrast=contrast, alpha=self._alpha
        )
        span = f"from {table['at'][0]:g} to" if table["at"].nunique() == 1 else "up to"
        label = f"Time in each state {span} {horizon:g}" + ("" if reference is None else f" ({contrast})")
        return plot_years(table, xlabel=label, ax=ax)

    def plot_transitions(self, ax: Axes | None = None) -> Axes:
        """Draw the states as boxes, and the transitions as arrows with their numbers of moves in all groups.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> people = {"t_ill": [1, 2, None, None], "t_dead": [4, None, 3, None], "t_end": [4, 6, 3, 6]}
        >>> stays = sv.make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
        >>> curves = sv.state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
        >>> [text.get_text() for text in curves.plot_transitions().texts if text.get_text()]
        ['well', 'ill', 'dead', '2', '1', '1']
        """
        from survmodels.plots.states import plot_transitions

        counts = self.transitions.groupby(["from", "to"], sort=False, as_index=False)[["n"]].sum()
        return plot_transitions(counts, states=self.states, deaths=self.deaths, ax=ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self._headline("State curves", self._given), self.transitions


def state_curves(
    formula: str,
    data: Table,
    *,
    state: ColumnOrValues | None = None,
    subject: ColumnOrValues | None = None,
    censored: Hashable = CENSORED,
    deaths: Hashable | Iterable[Hashable] | None = None,
    transitions: Iterable[Sequence[Hashable]] | None = None,
    given: float | None = None,
    start: Start | None = None,
    conf_type: str = "log-log",
    freq_weights: ColumnOrValues | None = None,
    prob_weights: ColumnOrValues | None = None,
    design: Survey | None = None,
    subset: ArrayLike | None = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> StateCurves:
    r"""Aalen and Johansen's probability of being in each state, :math:`p(t) = p(s) \prod_{s < u \le t} (I + dA(u))`.

    Recovery, repeated illness and delayed entry are allowed. Standard errors are the infinitesimal jackknife's, over
    clusters or else people.

    Parameters
    ----------
    formula : str
        ``"Surv(entry, exit, to) ~ 1"`` or ``"... ~ group + other"``, where ``to`` is the state in which a stay ends.
        ``+ cluster(family)`` names people who are not independent.
    data : table
        One row for each stay, as `make_stays` makes them. They must be in memory.
    state : str or array_like
        The state in which each stay is spent.
    subject : str or array_like
        The person that each stay belongs to.
    censored : label
        The value that ``to`` has where a stay ends without a move. Its own state means the same.
    deaths : label or list of labels, optional
        The states that end a history; by default those that never occur in ``state``.
    transitions : list of pairs, optional
        The moves ``(from, to)`` that are possible, against which the stays are checked; by default those that occur.
    given : float, optional
        Start the curves at this time, for those alive then. With delayed entry, choose one with enough people at risk.
    start : label or dict, optional
        The default of ``start=`` in all questions and plots.
    conf_type : str
        The scale on which intervals of probabilities are symmetric: ``"log-log"``, ``"log"`` or ``"plain"``.
    freq_weights : str or array_like, optional
        A column or array that says how many identical people each person stands for.
    prob_weights : str or array_like, optional
        Sampling or inverse-probability weights, on any scale. Numbers of people and moves are shown without them.
    design : Survey, optional
        The weights, strata and units of a complex survey, or its replicate weights. Limits then use Student's t.
    subset : array_like, optional
        The rows to use, as a boolean mask or as row labels. With ``design`` this is a subpopulation, and the other rows
        stay in the design.
    missing : str
        ``"drop"`` leaves out rows with a missing value, and ``"raise"`` refuses them.
    alpha : float
        One minus the confidence level of the intervals in plots.

    Returns
    -------
    StateCurves
        One curve for each group and state.

    Examples
    --------
    >>> stays = {
    ...     "id": [1, 1, 2, 3],
    ...     "state": ["well", "ill", "well", "well"],
    ...     "entry": [0, 2, 0, 0],
    ...     "exit": [2, 5, 3, 6],
    ...     "to": ["ill", "dead", "dead", "none"],
    ... }
    >>> state_curves("Surv(entry, exit, to) ~ 1", stays, state="state", subject="id")
    State curves: 4 rows, 3 people, 3 events
    from   to  n
    well  ill  1
    well dead  1
     ill dead  1
    """
    read = partial(read_stays, state=state, censored=censored, deaths=deaths, transitions=transitions)
    groups, space = read_grouped_stays(
        formula,
        data,
        read,
        freq_weights=freq_weights,
        prob_weights=prob_weights,
        subject=subject,
        design=design,
        subset=subset,
        missing=missing,
    )
    return StateCurves(groups, space, given, start, conf_type, alpha)
