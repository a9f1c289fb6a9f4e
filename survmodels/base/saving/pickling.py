"""Pickles of models and results. They hold the versioned content of a saved fit, so that they name no internal class.

Every pickle does name `restore`, so this module and that function stay where they are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from survmodels.base.assembly import results_of
from survmodels.base.saving import pooled, surfaces
from survmodels.base.saving.codecs import Content, Context
from survmodels.base.saving.content import write_model, write_whole
from survmodels.base.saving.restoring import public_object
from survmodels.base.saving.schema import VERSION
from survmodels.data.problems import DataError

if TYPE_CHECKING:
    from survmodels.base.model import SurvivalModel
    from survmodels.base.pooling.imputations import Imputations
    from survmodels.base.results import SurvivalResults

# The function that rebuilds the object, its arguments, and the attributes that the user added.
Reduced: TypeAlias = "tuple[Callable[[int, Content], object], tuple[int, Content], dict[str, object] | None]"


def reduce_model(model: SurvivalModel) -> Reduced:
    content = {"model": write_model(model.internals, Context(pickled=True))}
    return restore, (VERSION, content), {k: v for k, v in vars(model).items() if k != "internals"} or None


def reduce_results(results: SurvivalResults) -> Reduced:
    content = write_whole(results.internals, Context(pickled=True))
    own = {*vars(results_of(results.internals)), "normalized_cov_params"}
    return restore, (VERSION, content), {k: v for k, v in vars(results).items() if k not in own} or None


def reduce_pooled(pool: Imputations, added: dict[str, object]) -> Reduced:
    return restore, (VERSION, pooled.write_pooled(pool, Context(pickled=True))), added or None


def reduce_surfaces(public: object, *holders: object) -> Reduced:
    """``holders`` have the fields of ``public``, a model of rates by age and year, its results or a forecast."""
    content = surfaces.write_surfaces(Context(pickled=True), *holders)
    return restore, (VERSION, content), {k: v for k, v in vars(public).items() if k != "internals"} or None


def restore(version: int, content: Content) -> object:
    if version > VERSION:
        raise DataError(
            f"This pickle was made by a newer survmodels (format version {version}).", "Upgrade to open it."
        )
    return public_object(content, version, Context(pickled=True))
