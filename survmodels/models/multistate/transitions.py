"""The multi-state model of stays with exact times: competing risks out of each living state."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from survmodels.base.estimator import Estimator
from survmodels.base.fit import Fit
from survmodels.base.preparation import model_data
from survmodels.base.row_options import OpenData
from survmodels.base.spec import ModelSpec
from survmodels.data.columns import spelling
from survmodels.data.followup.state_space import StateSpace, Transition, format_transitions
from survmodels.data.followup.stays import Stays, read_stays
from survmodels.data.model_frame import ModelFrame, ModelFrameBuilder
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, warn
from survmodels.data.response import Labels
from survmodels.data.rows import GivenLabels, Rows
from survmodels.models.multistate.estimator import ComposedEstimator, combined_covariates, declare_parts, prepare_part
from survmodels.models.multistate.spec import ByCause, StatesSpec, by_transition_name
from survmodels.models.multistate.states_fit import StatesFit
from survmodels.numerics.arrays import Array, Matrix
from survmodels.prediction.jump_errors import JumpInfluence
from survmodels.prediction.multistate.scheme import picking
from survmodels.prediction.source import Runs

Clock: TypeAlias = Literal["forward", "reset"]


@dataclass(frozen=True)
class TransitionSpec(StatesSpec):
    """``state`` is the name of a column."""

    state: str | None = None
    deaths: Hashable | Iterable[Hashable] | None = None
    transitions: Iterable[Sequence[Hashable]] | None = None
    clock: Clock | ByCause[Clock] = "forward"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.clock, Mapping):
            object.__setattr__(self, "clock", by_transition_name(self.clock))
        if self.options and any("clock" in own for own in self.options.values()):  # which is no option of its model
            clocks = {name: own["clock"] for name, own in self.options.items() if "clock" in own}
            others = self.clock if isinstance(self.clock, Mapping) else {None: self.clock}
            options = {name: {k: v for k, v in own.items() if k != "clock"} for name, own in self.options.items()}
            object.__setattr__(self, "clock", {**others, **clocks})
            object.__setattr__(self, "options", options)
        for clock in self.clock.values() if isinstance(self.clock, Mapping) else [self.clock]:
            check_choice("clock", clock, ("forward", "reset"))

    @property
    def named_causes(self) -> list[Hashable]:
        return [*super().named_causes, *(filter(None, self.clock) if isinstance(self.clock, Mapping) else ())]

    def resets(self, name: str) -> bool:
        clock = self.clock.get(name, self.clock.get(None)) if isinstance(self.clock, Mapping) else self.clock
        return clock == "reset"


@dataclass(frozen=True, eq=False)
class TransitionEstimator(ComposedEstimator):
    """Each part has the stays in its first state.

    Its own rows have as their ``cause`` a label for each living state, which stands for a stay there without a move,
    and then one for each transition. ``first_states`` are those in which somebody was first seen.
    """

    spec: TransitionSpec
    space: StateSpace
    reset: tuple[bool, ...]
    first_states: tuple[Hashable, ...]

    @classmethod
    def prepare(cls, spec: ModelSpec, data: OpenData) -> Self:
        assert isinstance(spec, TransitionSpec)
        declare_parts(spec, data)
        spec.outcome(data.builder)
        stays = read_stays(
            data.builder,
            state=spec.state,
            censored=spec.censored,
            deaths=spec.deaths,
            transitions=spec.transitions,
            time_scale=data.time_scale,
        )
        space, names = stays.space, spec.checked_names(stays.space)
        _require_events(stays)
        if spec.transitions is None:
            _warn_of_dead_ends(space, spec.state)
        reset = tuple(map(spec.resets, names))
        parts: dict[Hashable, Estimator] = {}
        for name, pair, own in zip(names, space.transitions, reset, strict=True):
            parts[name] = prepare_part(spec, name, stays.of_transition(pair, reset=own), data)
        _warn_if_few_events(space, parts.values())
        _warn_of_unseen_entries(stays, reset)
        _warn_of_needless_drops(data.builder, spec, stays, parts.values())
        frame, covariates = _with_labels(stays, names), combined_covariates([x.data.covariates for x in parts.values()])
        first = tuple(space.states[place] for place in np.flatnonzero(np.bincount(stays.origin, stays.first)))
        return cls(spec, model_data(frame, covariates), parts, space, reset, first).with_rows(frame.rows)

    @cached_property
    def part_rows(self) -> list[Array]:
        labels = self.data.sample("A result for each row").follow_up.cause
        assert labels is not None
        origins = [origin for origin, _ in self.space.moves]
        state = np.array([*range(len(self.space.living)), *origins])[labels.codes]
        by_state = {origin: np.flatnonzero(state == origin) for origin in set(origins)}
        return [by_state[origin] for origin in origins]

    @property
    def title(self) -> str:
        return f"{'semi-Markov' if any(self.reset) else 'Markov'} multi-state model"

    @property
    def likelihood_kind(self) -> str:
        """Partial likelihoods on different clocks have different risk sets."""
        parts = zip(self.parts.items(), self.reset, strict=True)
        return "by transition: " + "; ".join(
            f"{name} {part.likelihood_kind}{', reset' * (reset and not part.spec.has_intercept)}"
            for (name, part), reset in parts
        )

    def contains(self, other: Estimator) -> bool:
        """A constant hazard is the same on either clock. Rows are matched by their times, so there names settle it."""
        if not isinstance(other, TransitionEstimator) or list(self.parts) != list(other.parts):
            return False
        return all(
            big.contains(small)
            if mine == theirs
            else small.spec.name == "ExponentialPH" and big.without_rows().contains(small.without_rows())
            for big, small, mine, theirs in zip(
                self.parts.values(), other.parts.values(), self.reset, other.reset, strict=True
            )
        )


def _require_events(stays: Stays) -> None:
    counts = stays.counts()["n"]
    if empty := [pair for pair, n in zip(stays.space.transitions, counts, strict=True) if not n]:
        raise DataError(
            f"Nobody makes the transition {format_transitions(empty)} in the "
            f"{format_count(stays.frame.counts.used, 'row')} used, so its hazard cannot be estimated.",
            "Take it out of transitions=, or merge states.",
            column=stays.frame.roles.event,
            values=empty,
        )


def _warn_of_dead_ends(space: StateSpace, column: str | None) -> None:
    """A move that nobody made is no transition, so a state in which nobody happened to die would give endless life."""
    to_death = space.reachable[:, len(space.living) :]
    if space.deaths and (endless := [state for k, state in enumerate(space.living) if not to_death[k].any()]):
        pairs = [(state, space.deaths[0]) for state in endless]
        warn(
            f"Nobody makes the transition {format_transitions(pairs)}, or dies after {format_list(endless)} in any "
            "other way, so in this model those people live for ever and their years are too many.",
            "Merge states, or ask only about the time before. If that is meant, confirm it with transitions=.",
            column=column,
            values=endless,
        )


def _warn_if_few_events(space: StateSpace, parts: Iterable[Estimator]) -> None:
    few = [
        f"{format_transitions([pair])} has {format_count(part.data.counts.events, 'event')} for {len(part.names)} "
        "parameters"
        for pair, part in zip(space.transitions, parts, strict=True)
        if part.data.counts.events < 2 * len(part.names) - 1
    ]
    if few:
        warn(
            f"The transition {'; '.join(few)}. That is too few for estimates and intervals that can be trusted.",
            "Give it fewer terms with formulas=, or a simpler law with model=.",
        )


def _warn_of_unseen_entries(stays: Stays, reset: Sequence[bool]) -> None:
    """Whoever is first seen in a state that others move into may have been there for long, unless that is time 0."""
    moves = stays.space.moves
    timed = {origin for (origin, _), own in zip(moves, reset, strict=True) if own} & {to for _, to in moves}
    if timed and (unseen := np.isin(stays.origin, list(timed)) & ~stays.seen_entering & (stays.entered > 0)).any():
        people = pd.unique(np.asarray(stays.rows.units.subject)[unseen]).tolist()
        states = [stays.space.states[place] for place in np.unique(stays.origin[unseen])]
        warn(
            f"For {format_count(len(people), 'value')} of {format_value(stays.frame.roles.subject)} "
            f"({format_list(people)}) the move into {format_list(states)} was not seen, so clock='reset' counts from "
            "when they were first seen there.",
            "Leave those stays out with subset=, or let the transitions out of that state run on clock='forward'.",
            column=stays.frame.roles.subject,
            values=people,
        )


def _warn_of_needless_drops(
    builder: ModelFrameBuilder, spec: TransitionSpec, stays: Stays, parts: Iterable[Estimator]
) -> None:
    """A covariate of the ill that is blank while people are well would drop just those who never fell ill."""
    counts, data = stays.frame.counts, builder.data
    if counts.given == counts.used + counts.empty or not spec.formulas or spec.state not in data:
        return
    readers: dict[Hashable, set[str]] = {}
    for (origin, _), part in zip(stays.space.transitions, parts, strict=True):
        for name in part.data.covariates.columns:
            readers.setdefault(name, set()).add(spelling(origin))
    for name, states in readers.items():
        blank = data.loc[data[name].isna().to_numpy(), spec.state].dropna()
        others = blank[~blank.map(spelling).isin(states).to_numpy(dtype=bool)]
        if len(others) > 0.5 * data[spec.state].isin(others.unique()).sum():
            warn(
                f"Dropped {format_count(len(others), 'stay')} in {format_list(others.unique().tolist())} because "
                f"{format_value(name)} is missing there, although no transition out of that state uses it.",
                "Fill it in those rows with the value that questions should assume.",
                column=name,
            )


def _with_labels(stays: Stays, names: list[str]) -> ModelFrame:
    space, rows = stays.space, stays.rows
    code = np.repeat(np.arange(len(space.states), dtype=np.int16)[:, None], len(space.states) + 1, axis=1)
    for place, move in enumerate(space.moves, len(space.living)):
        code[move] = place
    labels = [*(spelling(state) for state in space.living), *names]
    cause = pd.Categorical.from_codes(code[stays.origin, stays.destination], pd.Index(labels, dtype=object))
    return replace(stays.frame, rows=Partitions([replace(rows, response=replace(rows.follow_up, cause=cause))]))


@dataclass(frozen=True, eq=False)
class _AmongAllRows:
    """The `JumpInfluence` of a transition, whose stays are the ``rows`` among ``count``."""

    own: JumpInfluence
    rows: Array
    count: int

    def on(self, runs: Runs) -> tuple[Matrix, Callable[[Array], Array]]:
        matrix, to_features = self.own.on(runs)
        return picking(self.rows, 1.0, self.count).T.tocsr() @ matrix, to_features


@dataclass(frozen=True, eq=False)
class TransitionFit(StatesFit):
    estimator: TransitionEstimator

    @property
    def space(self) -> StateSpace:
        return self.estimator.space

    @property
    def reset(self) -> Sequence[bool]:
        return self.estimator.reset

    @property
    def first_states(self) -> Sequence[Hashable]:
        return self.estimator.first_states

    def clustered_by(self, groups: Callable[[Rows], Labels]) -> Self:
        if not isinstance(groups, GivenLabels):
            return super().clustered_by(groups)
        each = zip(self.parts.items(), self.estimator.part_rows, strict=True)
        parts = {name: fit.clustered_by(GivenLabels(groups.labels[rows])) for (name, fit), rows in each}
        return replace(self, groups=groups, parts=parts)

    @property
    def jumps_follow_design(self) -> bool:
        """A person can make several moves, so under a sandwich the jumps are never taken as independent."""
        if len(self.space.living) == 1:
            return super().jumps_follow_design
        return self.has_jumps and self.estimate.is_sandwich

    @property
    def jump_influences(self) -> list[JumpInfluence]:
        count = len(self.data.sample("A baseline"))
        each = zip(self.parts.values(), self.estimator.part_rows, strict=True)
        return [_AmongAllRows(own, rows, count) for fit, rows in each for own in fit.jump_influences]

    @property
    def by_transition(self) -> list[tuple[Transition, Fit, bool]]:
        return list(zip(self.space.transitions, self.parts.values(), self.reset, strict=True))

    @property
    def notes(self) -> list[str]:
        each = []
        for (origin, to), fit, reset in self.by_transition:
            formula = fit.estimator.spec.formula
            terms = "" if formula == self.estimator.spec.formula else f" with ~{formula.rpartition('~')[2]}"
            clock = f" on the time since entering {origin}" if reset else ""
            moves = format_count(fit.data.counts.events, "move")
            each.append(f"{origin} to {to}: {fit.estimator.title}{terms}{clock}, {moves}")
        past = "the present state and the time since entering it" if any(self.reset) else "the present state"
        assumed = f"Given the covariates, the hazards were taken to depend on the past only through {past}."
        return [f"By transition, {'; '.join(each)}.", assumed, *super().notes]

    def check_questions(self) -> None:
        """A question holds each covariate still, which the time of entering a state does not do."""
        entry, entered = self.data.roles.entry, {to for _, to in self.space.transitions}
        if pairs := [x for x, fit, _ in self.by_transition if x[0] in entered and entry in fit.data.covariates.columns]:
            warn(
                f"The transition {format_transitions(pairs)} depends on {format_value(entry)}, the time at which a "
                "stay begins. This answer holds that at one value, whenever the state is entered.",
                "Use that term to test the Markov assumption, and clock='reset' to predict without it.",
                column=entry,
            )
