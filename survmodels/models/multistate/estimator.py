"""One estimator for each transition, or each cause of death. Their likelihoods add up."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from survmodels.base.estimate import Estimate, Working
from survmodels.base.estimator import Coefficient, Estimator
from survmodels.base.preparation import declare, model_data, read_frame
from survmodels.base.row_options import OpenData
from survmodels.base.spec import ModelSpec
from survmodels.data import limits
from survmodels.data.causes import count_events, find_cause, learn_causes, one_cause
from survmodels.data.formula.covariates import Covariates
from survmodels.data.model_frame import ModelFrame
from survmodels.data.problems import DataError, format_value
from survmodels.data.rows import Rows
from survmodels.data.tables import Table
from survmodels.likelihoods.rowwise import slices_of
from survmodels.likelihoods.sample import Sample
from survmodels.models.multistate.spec import CauseSpec
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Watch


@dataclass(frozen=True, eq=False)
class ComposedEstimator(Estimator):
    """Its own samples have no designs: they hold the covariates of all parts, and the part that each event is of."""

    spec: CauseSpec
    parts: dict[Hashable, Estimator]

    @property
    def part_rows(self) -> Sequence[Array | slice]:
        """Which of the rows each part has."""
        return [slice(None)] * len(self.parts)

    def side_by_side(self, columns: Sequence[Array], absent: float = 0.0) -> Array:
        """Each part's values for its own rows as columns of one matrix, which has ``absent`` for the other rows."""
        blocks = [np.reshape(own, (len(own), int(np.prod(own.shape[1:])))) for own in columns]
        out = np.full((len(self.data.sample("A result for each row")), sum(block.shape[1] for block in blocks)), absent)
        for rows, own, block in zip(self.part_rows, slices_of([x.shape[1] for x in blocks]), blocks, strict=True):
            out[rows, own] = block
        return out

    @property
    def sampler(self) -> Callable[[Rows], Sample]:
        return partial(_bare_sample, self.data.covariates.held)

    def reweighted(self, factors: Array) -> Self:
        each = zip(self.parts.items(), self.part_rows, strict=True)
        parts = {cause: part.reweighted(factors[rows]) for (cause, part), rows in each}
        return replace(super().reweighted(factors), parts=parts)

    def without_rows(self) -> Self:
        return replace(super().without_rows(), parts={cause: part.without_rows() for cause, part in self.parts.items()})

    @property
    def causes(self) -> Mapping[Hashable, Estimator]:
        return self.parts

    def each(self) -> Iterator[tuple[Estimator, slice]]:
        """The estimator of each cause, and the place of its parameters."""
        return zip(self.parts.values(), slices_of([len(part.names) for part in self.parts.values()]), strict=True)

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return [
            Coefficient(f"{cause}:{c.name}", f"{cause}:{c.term}", c.column, c.design)
            for cause, part in self.parts.items()
            for c in part.coefficients
        ]

    @property
    def n_vanishing(self) -> int:
        return sum(part.n_vanishing for part in self.parts.values())

    @cached_property
    def whitening(self) -> Array:
        return _diagonal([part.whitening for part in self.parts.values()])

    @property
    def size(self) -> float:
        return sum(part.size for part in self.parts.values())

    def reach(self, step: Array) -> float:
        return max(part.reach(step[own]) for part, own in self.each())

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        values, scores, informations = zip(*(part.objective(point[own]) for part, own in self.each()), strict=True)
        return sum(values), np.concatenate(scores), _diagonal(informations)

    def row_terms(self, point: Array) -> Array:
        return self.side_by_side([part.row_terms(point[own]) for part, own in self.each()]).sum(axis=1)

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        scorers = [part.scorer(point[own]) for part, own in self.each()]
        if not self.data.in_memory:
            return partial(_scores_by_cause, {cause: part.sampler for cause, part in self.parts.items()}, scorers)
        samples = [part.data.sample("The scores") for part in self.parts.values()]
        return lambda _: self.side_by_side([scorer(sample) for scorer, sample in zip(scorers, samples, strict=True)])

    def require_scores(self) -> None:
        for part in self.parts.values():
            part.require_scores()

    def start(self) -> Array:
        return np.concatenate([part.start() for part in self.parts.values()])

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        found = [part.maximise(None if start is None else start[own], maxiter, watch) for part, own in self.each()]
        by_cause = list(zip(self.parts, found, strict=True))
        working = [part.working(estimate) for part, estimate in zip(self.parts.values(), found, strict=True)]
        cov_factor = _diagonal([estimate.cov_factor for estimate in found])
        return Estimate(
            np.concatenate([estimate.params for estimate in found]),
            cov_factor,
            cov_factor,
            sum(estimate.llf for estimate in found),
            all(estimate.settled for estimate in found),
            diverging=[f"{cause}:{name}" for cause, estimate in by_cause for name in estimate.diverging],
            boundary=[f"{cause}:{name}" for cause, estimate in by_cause for name in estimate.boundary],
            iterations=max(estimate.iterations or 0 for estimate in found),
            working=Working(np.concatenate([w.point for w in working]), _diagonal([w.cov_factor for w in working])),
            parts=found,
        )

    def estimate_at(self, found: Maximum) -> Estimate:
        """From a search over all causes at once, as a constraint across causes needs."""
        parts = [
            part.estimate_at(maximum_of_part(found, own, part.objective(found.point[own])[0]))
            for part, own in self.each()
        ]
        return self.joined(found, parts)

    def joined(self, found: Maximum, parts: list[Estimate], own_boundary: Sequence[bool] = ()) -> Estimate:
        """The whole estimate. ``own_boundary`` says for each parameter of no part whether it is on its boundary."""
        each = zip(self.parts.values(), parts, strict=True)
        boundary = [*(name in estimate.boundary for part, estimate in each for name in part.names), *own_boundary]
        return replace(Estimate.of(found, self.whitening, self.names, np.array(boundary, dtype=bool)), parts=parts)

    def advice(self, estimate: Estimate) -> str:
        failed = ((cause, part, own) for (cause, part), own in zip(self.parts.items(), estimate.parts, strict=False))
        said = {cause: part.advice(own) for cause, part, own in failed if not own.converged}
        return " ".join(
            f"For the {self.spec.part_name} {format_value(cause)}: {text}" for cause, text in said.items() if text
        )

    @property
    def likelihood_kind(self) -> str:
        return "by cause: " + "; ".join(f"{cause} {part.likelihood_kind}" for cause, part in self.parts.items())

    @property
    def covariate_terms(self) -> list[str]:
        return [f"{cause}:{term}" for cause, part in self.parts.items() for term in part.covariate_terms]

    def without_terms(self, terms: Collection[str], *, add_intercept: bool = False) -> Self:
        parts = dict(self.parts)
        for cause, part in self.parts.items():
            if own := [term for term in part.covariate_terms if f"{cause}:{term}" in terms]:
                parts[cause] = part.without_terms(own, add_intercept=add_intercept)
        return replace(self, parts=parts)

    def contains(self, other: Estimator) -> bool:
        if not isinstance(other, type(self)) or other.ties_causes or list(self.parts) != list(other.parts):
            return False
        return all(part.contains(other.parts[cause]) for cause, part in self.parts.items())

    def predict(self, params: Array, exog: Table | ArrayLike | None) -> Array:
        if exog is None:
            return self.side_by_side([part.predict(params[own], None) for part, own in self.each()], np.nan)
        rows = exog if self.spec.array_columns is None else self.as_table(exog)
        return np.column_stack([part.predict(params[own], rows) for part, own in self.each()])


