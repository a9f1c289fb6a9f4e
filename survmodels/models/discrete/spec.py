"""The options of the discrete-time model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from survmodels.base.spec import ModelSpec
from survmodels.data import outcomes
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.parsing import Term, follow_up_roles, parse_terms
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.problems import DataError, check_choice
from survmodels.hazards.links import LINKS

LinkName: TypeAlias = Literal["logit", "cloglog", "probit", "log"]


@dataclass(frozen=True)
class DiscreteSpec(ModelSpec):
    """``period`` is None where a row is a person, and names a column where a row is one of a person's periods."""

    baseline: str | None = None
    link: LinkName = "logit"
    period: str | None = None

    time_scale = "period"

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)
        if self.period is not None and not isinstance(self.period, str):
            raise DataError("period= takes the name of the column of periods.")

    @property
    def period_name(self) -> str:
        """What the right side calls the period at risk."""
        return self.period or "period"

    @property
    def baseline_text(self) -> str:
        return self.baseline or ("C(period)" if self.period is None else "1")

    @property
    def term_options(self) -> list[str]:
        return [self.baseline_text]

    @cached_property
    def baseline_terms(self) -> list[Term]:
        return parse_terms(self.baseline_text, "baseline")

    @property
    def ratio_method(self) -> str | None:
        return {"logit": "odds_ratios", "probit": None}.get(self.link, "hazard_ratios")

    def declare(self, builder: ModelFrameBuilder) -> None:
        builder.virtual.append(self.period_name)

    def terms(self, stratum: str | None) -> list[list[Term]]:
        by_stratum = [(stratum,), *((stratum, *term) for term in self.baseline_terms)] if stratum else []
        return [self.baseline_terms + by_stratum + self.parsed.terms]

    def outcome(self, builder: ModelFrameBuilder) -> outcomes.OutcomeReader:
        parsed, name, roles = self.parsed, self.period_name, follow_up_roles(self.parsed)
        if self.period is not None:
            if roles or not parsed.left or {"event", "entry"} & set(builder.roles):
                raise DataError(
                    "With period=, each row is one period and the left side is the event: 'died ~ C(period) + x'."
                )
            builder.add({"event": parsed.left, "period": quoted(name)})
        elif not roles and "event" not in builder.roles:
            raise DataError(
                "Write Surv(time, event) on the left, or for person-period rows name their column with period=."
            )
        else:
            super().outcome(builder)
            used = any(name in code for term in parsed.terms for code in term)
            if used and name in builder.data.columns and builder.roles["exit"].name != name:
                raise DataError(
                    "On the right side 'period' is the period at risk, but the data have that column too.", "Rename it."
                )
        return outcomes.periods
