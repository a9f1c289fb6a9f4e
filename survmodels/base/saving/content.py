"""A model and its fit as plain values, by the schema, and back."""

from __future__ import annotations

import pickle
from dataclasses import replace
from typing import TYPE_CHECKING

from survmodels.base.array_form import ArrayFormula
from survmodels.base.estimator import Estimator
from survmodels.base.fit import Fit
from survmodels.base.saving import registry, schema
from survmodels.base.saving.codecs import LABEL, TEXT, Content, Context, listed, read_fields, write_fields
from survmodels.data.partitions import DaskPartitions, Partitions
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.response import FollowUp
from survmodels.data.rows import GivenLabels, Rows

if TYPE_CHECKING:
    from survmodels.base.model import SurvivalModel


def write_whole(fit: Fit, context: Context) -> Content:
    """A fit with its model."""
    return {"model": write_model(fit.estimator, context), "fit": write_fit(fit, context)}


def read_whole(saved: Content, context: Context) -> Fit:
    return read_fit(saved["fit"], read_model(saved["model"], context), context)


def write_model(estimator: Estimator, context: Context) -> Content:
    spec = estimator.spec
    family, name = spec.family.name, registry.name_of(spec.model_class)
    own = schema.FAMILIES[family]
    content: Content = {
        "model": name or spec.name,
        "built_in": name is not None,
        "family": family,
        "formula": str(spec.formula),
        "array_columns": spec.array_columns,
        "parameters": estimator.names,
        "options": write_fields(own.options, spec, context),
        "learned": write_fields(own.learned, estimator, context),
        "data": schema.DATA.write(estimator.data, context),
    }
    if name is None:
        content["law"] = spec.law_name
    if own.by_cause:
        content["causes"] = [
            [LABEL.write(c, context), write_model(part, context)] for c, part in estimator.causes.items()
        ]
    if context.pickled:
        content |= {"class": None if name else spec.model_class, "rows": _write_rows(estimator, context)}
    return content


def read_model(saved: Content, context: Context) -> Estimator:
    model_class = _model_class(saved, context)
    family = model_class.family
    own = schema.FAMILIES[family.name]
    formula = TEXT.read(saved["formula"], context)
    if saved["array_columns"] is not None:
        formula = ArrayFormula.of(formula, listed(TEXT).read(saved["array_columns"], context))
    spec = family.spec_class(model_class, formula, **read_fields(own.options, saved["options"], context))
    learned = read_fields(own.learned, saved["learned"], context)
    if own.by_cause:
        learned["parts"] = {LABEL.read(cause, context): read_model(part, context) for cause, part in saved["causes"]}
    estimator = family.estimator_class(spec, schema.DATA.read(saved["data"], context), **learned)
    if not saved["built_in"]:
        _check_unchanged(estimator, saved)
    return _with_rows(estimator, saved["rows"], context) if context.pickled else estimator


def write_fit(fit: Fit, context: Context) -> Content:
    """What a fit adds to its model."""
    own = schema.FAMILIES[fit.estimator.spec.family.name]
    content = write_fields({**schema.FIT, **own.fitted}, fit, context)
    if own.by_cause:
        content["causes"] = [write_fit(part, context) for part in fit.causes.values()]
    if context.pickled:
        labelled = fit.groups is not None and fit.data.in_memory
        content["groups"] = fit.groups(fit.data.sample("Pickling")) if fit.groups and labelled else None
    return content


def read_fit(saved: Content, estimator: Estimator, context: Context) -> Fit:
    family, stratum = estimator.spec.family, estimator.data.covariates.stratum
    own = schema.FAMILIES[family.name]
    context.sizes = {"parameter": len(estimator.names), "stratum": len(stratum.levels or ()) if stratum else 1}
    fields = read_fields({**schema.FIT, **own.fitted}, saved, context)
    if own.by_cause:
        pairs = zip(estimator.causes.items(), saved["causes"], strict=True)
        fields["parts"] = {cause: read_fit(content, part, context) for (cause, part), content in pairs}
    if context.pickled and saved["groups"] is not None:
        fields["groups"] = GivenLabels(saved["groups"])
    return family.fit_class(estimator, **fields)


def _model_class(saved: Content, context: Context) -> type[SurvivalModel]:
    if saved["built_in"]:
        return registry.built_in(saved["model"])
    model_class = (
        saved["class"] if context.pickled else registry.users_own(TEXT.read(saved["model"], context), context.models)
    )
    if model_class.family.name != saved["family"]:
        raise DataError(
            f"The class {model_class.__name__} has another base than when the fit was saved.",
            "Use the class as it was then, or fit again.",
        )
    return model_class


def _check_unchanged(estimator: Estimator, saved: Content) -> None:
    """A user's class is known by its name alone, so hold its law to what the fit remembers of it."""
    try:
        same = saved["parameters"] in (None, estimator.names) and saved["law"] in (None, estimator.spec.law_name)
    except ValueError:  # the law has another number of parameters than there are designs
        same = False
    if not same:
        raise DataError(
            f"The class {estimator.spec.name} is not the one that was fitted, which had the law {saved['law']!r} and "
            f"the parameters {format_list(saved['parameters'], 20)}.",
            "Use the class as it was then, or fit again.",
        )


def _write_rows(estimator: Estimator, context: Context) -> Content | None:
    samples = estimator.data.samples
    if samples is None:
        return None
    if samples.lazy:  # there are no rows to hold, only Dask's recipe for them, which is kept apart since it may age
        import cloudpickle

        return {"dask": cloudpickle.dumps(samples), "fingerprint": estimator.data.fingerprint}
    rows = samples.only("Pickling")
    kind = "follow-up" if isinstance(rows.response, FollowUp) else "counts"
    return write_fields(schema.ROWS, rows, context) | {
        "kind": kind,
        "response": schema.RESPONSES[kind].write(rows.response, context),
        "origin": schema.ORIGIN.write(estimator.data.origin, context),
    }


def _with_rows(estimator: Estimator, saved: Content | None, context: Context) -> Estimator:
    if saved is None:
        return estimator
    if "dask" in saved:
        try:
            samples = pickle.loads(saved["dask"])
            DaskPartitions(samples.items[:1]).collect(len)  # a graph from another Dask may open, and fail when it runs
            return replace(estimator, data=replace(estimator.data, samples=samples))
        except Exception as error:  # unpickling can raise anything
            warn(
                f"The fit's link to its Dask data cannot be restored ({error!r}), so it opens without rows.",
                "Questions can still be asked by passing data.",
            )
            return replace(estimator, data=replace(estimator.data, kept_fingerprint=saved["fingerprint"]))
    response = schema.RESPONSES[saved["kind"]].read(saved["response"], context)
    own = read_fields(schema.ROWS, saved, context)
    rows = Rows(own["frame"], own["weights"], response, own["units"])
    estimator = replace(estimator, data=replace(estimator.data, origin=schema.ORIGIN.read(saved["origin"], context)))
    return estimator.with_rows(Partitions([rows]))
