"""The options of competing risks with a common frailty."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Literal, TypeAlias

from survmodels.base.spec import ModelSpec
from survmodels.data.problems import DataError, check_choice, format_value
from survmodels.models.multistate.spec import CauseSpec
from survmodels.models.parametric.spec import ProportionalSpec

CommonKind: TypeAlias = Literal["gamma", "inverse-gaussian"]


@dataclass(frozen=True)
class CommonFrailtySpec(CauseSpec):
    """``frailty_variance`` is None where it is estimated."""

    common_frailty: CommonKind = "gamma"
    frailty_variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("common_frailty", self.common_frailty, ("gamma", "inverse-gaussian"))
        if (variance := self.frailty_variance) is not None:
            if isinstance(variance, bool) or not (isinstance(variance, Real) and isfinite(variance) and variance >= 0):
                raise DataError(
                    f"frailty_variance={format_value(variance)} must be one number, 0 or more.",
                    "Leave it out to estimate the variance.",
                )
            object.__setattr__(self, "frailty_variance", float(variance))

    @property
    def name(self) -> str:
        return "CauseSpecific"

    def of_cause(self, cause: Hashable) -> ModelSpec:
        spec = super().of_cause(cause)
        if not isinstance(spec, ProportionalSpec):
            raise DataError(
                f"common_frailty= needs a parametric hazard for every cause, and {spec.name} has none.",
                "For a baseline of any form, use model=SplinePH or PiecewisePH.",
            )
        if spec.frailty is not None:
            raise DataError(
                "frailty= gives a cause a frailty of its own, and common_frailty= gives all causes one.",
                "Use one or the other.",
            )
        return spec
