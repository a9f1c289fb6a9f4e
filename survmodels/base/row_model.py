"""Models whose likelihood is a sum over rows, which is what lets them run on threads and on Dask."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller

import numpy as np

from survmodels.base.estimate import Estimate
from survmodels.base.model import RegressionModel
from survmodels.data.partitions import Partitions
from survmodels.data.rows import Rows
from survmodels.hazards.law import Law
from survmodels.likelihoods.identification import find_basis
from survmodels.likelihoods.rowwise import Basis, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import LawSearch, Search, Watch
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples


class RowModel(RegressionModel):
    _basis: Basis
    _thin: Partitions[Sample] | None = None

    @property
    def _law(self) -> Law:
        raise NotImplementedError

    def _likelihood(self, law: Law | None = None) -> RowLikelihood:
        """The likelihood, under the model's own law or a simpler one."""
        raise NotImplementedError

    @property
    def _sizes(self) -> list[int]:
        return [len(design.columns) for design in self._covariates.designs]

    def _prepare(self, parts: Partitions[Rows]) -> None:
        super()._prepare(parts)
        samples, account = self._rows("A fit"), self._account
        step = max(10, account.used // 1_000_000)
        if (
            account.used >= 50_000
            and account.events >= 20 * step * sum(self._sizes)
            and "shared" not in self._facts.roles
        ):
            self._thin = samples.map(methodcaller("thinned", step)).kept()
        self._basis = find_basis(self._likelihood(), self._covariates.designs, samples, self._thin)

    def _search(self) -> Search:
        samples = self._rows("A fit")
        events = self._account.events
        if "prob" in self._facts.roles:
            events = (
                sum(samples.collect(lambda sample: float(sample.values["weight"] @ sample.values["event"]))) or events
            )
        return Search(samples, self._thin, self._basis, self._sizes, events)

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        search = self._search()
        by_law = LawSearch(search, self._likelihood)
        found = by_law.run(
            self._law, None if start is None else np.linalg.solve(search.whitening, start), maxiter, watch
        )
        return Estimate.of(found, search.whitening, self.exog_names, by_law.boundary(self._law, found))

    def _scorer(self, estimate: Estimate) -> Callable[[Sample], tuple[Sample, Array]]:
        assert estimate.working is not None
        return partial(_scores, self._likelihood(), estimate.working.point, self._basis, estimate.working.cov_factor)

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):
            return sum_tuples(self._rows("The likelihood").collect(partial(self._likelihood().evaluate, params, ())))

    def _forget(self) -> None:
        self._samples = self._thin = None


def _scores(likelihood: RowLikelihood, point: Array, basis: Basis, root: Array, sample: Sample) -> tuple[Sample, Array]:
    return sample, likelihood.scores(point, basis, sample) @ root
