"""What a fitted panel model predicts, and what must be said about it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.data.followup.state_space import StateSpace, format_transitions
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.data.response import Labels
from survmodels.data.rows import Rows
from survmodels.data.tables import Table
from survmodels.models.multistate.fit import JointFit
from survmodels.models.multistate.spec import transition_name
from survmodels.models.multistate.states_fit import StatesFit
from survmodels.models.panel.estimator import PanelEstimator


@dataclass(frozen=True, eq=False)
class PanelFit(JointFit, StatesFit):
    """``vague`` names the transitions of which the data say next to nothing. Its ``parts`` have no rows."""

    estimator: PanelEstimator
    vague: list[Hashable] = field(default_factory=list)

    residual_kinds = ("score", "dfbeta")

    def __post_init__(self) -> None:
        bare = self.estimator.bare_parts
        object.__setattr__(self, "parts", {name: replace(x, estimator=bare[name]) for name, x in self.parts.items()})
        super().__post_init__()

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate) -> Self:
        assert isinstance(estimator, PanelEstimator)
        return replace(super().of(estimator, estimate), vague=estimator.vague(estimate))

    def clustered_by(self, groups: Callable[[Rows], Labels]) -> Self:
        sample = self.data.sample("Clustering")
        if pd.Series(groups(sample)).groupby(sample.units.subject, observed=True).nunique().max() > 1:
            raise DataError(
                f"All visits of one {format_value(self.data.roles.subject)} must lie within one of the groups.",
                "Give each person the group of their first visit.",
            )
        return super().clustered_by(groups)

    # Questions

    @property
    def space(self) -> StateSpace:
        return self.estimator.spec.codes.space

    @property
    def first_states(self) -> Sequence[Hashable]:
        return self.estimator.first_states

    def check_questions(self) -> None:
        if (time := self.estimator.spec.time) in self.data.covariates.columns:
            warn(
                f"The intensities depend on {format_value(time)} as a covariate, which this answer holds at one value "
                "for life.",
                "To let it run on, take it out of the formula and use model=GompertzPH.",
                column=time,
            )

    def linear_predictor(self, data: Table | ArrayLike | None) -> pd.DataFrame:
        return super().linear_predictor(self._or_fitted(data))

    def linear_predictor_with_se(self, data: Table | ArrayLike | None) -> tuple[pd.Series, pd.Series]:
        return super().linear_predictor_with_se(self._or_fitted(data))

    def _or_fitted(self, data: Table | ArrayLike | None) -> Table | ArrayLike:
        return self.data.sample("predict() without data").frame if data is None else data

    def test_proportional_hazards(self) -> pd.DataFrame:
        raise DataError(
            "PanelMultiState has no score test of proportional hazards.",
            "Let an effect change with time, as with shape='sex', and use compare_lr_test().",
        )

    # In words

    @property
    def problems(self) -> list[tuple[str, str]]:
        named = {name for name in self.parts for own in self.estimate.diverging if own.startswith(f"{name}:")}
        pairs = [pair for pair in self.space.transitions if transition_name(pair) in set(self.vague) - named]
        if not pairs:
            return super().problems
        problem = (
            f"The data can hardly estimate the transition {format_transitions(pairs, 12)}: its rate could be hundreds "
            "of times higher or lower, and intervals that rest on it cannot be trusted."
        )
        remedy = "Give it fewer terms with formulas=, or a constant rate with model=, or leave it out of transitions=."
        return [*super().problems, (problem, remedy)]

    @property
    def notes(self) -> list[str]:
        estimator, codes = self.estimator, self.estimator.spec.codes
        each = (
            f"{origin} to {to}: {part.title}"
            + f" with {part.spec.formula.rpartition('~')[2].strip()}" * (part.spec.formula != estimator.spec.formula)
            for (origin, to), part in zip(self.space.transitions, estimator.parts.values(), strict=True)
        )
        laws = {(part.title, part.spec.formula) for part in estimator.parts.values()}
        alike = len(laws) == 1 and next(iter(laws))[1] == estimator.spec.formula
        exact = f", but entries into {format_list(codes.exact, 20)} were timed exactly" if codes.exact else ""
        notes = [
            f"Each transition had its own {next(iter(laws))[0]}." if alike else f"By transition, {'; '.join(each)}.",
            f"States were seen only at visits{exact}. A row is a visit, and an event a change of state between two.",
            *(f"The code {format_value(x)} stood for one of {format_list(y, 20)}." for x, y in codes.unknown.items()),
            "An interval had the covariates of the visit that opened it. Given those, the intensities were taken to "
            "depend on the past only through the present state, and the times of visits not to depend on that state.",
        ]
        if codes.initial is not None:
            shares = ", ".join(
                f"{x:.3g} in {format_value(s)}" for s, x in zip(self.space.living, codes.initial, strict=False)
            )
            notes.append(f"Unknown first states were given the shares {shares}.")
        elif estimator.n_unused:
            unused = format_count(estimator.n_unused, "interval")
            notes.append(f"The likelihood starts at each person's first known state, which leaves out {unused}.")
        return [*notes, *super().notes]
