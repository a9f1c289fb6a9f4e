"""Partial likelihoods. They hold all rows in memory, and leave the baseline free."""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import call
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Coefficient, Estimator
from survmodels.base.spec import ModelSpec
from survmodels.data.causes import count_events, find_cause, learn_causes, one_cause
from survmodels.data.followup.people import first_of_each
from survmodels.data.formula.design import Design
from survmodels.data.formula.right_side import RightSide
from survmodels.data.formula.time_effects import TimeEffects, learn_time_effects
from survmodels.data.model_frame import ModelFrame
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, format_value, warn
from survmodels.data.response import Weights
from survmodels.likelihoods.exact import ExactLikelihood
from survmodels.likelihoods.identification import standardised
from survmodels.likelihoods.partial import PartialLikelihood
from survmodels.likelihoods.raw_design import RawDesign
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.sketch import rough_estimate
from survmodels.likelihoods.subdistribution import FineGrayRiskSets
from survmodels.likelihoods.varying import VaryingDesign, VaryingLikelihood
from survmodels.models.cox.nesting import spans_time_effects
from survmodels.models.cox.spec import CoxSpec, FineGraySpec
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each
from survmodels.numerics.newton import Maximum, Watch, maximise
from survmodels.numerics.whitening import eigenvalues_exceed

_SMALL_GROUP = 10  # people, from fewer of whom no curve of censoring can be estimated
_LARGE = 200_000  # rows, above which passes over them are worth saving
_FROM_SKETCH = 8  # the steps within which a search from the sketch must end


class Standardised(NamedTuple):
    """``columns`` is a column of ones and ``(x - centre) @ whitening``, whose columns are nearly orthonormal."""

    columns: Array
    centre: Array
    whitening: Array


