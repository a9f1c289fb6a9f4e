"""The options of a model with a hazard for each cause or transition, and the spec of each that follows from them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, TypeAlias, TypeVar

from survmodels.base.model import SurvivalModel
from survmodels.base.spec import ModelSpec
from survmodels.data import outcomes
from survmodels.data.causes import same_cause
from survmodels.data.columns import spelling
from survmodels.data.followup.state_space import StateSpace, checked_pairs, format_transitions
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.models.parametric.proportional import GompertzPH

T = TypeVar("T")
ByCause: TypeAlias = Mapping[Any, T]  # the keys are causes; Mapping[Hashable, T] would refuse a dict with text keys
Options: TypeAlias = Mapping[str, Any]  # the keywords of a model's from_formula
ARROW = "->"


@dataclass(frozen=True)
class CauseSpec(ModelSpec):
    """``common`` are the options for the models of all causes."""

    model: type[SurvivalModel] | ByCause[type[SurvivalModel]] = GompertzPH
    censored: Hashable = 0
    formulas: ByCause[str] | None = None
    options: ByCause[Options] | None = None
    common: Options = field(default_factory=dict)

    part_name: ClassVar[str] = "cause"
    example_part: ClassVar[str] = "'cancer'"

    def __post_init__(self) -> None:
        keys = f"whose keys are {self.part_name}s, such as {self.example_part}"
        for option in ("formulas", "options"):
            if (given := getattr(self, option)) and not isinstance(given, Mapping):
                raise DataError(f"{option}= takes a dict {keys}.")
        if any(own and not isinstance(own, Mapping) for own in (self.options or {}).values()):
            raise DataError(f"options= takes a dict {keys}, and whose values are dicts of options.")

    def outcome(self, builder: ModelFrameBuilder) -> outcomes.OutcomeReader:
        super().outcome(builder)
        return partial(outcomes.competing, self.censored)

    @property
    def named_causes(self) -> list[Hashable]:
        """The causes that have a model, a formula or options of their own."""
        own = (self.model if isinstance(self.model, Mapping) else None, self.formulas, self.options)
        return [cause for by_cause in own for cause in by_cause or ()]

    def of_cause(self, cause: Hashable) -> ModelSpec:
        """The spec of one cause's model."""
        model = _for_cause(cause, self.model) or GompertzPH if isinstance(self.model, Mapping) else self.model
        if not (isinstance(model, type) and hasattr(model, "family") and model.family.spec_class.cause_hazard):
            raise DataError(
                f"model= takes a proportional hazards class such as GompertzPH or CoxPH, not {format_value(model)}."
            )
        right, options = _for_cause(cause, self.formulas), {**self.common, **(_for_cause(cause, self.options) or {})}
        formula = str(self.formula) if right is None else f"{self.parsed.left} ~ {right.rpartition('~')[2].strip()}"
        if {"shared", "population_hazard"} & set(options):
            raise DataError(f"{self.name} takes no shared= or population_hazard=.")
        for name in options:
            if name not in (known := model.family.spec_class.option_names()):
                raise TypeError(
                    f"{model.__name__}.from_formula() got an unexpected keyword argument {name!r}. "
                    + suggestion(name, known)
                )
        spec = model.family.spec_class(model, formula, **options)
        if spec.parsed.cluster not in (None, self.parsed.cluster):
            raise DataError(f"{self.name} takes cluster() only in its main formula.")
        return spec


@dataclass(frozen=True)
class StatesSpec(CauseSpec):
    """The "causes" are the transitions, under their names."""

    in_memory = True
    part_name = "transition"
    example_part = "('ill', 'dead')"

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in ("model", "formulas", "options"):
            if isinstance(given := getattr(self, option), Mapping):
                object.__setattr__(self, option, by_transition_name(given))

    def checked_names(self, space: StateSpace) -> list[str]:
        """The name of each transition, among which must be all that the options name."""
        if odd := [state for state in space.states if ARROW in spelling(state)]:
            raise DataError(
                f"The state {format_list(odd)} has {ARROW!r} in its name, as a transition does.", "Rename it."
            )
        names = [transition_name(pair) for pair in space.transitions]
        if unknown := [name for name in self.named_causes if name not in names]:
            raise DataError(
                f"There is no transition {format_list(unknown)}, for which a model, formula or option is given.",
                f"Choose from {format_transitions(space.transitions, 12)}.",
                values=unknown,
            )
        return names


def transition_name(transition: Sequence[Hashable] | str) -> str:
    """Such as ``well->ill``, which stands before the names of its parameters. A name is returned without its spaces."""
    if isinstance(transition, str) and ARROW in transition:
        return ARROW.join(state.strip() for state in transition.split(ARROW))
    return ARROW.join(map(spelling, checked_pairs([transition])[0]))


def by_transition_name(values: ByCause[T]) -> dict[str, T]:
    return {transition_name(key): value for key, value in values.items()}


def _for_cause(cause: Hashable, by_cause: ByCause[T] | None) -> T | None:
    return next((value for key, value in (by_cause or {}).items() if same_cause(key, cause)), None)


def given_options(**options: object) -> Options:
    """Those that the user has set."""
    return {name: value for name, value in options.items() if value is not None}
