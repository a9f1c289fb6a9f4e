"""The life table as a result: its columns, and the questions that it answers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survmodels.data.arguments import points, shares
from survmodels.data.display import Displayed
from survmodels.data.problems import check_choice, format_count, format_list
from survmodels.demography.causes.questions import CauseQuestions
from survmodels.demography.lifetable import measures
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.populations import by_age
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.tidy import Scale
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array

_COLUMNS = ("n", "mx", "ax", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_se")


class LifeTable(CauseQuestions, Displayed):
    """The life table of one population or many, as `life_table` returns it.

    Every question takes ``at``, an age or a list of ages that need not be bounds of the groups (by default the first
    age), and gives a tidy table with ``estimate, se, lower, upper``. ``reference={"sex": "F"}`` subtracts the answer
    of the population that has those values and is otherwise the same.
    """

    @property
    def settings(self) -> dict[str, Any]:
        """What was used: the convention, method, rules for ax, smoothing, variance, and any eliminations."""
        populations = self._populations
        eliminated = [
            {
                "fractions": {c: float(1 - k) for c, k in zip(self._causes, step.keep, strict=True) if k < 1},
                "method": step.method,
                "ax": step.ax if step.method == "chiang" else None,
            }
            for step in populations.steps
        ]
        sexes = {male for block in populations.blocks for male in np.unique(block.male)}
        return populations.settings.record() | {
            "sex": [name for male, name in ((0, "F"), (1, "M"), (0.5, "both")) if male in sexes],
            "variance": populations.settings.variance if populations.counted else None,
            "eliminated": eliminated,
        }

    @cached_property
    def _columns(self) -> list[tuple[Array, Array, Array]]:
        populations, settings = self._populations, self._populations.settings
        # Where no group looks beyond the one before it, one sweep gives the errors without a dense Jacobian.
        local = not (
            populations.steps or settings.smooth or settings.method.startswith("keyfitz") or settings.ax == "graduated"
        )
        parts = []
        for mortality in populations.mortalities(slots=measures.neighbour_slots if local else np.eye):
            s = mortality.schedule
            alive = settings.radix * np.exp(-np.cumsum(np.insert(s.hazard.value[:, :-1], 0, 0.0, axis=1), axis=1))
            se = np.nan if not populations.counted else measures.life_expectancy_se(s) if local else s.e.se
            q, e = s.q.value, s.e.value
            columns = np.where(s.closed, s.n, np.inf), s.m.value, s.a.value, q, alive, alive * q
            numbers = np.broadcast_arrays(*columns, alive * s.years.value, alive * e, e, se)
            parts.append((mortality.block.members, s.lower, np.stack(numbers, axis=-1)))
        return parts

    @cached_property
    def table(self) -> pd.DataFrame:
        """The keys, then ``age`` (the lower bound), ``n, mx, ax, qx, lx, dx, Lx, Tx, ex, ex_se``."""
        return by_age(self._populations.keys, self._columns, _COLUMNS)

    def select(self, values: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        """The populations with these values of the ``by=`` columns, such as ``select(year=2019, sex=["F", "M"])``."""
        populations = self._populations
        chosen = populations.matching({**(values or {}), **keys}, "select()")
        row = np.cumsum(chosen) - 1
        blocks = [block[chosen[block.members]] for block in populations.blocks]
        return type(self)(
            replace(
                populations,
                keys=populations.keys[chosen].reset_index(drop=True),
                blocks=[replace(block, members=row[block.members]) for block in blocks if len(block.members)],
                source_rows=populations.source_rows[chosen],
            )
        )

    def _ask(
        self, measure: Callable[[Schedule, str | None, Array], Uncertain], at: Array, given: float | None = None
    ) -> Array:
        def question(mortality: Mortality, at: Array) -> Uncertain:
            rule = mortality.settings.interpolation
            if given is not None and given < mortality.block.lower[0]:
                return Uncertain(np.full((len(mortality.block.members), len(at)), np.nan), np.zeros(0))
            return measure(mortality.schedule, rule, at)

        return self._populations.evaluate(question, at)

    def life_expectancy(
        self,
        at: Any = None,
        *,
        horizon: float | None = None,
        reference: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The years still to live for someone alive at ``at``, up to the age ``horizon`` if given."""
        populations = self._populations
        at, horizon = populations.ages(at, horizon=horizon)
        if horizon is None and all(np.isin(at, block.lower).all() for block in populations.blocks):
            numbers = np.full((2, len(populations.keys), len(at)), np.nan)
            for members, lower, columns in self._columns:
                numbers[:, members] = np.moveaxis(columns[:, np.searchsorted(lower, at), -2:], -1, 0)
        else:
            numbers = self._ask(lambda s, rule, at: measures.life_expectancy(s, rule, at, horizon), at)
        scale: Scale = "plain" if populations.settings.interval == "plain" else "log"
        return populations.answer(numbers, {"at": at}, scale, reference, alpha)

    def survival(
        self, at: Any, *, given: float | None = None, reference: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability of being alive at ``at``, for someone alive at ``given`` or at the table's first age."""
        given = self._populations.start(given, at := points(at))
        numbers = self._ask(lambda s, rule, at: np.exp(-measures.cumulative_hazard(s, rule, at, given)), at, given)
        return self._populations.answer(numbers, {"at": at}, "log-log", reference, alpha)

    def cumulative_hazard(
        self, at: Any, *, given: float | None = None, reference: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Minus the log of `survival`."""
        given = self._populations.start(given, at := points(at))
        numbers = self._ask(lambda s, rule, at: measures.cumulative_hazard(s, rule, at, given), at, given)
        return self._populations.answer(numbers, {"at": at}, "log", reference, alpha)

    def hazard(self, at: Any, *, reference: Mapping[str, Any] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The death rate of the group that holds ``at`` or, under an ``interpolation``, that rule's hazard."""
        at, _ = self._populations.ages(at)
        return self._populations.answer(self._ask(measures.hazard, at), {"at": at}, "log", reference, alpha)

    def quantile(
        self, q: Any, *, given: float | None = None, reference: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The age by which a share ``q`` has died, of those alive at ``given`` or at the table's first age."""
        q, populations = shares(q), self._populations
        given = populations.start(given)
        anywhere = np.full(len(q), np.inf)  # each share stands for an age that every table covers
        numbers = self._ask(lambda s, rule, _: measures.quantile(s, rule, q, given), anywhere, given)
        return populations.answer(numbers, {"q": q}, "log", reference, alpha)

    def inequality(
        self, at: Any = None, *, reference: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        r"""How much the remaining lifetimes of those alive at ``at`` differ, in three values of ``measure``.

        With :math:`S` their survival and :math:`e` their life expectancy, ``"disparity"`` is the life expectancy
        lost at death, :math:`-\int S \log S`; ``"gini"`` is :math:`1 - \int S^2 / e`; ``"sd"`` is the standard
        deviation of the age at death.
        """
        populations = self._populations
        at, _ = populations.ages(at)
        numbers = populations.evaluate(lambda m, at: measures.inequality(m.schedule, at), at, shape=(3,))
        return populations.answer(numbers, {"measure": measures.INEQUALITIES, "at": at}, "log", reference, alpha)

    def plot(self, ax: Any = None, *, kind: str = "survivors", at: Any = None, x: str | None = None) -> Any:
        """Draw the table and return the Axes.

        Parameters
        ----------
        kind
            ``"survivors"``, ``"deaths"`` (a year of age), ``"hazard"`` or ``"life_expectancy"`` by age, where the
            first two are stacked by cause for one population with causes; ``"gains"`` from eliminating each cause; or
            ``"trend"``, life expectancy with its band along the ``by=`` column ``x``.
        at
            The age, for ``"gains"`` and ``"trend"``.
        """
        from survmodels.demography.drawing import KINDS, draw

        check_choice("kind", kind, KINDS)
        return draw(self, self._populations, kind, at, x, ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        populations, used = self._populations, self.settings
        headline = "Life table"
        if len(populations.keys) > 1:
            headline = (
                f"Life tables of {len(populations.keys):,} populations by {format_list(populations.keys.columns)}"
            )
        if populations.causes is not None:
            headline += f" with {format_count(len(populations.causes), 'cause')}"
        names = ("convention", "method", "ax", "infant", "a0", "smooth", "interpolation", "variance")
        lines = [headline, ", ".join(f"{name}: {used[name]}" for name in names if used[name] is not None)]
        for step in used["eliminated"]:
            gone = ", ".join(f"{share:.0%} of {cause}" for cause, share in step["fractions"].items()) or "nothing"
            lines.append(f"Without {gone} (method: {step['method']}), assuming independent causes")
        digits = 0 if populations.settings.radix >= 10_000 else 5
        rounding = dict.fromkeys(("lx", "dx", "Lx", "Tx"), digits) | dict.fromkeys(("ax", "ex", "ex_se"), 3)
        return "\n".join(lines), self.table.round(rounding | {"mx": 6, "qx": 6})