@dataclass(frozen=True, eq=False)
class CauseEstimator(ComposedEstimator):
    """Competing risks: there is one living state, so every part has all the rows."""

    @classmethod
    def prepare(cls, spec: ModelSpec, data: OpenData) -> Self:
        assert isinstance(spec, CauseSpec)
        declare_parts(spec, data)
        frame = read_frame(spec, data)
        causes = learn_causes(frame, spec.censored)
        limits.check_size(len(causes), limits.CAUSES, "causes", "Merge them into chapters")
        for cause in spec.named_causes:
            find_cause(cause, causes)
        parts = {cause: prepare_part(spec, cause, _of_cause(cause, frame), data) for cause in causes}
        covariates = combined_covariates([part.data.covariates for part in parts.values()])
        return cls(spec, model_data(frame, covariates), parts).with_rows(frame.rows)

    @property
    def title(self) -> str:
        return "cause-specific hazards model"


def _of_cause(cause: Hashable, frame: ModelFrame) -> ModelFrame:
    rows = frame.rows.map(partial(one_cause, cause))
    return replace(frame, rows=rows, counts=replace(frame.counts, events=sum(rows.collect(count_events))))


def declare_parts(spec: CauseSpec, data: OpenData) -> None:
    """The parts are known only once the rows are read, but what their models need must be declared before that."""
    for cause in spec.named_causes:
        declare(spec.of_cause(cause), data.builder)
    try:
        declare(spec.of_cause(None), data.builder)
    except TypeError:
        if not isinstance(spec.model, Mapping):  # else the default may serve no part in the end
            raise
    if spec.parsed.cluster:
        data.builder.add({"cluster": spec.parsed.cluster})


def prepare_part(spec: CauseSpec, cause: Hashable, frame: ModelFrame, data: OpenData) -> Estimator:
    """The estimator of one part, from the rows at risk of it."""
    own = spec.of_cause(cause)
    right = declare(own, data.builder)
    try:
        return own.family.estimator_class.from_frame(own, frame, right).checked()
    except DataError as error:
        raise error.with_context(f"For the {spec.part_name} {format_value(cause)}: ") from None


def combined_covariates(each: Sequence[Covariates]) -> Covariates:
    """The columns and factors of all causes together, for reading the data of a question. It builds no designs."""
    columns = list(dict.fromkeys(name for own in each for name in own.columns))
    return Covariates(
        columns,
        [design for own in each for design in own.designs],
        [factor for own in each for factor in (*own.offsets, *([own.stratum] if own.stratum else []))],
        categories={name: levels for own in each for name, levels in own.categories.items()},
        kept=[name for name in each[0].kept if name not in columns],
    )


def _diagonal(blocks: Sequence[Array]) -> Array:
    """The block-diagonal matrix. A Cox model without covariates has an empty block."""
    return block_diag(np.zeros((0, 0)), *(block for block in blocks if block.size))


def maximum_of_part(found: Maximum, own: slice, value: float) -> Maximum:
    """One part's share of a search over all parts, with the ``value`` of its own log-likelihood."""
    rest = found.cov_factor[own], found.settled, found.diverging[own], found.direction[own], found.iterations
    return Maximum(found.point[own], value, *rest)


def _bare_sample(columns: list[Hashable], rows: Rows) -> Sample:
    return Sample.of(rows, rows.frame[columns].copy(), [], None)


def _scores_by_cause(
    samplers: Mapping[Hashable, Callable[[Rows], Sample]], scorers: Sequence[Callable[[Sample], Array]], rows: Sample
) -> Array:
    """On Dask each cause's designs are built afresh from the partition at hand."""
    samples = (sampler(one_cause(cause, rows)) for cause, sampler in samplers.items())
    return np.hstack([scorer(sample) for scorer, sample in zip(scorers, samples, strict=True)])
