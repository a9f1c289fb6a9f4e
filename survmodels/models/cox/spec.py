"""The options of the models with a partial likelihood."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

from survmodels.base.spec import ModelSpec
from survmodels.data import outcomes
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.parsing import Term
from survmodels.data.formula.time_effects import EXAMPLE, varying_terms
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.problems import DataError, check_choice, format_value

Ties: TypeAlias = Literal["efron", "breslow", "exact"]


@dataclass(frozen=True)
class PartialSpec(ModelSpec):
    has_intercept = False
    in_memory = True

    def terms(self, stratum: str | None) -> list[list[Term]]:
        """Coded as if there were an intercept, whose place the baseline takes. Strata have baselines, not columns."""
        return [[(), *self.parsed.terms]]


@dataclass(frozen=True)
class CoxSpec(PartialSpec):
    """``tvc`` maps terms to formulas in the clock ``t``. The terms are coded in a second design."""

    ties: Ties = "efron"
    tvc: Mapping[str, str] | None = None

    cause_hazard = True

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow", "exact"))
        tvc = {} if self.tvc is None else self.tvc
        if not (isinstance(tvc, Mapping) and all(isinstance(x, str) for pair in tvc.items() for x in pair)):
            raise DataError("tvc= takes a dict from terms to formulas in the clock t, both as text.", EXAMPLE)
        if tvc and self.ties == "exact":
            raise DataError("ties='exact' cannot take tvc=.", "Use ties='efron', or DiscreteLogit with x:period.")
        object.__setattr__(self, "tvc", dict(tvc) or None)

    @property
    def description(self) -> str:
        changes = [f"the effect of {key} changing with time t as {text}" for key, text in (self.tvc or {}).items()]
        return super().description + (f", with {' and '.join(changes)}" if changes else "")

    @property
    def term_options(self) -> list[str]:
        return list((self.tvc or {}).values())

    def terms(self, stratum: str | None) -> list[list[Term]]:
        """The varying terms are coded among the formula's, so that they get the same columns."""
        (level,) = super().terms(stratum)
        varying = [term for key in self.tvc or () for term in varying_terms(key, level)]
        return [level, level + varying] if varying else [level]


@dataclass(frozen=True)
class FineGraySpec(PartialSpec):
    cause: Hashable
    censored: Hashable = 0
    censoring: Sequence[str] | None = None

    robust_by_default = True

    def __post_init__(self) -> None:
        names = [self.censoring] if isinstance(self.censoring, str) else self.censoring
        if names is not None and not (isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)):
            raise DataError(
                "censoring= takes the name of a column, or a list of names.",
                "Put the groups in a column of the data. For the value that means alive at exit, use censored=.",
            )
        object.__setattr__(self, "censoring", tuple(dict.fromkeys(names)) if names else None)

    def declare(self, builder: ModelFrameBuilder) -> None:
        """A row needs its group of censoring and is held with it, but a question does not ask for it."""
        for name in self.censoring or ():
            if name not in builder.data.columns:
                raise DataError(
                    f"censoring= names {format_value(name)}, which is not a column of the data.",
                    "Name the column whose groups are censored alike. For the value that means alive at exit, use "
                    "censored=.",
                )
            builder.covariate(quoted(name), stratum=True)
            if name not in builder.kept:
                builder.kept.append(name)

    def outcome(self, builder: ModelFrameBuilder) -> outcomes.OutcomeReader:
        super().outcome(builder)
        return partial(outcomes.competing, self.censored)