@dataclass(frozen=True, eq=False)
class PartialEstimator(Estimator):
    """A family gives its `likelihood`. ``clustered_events`` says whether some cluster has several events.

    With ``time_effects``, the second design holds the covariates whose effects change, and their parameters come last.
    """

    clustered_events: bool = False
    time_effects: TimeEffects | None = None

    @classmethod
    def from_learned(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        rows = frame.rows.only(spec.name)
        clusters = rows.units.subject if rows.units.cluster is None else rows.units.cluster
        repeated = clusters is not None and bool(pd.Index(clusters[rows.response.event > 0]).has_duplicates)
        return replace(super().from_learned(spec, frame, right), clustered_events=repeated)

    @property
    def sample(self) -> Sample:
        return self.data.sample("The likelihood")

    @cached_property
    def standardised(self) -> Standardised:
        return Standardised(*standardised(self.sample.level, self.data.covariates.level.names))

    @property
    def _raw(self) -> RawDesign | None:
        return RawDesign.of(self.sample.level, *self.standardised[1:]) if len(self.sample) > _LARGE else None

    @property
    def centre(self) -> Array:
        """The covariates at which the baseline is given, with one for each parameter."""
        return self.standardised.centre

    def columns_of(self, frame: pd.DataFrame) -> Array:
        """The covariate of each parameter, as [row, parameter]. Times `time_factors` it is the design at a time."""
        return self.data.covariates.level.build(frame).T

    def time_factors(self, times: Array) -> Array:
        """The function of time of each parameter, as [time, parameter]; 1 for an effect that stands still."""
        return np.ones((len(times), len(self.data.covariates.level.columns)))

    @cached_property
    def whitening(self) -> Array:
        return self.standardised.whitening

    @cached_property
    def stratum_codes(self) -> Array | None:
        stratum = self.data.covariates.stratum
        return stratum(self.sample.frame) if stratum else None

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        raise NotImplementedError

    @cached_property
    def at_zero(self) -> tuple[float, Array, Array]:
        """The `objective` with all coefficients 0."""
        with np.errstate(all="ignore"):
            return self.likelihood(self.start())

    @cached_property
    def rough(self) -> Array | None:
        """A point near the maximum, where a sketch of large data finds one."""
        return None

    @property
    def size(self) -> float:
        return float(self.likelihood.events.sum())

    def checked(self) -> Self:
        """A covariate that never differs within a risk set, such as one that is constant in each stratum, cancels."""
        if self.rough is not None:  # what differs within some risk sets of a subsample differs in the whole
            return self
        information = self.at_zero[2]
        if not np.isfinite(information).all():
            raise DataError(
                "The offset is too large to exponentiate.", "It belongs on the log scale, as in offset(np.log(x))."
            )
        if not eigenvalues_exceed(information, floor := 1e-10 * self.size):
            values, vectors = np.linalg.eigh(information)
            flat = values <= max(floor, values[0])
            share = np.linalg.norm(self.whitening @ vectors[:, flat], axis=1) / np.linalg.norm(self.whitening, axis=1)
            raise DataError(
                f"{format_list(np.array(self.names, dtype=object)[share > 1e-4], 50)} cannot be estimated: among those "
                "at risk together, it is constant or collinear with the strata or with time.",
                "Remove it from the formula.",
            )
        return self

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        return self.likelihood(point) if np.count_nonzero(point) else self.at_zero

    def row_terms(self, point: Array) -> Array:
        return self.likelihood.row_terms(point)

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        return lambda sample: self.likelihood.scores(self.likelihood.sums(point))

    def start(self) -> Array:
        return np.zeros(len(self.names))

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        # Whoever asks for only a few steps means those from 0. The sketch can also miss a row that matters greatly.
        if start is None and maxiter > _FROM_SKETCH and self.rough is not None:
            found = self._newton(self.rough, _FROM_SKETCH, watch)
            if found.converged:
                return self.estimate_at(found)
        return self.estimate_at(self._newton(self.start() if start is None else start, maxiter, watch))

    def _newton(self, start: Array, maxiter: int, watch: Watch) -> Maximum:
        large = self.data.counts.used > _LARGE
        return maximise(
            self.objective,
            start,
            size=self.size,
            maxiter=maxiter,
            tolerance=1e-18 if large else 1e-15,  # so that it is the precision that ends the search
            precision=1e-7 if large else 0,
            reported=self.whitening,
            reach=lambda step: math.sqrt(step @ step) / 5,
            watch=watch,
        )

    def advice(self, estimate: Estimate) -> str:
        """One value far from all others can make a risk too large for a floating-point number."""
        if estimate.diverging or self.data.samples is None:
            return ""
        for name, x in zip(self.data.covariates.level.names, self.sample.level, strict=True):
            low, high = np.quantile(x, [0.05, 0.95])
            farthest = x[np.abs(x - low).argmax()]
            if 0 < 50 * (high - low) < abs(farthest - low):
                return (
                    f"{format_value(name)} has the value {farthest:g}, while nine rows in ten lie between {low:.3g} "
                    f"and {high:.3g}. If it stands for a missing value, make it NaN. Otherwise transform that column, "
                    "or raise maxiter=."
                )
        return ""

    def _kind(self, variant: str) -> str:
        stratum = self.data.covariates.stratum
        return f"partial, {variant}" + (f", by {stratum.name}" if stratum else "")


@dataclass(frozen=True, eq=False)
class CoxEstimator(PartialEstimator):
    spec: CoxSpec

    @classmethod
    def from_learned(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        assert isinstance(spec, CoxSpec)
        plain = super().from_learned(spec, frame, right)
        if spec.tvc is None:
            return plain
        (level, coded), rows = plain.data.covariates.designs, frame.rows.only(spec.name)
        varying, effects = learn_time_effects(spec.tvc, spec.parsed.terms, coded, right.builder, rows)
        return plain.with_designs([level, varying], effects)

    def with_designs(self, designs: list[Design], effects: TimeEffects | None) -> Self:
        covariates = replace(self.data.covariates, designs=designs)
        return replace(self, data=replace(self.data, covariates=covariates), time_effects=effects)

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        designs = [self.data.covariates.level]
        if self.time_effects is not None:
            designs.append(self.time_effects.design(self.data.covariates.designs[1]))
        return [Coefficient(c.name, c.term, c, design) for design in designs for c in design.columns]

    def columns_of(self, frame: pd.DataFrame) -> Array:
        if self.time_effects is None:
            return super().columns_of(frame)
        varying = self.data.covariates.designs[1].build(frame)[self.time_effects.of_rows]
        return np.hstack([super().columns_of(frame), varying.T])

    def time_factors(self, times: Array) -> Array:
        fixed = super().time_factors(times)
        return fixed if self.time_effects is None else np.hstack([fixed, self.time_effects.at(times)])

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets(self.sample.follow_up, self.stratum_codes)

    @cached_property
    def _varying(self) -> VaryingDesign | None:
        if (effects := self.time_effects) is None:
            return None
        z = self.sample.designs[1]
        assert z is not None
        return VaryingDesign.of(self.standardised, z.T, effects.of_rows, effects.at(self._sets.times), self.names)

    @cached_property
    def whitening(self) -> Array:
        return (self._varying or self.standardised).whitening

    @property
    def centre(self) -> Array:
        return (self._varying or self.standardised).centre

    def checked(self) -> Self:
        super().checked()
        if self.time_effects is not None and self._varying is not None and self._varying.unmatched.any():
            columns = self.data.covariates.designs[1].columns
            terms = dict.fromkeys(columns[k].term for k in self.time_effects.of_rows[self._varying.unmatched])
            warn(
                f"tvc= names {format_list(terms)}, but the formula lacks that main effect, so the effect is held at 0 "
                "wherever the function of time is 0.",
                "Add it to the formula. To hold it at 0 on purpose, then use fit_constrained().",
            )
        return self

    def without_terms(self, terms: Collection[str], *, add_intercept: bool = False) -> Self:
        if self.time_effects is None:
            return super().without_terms(terms, add_intercept=add_intercept)
        level, varying = self.data.covariates.designs
        effects = self.time_effects.select(varying, lambda column: column.term not in terms)
        designs = [level.select(lambda column: column.term not in terms), *([varying] if effects else [])]
        return self.with_designs(designs, effects).with_rows(self.data.rows("Fitting a smaller model"))

    def contains(self, other: Estimator) -> bool:
        return super().contains(other) and isinstance(other, CoxEstimator) and spans_time_effects(self, other)

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        sample = self.sample
        # Either alone would leave a core idle. Strata run the user's own code, which stays on the caller's thread.
        if len(sample) > 100_000 and self.data.covariates.stratum is None:
            for_each(call, [lambda: self.standardised, lambda: self._sets])
        columns, sets = self.standardised.columns, self._sets
        if self._varying is not None:
            return VaryingLikelihood(sets, self._varying, sample, efron=self.spec.ties == "efron")
        if self.spec.ties == "exact":
            return ExactLikelihood(sets, columns, sample)
        return PartialLikelihood(sets, columns, sample, efron=self.spec.ties == "efron", raw=self._raw)

    @cached_property
    def rough(self) -> Array | None:
        plain = self.time_effects is None and self.spec.ties != "exact"
        return rough_estimate(self.likelihood) if plain and self.names and len(self.sample) > _LARGE else None

    def multiplied(self, weights: Weights, factors: Array) -> Weights:
        if self.spec.ties == "exact":  # which takes only copies
            return Weights.of(np.rint(weights.repeated(factors)))
        return super().multiplied(weights, factors)

    def require_scores(self) -> None:
        if isinstance(self.likelihood, ExactLikelihood) and len(self.likelihood.tied):
            raise DataError(
                "ties='exact' has no score for each row, and so no robust covariance.",
                "Use ties='efron', or cov_type='nonrobust'.",
            )

    @property
    def likelihood_kind(self) -> str:
        return self._kind(self.spec.ties)

    @property
    def title(self) -> str:
        ties = self.spec.ties
        kind = "proportional hazards model" if self.time_effects is None else "model with time-varying effects"
        return f"Cox {kind} ({ties if ties == 'exact' else ties.capitalize()} ties)"


@dataclass(frozen=True, eq=False)
class FineGrayEstimator(PartialEstimator):
    """``cause`` is the spec's cause as the data spell it."""

    spec: FineGraySpec
    cause: Hashable = None

    @classmethod
    def from_frame(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        assert isinstance(spec, FineGraySpec)
        rows = frame.rows.only(spec.name)
        cause = find_cause(spec.cause, learn_causes(frame, spec.censored))
        own = one_cause(cause, rows)
        own = replace(own, response=replace(own.follow_up, competing=rows.response.event - own.response.event))
        frame = replace(frame, rows=Partitions([own]), counts=replace(frame.counts, events=count_events(own)))
        return replace(super().from_frame(spec, frame, right), cause=cause)

    @cached_property
    def censoring_codes(self) -> Array:
        """The number of each row's group, within which censoring and entry are estimated."""
        if not self.spec.censoring:
            return np.zeros(len(self.sample), dtype=np.intp)
        return self.sample.frame.groupby(list(self.spec.censoring), observed=True, sort=False).ngroup().to_numpy()

    def checked(self) -> Self:
        self._warn_of_small_groups()
        return super().checked()

    def _warn_of_small_groups(self) -> None:
        if not self.spec.censoring:
            return
        sample, codes = self.sample, self.censoring_codes
        people = sample.weights.repeated(np.ones(len(sample)))
        if sample.units.subject is not None:
            people = people * first_of_each(sample.units.subject, codes, sample.follow_up.start)
        sizes = np.bincount(codes, people)
        if len(sizes) > 1 and (share := sizes[sizes < _SMALL_GROUP].sum() / sizes.sum()) > 0.2:
            warn(
                f"censoring= makes {len(sizes):,} groups of {format_list(self.spec.censoring)}, and {share:.0%} of the "
                f"people are in groups of fewer than {_SMALL_GROUP}. Those who died of another cause then leave the "
                "risk sets too early, which biases the estimates and raises the incidence.",
                "Merge groups, or cut a measurement into a few classes.",
                column=self.spec.censoring[0],
            )

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        sets = FineGrayRiskSets(self.sample, self.stratum_codes, self.censoring_codes)
        return PartialLikelihood(sets, self.standardised.columns, self.sample, efron=False, raw=self._raw)

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        """A row moves the estimate through the censoring weights too."""
        likelihood, sets = self.likelihood, self.likelihood.sets
        assert isinstance(sets, FineGrayRiskSets)
        sums = likelihood.sums(point)
        return lambda sample: likelihood.scores(sums) + sets.weight_scores(likelihood, sums)

    @property
    def likelihood_kind(self) -> str:
        return self._kind("subdistribution" + self._censoring_words)

    @property
    def _censoring_words(self) -> str:
        names = self.spec.censoring
        return f", with censoring estimated within groups of {' and '.join(sorted(names))}" if names else ""

    @property
    def title(self) -> str:
        return f"Fine-Gray subdistribution hazards model for cause {self.cause}{self._censoring_words}"
