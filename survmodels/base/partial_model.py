"""Models on risk sets: they hold all rows in memory and leave the baseline free."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate
from survmodels.base.model import RegressionModel
from survmodels.data.formula.parsing import Formula, Term
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list
from survmodels.data.rows import Rows
from survmodels.likelihoods.identification import standardised
from survmodels.likelihoods.partial import PartialLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import Watch
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import maximise


class PartialModel(RegressionModel):
    """A partial likelihood. The optimiser works on ``(x - centre) @ turn``, whose columns are nearly orthonormal."""

    _has_intercept = False
    _partial: PartialLikelihood
    _stratum_codes: Array | None = None

    def _make_likelihood(self, columns: Array, values: dict[str, Any], stratum: Array | None) -> PartialLikelihood:
        raise NotImplementedError

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        return [[(), *parsed.terms]]

    def _prepare(self, parts: Partitions[Rows]) -> None:
        parts.only(type(self).__name__)
        super()._prepare(parts)
        sample, stratum = self._sample("A fit"), self._covariates.stratum
        if "cluster" in sample.values:
            died = sample.values["event"] > 0
            self._options["clustered_events"] = bool(pd.Index(sample.values["cluster"][died]).has_duplicates)
        columns, self._centre, self._turn = standardised(sample.designs[0], self.exog_names)
        self._stratum_codes = stratum(sample.frame) if stratum else None
        self._partial = self._make_likelihood(columns, sample.values, self._stratum_codes)
        with np.errstate(all="ignore"):
            self._null = self._partial(np.zeros(len(self._centre)))
        self._refuse_uninformative()

    def _refuse_uninformative(self) -> None:
        """A covariate that never differs within a risk set, such as one that is constant in each stratum, cancels."""
        if not np.isfinite(self._null[2]).all():
            raise DataError(
                "The offset is too large to exponentiate. It belongs on the log scale, as in offset(np.log(x))."
            )
        values, vectors = np.linalg.eigh(self._null[2])
        if (flat := values < 1e-10 * self._partial.events.sum()).any():
            share = np.linalg.norm(self._turn @ vectors[:, flat], axis=1) / np.linalg.norm(self._turn, axis=1)
            raise DataError(
                f"{format_list(np.array(self.exog_names, dtype=object)[share > 1e-4], 50)} cannot be estimated: among "
                "those at "
                "risk together, it is constant or collinear with the strata or with time. Remove it from the formula."
            )

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        found = maximise(
            lambda point: self._partial(point) if point.any() else self._null,
            np.zeros(len(self._centre)) if start is None else np.linalg.solve(self._turn, start),
            size=self._partial.events.sum(),
            maxiter=maxiter,
            precision=3e-7 if self._account.used > 200_000 else 0,
            reported=self._turn,
            reach=lambda step: float(np.linalg.norm(step)) / 5,
            watch=watch,
        )
        return Estimate.of(found, self._turn, self.exog_names)

    def _working_scores(self, point: Array) -> Array:
        return self._partial.scores(self._partial.state(point))

    def _scorer(self, estimate: Estimate) -> Callable[[Sample], tuple[Sample, Array]]:
        found = estimate.working
        assert found is not None
        return lambda sample: (sample, self._working_scores(found.point) @ found.cov_factor)

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        self._rows("The likelihood")
        back = np.linalg.inv(self._turn)
        with np.errstate(all="ignore"):
            value, score, information = self._partial(back @ params)
        return value, score @ back, back.T @ information @ back

    def _contains(self, other: Any) -> list[tuple[int, int]] | None:
        return [(0, 0)] if type(other) is type(self) and other._kind == self._kind else None

    @property
    def _kind(self) -> str:
        stratum = self._covariates.stratum
        return f"partial, {self._options.get('ties', 'subdistribution')}" + (f", by {stratum.name}" if stratum else "")

    def _forget(self) -> None:
        self._samples = self._stratum_codes = None
        self.__dict__.pop("_partial", None)
