"""The search for the maximum of a row likelihood: where to start, in which coordinates, and what the end means."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from survmodels.data.partitions import Partitions
from survmodels.data.response import DeathCounts
from survmodels.hazards.checks import check_before_fit
from survmodels.hazards.falling import spline_of
from survmodels.hazards.frailty import Frailty
from survmodels.hazards.law import Deaths, Law
from survmodels.hazards.spline import Spline
from survmodels.hazards.starts import start_candidates
from survmodels.likelihoods.barrier import Barrier, BarrierSearch
from survmodels.likelihoods.identification import products
from survmodels.likelihoods.ridge import Ridge, shape_patterns
from survmodels.likelihoods.rowwise import Basis, RowLikelihood, slices_of
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.newton import Maximum, Objective, Watch, inverse_root, maximise

__all__ = ["DesignMoments", "LawSearch", "Search", "Watch"]

_PATIENCE = 30  # a search that was allowed this many steps and has failed is tried again in another way


class DesignMoments(NamedTuple):
    """Averages over the rows ``x`` of one design, in working coordinates."""

    inverse_gram: Array  # the inverse of the mean of xx'
    mean: Array
    constant: Array  # the coefficients that bring the predictor closest to 1 in every row


@dataclass
class Search:
    """Newton's method on ``samples``, started from a fit to the first of the ``subsamples`` if there is one.

    That fit may in turn start from the second, which is thinner still.
    Points are in working coordinates; ``whitening @ point`` are the parameters that the user sees.
    """

    samples: Partitions[Sample]
    subsamples: Sequence[Partitions[Sample]]
    basis: Basis
    sizes: Sequence[int]
    events: float
    constants: Collection[int] = ()  # those predictors after the first that are only an intercept
    _moments: dict[int, DesignMoments] = field(default_factory=dict)

    @property
    def thin(self) -> Partitions[Sample] | None:
        return self.subsamples[0] if self.subsamples else None

    @cached_property
    def whitening(self) -> Array:
        """The matrix that takes working coordinates to the reported parameters."""
        out = np.eye(sum(self.sizes))
        for own, rotation in zip(slices_of(self.sizes), self.basis, strict=True):
            if rotation is not None:
                out[own, own] = rotation
        return out

    @property
    def precision(self) -> float:
        """The relative error aimed at in standard errors on large data, so that Dask and memory agree to 1e-7."""
        return 1e-8 if self.samples.lazy else 5e-8

    @cached_property
    def deaths(self) -> Deaths:
        """The moments of the times of death."""
        total = np.sum((self.thin or self.samples).collect(_death_time_sums), axis=0)
        count, mean, square, log_mean, log_square = np.divide(total, total[0]) if total[0] else (1, 1, 2, 0, 1)
        sd, log_sd = np.sqrt(max(square - mean**2, 0)), np.sqrt(max(log_square - log_mean**2, 0))
        return Deaths(count, mean, sd if sd > 1e-6 * mean else mean, log_mean, log_sd if log_sd > 1e-6 else 1)

    def objective(self, likelihood: RowLikelihood, parts: Partitions[Sample]) -> Objective:
        """The log-likelihood, score and information of ``parts``, as a function of the point."""
        return lambda point: sum_tuples(parts.collect(partial(likelihood.evaluate, point, self.basis)))

    def moments(self, likelihood: RowLikelihood, k: int) -> DesignMoments:
        """The moments of the design of predictor ``k``."""
        if k in self.constants:
            return DesignMoments(np.ones((1, 1)), np.ones(1), np.ones(1))
        if k not in self._moments:
            gram, total, count = sum_tuples(
                (self.thin or self.samples).collect(partial(products, likelihood, self.basis, k))
            )
            root, _ = inverse_root((gram + 1e-12 * np.diag(np.diag(gram) + 1)) / count)
            self._moments[k] = DesignMoments(root @ root.T, total / count, root @ (root.T @ total) / count)
        return self._moments[k]

    def run(self, likelihood: RowLikelihood, start: Array, maxiter: int, watch: Watch) -> Maximum:
        """Maximise from ``start``, first roughly on the subsample."""
        if self.thin is not None:
            rough = self.maximise(likelihood, self.thin, start, maxiter=20, tolerance=1e-6)
            if rough.converged:
                return self.maximise(
                    likelihood, self.samples, rough.point, maxiter=maxiter, watch=watch, precision=self.precision
                )
        return self.maximise(likelihood, self.samples, start, maxiter=maxiter, watch=watch)

    def maximise(
        self,
        likelihood: RowLikelihood,
        parts: Partitions[Sample],
        point: Array,
        *,
        maxiter: int = 100,
        tolerance: float = 1e-15,
        precision: float = 0.0,
        free: Array | None = None,
        watch: Watch = None,
    ) -> Maximum:
        """One run of Newton's method on ``parts``. The options are those of `survmodels.numerics.newton.maximise`."""
        return maximise(
            self.objective(likelihood, parts),
            point,
            size=self.events,
            reported=self.whitening[: len(point), : len(point)],
            maxiter=maxiter,
            tolerance=tolerance,
            precision=precision,
            subsample=self.objective(likelihood, self.thin) if precision and self.thin else None,
            free=free,
            watch=watch,
        )


