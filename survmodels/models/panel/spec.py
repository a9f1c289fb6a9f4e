"""The options of the panel model, and the spec of each transition that follows from them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from survmodels.base.spec import ModelSpec
from survmodels.data.followup.visit_codes import VisitCodes
from survmodels.data.formula.parsing import follow_up_roles
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.problems import DataError
from survmodels.models.multistate.spec import StatesSpec
from survmodels.models.parametric.spec import ProportionalSpec


@dataclass(frozen=True)
class PanelSpec(StatesSpec):
    """``time`` is the name of a column."""

    time: str = field(kw_only=True)
    codes: VisitCodes = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.checked_names(self.codes.space)

    def declare(self, builder: ModelFrameBuilder) -> None:
        """Give the visits their time and their state."""
        if not self.parsed.left or follow_up_roles(self.parsed):
            raise DataError(
                f"The left side of {self.formula!r} must be the state that each visit found.",
                "Write, for instance, 'state ~ sex', and name the time of the visits with time=.",
            )
        if {"event", "entry"} & set(builder.roles):
            raise DataError(f"{self.name} takes no status= or entry=.", "Name the time of the visits with time=.")
        if "subject" not in builder.roles:
            raise DataError("Visits need subject=, the column that says whose they are.", "Name it.")
        builder.add({"event": self.parsed.left, **({"cluster": self.parsed.cluster} if self.parsed.cluster else {})})
        builder.add_column("entry", self.time)

    def of_cause(self, cause: Hashable) -> ModelSpec:
        given = self.model.get(cause) if isinstance(self.model, Mapping) else self.model
        family = getattr(given, "family", None)
        if given is not None and not (family and issubclass(family.spec_class, ProportionalSpec)):
            raise DataError(
                f"model= takes a parametric proportional hazards class, not {getattr(given, '__name__', given)!r}: "
                "moves that nobody saw need an intensity at all times.",
                "Use ExponentialPH or GompertzPH, or for a free form PiecewisePH or SplinePH.",
            )
        spec = super().of_cause(cause)
        if isinstance(spec, ProportionalSpec) and spec.frailty:
            raise DataError(f"{self.name} takes no frailty=: its intensities depend on the present state alone.")
        return spec
