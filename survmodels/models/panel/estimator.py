"""One likelihood for all transitions together, since a visit does not tell which of them were made."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.preparation import declare, model_data
from survmodels.base.row_options import OpenData
from survmodels.base.spec import ModelSpec
from survmodels.data.causes import count_events
from survmodels.data.followup.state_space import Transition, format_transitions
from survmodels.data.followup.visits import Visits, read_visits
from survmodels.data.formula.right_side import RightSide
from survmodels.data.model_frame import ModelFrame
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_value, warn
from survmodels.data.response import FollowUp
from survmodels.hazards.exponential import Exponential
from survmodels.likelihoods.panel_search import PanelSearch
from survmodels.likelihoods.sample import Sample
from survmodels.models.multistate.estimator import ComposedEstimator, combined_covariates
from survmodels.models.multistate.spec import transition_name
from survmodels.models.panel.intervals import Intervals
from survmodels.models.panel.spec import PanelSpec
from survmodels.models.parametric.estimator import ParametricEstimator
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Watch


@dataclass(frozen=True, eq=False)
class PanelEstimator(ComposedEstimator):
    """Its ``parts`` hold the law and the designs of each transition. Their own likelihoods are never used.

    ``first_states`` are those that somebody may have been in at their first visit, and ``n_unused`` counts the
    intervals before a person's first known state.
    """

    spec: PanelSpec
    first_states: tuple[Hashable, ...]
    n_unused: int

    @classmethod
    def prepare(cls, spec: ModelSpec, data: OpenData) -> Self:
        assert isinstance(spec, PanelSpec)
        spec.declare(data.builder)
        specs = {pair: spec.of_cause(transition_name(pair)) for pair in spec.codes.space.transitions}
        rights = {pair: declare(own, data.builder) for pair, own in specs.items()}
        frame = read_visits(data.builder, spec.codes, data.time_scale)
        visits = Visits.of_rows(spec.codes, frame.rows.only(spec.name))
        parts: dict[Hashable, ParametricEstimator] = {
            transition_name(pair): _prepare_transition(pair, own, rights[pair], frame, visits)
            for pair, own in specs.items()
        }
        if any(spec.time in x.data.covariates.columns and not isinstance(x.law, Exponential) for x in parts.values()):
            warn(
                f"{format_value(spec.time)} is the clock, on which the intensities already depend. As a covariate it "
                "is held fixed from one visit to the next, and the data can hardly tell the two apart.",
                "Take it out of the formula. For an effect that changes with it, use shape=.",
                column=spec.time,
            )
        covariates = combined_covariates([part.data.covariates for part in parts.values()])
        first = tuple(compress(spec.codes.space.living, visits.possible[visits.first].sum(axis=0)))
        unused = int((~visits.first & ~visits.closes).sum())
        return cls(spec, model_data(frame, covariates), dict(parts), first, unused).with_rows(frame.rows).checked()

    @property
    def title(self) -> str:
        return "Markov multi-state model for panel data"

    @property
    def transitions(self) -> list[ParametricEstimator]:
        """The parts, as what they are."""
        return [part for part in self.parts.values() if isinstance(part, ParametricEstimator)]

    @cached_property
    def bare_parts(self) -> dict[Hashable, Estimator]:
        """The parts without rows, so that nothing can take their rows for exact follow-up."""
        return {name: part.without_rows() for name, part in self.parts.items()}

    def reweighted(self, factors: Array) -> Self:
        resample = super().reweighted(factors)
        vars(resample)["bare_parts"] = self.bare_parts  # they have learned the same
        return resample

    @cached_property
    def intervals(self) -> Intervals:
        sample = self.data.sample("The likelihood")
        return Intervals(Visits.of_rows(self.spec.codes, sample), self.transitions, sample.weights.filled(len(sample)))

    @cached_property
    def search(self) -> PanelSearch:
        own = self.intervals
        return PanelSearch(own.likelihood, own.exposed, own.crude_rates, self.size, self.whitening)

    @cached_property
    def whitening(self) -> Array:
        return self.intervals.whitening

    @property
    def size(self) -> float:
        own = self.intervals
        return float(own.weight[own.rows] @ own.visits.changed[own.closing] or own.weight.mean())

    @property
    def jumps(self) -> float:
        return self.search.jumps

    def reach(self, step: Array) -> float:
        return self.search.reach(step)

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        return self.search.merged.evaluate(point)

    def row_terms(self, point: Array) -> Array:
        return self.intervals.by_row(self.intervals.likelihood.terms(point))

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        return lambda _: self.intervals.by_row(self.intervals.likelihood.scores(point))

    def start(self) -> Array:
        return self.search.start

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        return self.estimate_at(self.search.run(start, maxiter, watch))

    def on_boundary(self, found: Maximum) -> Array:
        """Logs of quantities that may vanish and head for minus infinity, and parameters that require such a one."""
        mask = np.zeros(len(found.point), bool)
        for part, (_, own) in zip(self.transitions, self.each(), strict=True):
            places = own.start + np.cumsum(part.data.covariates.sizes)[:-1]
            for parameter, place in zip(part.law.declared, places, strict=True):
                sinking = parameter.may_vanish and (self.whitening @ found.direction)[place] < 0
                mask[place] = found.diverging[place] and (sinking or parameter.requires is not None)
        return mask

    def estimate_at(self, found: Maximum) -> Estimate:
        whole = Estimate.of(found, self.whitening, self.names, self.on_boundary(found))

        def of_part(names: list[str], own: slice) -> Estimate:
            named = dict(zip(self.names[own], names, strict=True))
            diverging, boundary = ([named[x] for x in kind if x in named] for kind in (whole.diverging, whole.boundary))
            factor = whole.cov_factor[own]
            return Estimate(whole.params[own], factor, factor, np.nan, whole.settled, diverging, boundary)

        return replace(whole, parts=[of_part(part.names, own) for part, own in self.each()])

    def vague(self, estimate: Estimate) -> list[Hashable]:
        """The transitions that are known so poorly that an interval for the rate spans five powers of ten."""
        if not np.isfinite(estimate.model_cov_factor).all() or not estimate.cov_factor.size:
            return []
        errors = self.search.typical_errors(*self.working(estimate))
        return [name for name, error in zip(self.parts, errors, strict=True) if error > 3]

    def advice(self, estimate: Estimate) -> str:
        pairs = zip(self.spec.codes.space.transitions, self.each(), strict=True)
        lost = [pair for pair, (_, own) in pairs if set(self.names[own]) & set(estimate.diverging)]
        if not lost:
            return ""
        return (
            f"The data cannot estimate the transition {format_transitions(lost, 12)} in this form: the visits are "
            "explained best if nobody makes it, at least in some group or at some ages, or if it is made at once. "
            "Give it fewer terms with formulas=, or a constant rate with model=; if it has no more than that, leave "
            "it out of transitions=."
        )

    @property
    def likelihood_kind(self) -> str:
        codes = self.spec.codes
        unknown = {str(code): sorted(map(str, states)) for code, states in codes.unknown.items()}
        return f"visits, exact {sorted(map(str, codes.exact))}, unknown {unknown}, initial {codes.initial}"


def _prepare_transition(
    pair: Transition, spec: ModelSpec, right: RightSide, frame: ModelFrame, visits: Visits
) -> ParametricEstimator:
    """On all rows. Only those in its first state have a length, and the event is that the next row finds its second.

    That is the follow-up which tables count, and from which a spline takes its knots.
    """
    rows, space = frame.rows.only(spec.name), visits.codes.space
    origin, to = space.moves[space.transition(pair)]
    opens = visits.known & visits.possible[:, origin] & ~visits.last
    moves = opens & np.roll(visits.known & visits.possible[:, to], -1)
    entry = rows.follow_up.start
    exit = np.where(visits.as_given(opens), rows.follow_up.exit, entry)
    rows = replace(rows, response=FollowUp(visits.as_given(moves * 1.0), exit, entry))
    own = replace(frame, rows=Partitions([rows]), counts=replace(frame.counts, events=count_events(rows)))
    try:
        part = spec.family.estimator_class.from_frame(spec, own, right)
    except DataError as error:
        raise error.with_context(f"For the transition {format_transitions([pair])}: ") from None
    assert isinstance(part, ParametricEstimator)
    return part
