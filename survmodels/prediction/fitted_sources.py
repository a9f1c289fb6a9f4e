"""Hazards with finitely many parameters, on a grid: a law beside a Cox model, periods, and rates by age."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.formula.periods import PeriodDesign
from survmodels.data.problems import DataError, format_list, warn
from survmodels.hazards.law import Law
from survmodels.hazards.links import Link
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.ranges import scatter
from survmodels.prediction.predictor import values_only
from survmodels.prediction.smooth import LinearPredictors
from survmodels.prediction.source import HazardSource, People, Vjp
from survmodels.prediction.time_at_risk import TimeAtRisk

_CERTAIN = 750.0  # a cumulative hazard that leaves nobody alive in floating point
_OVERWHELMING = 1e9  # in one cell; more would change no answer, and may overflow


@dataclass
class _Parametric(HazardSource):
    linear: LinearPredictors
    span: tuple[float, float]

    def perturbed(self, errors: Array, rng: np.random.Generator) -> Self:
        return replace(self, linear=self.linear.moved(errors))

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        return People.of(frame, weights)

    def _errors(self, by_params: Array, people: People) -> Array:
        return (by_params if people.weight is None else people.weight @ by_params) @ self.linear.cov_factor


@dataclass(frozen=True)
class _WithPredictors(People):
    """People with their designs and linear predictors, which need then be built only once for any number of grids."""

    designs: Sequence[Array | None] = ()
    predictors: Sequence[Array] = ()

    def __getitem__(self, rows: slice) -> "_WithPredictors":
        return _WithPredictors(
            self.stratum[rows],
            None if self.weight is None else self.weight[rows],
            designs=[None if x is None else x[:, rows] for x in self.designs],
            predictors=[x[rows] if np.ndim(x) else x for x in self.predictors],
        )


@dataclass
class LawSource(_Parametric):
    law: Law
    stepped = False

    def __post_init__(self) -> None:
        self.times = np.array(self.law.breaks([]), dtype=float)

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        designs, eta = self.linear.on(frame)
        return _WithPredictors(np.zeros(len(frame), dtype=np.intp), weights, designs=designs, predictors=eta)

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        edges = np.maximum(edges, 0)

        def step(people: People) -> tuple[Array, Vjp]:
            assert isinstance(people, _WithPredictors)
            seeds = jet.seeded([np.reshape(x, (-1, 1)) for x in people.predictors], int(not values_only(people.weight)))
            total = self.law.integrated(edges[:-1], edges[1:], seeds)
            if not (bounded := jet.value_of(total) < _OVERWHELMING).all():
                total = jet.where(bounded, total, _OVERWHELMING)

            def vjp(slopes: Array) -> Array:
                summed = {k: (slopes * x).sum(axis=1, keepdims=True) for k, x in jet.as_jet(total).grad.items()}
                return self.linear.chained(summed, people.designs, people.weight)[..., 0, :]

            return np.broadcast_to(jet.value_of(total), (len(people), len(edges) - 1)), vjp

        return step


@dataclass
class PeriodSource(_Parametric):
    """``fixed`` has the periods whose probability is known to be 0 or 1. ``bounded``: no periods beyond ``span``."""

    design: PeriodDesign
    offset: Callable[[pd.DataFrame], Array | None]
    link: Link
    fixed: dict[int, float]
    bounded: bool
    empty_periods: list[int]  # the fixed periods in which nobody was at risk
    certain = _CERTAIN

    def __post_init__(self) -> None:
        self.times = np.arange(self.span[0] + 1, self.span[1] + 1)

    @property
    def origin(self) -> float:
        return min(self.span[0], 0.0)

    def known_until(self, strata: Array) -> float:
        return self.span[1] if self.bounded else np.inf

    def time_at_risk(self) -> TimeAtRisk:
        starts, ends = ([t for t in self.empty_periods if t + step not in self.empty_periods] for step in (-1, 1))
        gaps = np.array([[0, first - 1, last] for first, last in zip(starts, ends, strict=True)])
        return replace(TimeAtRisk.over(self.span), gaps=gaps.reshape(-1, 3))

    def check(self, stratum: Array, start: float | None, stop: float) -> None:
        self.time_at_risk().check(stratum, start if self.bounded else max(start or 0, self.span[0]), stop)
        for period, p in self.fixed.items():
            if p == 1 and (start or self.origin) < period < min(stop, self.span[1]):
                warn(
                    f"Nobody survived period {period}, though others entered later, so survival is 0 from there.",
                    f"Use given={period}.",
                )

    def times_within(self, start: float, stop: float) -> Array:
        limits.check_size(stop - start, limits.PERIODS, "periods", "Choose an earlier horizon=")
        return np.arange(np.floor(start) + 1, np.floor(stop) + 1)

    def reach(self, frame: pd.DataFrame, start: float) -> float:
        try:
            return self.end(frame, start)
        except DataError:
            return self.span[1] if self.bounded else start + limits.PERIODS / 10

    def end(self, frame: pd.DataFrame, start: float, force: float = 0.0) -> float:
        if certain := [period for period, p in self.fixed.items() if p == 1 and period > start]:
            return min(certain)
        length = 64.0
        while not self.bounded and length <= limits.PERIODS:
            step = self.between(np.array([start, start + length]))
            rows = range(0, len(frame), max(1, int(1e6 // length)))
            if all(step(People.of(frame.iloc[i : i + rows.step]))[0].min() > 30 - force * length for i in rows):
                return start + length
            length *= 2
        why = f"is known only up to period {self.span[1]:g}" if self.bounded else "never brings survival down to zero"
        raise DataError(f"The fitted baseline {why}, so this question needs horizon=, the last period to count.")

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        start = max(edges[0], self.span[0]) if self.bounded else edges[0]
        limits.check_size(edges[-1] - start, limits.PERIODS, "periods", "Ask about an earlier time")
        periods = np.arange(np.floor(start + 1e-9) + 1, np.floor(edges[-1] + 1e-9) + 1)
        fatal = [period for period, p in self.fixed.items() if p == 1]
        if self.span[1] in fatal and start < self.span[1]:
            periods = periods[periods <= self.span[1]]
        if self.bounded and (unseen := periods[periods > self.span[1]]).size:
            raise DataError(
                f"The baseline was fitted up to period {self.span[1]:g} and cannot be extended to "
                f"{format_list(unseen, 3)}.",
                "Keep at and horizon= within it, or use a baseline such as 'period' or 'cr(period, df=4)'.",
            )
        cell, count = np.searchsorted(edges + 1e-9, periods) - 1, len(edges) - 1
        known = np.bincount(cell, np.isin(periods, fatal) * _CERTAIN, count)
        free = ~np.isin(periods, list(self.fixed))
        periods, cell, design, params = periods[free], cell[free], self.design, self.linear.params
        table = design.table(periods)

        def step(people: People) -> tuple[Array, Vjp]:
            frame = people.frame
            person, offset = design.person.build(frame)[design.person_of].T, self.offset(frame)
            eta = person @ (table * params[design.split_places]).T + (0 if offset is None else offset[:, None])
            mixed = [design.mixed_in(frame, period).T for period in periods] if design.mixed.columns else []
            for k, x in enumerate(mixed):
                eta[:, k] += x @ params[design.mixed_places]
            hazard = jet.as_jet(self.link.hazard(jet.seeded([eta], 1)[0]))
            # The log link can pass a probability of 1.
            hazard = jet.as_jet(jet.where(hazard.value < _CERTAIN, hazard, _CERTAIN))

            def vjp(slopes: Array) -> Array:
                by_eta, out = slopes[:, cell] * hazard.grad[0], np.zeros((len(frame), design.size))
                out[:, design.split_places] = (by_eta @ table) * person
                for k, x in enumerate(mixed):
                    out[:, design.mixed_places] += by_eta[:, k, None] * x
                return self._errors(out, people)

            return scatter(cell, np.ones(len(cell)), hazard.value.T, count).T + known, vjp

        return step


def warn_past_the_last_group(end: float, stop: float) -> None:
    """For a question that looks as far as ``stop``, of a model whose age groups end at ``end``."""
    if stop > end:
        warn(
            f"The age groups of the fit end at {end:g}, and the last one is used for all later ages.",
            "Add older groups, or stop there with horizon=.",
        )


@dataclass
class RateSource(_Parametric):
    """A hazard that is constant within age groups that start at ``times``: ``base(frame)`` times the fitted ratio.

    ``at_age(frame, group)`` puts the rows in an age group, for a model that has age among its covariates.
    """

    times: Array
    base: Callable[[pd.DataFrame], Array | float]
    at_age: Callable[[pd.DataFrame, int], pd.DataFrame] | None
    stepped = False

    def end(self, frame: pd.DataFrame, start: float, force: float = 0.0) -> float:
        return max(start, self.times[-1]) + 1e6 * max(self.times[-1], 1)

    def reach(self, frame: pd.DataFrame, start: float) -> float:
        return self.end(frame, start)

    @property
    def origin(self) -> float:
        return float(self.times[0])

    def check(self, stratum: Array, start: float | None, stop: float) -> None:
        warn_past_the_last_group(self.span[1], stop)

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        if edges[0] < self.times[0]:
            raise DataError(f"The rates start at age {self.times[0]:g}, so at and given= cannot be {edges[0]:g}.")
        lived = np.diff(np.clip(edges, self.times[:, None], np.append(self.times[1:], np.inf)[:, None]), axis=1)
        groups = np.flatnonzero(lived.any(axis=1)).tolist()

        def step(people: People) -> tuple[Array, Vjp]:
            frame, at_age = people.frame, self.at_age
            found = (
                [self.linear.on(at_age(frame, g)) for g in groups] if at_age else [self.linear.on(frame)] * len(groups)
            )
            rates = np.exp([eta[0] for _, eta in found]).reshape(-1, len(frame)).T
            rates = rates * np.broadcast_to(self.base(frame), (len(frame), len(self.times)))[:, groups]

            def vjp(slopes: Array) -> Array:
                by_eta, out = (slopes @ lived[groups].T) * rates, np.zeros((len(self.linear.params), len(frame)))
                for k, (designs, _) in enumerate(found):
                    out += designs[0] * by_eta[:, k]
                return self._errors(out.T, people)

            return rates @ lived[groups], vjp

        return step
