"""Regression for durations counted in whole periods."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate
from survmodels.base.row_model import RowModel
from survmodels.data import limits, outcomes
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.factor import Factor, learn, require_rowwise
from survmodels.data.formula.parsing import Formula, Term, follow_up_roles, parse_terms
from survmodels.data.formula.periods import PeriodDesign, by_period, depends_on
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_value
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.hazards.links import LINKS
from survmodels.likelihoods.discrete import DiscreteLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import Watch
from survmodels.models.discrete_results import DiscreteResults
from survmodels.numerics.arrays import Array


class DiscreteLogit(RowModel):
    """The probability of an event in a period, for someone at risk in it: ``link(p) = baseline(period) + x'b``.

    With ``Surv(entry, exit, event)`` a row is at risk in the periods entry + 1 to exit. The person-period table is
    never written out. ``period`` may stand on the right side, as in ``x:period``.

    Parameters
    ----------
    baseline : str
        Terms in ``period``: ``"C(period)"`` (the default), ``"1"``, ``"period"`` or ``"cr(period, df=4)"``. Where
        each period has its own parameter, one without events gets probability 0, and one that nobody survives 1.
    link : {"logit", "cloglog", "probit", "log"}
    period : str, optional
        For person-period rows, ``"event ~ C(period) + x"``: the column of periods. The formula is then taken as it is.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 1, 2, 2, 2, 3, 3, 3], "died": [1, 1, 1, 1, 0, 1, 0, 0]}
    >>> res = sv.DiscreteLogit.from_formula("Surv(years, died) ~ 1", rows).fit()
    >>> res.hazard([1, 2, 3])["estimate"].round(4).tolist()
    [0.25, 0.3333, 0.3333]
    >>> res.life_expectancy(0, horizon=3)["estimate"].round(4).item()
    2.25
    """

    _results = DiscreteResults

    def _configure(
        self, door: ModelFrameBuilder, *, baseline: str | None = None, link: str = "logit", period: str | None = None
    ) -> dict[str, Any]:
        check_choice("link", link, LINKS)
        if period is not None and not isinstance(period, str):
            raise DataError("period= takes the name of the column of periods.")
        door.virtual.append(period or "period")
        baseline = baseline or ("C(period)" if period is None else "1")
        return {"baseline": baseline, "link": link, "period": period or "period", "unfolded": period is not None}

    def _outcome(self, door: ModelFrameBuilder, parsed: Formula) -> outcomes.Outcome:
        name, roles = self._options["period"], follow_up_roles(parsed)
        if self._options["unfolded"]:
            if roles or not parsed.left or {"event", "entry"} & set(door.roles):
                raise DataError(
                    "With period=, each row is one period and the left side is the event: 'died ~ C(period) + x'."
                )
            door.add({"event": parsed.left, "period": quoted(name)})
        elif not roles and "event" not in door.roles:
            raise DataError(
                "Write Surv(time, event) on the left, or for person-period rows name their column with period=."
            )
        else:
            super()._outcome(door, parsed)
            used = any(name in code for term in parsed.terms for code in term)
            if used and name in door.data.columns and door.roles["exit"].name != name:
                raise DataError(
                    "On the right side 'period' is the period at risk, but the data have that column too. Rename it."
                )
        return outcomes.periods

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        baseline = parse_terms(self._options["baseline"], "baseline")
        own = [(stratum,), *((stratum, *term) for term in baseline)] if stratum else []
        self._main_effects = [term[0] for term in baseline + parsed.terms if len(term) == 1]
        return [baseline + own + parsed.terms]

    def _learn(self, factors: Sequence[Factor], parts: Partitions[Rows]) -> None:
        name, first, last = self._options["period"], int(self._account.first), int(self._account.last)
        limits.check_size(last - first, limits.PERIODS, "periods", "Count time in longer periods, or use CoxPH")
        at_risk, events = np.sum(parts.collect(partial(_tally, first, last)), axis=0)
        periods, seen = np.arange(first + 1, last + 1), at_risk > 1e-9 * at_risk.max()
        frame = pd.DataFrame({name: periods[seen]})
        kinds = {kind: [f for f in factors if depends_on(f, name) == kind] for kind in ("person", "period", "both")}
        learn(kinds["period"], Partitions([Rows(frame, {"freq": at_risk[seen]})]))
        learn(kinds["person"], parts.map(_weighted_by_periods))
        learn(kinds["both"], _Unfolded(name, parts))
        for factor in kinds["period"] + kinds["both"]:
            require_rowwise(factor, "when the periods are taken one at a time")
        fixed: dict[int, float] = {}
        for factor in kinds["period"]:
            if factor.levels is not None and factor.expression.code in self._main_effects:
                level = factor.labels(pd.DataFrame({name: periods})).to_numpy()
                sums = pd.DataFrame({"events": events, "at_risk": at_risk * seen}).groupby(level).transform("sum")
                share = (sums["events"] / sums["at_risk"]).fillna(0).to_numpy()
                certain = (share == 0) | (share > 1 - 1e-12)
                fixed |= dict(zip(periods[certain].tolist(), share[certain].round().tolist(), strict=True))
                self._options["spared"] = self._options.get("spared", 0) + len(set(level[certain & seen]))
        self._options["deserted"] = [t for t in periods[~seen].tolist() if fixed.get(t) == 0]
        if not (free := seen & ~np.isin(periods, list(fixed))).any():
            raise DataError("In every period either nobody or everybody has the event, so nothing can be estimated.")
        for factor in kinds["period"]:
            if factor.levels is not None:
                factor.levels = [factor.levels[c] for c in np.unique(factor(pd.DataFrame({name: periods[free]})))]
        self._options |= {"fixed": sorted(fixed.items()), "person_periods": float(at_risk.sum())}
        self._periods, self._share = periods[free], events[free].sum() / at_risk[free].sum()

    @property
    def _design(self) -> PeriodDesign:
        return PeriodDesign(self._covariates.designs[0], self._options["period"])

    def _sampler(self) -> Any:
        return partial(_personal, self._covariates, self._design)

    def _prepare(self, parts: Partitions[Rows]) -> None:
        if any(depends_on(offset, self._options["period"]) != "person" for offset in self._covariates.offsets):
            raise DataError(
                f"offset() cannot depend on {format_value(self._options['period'])}. Make it a column of person-period "
                "rows."
            )
        self._discrete = DiscreteLikelihood(self._design, LINKS[self._options["link"]], self._periods)
        try:
            super()._prepare(parts)
        except DataError as error:
            if self._covariates.stratum is None:
                raise
            raise DataError(
                f"{error} With strata(), every stratum needs people at risk in every period of "
                "C(period); otherwise use "
                "a baseline such as 'cr(period, df=4)' or 'cut(period, [5, 10])'."
            ) from None

    def _likelihood(self, law: Any = None) -> DiscreteLikelihood:
        return self._discrete

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        search, likelihood = self._search(), self._discrete
        if start is not None:
            found = search.maximise(
                likelihood, search.samples, np.linalg.solve(search.whitening, start), maxiter=maxiter, watch=watch
            )
        else:
            level = likelihood.link.predictor(min(self._share, 0.9))
            found = search.run(likelihood, level * search.moments(likelihood, 0).constant, maxiter, watch)
        return Estimate.of(found, search.whitening, self.exog_names)

    def _frames(self, order: Array, skipping: Self) -> Iterator[pd.DataFrame]:
        sample, name = self._sample("The test"), self._options["period"]
        unfolded = by_period(name, Rows(sample.frame, sample.values).take(order))
        return (rows.frame for rows in unfolded if rows.frame[name].iloc[0] in skipping._periods)

    def _contains(self, other: Any) -> list[tuple[int, int]] | None:
        if not isinstance(other, DiscreteLogit) or other._options["link"] != self._options["link"]:
            return None
        return [(0, 0)] if set(dict(other._options["fixed"])) <= set(dict(self._options["fixed"])) else None

    @property
    def exog(self) -> Array:
        """Refused, since the design has a row for every person and period."""
        raise AttributeError("DiscreteLogit never builds its full design matrix. Unfold the rows with person_period().")

    @property
    def _kind(self) -> str:
        return "discrete"

    @property
    def _title(self) -> str:
        baseline = "" if self._options["unfolded"] else f" and baseline {self._options['baseline']}"
        return f"discrete-time hazard model with {self._options['link']} link{baseline}"


def _tally(first: int, last: int, rows: Rows) -> Array:
    """The numbers at risk and the events in each period."""
    weight, size = rows.values.get("freq", np.ones(len(rows))), last - first + 1
    entry, exit = ((rows.values[role] - first).astype(np.intp) for role in ("entry", "exit"))
    at_risk = np.cumsum(np.bincount(entry, weight, size) - np.bincount(exit, weight, size))[:-1]
    return np.array([at_risk, np.bincount(exit, weight * rows.values["event"], size)[1:]])


def _weighted_by_periods(rows: Rows) -> Rows:
    """So that ``center()`` and knots are learned as they would be on person-period rows."""
    return Rows(rows.frame, {"freq": (rows.values["exit"] - rows.values["entry"]) * rows.values.get("freq", 1.0)})


class _Unfolded(Partitions[Rows]):
    """The person-period rows, one period of one part at a time."""

    def __init__(self, name: str, parts: Partitions[Rows]) -> None:
        self.name, self.parts, self.lazy = name, parts, parts.lazy

    def collect(self, work: Any) -> list[Any]:
        name = self.name
        return [
            found
            for part in self.parts.collect(lambda rows: [work(r) for r in by_period(name, rows)])
            for found in part
        ]


def _personal(covariates: Covariates, design: PeriodDesign, rows: Rows) -> Sample:
    values = {role: v.copy() for role, v in rows.values.items()}
    if len(rows) and (offset := covariates.offset(rows.frame)) is not None:
        values["offset"] = offset
    return Sample([design.person.build(rows.frame)], values, rows.frame[covariates.columns + covariates.kept].copy())
