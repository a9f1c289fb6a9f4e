"""The questions that a life table answers when it knows the causes of death."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.arguments import point
from survmodels.data.counts.populations import PendingWarnings
from survmodels.data.problems import DataError, check_choice, format_list, format_value, suggestion
from survmodels.demography.causes import measures as cause_measures
from survmodels.demography.causes.ratios import Ratios, checked_ratios
from survmodels.demography.lifetable import measures
from survmodels.demography.lifetable.algebra import safe_ratio
from survmodels.demography.lifetable.conventions import ELIMINATIONS
from survmodels.demography.lifetable.doubts import (
    POORLY_KNOWN_GAIN,
    note_end,
    note_few_deaths_left,
    note_open_group,
    warn_of_end,
    warn_of_open_group,
)
from survmodels.demography.lifetable.elimination import Elimination
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.populations import Populations, as_list, by_age, no_slots
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import Labels
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array

# One cause or several. A mapping is among the iterables, and gives each cause its own fraction.
Causes: TypeAlias = Hashable | Iterable[Hashable]


class CauseQuestions:
    """The part of `LifeTable` that needs ``cause=``."""

    def __init__(self, populations: Populations) -> None:
        self._populations = populations

    @property
    def _causes(self) -> pd.Index:
        if self._populations.settings.smooth == "topals":
            raise DataError(
                'A table with smooth="topals" has the rates of all causes together: a small area has too few deaths to '
                "share them out by cause at each age.",
                "Join areas or years for a plain table by cause, or use smr with the cause in by= and shrink=True.",
            )
        if self._populations.causes is None:
            raise DataError("This table has no causes of death.", "Build it with cause= naming their column.")
        return self._populations.causes

    def _in_turn(self) -> pd.Index:
        """The causes, for a question that is asked of each."""
        limits.check_size(len(self._causes), limits.CAUSES_IN_TURN, "causes in turn", "Gather them into broader causes")
        return self._causes

    def _warn_of_absent_causes(self, estimates: Array, at: Array, causes: Labels, horizon: float | None = None) -> None:
        """Give the reason for NaN in ``estimates`` [population, cause, point] about those who die of a cause."""
        asked = np.zeros((len(estimates), 1, len(at)), dtype=bool)
        for block in self._populations.blocks:
            asked[block.members] = (at >= block.lower[0]) & self._populations.reaches(block, at)
        asked &= ~self._populations.unobserved(horizon)[..., None]
        if (absent := np.isnan(estimates) & asked).any():
            self._populations.warn(
                np.flatnonzero(absent.any(axis=(1, 2))),
                f"Nobody dies of {format_list(pd.Index(causes)[absent.any(axis=(0, 2))])} at the ages counted from "
                f"{format_list(at[absent.any(axis=(0, 1))])}, so the answer for those who do is NaN.",
            )

    def _each_cause(
        self, question: Callable[[Mortality, Uncertain, Array], Uncertain], at: Array, horizon: float | None = None
    ) -> Array:
        """Ask ``question(mortality, share, at)`` of each cause: [2, population, cause, point]."""

        def one(cause: Array) -> Array:
            return self._populations.evaluate(
                lambda m, ages: question(m, m.share(cause), ages), at, cause, reach=horizon
            )

        self._in_turn()
        return np.stack([one(cause) for cause in self._populations.cause_parts], axis=2)

    @cached_property
    def cause_table(self) -> pd.DataFrame:
        """The multiple-decrement table: one row for each age group and cause.

        ``mx`` is the cause's rate. ``qx`` is Chiang's crude probability of dying of it in the group, ``qx_net`` the
        net probability were it the only cause, and ``qx_without`` the probability of dying were it eliminated. ``dx``
        counts the table's deaths from it, and ``lx`` those alive who will die of it. Each has a column ``..._se``.
        """
        populations, causes = self._populations, self._in_turn()
        names = [name + suffix for name in cause_measures.DECREMENT_COLUMNS for suffix in ("", "_se")]
        parts = [(b.members, b.lower, np.empty((*b.rates.shape, len(names)))) for b in populations.blocks]
        places = populations.places()
        for c, cause in enumerate(populations.cause_parts):
            for mortality in populations.mortalities(cause):
                found = cause_measures.decrements(
                    mortality.schedule, mortality.share(cause), populations.settings.radix
                )
                blocks, rows = places[:, mortality.block.members]
                parts[blocks[0]][2][rows, :, c, 0::2] = found.value
                parts[blocks[0]][2][rows, :, c, 1::2] = found.se if populations.has_errors else np.nan
                if mortality.block.living:  # what the survivors will die of is not known
                    parts[blocks[0]][2][rows, :, c, names.index("lx") :] = np.nan
        warn_of_open_group(populations)
        return populations.with_within(populations.observed_rows(by_age(populations.keys, parts, names, causes)))

    def cause_probability(
        self,
        at: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        kind: str = "crude",
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability that someone alive at ``at`` dies of each cause, ever or before the age ``horizon``.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        horizon : float, optional
            The age up to which to count; by default the whole of life.
        kind : str
            ``"crude"`` lets the causes compete. ``"net"`` is the probability if the cause acted alone, which needs a
            ``horizon`` and assumes independent causes.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``cause``, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"age": [0, 0, 70, 70], "cause": ["cancer", "heart"] * 2, "exposure": [9e4, 9e4, 1e4, 1e4]}
        >>> table = sv.life_table(cells | {"deaths": [150, 90, 300, 500]})
        >>> table.cause_probability().round(3)
            cause   at  estimate     se  lower  upper
        0  cancer  0.0     0.418  0.015  0.387  0.448
        1   heart  0.0     0.582  0.015  0.552  0.612
        """
        check_choice("kind", kind, ("crude", "net"))
        at, horizon = self._populations.ages(at, horizon=horizon)
        if kind == "net" and horizon is None:
            raise DataError(
                'A cause that acts alone kills everyone in the end, so kind="net" needs a horizon=.',
                "Give the age up to which to count.",
            )
        rule = self._populations.settings.interpolation

        def question(m: Mortality, share: Uncertain, at: Array) -> Uncertain:
            found = cause_measures.probability(*_to_the_end(m, share), rule, at, horizon, net=kind == "net")
            if kind == "net" and m.closes and horizon is not None and horizon >= m.end:
                found = where(share.value[:, -1:] > 0, 1.0, found)  # any share of an infinite cumulative hazard
            return where(at >= m.end, np.nan, found)

        numbers = self._each_cause(question, at, horizon)
        warn_of_end(self._populations, at.max())
        warn_of_open_group(self._populations, at, horizon)
        return self._populations.answer(
            numbers, {"cause": self._causes, "at": at}, "log-log", reference, contrast, alpha
        )

    def life_expectancy_by_cause(
        self,
        at: ArrayLike | None = None,
        *,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The years still to live at ``at`` for those who will die of each cause; NaN if nobody will.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``cause``, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"age": [0, 0, 70, 70], "cause": ["cancer", "heart"] * 2, "exposure": [9e4, 9e4, 1e4, 1e4]}
        >>> table = sv.life_table(cells | {"deaths": [150, 90, 300, 500]})
        >>> table.life_expectancy_by_cause().round(1)
            cause   at  estimate   se  lower  upper
        0  cancer  0.0      70.4  0.9   68.5   72.2
        1   heart  0.0      77.3  0.7   76.0   78.6
        """
        at, _ = self._populations.ages(at)
        rule = self._populations.settings.interpolation

        def question(m: Mortality, share: Uncertain, at: Array) -> Uncertain:
            return where(at >= m.end, np.nan, cause_measures.life_expectancy(*_to_the_end(m, share), rule, at))

        numbers = self._each_cause(question, at)
        warn_of_end(self._populations, at.max())
        warn_of_open_group(self._populations, at)
        self._warn_of_absent_causes(numbers[0], at, self._causes)
        return self._populations.answer(numbers, {"cause": self._causes, "at": at}, "log", reference, contrast, alpha)

    def years_lost(
        self,
        horizon: float | None = None,
        *,
        per: str | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The years of life lost to each cause.

        A death loses the table's life expectancy at its age or, with ``horizon``, the time left until that age.

        Parameters
        ----------
        horizon : float, optional
            Count only the years lost before this age.
        per : str, optional
            ``"population"`` sums over the observed deaths, and is the default for a table made from counts.
            ``"person"`` is the loss to be expected by someone at the table's first age; over the causes it sums to
            life disparity, or to the years not lived before ``horizon``. The column ``per`` says which was used.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``cause``, ``per``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"age": [0, 0, 70, 70], "cause": ["cancer", "heart"] * 2, "exposure": [9e4, 9e4, 1e4, 1e4]}
        >>> table = sv.life_table(cells | {"deaths": [150, 90, 300, 500]})
        >>> table.years_lost(70, per="person").round(2)
            cause     per  estimate    se  lower  upper
        0  cancer  person      3.73  0.29   3.21   4.35
        1   heart  person      2.24  0.23   1.83   2.74
        """
        populations, settings = self._populations, self._populations.settings
        per = ("population" if populations.counted else "person") if per is None else per
        check_choice("per", per, ("population", "person"))
        if per == "population" and not populations.counted:
            raise DataError('per="population" needs a table made from deaths and exposure.', 'Use per="person".')
        latest = max((block.lower[0] for block in populations.blocks), default=0.0)
        at, horizon = populations.ages(latest, horizon=horizon)

        def question(mortality: Mortality, share: Uncertain, _: Array) -> Uncertain:
            table, halves = mortality.schedule, settings.convention == "rivm1990"
            if horizon is not None or not halves:  # the halves need nothing from inside a group
                table, share = _to_the_end(mortality, share)
            deaths = table.m * mortality.block.exposure if per == "population" else table.alive * table.q
            each = cause_measures.years_lost_by_death(table, settings.interpolation, horizon, halves=halves)
            return (deaths * share * each).sum()[:, None]

        labels = {"cause": self._causes, "per": [per]}
        numbers = self._each_cause(question, at, horizon)
        warn_of_open_group(populations, None, horizon)
        return populations.answer(numbers, labels, "log", reference, contrast, alpha)

    def _removed(self, cause: Causes, fraction: float) -> Array:
        """The share of each cause that is removed."""
        named = cause if isinstance(cause, Mapping) else dict.fromkeys(as_list(cause), 1.0)
        return self._assigned(list(named)) @ [_fraction(own) for own in named.values()] * _fraction(fraction)

    def _assigned(self, names: list[Hashable]) -> Array:
        """A matrix [part, name] that gives each part of the deaths to the narrowest named cause that holds it."""
        causes = self._causes
        for name in names:
            if name not in causes:
                raise DataError(f"There is no cause {format_value(name)}.", suggestion(name, causes))
        holds = self._populations.cause_parts[[causes.get_loc(name) for name in names]].T
        size = np.where(holds > 0, holds.sum(axis=0), np.inf)
        return holds * (size == size.min(axis=1, keepdims=True, initial=np.inf))

    def _elimination(self, removed: Array, method: str | None, ax: str | None) -> Elimination:
        settings = self._populations.settings
        method = settings.elimination if method is None else method
        check_choice("method", method, ELIMINATIONS)
        if ax is not None:
            check_choice("ax", ax, ("chiang", "graduated", "unchanged"))
            if method != "chiang":
                raise DataError(f'ax= belongs to method="chiang", not {method!r}.', "Leave it out.")
        elif method == "chiang" and settings.method != "constant":
            ax = settings.elimination_ax
        return Elimination(1 - removed, method, ax or "chiang")

    def eliminate(
        self, cause: Causes, *, fraction: float = 1, method: str | None = None, ax: str | None = None
    ) -> Self:
        """The life table if a cause were removed, in whole or in part.

        This assumes that causes are independent: that those who are saved then die of other causes like everyone
        else. No data can confirm that, and where causes share risk factors the gain is overstated.

        Parameters
        ----------
        cause : label, list or dict
            A cause, a list of causes, or a dict that gives each cause its own fraction.
        fraction : float
            The share of the cause that is removed.
        method : str, optional
            With :math:`R` the share of a group's deaths that remains: ``"chiang"`` has :math:`p^* = p^R`,
            ``"subtract"`` builds the table anew from the rates :math:`R m`, and ``"dependent"`` has :math:`q^* = R q`.
            The default is ``"chiang"``, or that of the table's convention.
        ax : str, optional
            For Chiang's method, the new ax: ``"chiang"`` for :math:`n + R (q / q^*) (a - n)`, ``"graduated"`` from the
            new deaths (the default under ``convention="preston"``), or ``"unchanged"``.

        Returns
        -------
        LifeTable
            The cause-deleted table, which answers the same questions.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"age": [0, 0, 70, 70], "cause": ["cancer", "heart"] * 2, "exposure": [9e4, 9e4, 1e4, 1e4]}
        >>> table = sv.life_table(cells | {"deaths": [150, 90, 300, 500]})
        >>> table.eliminate("cancer", fraction=0.5).life_expectancy().round(2)
            at  estimate    se  lower  upper  extrapolated
        0  0.0     79.42  0.63   78.2  80.66          0.17
        """
        return self._after(self._elimination(self._removed(cause, fraction), method, ax))

    def multiply_hazard(self, ratio: Ratios, *, se: Ratios | None = None) -> Self:
        """The life table of people whose hazard is a multiple of this one's, as under a published relative risk.

        Survival is raised to the power ``ratio``. That assumes the same ratio at every age that a question covers,
        and by cause, as `eliminate` does, that the hazards of the other causes stay as they are.

        Parameters
        ----------
        ratio : float, dict or Series
            The hazard ratio against this table's population, for all causes or, as in ``{"cancer": 2}``, for some.
        se : float, dict or Series, optional
            The standard error of the log of the ratio: from a 95% interval, ``log(upper / lower) / 3.92``. For
            several causes a dict, whose errors are taken as independent. All intervals then hold this error too; those
            of a table without counts hold no other.

        Returns
        -------
        LifeTable
            A table that answers the same questions. `decompose` of this table and the new one gives the years lost.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> table = sv.life_table(counts)
        >>> table.multiply_hazard(2, se=0.1).life_expectancy(40).round(2)
             at  estimate    se  lower  upper  extrapolated
        0  40.0     29.97  1.13  27.83  32.27          0.16
        """
        ratio = ratio.to_dict() if isinstance(ratio, pd.Series) else ratio
        ratios, errors = checked_ratios(ratio, se.to_dict() if isinstance(se, pd.Series) else se)
        if isinstance(ratio, Mapping):
            assigned = self._assigned(list(ratio))
        else:
            assigned = np.ones((self._populations.n_causes, 1))
        keep, log_sd = np.where(assigned.any(axis=1), assigned @ ratios, 1.0), (assigned * errors)[:, errors > 0]
        tokens = tuple(uuid.uuid4().hex for _ in log_sd.T)
        return self._after(Elimination(keep, "multiply", "exact", tokens, log_sd if tokens else None))

    def _after(self, step: Elimination) -> Self:
        if not np.prod([s.keep for s in (*self._populations.steps, step)], axis=0).any():
            raise DataError("With every cause eliminated nobody dies.", "Leave a cause, or give a fraction= below 1.")
        populations = self._populations.with_own_log()
        pending, without_deaths = populations.pending(), [np.empty(0)]
        for mortality in populations.mortalities(step.keep, slots=no_slots):
            after = _warn_of_lost_deaths(mortality.without(step), pending)
            note_few_deaths_left(pending, after, after.block.lower[:1], None)
            without_deaths.append(after.block.members[after.last_with_deaths < 0])
        pending.emit()
        blocks = [block[~np.isin(block.members, np.concatenate(without_deaths))] for block in self._populations.blocks]
        steps = (*self._populations.steps, step)
        return type(self)(replace(populations, blocks=[b for b in blocks if len(b.members)], steps=steps))

    def elimination_gain(
        self,
        at: ArrayLike | None = None,
        *,
        fraction: float = 1,
        method: str | None = None,
        among: str = "all",
        cause: Causes | None = None,
        ax: str | None = None,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The gain in life expectancy at ``at`` if each cause in turn were removed.

        Like `eliminate`, this assumes independent causes. The interval allows for the two tables resting on the same
        deaths.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        fraction : float
            The share of the cause that is removed.
        method : str, optional
            ``"chiang"``, ``"subtract"`` or ``"dependent"``, as in `eliminate`.
        among : str
            ``"all"``, or ``"dying"`` for the gain of those who would have died of the cause: the gain for all over the
            probability of dying of it.
        cause : label, list or dict, optional
            One cause, or several to remove together, for a single row; by default each in turn.
        ax : str, optional
            The new ax under Chiang's method, as in `eliminate`.
        horizon : float, optional
            The age up to which to count; by default the whole of life.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``cause``, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also
            ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> cells = {"age": [0, 0, 70, 70], "cause": ["cancer", "heart"] * 2, "exposure": [9e4, 9e4, 1e4, 1e4]}
        >>> table = sv.life_table(cells | {"deaths": [150, 90, 300, 500]})
        >>> table.elimination_gain().round(2)
            cause   at  estimate    se  lower  upper
        0  cancer  0.0     12.01  0.71  10.70  13.49
        1   heart  0.0     21.53  1.56  18.68  24.81
        """
        check_choice("among", among, ("all", "dying"))
        populations = self._populations
        rule, pending = populations.settings.interpolation, populations.pending()
        at, horizon = populations.ages(at, horizon=horizon)
        sets = [[name] for name in self._in_turn()] if cause is None else [cause]
        labels = self._causes if cause is None else [" + ".join(map(str, as_list(cause)))]

        no_deaths_left = np.zeros(len(populations.keys), dtype=bool)  # these have a warning of their own

        def gain(causes: Causes) -> Array:
            step = self._elimination(self._removed(causes, fraction), method, ax)
            chosen = (self._removed(as_list(causes), 1) > 0).astype(float)

            def question(before: Mortality, at: Array) -> Uncertain:
                after = _warn_of_lost_deaths(before.without(step), pending)
                note_few_deaths_left(pending, after, at, horizon)
                # The elimination opens a final year. Were it closed on one side only, removing nothing would gain.
                new, old = (measures.life_expectancy(m.schedule, rule, at, horizon) for m in (after, before))
                no_deaths_left[after.block.members[after.last_with_deaths < 0]] = True
                years = where((after.last_with_deaths < 0)[:, None] | (at >= before.end), np.nan, new - old)
                if among == "all":
                    return years
                dying = cause_measures.probability(before.schedule, before.share(chosen), rule, at, horizon)
                return safe_ratio(years, dying, np.nan)

            return populations.evaluate(question, at, step.keep, chosen, reach=horizon)

        numbers = np.stack([gain(causes) for causes in sets], axis=2)
        note_end(pending, populations, at.max())
        note_open_group(pending, populations, at, horizon)
        pending.emit()
        if among == "dying":
            self._warn_of_absent_causes(np.where(no_deaths_left[:, None, None], 0, numbers[0]), at, labels, horizon)
        return populations.answer(numbers, {"cause": labels, "at": at}, "log", reference, contrast, alpha)


def _to_the_end(mortality: Mortality, share: Uncertain) -> tuple[Schedule, Uncertain]:
    """`Mortality.to_the_end`, and a cause's share in each of its groups."""
    schedule = mortality.to_the_end()
    return schedule, share[:, mortality.schedule.group(schedule.lower)] if mortality.closes else share


def _fraction(value: float) -> float:
    if (share := point(value, "fraction")) > 1:
        raise DataError(
            f"fraction={share:g} is the share of a cause that is removed and must lie between 0 and 1.",
            "Give 0.5, not 50, for half.",
        )
    return share


def _warn_of_lost_deaths(after: Mortality, pending: PendingWarnings) -> Mortality:
    """Note where an elimination leaves the open age group, or all ages, without deaths; return ``after``."""
    members, lower, last = after.block.members, after.block.lower, after.last_with_deaths[:, None]
    position = np.arange(len(lower))
    pending.add(
        members,
        lower,
        (position == last) & (last < position[-1]),
        "The elimination leaves no deaths in the open age group, so it was joined with the groups below it, from age "
        "{ages}.",
        POORLY_KNOWN_GAIN,
    )
    pending.add(members, lower, (last < 0) & (position == 0), "The elimination leaves no deaths, so the answer is NaN.")
    return after
