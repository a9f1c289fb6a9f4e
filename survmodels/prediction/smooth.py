"""The predictor of a parametric model: a law's derivatives in its predictors, chained to the parameters."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Design
from survmodels.data.problems import warn
from survmodels.hazards.combined import Competing, Discounted
from survmodels.hazards.falling import falls
from survmodels.hazards.law import Law, Predictors
from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.likelihoods.rowwise import predictors, slices_of
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.jet import Index, Jet, Numeric
from survmodels.numerics.special import exprel
from survmodels.prediction.by_level import ByLevel
from survmodels.prediction.discounting import Valuation
from survmodels.prediction.doubts import warn_of_negative_hazard
from survmodels.prediction.integrals import among, cuts, integrals_of_products, plain, time_until, years_alive
from survmodels.prediction.payments import Payments
from survmodels.prediction.predictor import ALIVE_OR_DEAD, States, summed, values_only

Matrices = Callable[[pd.DataFrame], tuple[list[Array | None], dict[int, Array]]]  # designs, and offsets by predictor


def matrices_of(each: Sequence[Covariates], frame: pd.DataFrame) -> tuple[list[Array | None], dict[int, Array]]:
    """The designs of one or more models in a row, and their offsets by predictor."""
    designs: list[Array | None] = []
    offsets = {}
    for covariates in each:
        if (offset := covariates.offset(frame)) is not None:
            offsets[len(designs)] = offset
        designs += covariates.matrices(frame)
    return designs, offsets


@dataclass
class LinearPredictors:
    """The linear predictors of a fit. ``cov_factor @ cov_factor.T`` is the covariance of ``params``."""

    matrices: Matrices
    sizes: Sequence[int]
    params: Array
    cov_factor: Array
    each: Sequence[Covariates] = ()

    @classmethod
    def of(cls, each: Sequence[Covariates], params: Array, cov_factor: Array) -> Self:
        """The predictors of one model, or those of several causes one after the other."""
        return cls(partial(matrices_of, each), [size for x in each for size in x.sizes], params, cov_factor, each)

    def narrowed(self, frame: pd.DataFrame) -> Self:
        """The same for these rows alone. Where ``by=`` has set one of many levels, that takes few of the columns."""
        needed = [[design.needed(frame) for design in own.designs] for own in self.each]
        if all(kept := [flag for own in needed for flags in own for flag in flags]):
            return self
        each = [
            replace(own, designs=list(map(Design.subset, own.designs, flags)))
            for own, flags in zip(self.each, needed, strict=True)
        ]
        return self.of(each, self.params[kept], self.cov_factor[kept])

    def moved(self, errors: Array) -> Self:
        return replace(self, params=self.params + self.cov_factor @ errors)

    def on(self, frame: pd.DataFrame) -> tuple[list[Array | None], list[Array]]:
        """The designs, and the values of the predictors."""
        designs, offsets = self.matrices(frame)
        eta = predictors(designs, [self.params[own] for own in slices_of(self.sizes)], None)
        return designs, [x + offsets[k] if k in offsets else x for k, x in enumerate(eta)]

    def chained(self, slopes: dict[int, Array], designs: Sequence[Array | None], weights: Array | None) -> Array:
        """The Jacobian in the errors, from ``slopes[predictor]`` as [row, output]. Weights add the rows up."""
        count, width = next(iter(slopes.values())).shape
        out = np.zeros((width, len(self.params)) if weights is not None else (count, width, len(self.params)))
        own = slices_of(self.sizes)
        for k, slope in slopes.items():
            x = np.ones((1, count)) if (x := designs[k]) is None else x
            out[..., own[k % len(own)]] += (
                slope[..., None] * x.T[:, None] if weights is None else (slope.T * weights) @ x.T
            )
        return out @ self.cov_factor


@dataclass
class SmoothPredictor:
    """A `Predictor` for a law.

    ``span`` is the time that the data cover.
    ``fixed_predictors`` gives further predictors without error, for a `Tabulated` part.
    """

    law: Law
    linear: LinearPredictors
    span: tuple[float, float]
    columns: list[Hashable]
    states: States = ALIVE_OR_DEAD
    fixed_predictors: Callable[[pd.DataFrame], list[Array]] | None = None
    levels: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    by_level: ByLevel = field(default_factory=ByLevel, kw_only=True, repr=False, compare=False)
    block = 2_000

    @property
    def scale(self) -> float:
        return self.span[1] - self.span[0] if self.span[0] < self.span[1] < np.inf else 1.0

    def _evaluate(
        self,
        frames: Sequence[pd.DataFrame],
        weights: Array | None,
        points: Array,
        work: Callable[..., Sequence[Numeric]],
        *,
        integrals: bool = False,
    ) -> Uncertain:
        """``work(points, predictors of each frame...)`` runs on rows by points, flattened; its results are joined.

        ``integrals`` says that they are costly, and smooth in the level.
        """
        designs: list[Array | None] = []
        values: list[Array] = []
        fixed: list[Array] = []
        linear = self.linear.narrowed(frames[0]) if len(frames) == 1 else self.linear
        for frame in frames:
            own, eta = linear.on(frame)
            designs, values = designs + own, values + eta
            fixed += self.fixed_predictors(frame) if self.fixed_predictors else []
        order = 0 if values_only(weights) else min(self.linear.cov_factor.shape[1], 1)
        width, more = len(values) // len(frames), len(fixed) // len(frames)

        def answers(eta: Sequence[Array], count: int) -> list[Jet]:
            flat = [np.repeat(x, len(points)) if np.ndim(x) else x for x in eta]
            seeds, known = jet.seeded(flat[: len(values)], order), flat[len(values) :]
            each = ([*seeds[i * width :][:width], *known[i * more :][:more]] for i in range(len(frames)))
            return [
                jet.as_jet(x, 1).map(lambda a: np.broadcast_to(a, count * len(points)).reshape(count, len(points)))
                for x in work(np.tile(points, count), *each)
            ]

        def uncertain(x: Jet) -> Uncertain:
            value = summed(x.value, weights)
            if not order:
                return Uncertain(value, np.zeros(0))
            if not x.grad:
                return Uncertain(value, np.zeros((*value.shape, self.linear.cov_factor.shape[1])))
            return Uncertain(value, linear.chained(x.grad, designs, weights))

        answering = partial(self.by_level.interpolated, answers) if integrals else answers
        found = answering(values + fixed, len(frames[0]))
        return concatenate([uncertain(x) for x in found], axis=-1)

    def _start(self, given: float | None, stop: float, frame: pd.DataFrame) -> float:
        """When a question that looks as far as ``stop`` starts. A subclass may check that against ``frame``."""
        return given or 0.0

    def _check_end(self, stop: float) -> None:
        """Warn if a question that looks as far as ``stop`` is doubtful. A law holds for ever."""

    def _years_alive(self, eta: Predictors, start: Array, stop: Array, force: float) -> Numeric:
        return years_alive(Discounted.of(self.law, force), eta, start, stop, self.scale)

    def _check_hazard(self, start: Array, stop: Array, eta: Predictors, at_once: Array | bool = False) -> None:
        """Warn if it has no integral from time 0, so that some seem to die ``at_once``, or else if it is negative."""
        if len(rows := np.flatnonzero(at_once & (start == 0))):
            instant = np.full(len(rows), 1e-100 * self.scale)
            if np.isinf(jet.value_of(self.law.integrated(start[rows], instant, among(plain(eta), rows)))).any():
                warn(
                    "The fitted hazard rises so steeply towards time 0 that nobody would survive it, so answers that "
                    "start there mean nothing.",
                    f"Start where follow-up does, at {self.span[0]:g} or later: with given=, or with at in "
                    "life_expectancy().",
                )
                return
        if falls(self.law, start, np.minimum(stop, start + 1e3 * self.scale), plain(eta)).any():
            warn_of_negative_hazard()

    def _cumulative(self, given: float, at: Array, eta: list[Numeric]) -> Numeric:
        total = self.law.integrated(start := np.full(len(at), given), at, eta)
        self._check_hazard(start, at, eta, np.isinf(jet.value_of(total)))
        if (jet.value_of(total) < -1e-12).any():
            warn_of_negative_hazard()
        return total

    def cumulative_hazard(
        self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        start = self._start(given, at.max(), frame)
        return self._evaluate([frame], weights, at, lambda t, eta: [self._cumulative(start, t, eta)])

    @property
    def last_times(self) -> Array:
        return np.zeros(0)

    def survival(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        start = self._start(given, at.max(), frame)

        def work(t: Array, eta: list[Numeric]) -> list[Numeric]:
            total = self._cumulative(start, t, eta)
            return [jet.where(~(jet.value_of(total) > 700), jet.exp(-total))]

        return self._evaluate([frame], weights, at, work)

    def hazard(self, bandwidth: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        self._start(at.min(), at.max(), frame)
        return self._evaluate([frame], weights, at, lambda t, eta: [jet.exp(self.law.log_hazard(t, eta))])

    def quantile(self, given: float | None, q: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        first = self._start(given, max(given or 0.0, self.span[0]), frame)

        def work(share: Array, eta: list[Numeric]) -> list[Numeric]:
            start = np.full(len(share), first)
            time = start + time_until(self.law, eta, start, -np.log1p(-share), self.scale)
            self._check_hazard(start, time, eta, time < 1e-40 * self.scale)
            time[np.isinf(time)] = np.nan
            self._check_end(np.fmax.reduce(time, initial=first))
            slope = -np.exp(-jet.value_of(self.law.log_hazard(time, plain(eta))))
            return [jet.chain(time, [self.law.cumulative(start, time, eta)], [slope])]

        return self._evaluate([frame], weights, q, work)

    def present_value(self, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        """Present values, then the part of each that lies outside ``span``."""
        self._start(at.min(), payments.reach(at).max(), frame)
        valuation = Valuation(self.law, payments, self._years_alive, self.scale)
        paid_at_once = payments.kind == "insurance" or payments.step > 0

        def work(start: Array, eta: list[Numeric]) -> list[Numeric]:
            value = valuation.value(eta, start)
            at_once = paid_at_once | (jet.value_of(value) < 1e-40 * self.scale)
            self._check_hazard(start, payments.reach(start), eta, at_once)
            if self.span[0] <= payments.start(at).min() and payments.reach(at).max() <= self.span[1]:
                return [value, 0.0]
            return [value, np.maximum(jet.value_of(value) - valuation.value(plain(eta), start, self.span), 0)]

        return self._evaluate([frame], weights, at, work, integrals=True)

    def years_lived(self, horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self.present_value(Payments(horizon=horizon), at, frame, weights)

    def simulated(
        self, seed: int, draws: int, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        """Present values under each of the draws in turn, without errors."""
        linear, found, valuation = self.linear, [], Valuation(self.law, payments, self._years_alive, self.scale)
        params = (
            linear.params
            + np.random.default_rng(seed).normal(size=(draws, linear.cov_factor.shape[1])) @ linear.cov_factor.T
        )
        designs, offsets = linear.matrices(frame)
        known = [x[:, None] for x in self.fixed_predictors(frame)] if self.fixed_predictors else []
        for some in row_blocks(draws, max(1, 50_000 // (len(frame) * len(at)))):
            chosen = [params[some, own].T for own in slices_of(linear.sizes)]
            eta = [b if x is None else x.T @ b for x, b in zip(designs, chosen, strict=True)]
            eta = [x + offsets[k][:, None] if k in offsets else x for k, x in enumerate(eta)] + known
            start, *eta = (
                x.ravel() for x in np.broadcast_arrays(np.tile(at, (len(frame), 1, 1)), *(x[..., None] for x in eta))
            )
            found.append(summed(jet.value_of(valuation.value(eta, start)).reshape(len(frame), -1), weights))
        return concatenate(found, axis=-1)

    def _by_cause(self, start: Array, stop: Array, eta: list[Numeric], lost: bool) -> list[Numeric]:
        law = self.law
        assert isinstance(law, Competing)
        self._check_hazard(start, stop, eta)

        def densities(some: Array, times: Array) -> list[Numeric]:
            theirs = among(eta, (some, None))
            alive = jet.exp(-law.integrated(start[some, None], times, theirs))
            return [alive * (stop[some, None] - times if lost else 1.0), *law.hazards(times, theirs)]

        return integrals_of_products(densities, start, stop, *cuts(law, eta, start, stop, self.scale))

    def incidence(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        """By cause, then by time."""
        return self._evaluate(
            [frame], weights, at, lambda t, eta: self._by_cause(np.full(len(t), given or 0.0), t, eta, False)
        )

    def years_lost(self, given: float | None, horizon: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self._evaluate(
            [frame], weights, horizon, lambda t, eta: self._by_cause(np.full(len(t), given or 0.0), t, eta, True)
        )

    def decomposition(self, edges: Array, frame: pd.DataFrame, other: pd.DataFrame, weights: Array | None) -> Uncertain:
        """The gap in life expectancy at ``edges[0]``, by age band and then by cause; see `gap_density`."""
        law = self.law
        assert isinstance(law, Competing)

        if frame.equals(other):  # as for the level of by= that is the reference
            gap = summed(np.zeros((len(frame), (len(edges) - 1) * len(law.parts))), weights)
            return Uncertain(
                gap, np.zeros((*gap.shape, 0 if values_only(weights) else self.linear.cov_factor.shape[1]))
            )

        def work(start: Array, mine: list[Numeric], theirs: list[Numeric]) -> list[Numeric]:
            def by_cause(low: Array, times: Array, some: Index) -> list[list[Numeric]]:
                return [law.cumulatives(low, times, among(eta, some)) for eta in (mine, theirs)]

            def gaps(sides: list[list[Numeric]]) -> list[Numeric]:
                return [b - a for a, b in zip(*sides, strict=True)]

            def densities(low: Array, before: list[Numeric], some: Array, times: Array) -> list[Numeric]:
                sides = by_cause(low[some, None], times, (some, None))
                totals = (sum(side, x) for side, x in zip(sides, among(before, (some, None)), strict=True))
                return [gap_density(*totals), 1.0, *gaps(sides)]

            end = np.full(len(start), edges[-1])
            for eta in (mine, theirs):
                self._check_hazard(start, end, eta)
            (inner, tail), (more, longer) = (cuts(law, eta, start, end, self.scale) for eta in (mine, theirs))
            cells: list[Numeric] = []
            later = None
            for low, high in zip(edges[-2::-1], edges[:0:-1], strict=True):
                begin, stop = np.full(len(start), low), np.full(len(start), high)
                before = [law.integrated(start, begin, eta) for eta in (mine, theirs)]
                mass, *within = integrals_of_products(
                    partial(densities, begin, before), begin, stop, inner + more, np.maximum(tail, longer)
                )
                if later is not None:
                    whole = gaps(by_cause(begin, stop, slice(None)))
                    within = [w + later * gap for w, gap in zip(within, whole, strict=True)]
                cells, later = within + cells, mass if later is None else later + mass
            return cells

        return self._evaluate([frame, other], weights, edges[:1], work)


def gap_density(first: Numeric, second: Numeric) -> Numeric:
    """The logarithmic mean of two survival probabilities, from their cumulative hazards.

    Times the difference in cumulative hazard it is exactly the difference in survival. That difference is a sum over
    causes and age bands, which splits the gap in life expectancy with no remainder and with neither group as the base.
    """
    # Each may have derivatives in many predictors, so the chain rule is applied to those only once, at the end.
    a, b = jet.seeded([jet.value_of(first), jet.value_of(second)], min(jet.order_of(first, second), 1))
    lower = jet.where(jet.value_of(a) < jet.value_of(b), a, b)
    mean = jet.exp(-lower) * exprel(2 * lower - a - b)
    return jet.chain(mean.value, (first, second), (mean.grad[0], mean.grad[1])) if isinstance(mean, Jet) else mean
