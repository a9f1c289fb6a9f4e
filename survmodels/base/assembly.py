"""The public objects around internals that already exist, as after preparing or loading."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from survmodels.base.estimator import Estimator
from survmodels.base.fit import Fit

if TYPE_CHECKING:
    from survmodels.base.model import SurvivalModel
    from survmodels.base.results import SurvivalResults

M = TypeVar("M", bound="SurvivalModel")


def model_around(model_class: type[M], estimator: Estimator) -> M:
    """A model that holds ``estimator``. This skips ``__init__``, which takes arrays."""
    model = object.__new__(model_class)
    model.internals = estimator
    return model


def results_of(fit: Fit) -> SurvivalResults:
    model_class = fit.estimator.spec.model_class
    return model_class.family.results_class(model_around(model_class, fit.estimator), fit)