def _death_time_sums(sample: Sample) -> Array:
    """The weighted sums over deaths of 1, t, t^2, log t and (log t)^2. A death in an interval counts at its middle."""
    time = sample.response.time if isinstance(sample.response, DeathCounts) else sample.follow_up.time
    assert time is not None
    weight = sample.weights.times(sample.response.deaths) * (time > 0)
    time, weight = time.take(dead := np.flatnonzero(weight > 0)), weight.take(dead)
    return np.array([weight.sum(), *(weight @ x for own in (time, np.log(time)) for x in (own, own**2))])


def _observed_and_expected(
    likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample
) -> tuple[float, float]:
    expected = likelihood.expected_events(point, basis, sample)
    return sample.weights.times(sample.response.deaths).sum(), sample.weights.times(expected).sum()


def _total_weight(sample: Sample) -> float:
    return float(sample.weights.filled(len(sample)).sum())


class LawSearch:
    """Fits a law by way of its simpler laws. ``likelihood_of(law)`` makes the likelihood for any of them."""

    def __init__(self, search: Search, likelihood_of: Callable[[Law], RowLikelihood]) -> None:
        self.search, self.likelihood_of, self.slices = search, likelihood_of, slices_of(search.sizes)

    def boundary(self, law: Law, found: Maximum) -> Array:
        """Mask of the parameters that are estimated on their boundary.

        These are logs of quantities that may vanish and that head for minus infinity, and diverging parameters that
        require such a quantity.
        """
        mask = np.zeros(len(found.point), bool)
        for k, parameter in enumerate(law.declared, 1):
            place = self.slices[k].start
            if parameter.requires is not None or (parameter.may_vanish and found.direction[place] < 0):
                mask[place] = found.diverging[place]
        return mask

    def start(self, law: Law) -> Array:
        """The default starting point in working coordinates. It fits the simpler laws, but not ``law`` itself."""
        return self._start(law, self.search.samples)[0]

    def run(self, law: Law, start: Array | None, maxiter: int, watch: Watch) -> Maximum:
        """Maximise the likelihood of ``law``, from ``start`` in working coordinates or else from the default."""
        search, own = self.search, law.base if isinstance(law, Frailty) else law
        if not own.built_in:
            check_before_fit(own, search.deaths)
        found, spline = self._first_try(law, start, maxiter, watch), spline_of(law)
        if maxiter < _PATIENCE:
            return found
        # On small data a spline can have several maxima, and one may lie below the model without shape terms.
        if not found.settled or (spline is not None and start is None and search.thin is None):
            plain = self._without_shape_terms(law)
            if plain is not None and not (found.settled and found.value > plain.value - 1e-6):
                second = self._maximise(law, search.samples, plain.point, [], maxiter=maxiter, watch=watch)
                found = second if second.value > found.value - 1e-6 else found
        if spline is not None and not found.settled:
            second = self._by_barrier(law, spline, found.iterations, watch)
            # The first search may have gained a little from a negative hazard that counts as harmless.
            found = second if second.value > found.value - 1 else found
        return found

    def _first_try(self, law: Law, start: Array | None, maxiter: int, watch: Watch) -> Maximum:
        search = self.search
        if start is None and search.thin is not None and (rough := self._rough(law, search.thin)).converged:
            found = self._maximise(
                law, search.samples, rough.point, [], maxiter=maxiter, watch=watch, precision=search.precision
            )
            if np.isfinite(found.value):  # what suits the subsample may be impossible for other rows
                return found
        start, fixed = self._start(law, search.samples) if start is None else (start, [])
        return self._maximise(law, search.samples, start, fixed, maxiter=maxiter, watch=watch)

    def _rough(self, law: Law, thin: Partitions[Sample]) -> Maximum:
        """The fit to the subsample, to well within its sampling error."""
        # A quantity that may vanish is too poorly known from so few rows for one more step to settle it.
        if len(self.search.subsamples) > 1 and not any(parameter.may_vanish for parameter in law.declared):
            thinner = self.search.subsamples[1]
            first = self._maximise(law, thinner, *self._start(law, thinner), maxiter=25, tolerance=1e-6)
            if first.converged:
                second = self._maximise(law, thin, first.point, [], maxiter=25, tolerance=5e-4)
                if second.converged:
                    return second
        return self._maximise(law, thin, *self._start(law, thin), maxiter=25, tolerance=1e-6)

    def _without_shape_terms(self, law: Law) -> Maximum | None:
        """The maximum at which all rows have one shape, or None if they have that anyway."""
        search, own = self.search, self.slices[1 : 1 + len(law.parameters)]
        if not (terms := [place for part in own for place in range(part.start + 1, part.stop)]):
            return None
        start, fixed = self._start(law, search.samples, terms)
        return self._maximise(law, search.samples, start, fixed + terms, maxiter=60, tolerance=1e-8)

    def _by_barrier(self, law: Law, spline: Spline, steps: int, watch: Watch) -> Maximum:
        """The maximum for a spline, or where there is none the highest point at which its hazard is positive.

        ``steps`` have been taken before.
        """
        search, likelihood = self.search, self.likelihood_of(law)
        # A constant hazard is well inside the barrier. A frailty starts as it always does.
        values = [-search.deaths.log_mean, 1.0, *[0.0] * (len(spline.knots) - 2)]
        values += [np.log(0.1), 0.0][: len(law.parameters) - len(spline.parameters)]
        start = np.concatenate([v * search.moments(likelihood, k).constant for k, v in enumerate(values)])
        total = search.objective(Barrier(spline, search.sizes), search.samples)
        rows = sum(search.samples.collect(_total_weight))

        def barrier(point: Array) -> tuple[float, Array, Array]:
            value, score, information = total(point)
            return value / rows, score / rows, information / rows

        objective, calibrated = (
            search.objective(likelihood, search.samples),
            partial(self._calibrated, law, search.samples),
        )
        share = 1 / (3 * len(spline.parameters) * rows)
        *_, earlier, point = BarrierSearch(
            objective, barrier, calibrated, self.reach(law), start, search.sizes[0], search.events, share
        ).path()
        if (free := self._maximise(law, search.samples, point, [], maxiter=40, watch=watch)).settled:
            return replace(free, iterations=steps + free.iterations)
        # Either the level runs off along the ridge, or the likelihood would still rise beyond the barrier.
        found = self._maximise(law, search.samples, point, [], maxiter=0)
        running = self._levels_moved(law, point - earlier)
        return replace(found, settled=bool(running.any()), diverging=running, iterations=steps)

    def _levels_moved(self, law: Law, step: Array) -> Array:
        """Mask of the reported coefficients of the level that ``step`` moves enough to change the hazard."""
        level, moments = self.slices[0], self.search.moments(self.likelihood_of(law), 0)
        whitening, out = self.search.whitening[level, level], np.zeros(len(step), bool)
        unwhitened = np.linalg.inv(whitening)
        mean_squares = np.diag(unwhitened.T @ np.linalg.solve(moments.inverse_gram, unwhitened))
        out[level] = np.abs(whitening @ step[level]) * np.sqrt(mean_squares) > 0.05
        return out

    def reach(self, law: Law) -> Callable[[Array], float]:
        """The length of a step, in units of a change of 2 in the average of a parameter that is a logarithm."""
        likelihood, search = self.likelihood_of(law), self.search
        logs = [(self.slices[k], search.moments(likelihood, k).mean) for k, p in enumerate(law.declared, 1) if p.log]
        return lambda step: max((abs(float(mean @ step[own])) / 2 for own, mean in logs), default=0)

    def _start(self, law: Law, parts: Partitions[Sample], held: Sequence[int] = ()) -> tuple[Array, list[int]]:
        """The starting point, and the positions of parameters to keep fixed because what they require has vanished.

        The parameters at the positions ``held`` stay out of the fits of the simpler laws.
        """
        likelihood, search, declared = self.likelihood_of(law), self.search, law.declared
        point, found, fixed = np.zeros(0), [], []
        if law.simpler is not None:
            first, first_fixed = self._start(law.simpler, parts, held)
            first_fixed += [place for place in held if place < len(first)]
            inner = self._maximise(law.simpler, parts, first, first_fixed, maxiter=60, tolerance=1e-8)
            on_boundary = self.boundary(law.simpler, inner)
            vanished = [name for k, name in enumerate(law.simpler.names, 1) if on_boundary[self.slices[k].start]]
            fixed = [self.slices[k].start for k, p in enumerate(declared, 1) if p.requires in vanished]
            # A quantity that vanished under the simpler law starts afresh, unless the new parameters require it:
            # a frailty without variance has no index to estimate.
            point = inner.point if fixed else np.where(on_boundary, first, inner.point)
            found = [
                float(search.moments(likelihood, k).mean @ point[own])
                for k, own in enumerate(self.slices[: 1 + len(law.simpler.parameters)])
            ]
        # A constant rate needs no times of death, and counts may come without any.
        candidates = [[0.0]] if law.built_in and not declared else start_candidates(law, search.deaths, found)

        def extended(values: Sequence[float]) -> Array:
            constants = (v * search.moments(likelihood, k).constant for k, v in enumerate(values, len(found)))
            return np.concatenate([point, *constants])

        if any(len(values) > 1 for values in candidates):
            return self._best_start(law, parts, candidates, extended), fixed
        start = extended([values[0] for values in candidates])
        return self._calibrated(law, parts, start) if law.proportional and law.simpler is None else start, fixed

    def _calibrated(self, law: Law, parts: Partitions[Sample], point: Array) -> Array:
        """The point with the level at which a proportional law expects as many deaths as were observed."""
        point = point.copy()
        if np.isfinite(shift := self._log_mortality_ratio(law, parts, point)):
            point[self.slices[0]] += shift * self.search.moments(self.likelihood_of(law), 0).constant
        return point

    def _log_mortality_ratio(self, law: Law, parts: Partitions[Sample], point: Array) -> float:
        """The log of observed over expected deaths."""
        work = partial(_observed_and_expected, self.likelihood_of(law), point, self.search.basis)
        observed, expected = sum_tuples(parts.collect(work))
        with np.errstate(all="ignore"):
            return float(np.log(np.divide(observed, expected)))

    def _best_start(
        self,
        law: Law,
        parts: Partitions[Sample],
        candidates: list[list[float]],
        point_of: Callable[[Sequence[float]], Array],
    ) -> Array:
        """The candidates with the highest likelihood, found by changing one predictor at a time."""
        objective = self.search.objective(self.likelihood_of(law), parts)

        @cache
        def tried(values: tuple[float, ...]) -> tuple[float, Array]:
            point = point_of(values)
            best = -np.inf, point
            with np.errstate(all="ignore"):
                for trial in [self._calibrated(law, parts, point), *([] if law.proportional else [point])]:
                    if not (law.proportional or abs(self._log_mortality_ratio(law, parts, trial)) < 7):
                        continue  # hopeless, and its derivatives would be slow to integrate
                    value, _, information = objective(trial)
                    if value > best[0] and np.isfinite(value + information.sum()):
                        best = value, trial
            return best

        chosen = tuple(values[0] for values in candidates)
        if tried(chosen)[0] == -np.inf:  # several parameters may have to leave 0 together
            feasible = (values for values in islice(product(*candidates), 600) if tried(values)[0] > -np.inf)
            chosen = next(feasible, chosen)
        for k in 2 * list(range(len(candidates))):
            for value in candidates[k]:
                other = (*chosen[:k], value, *chosen[k + 1 :])
                if tried(other)[0] > tried(chosen)[0] + 1e-6:  # not by rounding alone
                    chosen = other
        return tried(chosen)[1]

    def _maximise(
        self,
        law: Law,
        parts: Partitions[Sample],
        point: Array,
        fixed: list[int],
        *,
        maxiter: int,
        tolerance: float = 1e-15,
        precision: float = 0.0,
        watch: Watch = None,
    ) -> Maximum:
        """One run of Newton's method."""
        likelihood, search = self.likelihood_of(law), self.search
        ridge = self._ridge(law, parts)

        def objective(rows: Partitions[Sample]) -> Objective:
            plain = search.objective(likelihood, rows)
            return plain if ridge is None else partial(ridge.objective, plain)

        found = maximise(
            objective(parts),
            point if ridge is None else ridge.entered(point),
            size=search.events,
            reported=search.whitening[: len(point), : len(point)],
            reach=self.reach(law),
            free=~np.isin(np.arange(len(point)), fixed) if fixed else None,
            maxiter=maxiter,
            tolerance=tolerance,
            precision=precision,
            subsample=objective(search.thin) if precision and search.thin else None,
            watch=watch,
        )
        found = found if ridge is None else ridge.left(found)
        for place in fixed:  # the data say nothing about it
            found.diverging[place], found.cov_factor[place, place] = True, 1e4
        return found

    def _ridge(self, law: Law, parts: Partitions[Sample]) -> Ridge | None:
        """The coordinates in which to search, if the law has a curved ridge."""
        if not law.parameters or law.level_shift(self.search.deaths, jet.variables([0.0], 2)[0]) is None:
            return None
        likelihood, search = self.likelihood_of(law), self.search
        shift, moments = partial(law.level_shift, search.deaths), search.moments(likelihood, 0)
        if 1 in search.constants:
            return Ridge(shift, self.slices[0], self.slices[1], np.ones((1, 1)), moments.constant[:, None])
        patterns = (search.thin or parts).collect(partial(shape_patterns, likelihood, search.basis))
        z, totals, counts = map(np.array, zip(*(p for part in patterns for p in part), strict=True))
        # Least squares takes a shift for each pattern to the level's coefficients; an equal shift is kept exactly.
        project = moments.inverse_gram @ totals.T / counts.sum()
        project += np.outer(moments.constant - project.sum(axis=1), counts / counts.sum())
        return Ridge(shift, self.slices[0], self.slices[1], z, project)
