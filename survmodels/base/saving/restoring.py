"""From the content of a saved file or of a pickle to the public object that it stands for."""

from survmodels.base.assembly import model_around, results_of
from survmodels.base.saving import pooled, surfaces
from survmodels.base.saving.codecs import Content, Context
from survmodels.base.saving.content import read_model, read_whole
from survmodels.base.saving.migration import migrate


def public_object(content: Content, version: int, context: Context) -> object:
    """Results of any kind. Only a pickle can also hold a model without its fit, or a forecast."""
    if pooled.KEY in content:
        return pooled.read_pooled(content, version, context)
    if surfaces.KEY in content:
        return surfaces.read_surfaces(content, context)
    content = migrate(content, version)
    if context.pickled and "fit" not in content:
        estimator = read_model(content["model"], context)
        return model_around(estimator.spec.model_class, estimator)
    return results_of(read_whole(content, context))
