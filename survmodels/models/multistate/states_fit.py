"""What any fit with a hazard for each transition predicts, however it was estimated."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from survmodels.base.fit import Scenario
from survmodels.data.followup.state_space import StateSpace, Transition, format_transitions
from survmodels.data.problems import format_value
from survmodels.models.multistate.fit import ComposedFit
from survmodels.models.multistate.spec import transition_name
from survmodels.prediction.multistate.forward import ForwardPredictor
from survmodels.prediction.predictor import Predictor, States

T = TypeVar("T")


class ByTransition(dict[Transition, T]):
    """A dict with a value for each pair of states, which also knows a transition by its name."""

    def __init__(self, space: StateSpace, values: Iterable[T]) -> None:
        super().__init__(zip(space.transitions, values, strict=True))

    def __missing__(self, key: Transition | str) -> T:
        name = transition_name(key)
        for pair, value in self.items():
            if transition_name(pair) == name:
                return value
        raise KeyError(
            f"There is no transition {format_value(name)}. Choose from {format_transitions(list(self), 12)}."
        )

    def __reduce__(self) -> tuple[type[dict[Transition, T]], tuple[list[tuple[Transition, T]]]]:
        return dict, (list(self.items()),)


class StatesFit(ComposedFit):
    """A family gives its `space` and its `first_states`, and has every question about states."""

    scenario_options = ("start",)
    part_name = "transition"

    @property
    def space(self) -> StateSpace:
        raise NotImplementedError

    @property
    def first_states(self) -> Sequence[Hashable]:
        """Those in which somebody was first seen."""
        raise NotImplementedError

    @property
    def reset(self) -> Sequence[bool]:
        """Which transitions run on the time since their state was entered."""
        return [False] * len(self.space.transitions)

    @property
    def default_start(self) -> Hashable | None:
        """Where a question without ``start=`` begins; None if it has to say."""
        return self.first_states[0] if len(self.first_states) == 1 else None

    def check_questions(self) -> None:
        """Warn of anything in the model that its predictions cannot follow."""

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> Predictor:
        space = self.space
        start = space.start(next(x for x in (scenario.start, self.default_start, space.living[0]) if x is not None))
        if len(space.living) == 1 and not any(self.reset) and len(space.transitions) == len(space.deaths):
            return self.competing([1.0] * len(self.parts), States(space.living, space.deaths))
        joint, columns = self.estimate.cov_factor.shape[1], self.data.covariates.columns
        return ForwardPredictor(self.sources(), joint, columns, space, start, self.reset, self.span)
