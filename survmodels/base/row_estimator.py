"""Estimators whose likelihood is a sum over rows, which is what lets them run on threads and on Dask."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import methodcaller

import numpy as np

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Coefficient, Estimator
from survmodels.data.partitions import Partitions
from survmodels.hazards.law import Law
from survmodels.likelihoods.identification import find_basis
from survmodels.likelihoods.rowwise import RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import LawSearch, Search
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Watch


@dataclass(frozen=True, eq=False)
class RowEstimator(Estimator):
    """A family gives its `likelihood`, a `start` and the way to `maximise`."""

    @cached_property
    def likelihood(self) -> RowLikelihood:
        raise NotImplementedError

    def _subsamples(self) -> list[Partitions[Sample]]:
        """Every tenth row or fewer, and every eighth of those, as far as there are enough. See `Search`."""
        counts, parts, share = self.data.counts, self.data.rows("A fit"), 1.0
        found: list[Partitions[Sample]] = []
        for step in () if self.data.roles.shared else (max(10, counts.used // 1_000_000), 8):
            if counts.used * share < 50_000 or counts.events * share < 20 * step * sum(self.data.covariates.sizes):
                break
            parts, share = parts.map(methodcaller("thinned", step, self.likelihood.reads_columns)), share / step
            found.append(parts := parts.persisted())
        return found

    @cached_property
    def search(self) -> Search:
        samples, events = self.data.rows("The likelihood"), self.data.counts.events
        subsamples = self._subsamples()
        basis = find_basis(self.likelihood, self.data.covariates.designs, samples, subsamples)
        if self.data.roles.sampling:
            events = sum(samples.collect(_weighted_events)) or events
        return Search(samples, subsamples, basis, self.data.covariates.sizes, events, self.data.covariates.constants)

    @cached_property
    def whitening(self) -> Array:
        return self.search.whitening

    @property
    def size(self) -> float:
        return self.search.events

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        return self.search.objective(self.likelihood, self.search.samples)(point)

    def row_terms(self, point: Array) -> Array:
        return self.likelihood.row_terms(point, self.search.basis, self.data.sample("loglikeobs()"))

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        return partial(self.likelihood.scores, point, self.search.basis)

    def expected_events(self, point: Array, sample: Sample) -> Array:
        return self.likelihood.expected_events(point, self.search.basis, sample)


@dataclass(frozen=True, eq=False)
class LawEstimator(RowEstimator):
    """A row likelihood under a `law`, with a design for the level and one for each of the law's parameters."""

    @cached_property
    def law(self) -> Law:
        raise NotImplementedError

    def likelihood_under(self, law: Law) -> RowLikelihood:
        """The likelihood under the model's own law, or under a simpler one that gives the start values."""
        raise NotImplementedError

    @cached_property
    def likelihood(self) -> RowLikelihood:
        return self.likelihood_under(self.law)

    @property
    def law_search(self) -> LawSearch:
        """Never kept: it refers to the estimator, and such a cycle would hold the rows after their fit is dropped."""
        return LawSearch(self.search, self.likelihood_under)

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        """The level's columns, then each parameter of the law followed by the terms that act on it."""
        level, *others = self.data.covariates.designs
        out, several = [Coefficient(c.name, c.term, c, level) for c in level.columns], len(self.law.shape_names) > 1
        for parameter, design in zip(self.law.declared, others, strict=True):
            if several and parameter.shape:  # spline1, spline1:sex[T.M], spline2, ...; these are tested together
                prefix, own_term = parameter.name, "shape"
            else:  # log_shape, shape:sex[T.M]
                prefix, own_term = "shape", parameter.name
            for c in design.columns:
                name, term = (f"{prefix}:{c.name}", f"shape:{c.term}") if c.parts else (parameter.name, own_term)
                out.append(Coefficient(name, term, c, design))
        return out

    @property
    def n_vanishing(self) -> int:
        return sum(parameter.may_vanish for parameter in self.law.declared)

    def reach(self, step: Array) -> float:
        return self.law_search.reach(self.law)(step)

    def start(self) -> Array:
        return self.law_search.start(self.law)

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        return self.estimate_at(self.law_search.run(self.law, start, maxiter, watch))

    def on_boundary(self, found: Maximum) -> Array:
        return self.law_search.boundary(self.law, found)


def _weighted_events(sample: Sample) -> float:
    return float(np.sum(sample.weights.times(sample.response.event)))
