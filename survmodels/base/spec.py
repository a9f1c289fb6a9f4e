"""What a model is before it has seen any data: its class, its formula and its options."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from survmodels.base.array_form import ArrayFormula
from survmodels.data import outcomes
from survmodels.data.formula.parsing import Formula, Term, follow_up_roles, parse_formula
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.problems import DataError, format_value, warn
from survmodels.data.time_scale import TimeScale

if TYPE_CHECKING:
    from survmodels.base.model import Family, SurvivalModel


@dataclass(frozen=True)
class ModelSpec:
    """A family adds its options as fields, checks them in ``__post_init__``, and says here what it needs of the data.

    Attributes
    ----------
    model_class : type
        The public class, such as `GompertzPH`.
    formula : str
        Empty for published estimates.
    cov_types : tuple of str
        What ``fit(cov_type=)`` accepts.
    robust_by_default : bool
        Whether the inverse information is the wrong covariance even for a simple random sample.
    has_intercept : bool
        False where a free baseline takes its place.
    takes_intervals : bool
        Whether the left side may be ``Interval(left, right)``.
    in_memory : bool
        Whether a fit needs all rows at once, and so cannot run on Dask.
    cause_hazard : bool
        Whether it can be the model of one cause in `CauseSpecific`.
    time_scale : str or None
        What its clock measures, if the family settles that.
    """

    model_class: type[SurvivalModel]
    formula: str

    cov_types: ClassVar[tuple[str, ...]] = ("nonrobust", "robust", "HC0", "cluster")
    robust_by_default: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    takes_intervals: ClassVar[bool] = False
    in_memory: ClassVar[bool] = False
    cause_hazard: ClassVar[bool] = False
    time_scale: ClassVar[TimeScale | None] = None

    @classmethod
    def option_names(cls) -> list[str]:
        """The family's own options."""
        return [field.name for field in fields(cls)[len(fields(ModelSpec)) :]]

    @property
    def name(self) -> str:
        return self.model_class.__name__

    @property
    def family(self) -> Family:
        return self.model_class.family

    @property
    def law_name(self) -> str | None:
        """The name of the law, in a family that has one."""
        return None

    @property
    def description(self) -> str:
        """The formula, with any other terms that the options bring."""
        return str(self.formula)

    @property
    def ratio_method(self) -> str | None:
        """The method of the results that gives the exponentiated coefficients, if they are ratios of some kind."""
        return "hazard_ratios"

    @cached_property
    def parsed(self) -> Formula:
        return parse_formula(self.formula)

    @property
    def term_options(self) -> list[str]:
        """The text of each option that holds terms, such as ``shape=``."""
        return []

    @property
    def array_columns(self) -> list[str] | None:
        """The names of the columns of ``exog``, for a model in the array form."""
        return self.formula.columns if isinstance(self.formula, ArrayFormula) else None

    def declare(self, builder: ModelFrameBuilder) -> None:
        """Ask for the columns that the options name."""

    def terms(self, stratum: str | None) -> list[list[Term]]:
        """The terms of each linear predictor. ``stratum`` is the code of the factor behind ``strata()``."""
        return [self.parsed.terms + ([(stratum,)] if stratum else [])]

    def outcome(self, builder: ModelFrameBuilder) -> outcomes.OutcomeReader:
        """Ask for the expressions of the left side, and say how they are read."""
        left, roles = self.parsed.left, follow_up_roles(self.parsed)
        if roles and ("event" in builder.roles or ("entry" in builder.roles and "entry" in roles)):
            raise DataError(
                f"{format_value(left)} already says what status= and entry= would.", "Use one or the other."
            )
        if "left" in roles and not self.takes_intervals:
            raise DataError(f"{self.name} cannot take Interval(...).", "A parametric model such as WeibullPH can.")
        if not left:
            raise DataError(f"{self.formula!r} has no left side.", "Write, for instance, 'Surv(time, died) ~ ...'.")
        if not roles and "event" not in builder.roles:
            if self.array_columns is None:
                warn(
                    f"The left side {format_value(left)} does not say who died, so every row counts as a death.",
                    f"If some are censored, write Surv({left}, event) or pass status=.",
                )
            builder.add({"event": "1"})
        builder.add(roles or {"exit": left})
        return outcomes.intervals if "left" in roles else outcomes.follow_up
